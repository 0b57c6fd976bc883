"""Dead links, gaps, late rows and bad clocks in a simulated plant."""

from dataclasses import replace

import numpy as np
import pytest

from knm.pipeline.plant import PlantMonitor
from solar.plants import DAY, HOUR, alarms, policy, run, simulate, statuses

PLANTS = [{}, {"weather": False, "inverters": 2}, {"weather": False, "inverters": 1}]


@pytest.mark.parametrize("hour", [9, 12, 16.5])
@pytest.mark.parametrize("options", PLANTS, ids=str)
def test_a_dead_link_that_repeats_a_value_through_midnight_is_stuck(options, hour):
    plant = simulate(1, clearness=1, **options)
    plant.freeze("inv1", (4, hour), (5, 8))
    events = run(plant)
    (alarm,) = alarms(events)
    assert (alarm.stream, alarm.kind, alarm.began) == ("inv1", "stuck", plant.at(4, hour))
    assert alarm.time < plant.at(5)
    assert [each.time for each in alarms(events, "cleared")] == [plant.at(5, 8)]


def test_a_frozen_sensor_does_not_make_the_night_an_outage():
    plant = simulate(2, clearness=1, inverters=1)
    plant.freeze("weather", (4, 12), (5, 8))
    assert [(each.stream, each.kind) for each in alarms(run(plant))] == [("weather", "stuck")]


def test_a_sensor_that_shows_sun_at_night_raises_no_fault():
    plant = simulate(3)
    night = plant.during("weather", (4, 21), (5, 3))
    plant.streams["weather"].columns["IRRADIATION"][night] = np.linspace(500, 900, night.sum())
    assert not alarms(run(plant))


def test_spikes_codes_and_empty_cells_change_nothing():
    plant = simulate(4)
    for name, column in (("inv1", "AC_POWER"), ("weather", "IRRADIATION")):
        values = plant.streams[name].columns[column]
        for day in (1, 4):
            values[day * 96 + 40 : day * 96 + 52 : 2] = [65535, np.nan, -32768, np.inf, 6553.5, 2e4]
    plant.scale("inv1", 0.85, (5, 0))
    (alarm,) = alarms(run(plant))
    assert alarm.stream == "inv1" and alarm.time > plant.at(5)


@pytest.mark.parametrize("begin", [(0, 1), (0, 10), (4, 10)])
def test_21_hours_of_nothing_are_a_silence_that_clears(begin):
    plant = simulate(5)
    for name in plant.streams:
        plant.drop(name, begin, (begin[0], begin[1] + 21))
    events = run(plant)
    assert [each.kind for each in alarms(events)] == ["no-data"] * 4
    assert {each.time for each in alarms(events, "cleared")} == {plant.at(*begin) + 21 * HOUR}
    assert statuses(events, "inv1", "learned")


@pytest.mark.parametrize("empty_cells", [False, True])
def test_inverters_may_sleep_at_night_but_not_by_day(empty_cells):
    plant = simulate(6)
    for name in plant.inverters:
        series = plant.streams[name]
        asleep = series.columns["AC_POWER"] == 0
        if name == "inv1":
            asleep |= plant.during(name, (5, 0))
        if empty_cells:
            series.columns["AC_POWER"][asleep] = np.nan
        else:
            series.keep(~asleep)
    (alarm,) = alarms(run(plant))
    assert (alarm.stream, alarm.kind) == ("inv1", "no-data")
    assert plant.at(5, 8) < alarm.time < plant.at(5, 12)


def test_the_wall_clock_allows_for_the_night_and_a_silence_clears_with_the_next_row():
    plant = simulate(7, days=4)
    monitor, limits = PlantMonitor("plant", "live", policy()), {}
    for block in plant.blocks(span_s=1):
        events = monitor.handle(block)
        hour = (block.times_ns[0] / 1e9 - plant.at(3)) / HOUR
        if block.stream == "inv1" and hour in (10, 20):
            limits[hour] = monitor.silence_limit_s("inv1") / HOUR
        if block.stream == "inv1" and hour == 12:
            (silence,) = alarms(monitor.report_silence("inv1", 3 * HOUR))
        for cleared in alarms(events, "cleared"):
            limits["cleared"] = (cleared.id, cleared.time) == (silence.id, plant.at(3, 12.25))
    assert limits == {10: 2.5, 20: pytest.approx(13, abs=1.5), "cleared": True}


@pytest.mark.parametrize("missing", ["weather", "inv3"])
def test_a_missing_stream_holds_an_alarm_up_for_lateness_at_most(missing):
    plant = simulate(8, days=7)
    plant.drop(missing, (4, 10.75))
    for day in (4, 6):
        plant.scale("inv1", 0, (day, 11), (day, 12))
    monitor, waits = PlantMonitor("plant", "live", policy()), []
    for block in plant.blocks(span_s=1):
        faults = [each for each in alarms(monitor.handle(block)) if each.kind == "fault"]
        waits += [block.times_ns[0] / 1e9 - each.time for each in faults]
    assert waits == [1800, 0]  # after a day, it is no longer waited for


