"""Rows as live links deliver them: in parts, only on change, or with a backlog between them."""

import numpy as np
import pytest

from core.streams import Stream, noise, raised, statuses, story
from knm import DataError, Result
from knm.config.policy import Policy
from knm.config.settings import Settings
from knm.ingest.assembler import BlockAssembler
from knm.messages import Block
from knm.pipeline.plant import PlantMonitor

START_S = 1_746_403_200  # 2025-05-05 00:00 UTC
NAN = float("nan")


def block(time_s, stream="s", partial=True, **values):
    return Block(
        plant="p",
        stream=stream,
        names=tuple(values),
        times_ns=np.array([round(time_s * 1000) * 10**6]),
        values=np.array([list(values.values())], float),
        partial=partial,
    )


def assembled(blocks, period_s=0, **given):
    """Each row as its time and then its values."""
    assembler, settings, parts = BlockAssembler(), Settings(**given), []
    for each in blocks:
        assembler.match(each.names, settings)
        parts.append(assembler.rows(each, int(period_s * 10**9), settings.hold_ns))
    parts.append(assembler.flush(settings.hold_ns))
    parts = [part.widened(len(assembler.names)) for part in parts]
    return np.vstack([np.column_stack((part.times_ns / 1e9, part.values)) for part in parts])


def test_values_some_milliseconds_apart_are_one_row():
    parts = [
        block(5 * row + delay, **{name: row + delay})
        for row in range(3)
        for name, delay in (("p", 0), ("v", 0.004), ("unused", 0.009))
    ]
    expected = [[5 * row, row, row + 0.004] for row in range(3)]
    np.testing.assert_allclose(assembled(parts, variables=("p", "v")), expected)


def test_a_fast_stream_that_loses_a_part_stays_in_step():
    parts = [block(row / 10, **{name: row}) for row in range(4) for name in "pv"]
    del parts[2]
    expected = [[0, 0, 0], [0.1, NAN, 1], [0.2, 2, 2], [0.3, 3, 3]]
    np.testing.assert_allclose(assembled(parts, period_s=0.1), expected)


@pytest.mark.parametrize(
    "code", [-327.68, -32768 * 0.01, float(np.float32(-327.68)), 65.535, 655350, -21474836.48]
)
def test_a_scaled_code_is_a_missing_value(code):
    rows = assembled([block(0, partial=False, a=code, b=-327.67)])
    np.testing.assert_array_equal(rows, [[0, NAN, -327.67]])


def test_each_variable_is_held_until_it_changes_or_is_sent_as_missing():
    parts = [block(0, p=1), block(3, v=5), block(70, p=2), block(130, v=NAN), block(180, p=3)]
    expected = [[0, 1, NAN], [60, 1, 5], [120, 2, 5], [180, 3, NAN]]
    np.testing.assert_array_equal(assembled(parts, hold="1min"), expected)


@pytest.mark.parametrize("wrong_s", [0, START_S + 2 * 86_400])
def test_a_wrong_date_does_not_stop_the_held_rows(wrong_s):
    times_s = [START_S + 60 * n for n in range(6)]
    parts = [block(time_s, p=n) for n, time_s in enumerate([*times_s[:3], wrong_s, *times_s[3:]])]
    assert assembled(parts, hold="1min")[:, 0].tolist()[-3:] == times_s[3:]


def test_a_block_that_would_be_held_into_millions_of_rows_is_refused():
    with pytest.raises(DataError, match="would become"):
        Stream(hold="10s").send(noise(3000), 86_000 * np.arange(3000))


def test_held_values_outlast_a_relearn():
    stream = Stream(hold="1min", baseline=100).send(noise(1)[:, :1], [0], ("a",))
    stream.command("relearn").send(noise(200)[:, :1], 60 * np.arange(1, 201), ("b",))
    assert [each.name for each in stream.result.status.variables] == ["a", "b"]


def solar_changes(days, dead_from_s):
    """Three inverters that send on change, every five minutes at the most."""
    random, last = np.random.default_rng(0), {}
    for time_s in range(0, int(days * 86_400), 300):
        sun = max(0, np.sin((time_s / 3600 % 24 - 6) / 12 * np.pi)) * random.uniform(0.8, 1)
        for name in "abc":
            dead = name == "a" and time_s >= dead_from_s
            power = 0 if dead else min(4200, round(5000 * sun * random.normal(1, 0.01)))
            if last.get(name) != power:
                yield block(START_S + time_s, name, power=power)
            last[name] = power


def test_a_device_that_sends_on_change_has_an_outage_and_no_silence():
    plant = PlantMonitor("p", "live", Policy.of("pv-scada", hold="5min", baseline="3d"))
    dead_s = 4 * 86_400 + 11 * 3600
    events = [event for each in solar_changes(4.6, dead_s) for event in plant.handle(each)]
    (alarm,) = raised(Result(events))
    assert (alarm.stream, alarm.kind, alarm.cause) == ("a", "fault", "outage")
    assert 0 <= alarm.time - START_S - dead_s <= 1800


def tick_until(stream, silent_s):
    """As a worker does."""
    for now_s in range(0, silent_s, 600):
        limit_s = stream.plant.silence_limit_s("s")
        if limit_s is not None and now_s >= limit_s:
            stream.events += stream.plant.report_silence("s", now_s)


def test_the_wall_clock_makes_held_rows_for_a_day_and_then_it_is_a_silence():
    values = noise(400)[:, :1]
    values[-1] = 0
    stream = Stream(hold="1min", baseline=300).send(values, 60 * np.arange(400), ("a",))
    tick_until(stream.restart(hold="1min", baseline=300), 86_400)
    assert story(stream.result) == [("fault", "raised")]
    tick_until(stream, 86_400 + 1800)
    assert story(stream.result)[1:] == [("no-data", "raised")]


@pytest.mark.parametrize("live_rows", [1, 2, 5])
@pytest.mark.parametrize("order", ["live first", "backlog first", "newest first"])
def test_a_backlog_in_chunks_between_live_rows_is_one_silence(live_rows, order):
    values, minutes = noise(3200), np.arange(3200)
    values[3000:, 0] += 9
    stream = Stream().send(values[:1500], 60 * minutes[:1500])
    tick_until(stream, 12 * 3600)
    chunks = np.split(minutes[1500:2220], 36)[:: -1 if order == "newest first" else 1]
    for number, chunk in enumerate(chunks):
        live = 2220 + live_rows * number + np.arange(live_rows)
        for rows in (chunk, live) if order == "backlog first" else (live, chunk):
            stream.send(values[rows], 60 * rows)
        if number == 20:
            stream.restart()
    rest = minutes[2220 + 36 * live_rows :]
    result = stream.send(values[rest], 60 * rest).finish()
    assert story(result) == [("no-data", "raised"), ("no-data", "cleared"), ("fault", "raised")]
    assert not statuses(result, "clock")
    assert 0 <= raised(result, "fault")[0].time / 60 - 3000 < 10
