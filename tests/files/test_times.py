"""Ambiguous dates, local clocks, wrong dates, repeats and order."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from knm.errors import DataError
from knm_replay.files import ReadOptions, read_streams

ROME = ZoneInfo("Europe/Rome")
CHANGES = {
    "skips": datetime(2024, 3, 31, tzinfo=UTC),
    "repeats": datetime(2024, 10, 27, tzinfo=UTC),
}


def timed(times, header="time"):
    return [f"{header},P", *(f"{time},{row}.5" for row, time in enumerate(times))]


def seconds(stream):
    return (stream.read()[0] / 1e9).tolist()


def first_day(stream):
    return f"{datetime.fromtimestamp(stream.start_ns / 1e9, UTC):%Y-%m-%d}"


def around(moment, minutes=15):
    return [moment + timedelta(minutes=minutes * n) for n in range(-40, 40)]


ONE_DAY = [f"01/02/2024 10:{minute:02}" for minute in range(30)]


def test_dates_with_no_evidence_are_refused_and_the_flag_settles_them(read):
    with pytest.raises(DataError, match=r"'01/02/2024 10:00'.*--dates day-first or --dates month-"):
        read(timed(ONE_DAY))
    assert first_day(read(timed(ONE_DAY), dates="day-first")) == "2024-02-01"
    assert first_day(read(timed(ONE_DAY), dates="month-first")) == "2024-01-02"


@pytest.mark.parametrize(
    ("lines", "name", "expected"),
    [
        (timed([*ONE_DAY, "13/02/2024 10:00"]), "a.csv", "2024-02-01"),
        (timed([*ONE_DAY, "01/13/2024 10:00"]), "a.csv", "2024-01-02"),
        (timed([*ONE_DAY, "02/02/2024 10:00"]), "a.csv", "2024-02-01"),
        (timed([*ONE_DAY, "01/03/2024 10:00"]), "a.csv", "2024-01-02"),
        (timed(ONE_DAY, "Time (MM/DD/YYYY)"), "a.csv", "2024-01-02"),
        (timed(ONE_DAY), "plant-2024-02-01.csv", "2024-02-01"),
    ],
)
def test_the_order_of_dates_is_settled_and_shown(read, small_chunks, lines, name, expected):
    stream = read(lines, name)
    assert first_day(stream) == expected
    assert stream.summary.choices["dates"].startswith("day" if "02-01" in expected else "month")


def test_other_exports_in_a_folder_settle_the_order(save):
    save(timed(ONE_DAY), "june/a.csv")
    path = save(timed(time.replace("01/", "13/") for time in ONE_DAY), "june/b.csv")
    assert [*map(first_day, read_streams(path.parent))] == ["2024-02-01", "2024-02-13"]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("step", [1, -1])
def test_with_a_zone_every_row_is_kept_in_order(read, small_chunks, change, minutes, step):
    moments = around(CHANGES[change], minutes)
    lines = timed(f"{moment.astimezone(ROME):%Y-%m-%d %H:%M}" for moment in moments)
    stream = read([lines[0], *lines[1:][::step]], timezone="Europe/Rome")
    assert seconds(stream) == [moment.timestamp() for moment in moments]
    assert stream.column("P").tolist() == [row + 0.5 for row in range(80)]
    assert stream.summary.notes == []


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_without_a_zone_a_note_names_the_cause(read, change, minutes):
    local = (f"{each.astimezone(ROME):%Y-%m-%d %H:%M}" for each in around(CHANGES[change], minutes))
    (note,) = read(timed(local)).summary.notes
    assert f"the clock {change} an hour" in note
    assert "--timezone" in note


@pytest.mark.parametrize("change", CHANGES)
def test_offsets_in_the_file_outrank_the_zone(read, small_chunks, change):
    moments = around(CHANGES[change])
    stream = read(timed(each.astimezone(ROME).isoformat() for each in moments), timezone="+09:00")
    assert seconds(stream) == [moment.timestamp() for moment in moments]


def test_each_device_has_its_own_repeated_hour(save):
    moments = around(CHANGES["repeats"])
    rows = [f"{m.astimezone(ROME):%d.%m.%Y %H:%M},{name},1.5" for m in moments for name in "ab"]
    options = ReadOptions(stream="device", timezone="Europe/Rome")
    streams = read_streams(save(["time,device,P", *rows]), options)
    assert [*map(seconds, streams)] == [[moment.timestamp() for moment in moments]] * 2


@pytest.mark.parametrize("row", [0, 1, 40, 79])
@pytest.mark.parametrize("wrong", ["1970-01-01 00:00", "2024-06-14 12:00"])
def test_a_wrongly_dated_row_keeps_its_place_and_moves_neither_end(read, row, wrong):
    moments = around(datetime(2024, 6, 12, tzinfo=UTC))
    times = [f"{moment:%Y-%m-%d %H:%M}" for moment in moments]
    stream = read(timed([*times[:row], wrong, *times[row + 1 :]]))
    assert stream.column("P").tolist() == [row + 0.5 for row in range(80)]
    assert stream.start_ns / 1e9 == pytest.approx(moments[0].timestamp(), abs=3600)
    assert stream.end_ns / 1e9 == pytest.approx(moments[-1].timestamp(), abs=3600)
    assert stream.period_s == 900


def test_rows_from_a_clock_that_was_reset_are_not_sorted_to_the_front(read):
    moments = around(datetime(2024, 6, 12, tzinfo=UTC))
    moments[40:60] = around(datetime(2000, 1, 2, tzinfo=UTC))[:20]
    assert seconds(read(timed(moments))) == [moment.timestamp() for moment in moments]


def test_a_row_with_an_unreadable_time_is_left_out_and_counted(read, small_chunks):
    times = [f"{moment:%Y-%m-%d %H:%M}" for moment in around(CHANGES["skips"])]
    stream = read(timed([*times[:70], "2024-13-45 00:00", *times[70:]]))
    assert stream.rows == 80
    assert "1 of its rows" in stream.summary.notes[0]
    assert "2024-13-45" in stream.summary.notes[0]


@pytest.mark.parametrize(
    ("header", "times", "expected"),
    [
        ("Time", ["23:59:58", "23:59:59", "00:00:00"], [86_398, 86_399, 86_400]),
        ("elapsed", ["0 days 23:00:00", "1 days 00:00:00"], [82_800, 86_400]),
        ("Time (ms)", ["0", "250", "500"], [0, 0.25, 0.5]),
        ("X_Value", ["0", "0.1", "0.2"], [0, 0.1, 0.2]),
        ("X\nSecond", ["-2e-8", "0", "2e-8"], [-2e-8, 0, 2e-8]),
        ("Date,Time,Millitm", ["1/13/1970,00:00:00,0", ",00:00:00,500"], [1_036_800, 1_036_800.5]),
    ],
)
def test_times_on_the_data_s_own_clock(read, header, times, expected):
    lines = timed(times, header)
    lines[0] = lines[0].replace("\nSecond,P", ",P\nSecond,V")
    assert seconds(read(lines)) == expected


def test_a_row_of_minima_gives_the_time_no_unit(read):
    assert seconds(read(["time,P", "Min,1.5", "0,1.5", "1,2.5"])) == [0, 1]


def test_nanoseconds_keep_every_digit(read, small_chunks):
    times_ns = [1_718_229_600_123_456_789 + 1001 * n for n in range(200)]
    assert read(timed(times_ns)).read()[0].tolist() == times_ns


@pytest.mark.parametrize(("name", "cycle"), [("T", 9), ("time_in_state", 40)])
def test_a_measurement_with_a_timely_name_is_not_the_time(read, name, cycle):
    stream = read(timed((20 + n % cycle / 10 for n in range(200)), name))
    assert stream.variables == (name, "P")
    assert seconds(stream) == [*range(200)]


def test_times_in_an_unknown_form_are_not_passed_over_in_silence(read):
    times = [f"week 24 10:{minute}" for minute in range(10, 30)]
    assert "--rate" in read(timed(times, "when")).summary.notes[0]
    with pytest.raises(DataError, match=r"'week 24 10:10' in column Time .* --time none"):
        read(timed(times, "Time"))
    assert seconds(read(timed(times, "Time"), time="none", rate=2))[:2] == [0, 0.5]


def test_times_that_are_too_coarse_are_noted_and_the_rate_mends_them(read):
    lines = timed(f"2024-06-12 10:00:{n // 10:02}" for n in range(100))
    assert "--rate" in read(lines).summary.notes[0]
    assert set(np.diff(read(lines, rate=10).read()[0])) == {10**8}
