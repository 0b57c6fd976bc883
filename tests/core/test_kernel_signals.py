"""The kernel signals: what they find, what they say, and how they live with drift and restores."""

import numpy as np
import pytest

import knm
from core.nonlinear import (
    BASELINE,
    CASES,
    ONSET,
    circle,
    parabola,
    simulate,
    two_humps,
    voltage,
    wandering,
)
from core.streams import NAMES, Stream, comparable, detect, leader, noise, raised, statuses, story
from core.test_stored_format import arrays
from knm.methods.base import Method
from knm.methods.robust.kernel_signals import KernelSignals
from knm.methods.robust.signals import KINDS, RELATION
from knm.state.tree import from_tree, to_tree


def run(case, seed=0, **options):
    values, names, _ = simulate(case, seed)
    return knm.detect(values, names=names, baseline=BASELINE, **options)


def method_of(stream):
    return stream.plant.streams["s"].detector.model.method


@pytest.mark.parametrize("name", CASES)
def test_each_fault_is_found_named_and_held(name):
    for seed in range(3):
        result, faulted = run(CASES[name], seed), simulate(CASES[name], seed)[2]
        assert story(result) == [("fault", "raised")]
        assert ONSET < result.change_point < ONSET + 300 and leader(result).name in faulted


@pytest.mark.parametrize("name", CASES)
def test_the_healthy_rows_raise_nothing(name):
    values, names, _ = simulate(CASES[name], 5, rows=20_000, onset=20_000)
    assert not knm.detect(values, names=names, baseline=BASELINE).alarms


@pytest.mark.parametrize("options", [{"kernel": "rbf"}, {"kernel": "matern", "nu": 0.8}], ids=str)
def test_the_kernel_setting_shapes_the_signals(options):
    result = run(circle, **options)
    assert ONSET < result.change_point < ONSET + 300
    assert np.abs(result.ratios - run(circle).ratios).max() > 0.1


def test_each_kind_of_change_has_its_words():
    assert run(parabola).alarms[-1].summary == "The relation between y and x has changed."
    assert leader(run(two_humps)).change == "has changed the shape of its distribution"
    is_, gap, *words = leader(run(voltage)).change.split()
    assert (is_, words) == ("is", ["below", "what", "I", "predicts"])
    assert float(gap) == pytest.approx(8.7, abs=1.5)


@pytest.mark.parametrize("moved", [0, 1])
def test_of_two_that_predict_each_other_the_one_that_moved_is_named(moved):
    for seed in range(3):
        random = np.random.default_rng(seed)
        values = wandering(random, 2600, 0.98)[:, None] + 0.05 * random.normal(size=(2600, 2))
        values[2500:, moved] += 0.7
        assert leader(knm.detect(values, baseline=BASELINE)).name == f"x{moved + 1}"


def test_the_norm_decides_where_many_variables_begin_to_move_together():
    random = np.random.default_rng(0)
    values = random.normal(size=(3000, 10))
    values[2500:, 2:] = 0.5 * values[2500:, 2:] + 0.87 * random.normal(size=(500, 1))
    result = knm.detect(values, baseline=BASELINE)
    assert 2500 < result.change_point < 2650 and "kernel norm up" in result.alarms[0].summary
    assert leader(result).name not in ("x1", "x2")
    healthy, status = result.norms[result.rows < 2500], result.status
    assert status.lower < healthy.min() and healthy.max() < status.upper < result.norms[-1]


@pytest.mark.parametrize("period", [3.3, 5, 11])
def test_a_vibration_that_grows_is_never_told_as_a_level(period):
    for seed in range(5):
        random, rows = np.random.default_rng(seed), np.arange(2000)
        values = 0.03 + 0.06 * random.normal(size=2000)
        values[1500:] += np.sin(2 * np.pi * (rows[1500:] / period + random.random()))
        summaries = [each.summary for each in knm.detect(values).alarms]
        assert "spread up" in summaries[-1]
        assert not [each for each in summaries if "rose" in each or "fell" in each]


def test_a_slow_vibration_that_began_like_a_step_is_soon_told_as_a_spread():
    for seed in range(5):
        random, rows = np.random.default_rng(seed), np.arange(1600)
        values = 0.03 + 0.06 * random.normal(size=1600)
        values[1500:] += 0.3 * np.cos(2 * np.pi * rows[:100] / 20)
        last = knm.detect(values).alarms[-1]
        assert "spread up" in last.summary and "rose" not in last.summary


