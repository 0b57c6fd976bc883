"""A gateway uploads its backlog one device at a time, and the alarms are those of rows in order."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from knm.messages import Command
from knm.pipeline.plant import PlantMonitor
from solar.plants import HOUR, alarms, by_stream, policy, simulate, statuses
from worker.memory import Owner, Topics, ticks


def through_a_worker(log, restart_at=None):
    topics = Topics()
    if restart_at:
        Owner(topics, policy()).read(log, restart_at).save()
    Owner(topics, policy()).read(log)
    return [event for _, event in topics.received]


def by_device(blocks):
    """The weather last, which is the worst order."""
    return sorted(blocks, key=lambda each: (each.context, each.stream))


def split(plant, *edges):
    blocks, times = plant.blocks(span_s=1), [0, *(plant.at(*each) for each in edges), 2e9]
    return [
        [each for each in blocks if begin <= each.times_ns[0] / 1e9 < end]
        for begin, end in pairwise(times)
    ]


def faults(events):
    return sorted(
        (each.stream, each.state, each.time, each.summary) for each in alarms(events, None)
    )


@pytest.mark.parametrize("pause_s", [0, 600])
def test_after_eight_hours_without_a_link(pause_s):
    plant = simulate(1, days=5, inverters=6)
    plant.scale("inv4", 0, (4, 10), (4, 14))
    before, backlog, after = split(plant, (4, 8), (4, 16))
    silence = 40 * 60 * bool(pause_s)  # on the wall clock: over `lateness`, and short of `no-data`
    first, last = by_device(backlog)[:96], by_device(backlog)[96:]
    log = [*ticks(0, 5), *before, *ticks(5, 65 + silence), *first]
    log += [*ticks(65 + silence, 70 + silence + pause_s), *last, *after, *ticks(4000, 4100)]
    events = through_a_worker(log, restart_at=len(log) - len(after) - 50)
    assert faults(events) == faults(
        through_a_worker([*ticks(0, 5), *before, *backlog, *after, *ticks(5, 100)])
    )
    assert [(each.stream, each.time) for each in alarms(events)] == [("inv4", plant.at(4, 10))]
    assert not any("late" in each.counts for each in events if each.type == "status")


def test_at_a_plants_start():
    plant = simulate(2, days=5, inverters=6)
    blocks = plant.blocks(span_s=6 * HOUR)
    history = by_device(blocks)
    history.insert(21, history.pop(19))  # The second device begins before the first has ended.
    events = through_a_worker([*ticks(0, 5), *history, *ticks(5, 60)])
    for name in plant.inverters:
        assert "its neighbours and the weather" in statuses(events, name, "learned")[0].message
    in_order = through_a_worker([*ticks(0, 5), *plant.blocks(), *ticks(5, 60)])
    assert by_stream(events)["inv6"] == by_stream(in_order)["inv6"]


def test_a_stream_that_never_catches_up_delays_an_alarm_by_seconds():
    plant = simulate(3, days=5)
    plant.drop("inv3", (4, 8))
    plant.scale("inv1", 0, (4, 11), (4, 12))
    blocks = split(plant, (4, 13))[0]
    waiting, released = (through_a_worker([*blocks, *ticks(0, seconds)]) for seconds in (15, 30))
    assert not alarms(waiting) and alarms(released, stream="inv1")[0].time == plant.at(4, 11)


def on_the_wall_clock(timed):
    """A log of ticks, and of blocks that each come at their second."""
    timed = sorted(timed, key=lambda pair: pair[0])
    clock = ticks(int(timed[0][0]) - 10, int(timed[-1][0]) + 10, 15)
    merged = sorted([(each.time_ns / 1e9, each) for each in clock] + timed, key=lambda p: p[0])
    return [message for _, message in merged]


def test_a_gateway_that_takes_ten_minutes_for_each_device():
    plant = simulate(1, days=5, inverters=5)
    plant.scale("inv5", 0, (4, 10), (4, 12))
    before, rest, _ = split(plant, (4, 9), (4, 15))
    back_s = {name: plant.at(4, 13) + 600 * n for n, name in enumerate(sorted(plant.streams))}
    timed = [(plant.at(4, 9), each) for each in before]
    timed += [(max(each.times_ns[0] / 1e9, back_s[each.stream]), each) for each in rest]
    events = through_a_worker(on_the_wall_clock(timed))
    found = [(each.stream, each.time) for each in alarms(events) if each.kind == "fault"]
    assert found == [("inv5", plant.at(4, 10))]
    assert not any("late" in each.counts for each in events if each.type == "status")


@pytest.mark.parametrize("wrong", ["one date", "one clock"])
def test_a_wrong_time_is_no_backlog_for_which_a_missing_stream_is_awaited(wrong):
    plant = simulate(4, days=5, period_s=15)
    plant.drop("inv3", (4, 10.1))
    plant.scale("inv1", 0, (4, 10.3), (4, 12))
    before = [each for each in plant.blocks() if each.times_ns[-1] / 1e9 < plant.at(4, 10)]
    timed = [(plant.at(4, 10) - 60, each) for each in before]
    for name in plant.streams:
        plant.drop(name, (0, 0), (4, 10))
        plant.drop(name, (4, 11.3))
    live = plant.blocks(span_s=1)
    timed += [(each.times_ns[0] / 1e9, each) for each in live]
    weather = [each for each in live if each.context]
    for each in weather[:1] if wrong == "one date" else weather:
        each.times_ns[:] += 48 * HOUR * 10**9
    (alarm,) = alarms(through_a_worker(on_the_wall_clock(timed)), stream="inv1")
    assert alarm.cause == "outage"


@pytest.mark.parametrize("in_parts", [False, True])
def test_a_backlog_that_is_gathered_gives_the_events_of_single_rows(in_parts):
    plant = simulate(5, days=5)
    plant.scale("inv1", 0, (4, 10), (4, 12))
    plant.drop("inv2", (3, 9), (3, 15))
    rows = [replace(each, partial=in_parts) for each in plant.blocks(span_s=1)]
    rows.insert(1500, rows[1490])
    if in_parts:  # one row in two parts, with the same names
        second = replace(rows[1599], values=rows[1599].values.copy())
        rows[1599].values[0, 0], second.values[0, 1] = np.nan, np.nan
        rows.insert(1600, second)
    command = Command(id="1", action="acknowledge", plant="plant", stream="inv1")
    log = [*rows[:1690], command, *rows[1690:]]
    monitor = PlantMonitor("plant", "live", policy())
    singly = [event for each in log for event in monitor.handle(each)]
    events = through_a_worker([*log[:700], *ticks(0, 5), *log[700:], *ticks(5, 10)], 1000)
    assert by_stream(events) == by_stream(singly)
    assert any(each.acknowledged for each in alarms(events, None))
    assert 2 * len(events) < len(singly)  # their scores travel together
