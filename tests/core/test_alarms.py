"""The life of a robust alarm, and what it says."""

import re

import numpy as np
import pytest

from core.streams import detect, leader, noise, raised, statuses, story

ONE_FAULT = [("fault", "raised"), ("fault", "cleared")]


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*", text)]


@pytest.mark.parametrize(("shift", "within"), [(1.5, 120), (4, 12), (-50, 7)])
def test_an_alarm_lasts_as_long_as_its_fault_and_dates_its_start(shift, within):
    values = noise(9000)
    values[2000:8000, 2] += shift
    result = detect(values)
    assert story(result) == ONE_FAULT
    first, last = result.alarms[0], result.alarms[-1]
    assert 2000 < first.row < 2000 + within and 8000 < last.row < 8000 + 3 * within
    assert first.began == pytest.approx(2000, abs=within / 8)
    assert {each.id for each in result.alarms} == {first.id}
    assert [each.revision for each in result.alarms] == list(range(len(result.alarms)))
    assert len(result.alarms) <= 5
    assert not statuses(result, "refitted")


@pytest.mark.parametrize(("shift", "severity"), [(1.3, "info"), (4, "warning"), (20, "critical")])
def test_severity_grows_with_the_change(shift, severity):
    values = noise()
    values[2000:, 0] += shift
    assert detect(values).alarms[-1].severity == severity


def test_a_contribution_follows_the_raise_and_says_what_changed():
    values = noise()
    values[2000:, 1] -= 10
    result = detect(values)
    alarm, contribution = result.events[result.events.index(result.alarms[0]) :][:2]
    assert (contribution.id, contribution.row) == (alarm.id, alarm.row)
    shares = [each.share for each in contribution.variables]
    assert shares == sorted(shares, reverse=True) and sum(shares) == pytest.approx(1)
    assert shares[0] > 0.9 and alarm.summary.startswith("b fell from ")
    assert numbers(alarm.summary) == pytest.approx([100, 90], abs=1.5)
    assert all("spread" not in each.summary for each in result.alarms)


@pytest.mark.parametrize(("factor", "word"), [(3, "up"), (0.2, "down")])
def test_a_change_of_spread_is_measured(factor, word):
    values = noise()
    values[2000:, 3] = 100 + factor * (values[2000:, 3] - 100)
    result = detect(values)
    assert story(result) == [("fault", "raised")]
    said = result.contributions[-1].variables[0]
    assert said.name == "d" and f"spread {word}" in said.change
    assert numbers(said.change)[-1] == pytest.approx(max(factor, 1 / factor), rel=0.4)


def test_a_shift_under_a_cycle_is_not_told_as_spread():
    values = noise()
    values[:, 0] += 8 * np.sin(np.arange(3000) / 7) - 40 * (np.arange(3000) >= 2000)
    summaries = [each.summary for each in detect(values).alarms]
    assert summaries and all("fell" in each and "spread" not in each for each in summaries)


def test_a_broken_relation_is_found_inside_the_usual_range():
    values = noise()
    values[:, 1:3] = values[:, :1] + 0.05 * (values[:, 1:3] - 100)
    values[2000:, 1] -= 0.4
    said = leader(detect(values))
    assert said.name == "b" and "below what a predicts" in said.change
    assert numbers(said.change) == pytest.approx([0.4], abs=0.1)


def test_a_new_tone_is_found_in_fourier_frames():
    values = noise(60_000)
    values[50_000:, 2] += 2 * np.sin(2 * np.pi * np.arange(10_000) / 10)
    result = detect(values, frame=100, baseline=40_000)
    assert leader(result).name == "c" and leader(result).change.startswith("amplitude M1 rose")
    assert result.contributions[0].features[0].name == "c.M1"


def test_weak_components_that_swap_ranks_raise_nothing():
    turns = 2 * np.pi * np.arange(100_000) / 100
    values = noise(100_000)[:, 0] / 20 + 9 * np.sin(turns)
    lead = np.where(np.arange(100_000) < 60_000, 0.05, -0.05)
    values += (1 + lead) * np.sin(3 * turns) + (1 - lead) * np.sin(7 * turns)
    assert not raised(detect(values[:, None], frame=100, baseline=30_000))


