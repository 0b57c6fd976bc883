"""Scores and past alarms in bounded memory, with no Kafka."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from console.rig import alarm, contribution, scores, status
from knm_agents.console import scores as scores_module
from knm_agents.console.recent_alarms import MOST_ALARMS, RecentAlarms, RecentContributions
from knm_agents.console.scores import ScoreBuffer
from knm_agents.console.streams import StreamKey, StreamView


def filled(sink, *runs):
    """Each run is its first offset and its events."""
    for first, *events in runs:
        for offset, event in enumerate(events, first):
            sink.add(event, offset, float(offset))
        sink.end_range()
    return sink


def series(trace, names=(), start=None, end=None, points=10_000):
    return trace.series(names, start, end, points)


def test_runs_may_come_in_any_order():
    trace = filled(
        ScoreBuffer(), (7, scores(4, 6)), (2, scores(0, 1), scores(1, 4)), (9, scores(6, 7))
    )
    found = series(trace, ["If"])
    assert found["time"] == found["norm"] == [0, 1, 2, 3, 4, 5, 6]
    assert found["variables"] == [{"name": "If", "values": [0, 3, 6, 9, 12, 15, 18]}]
    assert series(trace, start=2, end=4)["time"] == [2, 3, 4]


def test_windows_sent_again_after_a_crash_appear_once():
    trace = filled(ScoreBuffer(), (0, scores(0, 5), scores(3, 4), scores(4, 8)))
    assert series(trace)["time"] == list(range(8))


def test_a_clock_that_was_far_ahead_does_not_hide_the_present():
    trace = filled(ScoreBuffer(), (0, scores(0, 2, start_s=4e9), scores(2, 4, start_s=1e9)))
    assert series(trace)["time"] == [1e9 + 2, 1e9 + 3]


def test_limits_and_variables_change_with_the_baseline():
    trace = filled(ScoreBuffer(), (0, scores(0, 2), scores(2, 3, names=("If",), upper=9.0)))
    found = series(trace, ["Vdc", "If"])
    assert found["upper"] == [0.75, 0.75, 9.0]
    values = [each["values"] for each in found["variables"]]
    np.testing.assert_array_equal(values, [[0, 2, np.nan], [0, 3, 4]])


@given(st.integers(1, 3_000), st.integers(2, 200), st.integers(0, 2**32))
def test_thinning_keeps_every_extreme(windows, points, seed):
    norms = np.random.default_rng(seed).standard_cauchy(windows)
    found = series(filled(ScoreBuffer(), (0, scores(0, windows, norms=norms))), points=points)
    assert found["windows"] == windows
    assert len(found["norm"]) <= points
    assert (min(found["norm"]), max(found["norm"])) == (norms.min(), norms.max())
    assert found["time"] == sorted(found["time"])
    assert (found["time"][0], found["time"][-1]) == (0, windows - 1)


def test_a_long_trace_keeps_its_newest_windows(monkeypatch):
    monkeypatch.setattr(scores_module, "MOST_CELLS", 7_000)
    trace = filled(
        ScoreBuffer(), (0, *(scores(first, first + 10) for first in range(0, 5_000, 10)))
    )
    times = series(trace)["time"]
    assert trace.cells <= 7_000
    assert trace.fullness() == 1
    assert len(times) > 500
    assert times == list(range(5_000 - len(times), 5_000))


def test_a_chattering_stream_keeps_its_latest_alarms():
    steps = [
        alarm(id=f"x{number}", revision=revision, state=state)
        for number in range(500)
        for revision, state in enumerate(("raised", "cleared"))
    ]
    alarms = filled(RecentAlarms(), (600, *steps[600:]), (0, *steps[:600]))
    causes = filled(
        RecentContributions(), (0, *(contribution(id=f"x{number}") for number in range(500)))
    )
    stream = StreamView(StreamKey("roof", "a", "live"))
    stream.set_status(status(), 0.0)
    listed = alarms.listed(stream, causes)
    assert [each["id"] for each in listed] == [f"x{499 - back}" for back in range(MOST_ALARMS)]
    assert all(each["variables"] for each in listed)
    assert causes.of("x0") is None
