"""False alarms and detection on simulated data, over many seeds."""

import numpy as np
import pytest

import knm
from core.streams import healthy, leader, raised, story
from knm_replay.simulators import FAULTS, PvPlant, SyntheticProcess

KINDS = ["independent", "autocorrelated", "wandering", "heavy-tailed", "periodic", "nonlinear"]
LONG_MEMORY = ["autocorrelated", "wandering"]


def false_alarms(kind, rows, seeds, **options):
    runs = (healthy(kind, 1000 + rows, seed) for seed in range(seeds))
    return sum(len(raised(knm.detect(each, window=10, **options))) for each in runs)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "wandering"])
def test_the_default_budget_gives_no_false_alarm_in_200_000_rows(kind):
    assert false_alarms(kind, 20_000, seeds=10) == 0


def test_known_limit_data_that_wanders_for_longer_than_its_baseline_exceeds_the_budget():
    assert 1 <= false_alarms("wandering", 20_000, seeds=10) <= 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_budget_of_10_false_alarms_gives_at_most_2(kind):
    assert false_alarms(kind, 10_000, seeds=5, false_alarms="1/5000") <= 2


def test_a_looser_budget_finds_a_fault_sooner():
    values = healthy("independent", 2000, 0)
    values[1500:, 0] += 1.5
    loose, tight = (knm.detect(values, false_alarms=f"1/{n}").change_point for n in (10**3, 10**9))
    assert 1500 < loose < tight


def found_and_held(values, culprits):
    result = knm.detect(values, window=10)
    alone = story(result) == [("fault", "raised")]
    return alone and result.change_point >= 2000 and leader(result).name in culprits


def test_the_papers_fault_is_found_named_and_held():
    runs = (SyntheticProcess(seed, delta=1).values(3000) for seed in range(40))
    assert sum(found_and_held(each, ("x1", "x2")) for each in runs) >= 38


def shifted(kind, seed):
    """One variable moves by one and a half standard deviations."""
    values, column = healthy(kind, 3000, seed), seed % 6
    values[2000:, column] += 1.5 * values[:2000, column].std()
    return values, f"x{column + 1}"


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in LONG_MEMORY])
def test_a_shift_of_one_and_a_half_sigma_is_found_named_and_held(kind):
    runs = (shifted(kind, seed) for seed in range(20))
    assert sum(found_and_held(values, [name]) for values, name in runs) >= 19


@pytest.mark.parametrize("kind", LONG_MEMORY)
def test_known_limit_that_shift_is_missed_in_data_with_a_long_memory(kind):
    for seed in range(5):
        result = knm.detect(shifted(kind, seed)[0], window=10)
        assert not raised(result)
        assert kind == "autocorrelated" or "will be missed in" in result.status.caveat


@pytest.mark.parametrize("fault", [None, *FAULTS])
def test_each_fault_of_the_simulated_10_khz_plant_is_one_alarm(fault):
    plant = PvPlant(seed=3, fault=fault, onset_s=8)
    result = knm.detect(plant.values(110_000), names=plant.names, rate=10_000, preset="gpvs")
    assert story(result) == [("fault", "raised")] * bool(fault)
    assert np.all([8 < each.time < 9 for each in raised(result)])