def test_slow_swings_are_not_taken_for_a_relation():
    for seed in range(8):
        random = np.random.default_rng(seed)
        turns = np.arange(8000)[:, None] / random.uniform(200, 2000, 4) + random.random(4)
        assert not raised(detect(0.3 * noise(8000, seed) + np.sin(2 * np.pi * turns)))


def test_a_step_inside_a_frame_is_told_as_a_step():
    values = noise(60_000)
    values[50_050:, 2] -= 5
    assert detect(values, frame=100, baseline=40_000).alarms[-1].summary.startswith("c fell from")


def test_a_second_larger_fault_updates_the_alarm_at_once():
    values = noise(4000)
    values[2000:, 0] += 3
    values[3000:, 3] -= 30
    result = detect(values)
    assert story(result) == [("fault", "raised")]
    update = next(each for each in result.alarms if each.severity == "critical")
    assert 3000 < update.row < 3020 and update.summary.startswith("d fell")
    assert "a rose" in result.alarms[-1].summary


def test_the_summary_follows_a_change_until_it_settles():
    values = noise()
    values[2000:, 0] -= 60
    values[2000:, 1] -= np.minimum(10 + np.arange(1000), 40)
    assert numbers(detect(values).alarms[-1].summary)[3] == pytest.approx(60, abs=12)


def test_the_same_fault_twice_is_two_alarms():
    values = noise(5000)
    values[1500:2500, 0] += 3
    values[3500:4500, 0] += 3
    result = detect(values)
    assert story(result) == 2 * ONE_FAULT
    assert len({each.id for each in result.alarms}) == 2


def test_an_intermittent_fault_does_not_chatter():
    values = noise(6000)
    values[2000:5000, 0] += 10 * (np.arange(3000) % 100 < 30)
    assert story(detect(values)) in (ONE_FAULT, 2 * ONE_FAULT)


def test_lone_spikes_raise_nothing():
    values = noise(5000)
    values[1100::250, 0] += 1000
    assert not raised(detect(values))


def test_outliers_in_the_baseline_do_not_blind_it():
    values = noise()
    values[[10, 300, 301, 777, 900], 0] = [1e6, 0, 0, -4000, 500]
    values[2000:, 0] += 2
    assert 2000 < detect(values).change_point < 2060


@pytest.mark.parametrize("rows", [slice(60), slice(400, 500), slice(5, 1000, 20)], ids=str)
def test_a_start_up_an_outage_or_many_dropouts_do_not_blind_it(rows):
    values = noise()
    values[rows, 0] = 0
    values[2000:, 0] -= 6
    assert 2000 < detect(values).change_point < 2040


def test_a_far_state_that_keeps_coming_back_in_the_baseline_is_healthy():
    values = noise(10_000)
    values[np.arange(10_000) % 150 < 10, 0] += 50
    assert not raised(detect(values))


@pytest.mark.parametrize("limit", ["default", "kde"])
def test_the_status_gives_the_budget_and_owns_up_to_a_short_baseline(limit):
    values = noise(2000)
    values[1500:, 0] += 4
    short = detect(values, rate=10, false_alarms="1/30d", limit=limit)
    assert 1500 < short.change_point < 1520
    assert short.status.false_alarms_per_day == pytest.approx(1 / 30)
    assert "too short to vouch for a budget of 1/30d" in short.status.caveat
    ample = detect(values, rate=10, false_alarms="1/500", limit=limit).status
    assert (ample.false_alarms_per_day, ample.caveat) == (pytest.approx(1728), "")


def test_the_status_names_variables_too_sluggish_to_judge_finely():
    values = noise(1100)
    values[:, 2] = values[:, 2].cumsum() - 100 * np.arange(1100)
    assert "will be missed in c;" in detect(values).status.caveat


def test_the_published_norm_is_the_papers():
    robust, paper = (detect(noise(), method=each) for each in ("robust", "paper"))
    assert robust.norms == pytest.approx(paper.norms)
    assert (robust.status.sigma_opt, robust.status.mu) == (paper.status.sigma_opt, paper.status.mu)