@pytest.mark.parametrize(("delay_s", "late"), [(900, False), (2 * HOUR, True)])
def test_weather_later_than_lateness_is_counted_and_not_used(delay_s, late):
    plant = simulate(9)
    plant.scale("inv1", 0.8, (5, 0))
    blocks = plant.blocks(span_s=1)
    blocks.sort(key=lambda each: each.times_ns[0] / 1e9 + delay_s * each.context)
    events = run(blocks)
    assert (statuses(events, "weather")[-1].counts.get("late", 0) > 500) == late
    assert ("`lateness`" in statuses(events, "inv1", "learned")[0].message) == late
    assert [each.stream for each in alarms(events) if each.kind == "fault"] == ["inv1"]


def test_weather_may_come_days_early():
    plant = simulate(10, inverters=1)
    plant.scale("inv1", 0.8, (5, 0))
    events = run(sorted(plant.blocks(), key=lambda each: not each.context))
    assert [each.time for each in alarms(events)] == [each.time for each in alarms(run(plant))]
    assert len(alarms(events)) == 1


@pytest.mark.parametrize("row", [2, 430])
@pytest.mark.parametrize("name", ["inv1", "weather"])
@pytest.mark.parametrize("date", ["two days ahead", "1970"])
def test_one_wrong_date_is_set_aside_and_makes_nothing_late(date, name, row):
    plant = simulate(11, days=5, inverters=2)
    plant.scale("inv2", 0, (4, 14), (4, 15))
    blocks = plant.blocks(span_s=1)
    wrong = [each for each in blocks if each.stream == name][row]
    wrong.times_ns = wrong.times_ns * 0 if date == "1970" else wrong.times_ns + 2 * DAY * 10**9
    events = run(blocks)
    for each in plant.streams:
        set_aside = {"bad_time": 1} if each == name else {}
        assert statuses(events, each)[-1].counts == {"rows": 480, **set_aside}
    assert [each.time for each in alarms(events)] == [plant.at(4, 14)]


@pytest.mark.parametrize("name", ["inv1", "weather"])
def test_one_clock_that_leaps_ahead_for_good_does_not_blind_the_plant(name):
    plant = simulate(12, inverters=2)
    plant.scale("inv2", 0, (5, 11), (5, 12))
    blocks = [
        replace(each, times_ns=each.times_ns + 30 * DAY * 10**9)
        if each.stream == name and each.times_ns[0] > plant.at(4) * 1e9
        else each
        for each in plant.blocks(span_s=1)
    ]
    events = run(blocks)
    assert statuses(events, "inv2")[-1].counts == {"rows": 576}
    assert alarms(events, stream="inv2")[0].time == plant.at(5, 11)


def test_a_variable_that_comes_late_is_taken_in_or_reported():
    for day, words in ((1, "starts again"), (4, "not monitored until")):
        plant = simulate(13)
        blocks = [
            replace(each, names=each.names[:1], values=each.values[:, :1])
            if each.stream == "inv1" and each.times_ns[0] < plant.at(day) * 1e9
            else replace(each, names=each.names[::-1], values=each.values[:, ::-1])
            for each in plant.blocks()
        ]
        events = run(blocks)
        (notice,) = statuses(events, "inv1", "variables")
        assert words in notice.message and "DC_POWER" in notice.message
        assert statuses(events, "inv1", "learned") and not alarms(events)


@pytest.mark.parametrize("weather", [True, False])
def test_one_inverter_that_shows_full_power_at_night_wakes_no_other(weather):
    plant = simulate(14, weather=weather, clearness=1)
    for values in plant.streams["inv1"].columns.values():
        values[plant.during("inv1", (4, 22), (5, 4))] = 80
    assert [(each.stream, each.kind) for each in alarms(run(plant))] == [("inv1", "stuck")]


def test_rows_that_come_faster_than_at_first_do_not_count_for_more():
    plant = simulate(15, period_s=300, inverters=2, clearness=0.8)
    for series in plant.streams.values():
        series.keep((series.times % HOUR == 0) | (series.times > plant.at(0, 6)))
    taken = plant.streams["inv1"].columns["AC_POWER"][plant.during("inv1", (4, 11), (4, 13))]
    plant.scale("inv1", 0, (4, 11), (4, 13))
    (cleared,) = alarms(run(plant), "cleared")
    assert cleared.details["energy_lost"] == pytest.approx(taken.sum() / 12, rel=0.1)