def test_a_flag_that_was_always_1_may_not_fall_to_0():
    values = noise()
    values[:, 1] = np.arange(3000) < 2000
    result = detect(values)
    assert 2000 < result.change_point < 2050 and leader(result).change == "fell from 1.0 to 0.0"


def test_a_curve_says_nothing_outside_the_range_that_it_has_seen():
    values = noise(4000) - 100
    values[:, 0] = np.random.default_rng(1).uniform(-1, 1, 4000)
    values[2000::3, 0] = 1.15
    values[:, 1] = np.abs(values[:, 0]).clip(0, 1.05) + 0.005 * values[:, 1]
    assert "what a predicts" not in str(detect(values).alarms)


def test_a_curve_follows_slow_drift_and_reports_it_in_the_end():
    values, names, _ = simulate(parabola, 0, rows=40_000, onset=40_000)
    values[BASELINE:, 1] += np.linspace(0, 0.2, 40_000 - BASELINE)
    result = knm.detect(values, names=names, baseline=BASELINE)
    assert story(result) == [("fault", "raised")] and result.change_point > 15_000
    assert "above what x predicts" in leader(result).change


def test_an_alarm_clears_when_the_relation_is_back():
    values, names, _ = simulate(circle, 0)
    result = knm.detect(np.vstack((values, values[:1000])), names=names, baseline=BASELINE)
    assert story(result) == [("fault", "raised"), ("fault", "cleared")]
    assert 5000 < result.alarms[-1].row < 5150


@pytest.mark.parametrize("case", [parabola, circle, CASES["operating_points"]])
def test_restores_and_cuts_change_no_event(case):
    values = simulate(case, 0, rows=2000, onset=1500)[0]
    stream = Stream()
    for part in np.array_split(values, 37):
        stream.send(part).restart()
    whole = Stream().send(values).finish()
    assert raised(whole) and comparable(stream.finish().events) == comparable(whole.events)


def test_the_compiled_curve_agrees_with_plain_numpy():
    method = method_of(Stream().send(simulate(parabola, 0)[0][:1200]))
    curves, levels = method.kernels.curves, method.recent.latest(100)
    (target,), (outputs,) = (
        curves.targets,
        curves.maps.apply(levels, method.chart.norm.kernel).swapaxes(0, 1),
    )
    expected = (levels[:, target] - outputs[:, 0]) / np.maximum(outputs[:, 1], curves.spreads)
    found = method._history(100)[:, RELATION * len(NAMES) + target]
    known = ~np.isnan(found)
    assert known.mean() > 0.9 and found[known] == pytest.approx(expected[known], abs=1e-6)


def test_a_model_without_kernel_signals_gains_them_from_its_next_calm_rows(monkeypatch):
    values = simulate(parabola, 0)[0]
    with monkeypatch.context() as patch:  # as the release stored it
        patch.setattr(KernelSignals, "fit", lambda history, *_: (KernelSignals(), history))
        stream = Stream().send(values[:1500])
    assert method_of(stream).ewma.shape[1] == KINDS * len(NAMES)
    result = stream.restart().send(values[1500:]).finish()
    (told,) = statuses(result, "refitted")
    assert told.row == 1999 and "kernel signals" in told.message
    assert ONSET < result.change_point < ONSET + 30


def test_after_accept_they_are_learned_again_for_the_new_state():
    values = simulate(circle, 0, rows=7000, onset=1500)[0]
    stream = Stream().send(values[:1900]).command("accept").send(values[1900:])
    assert story(stream.result) == [("fault", "raised"), ("fault", "cleared")]
    assert len(raised(stream.send(values[:300]).result)) == 2


@pytest.mark.parametrize("case", [parabola, circle, CASES["operating_points"]])
def test_their_arrays_are_checked_on_loading(case):
    method = method_of(Stream().send(simulate(case, 0)[0][:1100]))
    parts = ("kernels", "points") if method.points else ("kernels",)
    for part in parts:
        for index in range(len(list(arrays(to_tree(method)[part])))):
            tree = to_tree(method)
            parent, key = list(arrays(tree[part]))[index]
            if parent[key].size:
                parent[key] = parent[key][..., :-1]
                with pytest.raises(knm.DataError):
                    from_tree(Method, tree)
