"""Checks that every registered method must pass, with every registered rule before it."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.streams import Stream, comparable, noise, raised, story
from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.methods.registry import METHODS
from knm_schemas.state import StateRecord, encode_state

CASES = {
    **{name: {"method": name, "baseline": 150, "window": 20} for name in METHODS},
    "robust, kde, stepped": {"baseline": 150, "window": 20, "step": 3, "limit": "kde"},
    "robust frames": {"baseline": 300, "window": 10, "frame": 8, "overlap": 0.5, "skip": "7s"},
    "paper, stepped": {"method": "paper", "baseline": 150, "window": 20, "step": 2},
}
ROWS = 1500


@functools.cache
def eventful():
    """Drift, a cycle, a relation, faults, a stuck and a lost variable, a gap and bad times."""
    values, times = noise(ROWS), np.arange(ROWS)
    values[:, 1] = values[:, 0] + 0.1 * values[:, 1]
    values[:, 2] += 3 * np.sin(times / 3)
    values[150:, 3] += np.linspace(0, 2.5, ROWS - 150)
    values[700:800, 0] += 9
    values[750:800, 3] -= 40
    values[830:850, 0] += 9
    values[1100:1250, 2] = 100
    values[1150:1300, 3] = np.nan
    times[1350:] += 5000
    times[1400:1405] += 10**6
    times[[400, 401, 500, 600]] = 401, 400, 499, 10**7
    return values, times


def events(case, cuts=(), restart=False):
    stream = Stream(**CASES[case])
    for rows in np.split(np.arange(ROWS), sorted(cuts)):
        stream.send(eventful()[0][rows], eventful()[1][rows])
        if restart:
            stream.restart(**CASES[case])
    return stream.finish()


@functools.cache
def undisturbed(case):
    return comparable(events(case).events)


def test_the_data_exercises_every_kind_of_event():
    assert {kind for kind, _ in story(events("robust"))} == {"fault", "stuck", "no-data"}
    reasons = {each.get("reason") for each in undisturbed("robust")}
    assert {"refitted", "variables", "rows-set-aside"} <= reasons


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=15)
@given(cuts=st.sets(st.integers(1, ROWS - 1), max_size=30), restart=st.booleans())
def test_any_cutting_gives_the_same_events(case, cuts, restart):
    assert comparable(events(case, cuts, restart).events) == undisturbed(case)


@pytest.mark.parametrize("case", CASES)
def test_a_row_at_a_time_gives_the_same_events(case):
    assert comparable(events(case, range(1, ROWS)).events) == undisturbed(case)


@pytest.mark.parametrize("case", CASES)
def test_a_restart_at_every_row_gives_the_same_events(case):
    assert comparable(events(case, range(1, ROWS), restart=True).events) == undisturbed(case)


@pytest.mark.parametrize("case", CASES)
def test_later_rows_never_change_an_event(case):
    values, times = eventful()
    early = comparable(Stream(**CASES[case]).send(values[:770], times[:770]).events)
    assert early == undisturbed(case)[: len(early)] and early[-1]["row"] > 760


def stream_of(method):
    return Stream(method=method, baseline=300, window=20, kappa=4).send(noise(500))


def kinds_raised(stream):
    return [alarm.kind for alarm in raised(stream.result)]


@pytest.mark.parametrize("method", list(METHODS))
def test_an_accepted_state_raises_nothing_more(method):
    stream = stream_of(method).send(100 + 0.05 * (noise(200, 1) - 100))
    assert stream.result.status.open_alarms
    stream.command("accept").events.clear()
    stream.send(100 + 0.05 * (noise(40, 2) - 100))
    assert kinds_raised(stream) == []


@pytest.mark.parametrize("method", list(METHODS))
def test_scattered_missing_values_raise_nothing_and_hide_nothing(method):
    values = np.concatenate((noise(300, 1), 100 + 0.05 * (noise(200, 2) - 100)))
    values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    assert 800 <= stream_of(method).send(values).result.change_point < 850


@pytest.mark.parametrize("method", list(METHODS))
def test_empty_rows_are_no_fault_and_are_reported_again_after_accept(method):
    stream = stream_of(method).send(np.full((200, 4), np.nan))
    assert kinds_raised(stream) == ["no-data"]
    stream.command("accept").send(np.full((200, 4), np.nan)).send(noise(100, 1))
    assert story(stream.result) == [("no-data", "raised"), ("no-data", "cleared")] * 2


@pytest.mark.parametrize("method", list(METHODS))
def test_stuck_values_are_no_fault(method):
    stream = stream_of(method).send(np.full((200, 4), 100.25)).send(noise(100, 1))
    assert story(stream.result) == [("stuck", "raised"), ("stuck", "cleared")]


def snapshot_bytes(stream):
    saved = stream.plant.snapshot_stream("s")
    fields = {"window": saved.window, "tree": saved.tree}
    return len(encode_state(StateRecord(format_version=1, plant="p", run="r", offset=0, **fields)))


@pytest.mark.parametrize("rows", [999, 3000])
def test_a_snapshot_of_four_variables_is_under_64_kb(rows):
    curved = noise(rows)
    curved[:, 1::2] = (curved[:, ::2] - 100) ** 2 + 0.02 * curved[:, 1::2]
    assert max(snapshot_bytes(Stream().send(each)) for each in (noise(rows), curved)) < 64_000


@pytest.mark.parametrize(
    ("variables", "frame", "limit"),
    [(256, 1, "kde"), (43, 16, "kde"), (56, 16, "default"), (13, 3700, "default")],
)
def test_the_widest_streams_fit_a_message(variables, frame, limit):
    random, names = np.random.default_rng(0), tuple(f"{each:>40}" for each in range(variables))
    stream = Stream(baseline=310 * frame, frame=frame, limit=limit)
    for rows in (max(frame - 1, 1), *[10 * frame] * 32):
        values = random.normal(size=(rows, variables)) + 3 * random.normal(size=(rows, 1))
        stream.send(values, names=names)
        assert snapshot_bytes(stream) < MAX_MESSAGE_BYTES
    assert stream.result.status.state == "monitoring"
