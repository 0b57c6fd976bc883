"""The way of any stream's rows and commands through a plant's monitor, with no solar settings."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knm.api.healthy import learn_baselines
from knm.config.policy import Policy
from knm.errors import DataError
from knm.ingest.reorder import ReorderBuffer
from knm.ingest.rows import Rows
from knm.messages import Block, Command
from knm.pipeline.plant import PlantMonitor
from solar.plants import DAY, MIDNIGHT, alarms, by_stream, run, statuses

POLICY = Policy.of(baseline=300)


def block(minutes, step_at=None, **fields):
    values = np.random.default_rng(0).normal(size=(len(minutes), 2))
    values[len(values) if step_at is None else step_at :, 0] += 8
    times_ns = (MIDNIGHT + 60 * np.array(minutes, np.int64)) * 10**9
    return Block(
        plant="plant", stream="s", names=("a", "b"), times_ns=times_ns, values=values, **fields
    )


def cut(whole, stops):
    edges = [0, *sorted(stops), len(whole.times_ns)]
    return [
        replace(whole, times_ns=whole.times_ns[start:stop], values=whole.values[start:stop])
        for start, stop in pairwise(edges)
    ]


def watch(*messages):
    return run(messages, PlantMonitor("plant", "live", POLICY))


def command(action, **fields):
    return Command(**{"id": action, "action": action, "plant": "plant"} | fields)


def passed(times_s):
    timeline, times_ns = ReorderBuffer(), np.array(times_s, np.int64) * 10**9
    rows = Rows(np.arange(len(times_ns)), times_ns, np.zeros((len(times_ns), 1)))
    passages = [*timeline.admit(rows, 2), *timeline.flush(10 * timeline.period_ns)]
    kept = [each.times_ns // 10**9 for each in passages if isinstance(each, Rows)]
    return np.concatenate(kept).tolist(), timeline.counts


@pytest.mark.parametrize("period_s", [1, 900, 3600])
@pytest.mark.parametrize("row", [0, 1, 4, 5, 6, 30, 31, 32, 59])
@pytest.mark.parametrize("error_s", [2 * DAY, 400 * DAY, -MIDNIGHT])
def test_one_wrong_date_costs_that_row_alone(error_s, row, period_s):
    times = [MIDNIGHT + period_s * index for index in range(60)]
    if error_s == 2 * DAY:
        error_s += 60 * period_s
    kept, counts = passed([*times[:row], times[row] + error_s, *times[row + 1 :]])
    assert (kept, counts) == (times[:row] + times[row + 1 :], {"bad_time": 1})


def test_rows_are_put_in_order_within_the_tolerance_and_counted():
    start = list(range(10))
    assert passed([*start, 11, 10, 12, 12, 13, 5, 14]) == (
        list(range(15)),
        {"reordered": 1, "repeated": 1, "late": 1},
    )


def test_a_clock_that_repeats_an_hour_is_named():
    events = watch(block([*range(400), *range(340, 500)]))
    assert "time zone" in statuses(events, "s", "clock")[0].message
    assert statuses(events, "s")[-1].counts == {"rows": 560, "late": 59, "repeated": 1}
    assert not alarms(events)


@given(
    st.lists(
        st.tuples(st.integers(0, 499), st.sampled_from([-9, -1, 1, 2, 3000, -(10**7)])), max_size=6
    ),
    st.sets(st.integers(1, 499), max_size=12),
)
def test_bad_times_give_the_same_events_however_the_rows_are_cut(errors, stops):
    minutes = np.arange(500) + 200 * (np.arange(500) > 350)
    for row, error in errors:
        minutes[row] += error
    whole = block(minutes, step_at=420)
    assert by_stream(watch(*cut(whole, stops))) == by_stream(watch(whole))


def test_blocks_that_repeat_are_dropped_and_those_that_are_lost_are_reported():
    blocks = [
        replace(each, sequence=i) for i, each in enumerate(cut(block(range(40)), [10, 20, 21]))
    ]
    events = watch(blocks[0], blocks[1], blocks[1], blocks[3])
    assert statuses(events, "s")[-1].counts == {"rows": 39, "blocks_lost": 1}


def test_the_newest_status_lists_the_alarms_that_stand():
    events = watch(block([*range(400), *range(2000, 2200)], step_at=500))
    silence, fault = alarms(events)
    told = [each.open_alarms for each in statuses(events, "s", "alarms")]
    assert told == [[silence.id], [], [fault.id]]


def test_a_command_takes_effect_once():
    first, second = cut(block(range(900), step_at=400), [500])
    events = watch(first, command("acknowledge"), command("relearn"), command("relearn"), second)
    assert [(each.state, each.acknowledged) for each in alarms(events, None)][-2:] == [
        ("updated", True),
        ("cleared", True),
    ]
    assert len(statuses(events, "s", "command")) == len(statuses(events, "s", "learned")) == 2


def test_a_baseline_of_another_rate_is_refused():
    baseline = learn_baselines([block(range(400))], POLICY)["s"]
    load = command("load-baseline", stream="s", payload=baseline)
    assert statuses(watch(load, block(range(50))), "s")[-1].reason == "finished"
    last = statuses(watch(load, block(range(0, 500, 10))), "s")[-1]
    assert (
        last.reason == "failed" and "every 1min" in last.message and "every 10min" in last.message
    )


def test_the_weather_takes_no_baseline():
    monitor = PlantMonitor("plant", "live", POLICY)
    monitor.handle(block(range(9), context=True))
    baseline = learn_baselines([block(range(400))], POLICY)["s"]
    with pytest.raises(DataError, match="is weather"):
        monitor.handle(command("load-baseline", stream="s", payload=baseline))
