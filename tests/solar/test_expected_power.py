"""The model of expected power, by itself."""

import numpy as np
import pytest

from knm.solar.expected_power import SUN, ExpectedPowerModel
from knm.solar.history import BIN_NS, BINS

DAWN = 14


def test_references_that_used_to_sleep_at_dawn_give_no_huge_expectation():
    shape = np.maximum(np.sin(np.pi * (np.arange(BINS) - DAWN + 0.2) / 20), 0) * (
        np.arange(BINS) < DAWN + 20
    )
    power = 1000 * shape * np.random.default_rng(0).uniform(0.5, 1, (20, 1))
    late = np.where(np.arange(BINS) == DAWN, 0.0, power)
    references = {"twin": power} | {name: late.copy() for name in "abc"}
    model = ExpectedPowerModel.fit(power, references, np.ones(20), 0)

    expected, _ = model.expect(np.array([DAWN * BIN_NS]), np.full((4, 1), 40.0))

    assert 20 < expected[0] < 400


def corrected(factors, scatter=None):
    """By how much the model corrects each reference, after a morning in which some were off.

    With a `scatter`, each has a model of the weather that is so exact.
    """
    random = np.random.default_rng(0)
    shape = np.maximum(np.sin(np.pi * (np.arange(BINS) - DAWN) / 20), 0) * (np.arange(BINS) < 34)
    power = 1000 * shape * random.uniform(0.5, 1, (20, 1))
    errors = {"twin": 0.005, "a": 0.08, "b": 0.08, "c": 0.08, SUN: 0.01}
    references = {
        name: power * random.normal(1, each, power.shape) for name, each in errors.items()
    }
    model = ExpectedPowerModel.fit(power, references, np.ones(20), 0)
    bins = np.arange(DAWN + 1, DAWN + 10)
    given = np.array([power[0, bins] * factors.get(name, 1) for name in errors])
    levels = given.copy()
    transposed, scatters = given * (1 if scatter else np.nan), np.full(len(errors), scatter or 1.0)
    sums = np.zeros((2, len(errors)))
    model.consensus(bins * BIN_NS, levels, transposed, scatters, power[0, bins], sums)
    found = dict(zip(errors, levels[:, -1] / given[:, -1], strict=True))
    return {name: pytest.approx(each, abs=0.04) for name, each in found.items() if each != 1}


def test_an_irradiance_that_reads_high_is_judged_by_the_closest_neighbour():
    assert corrected({SUN: 1.15, "a": 1.1, "b": 1.1, "c": 1.1}) == {SUN: 1 / 1.15}


def test_a_neighbour_that_outdoes_its_own_model_of_the_weather_needs_no_close_judge():
    assert "twin" not in corrected({"twin": 1.15})
    assert corrected({"twin": 1.15}, scatter=0.02) == {"twin": 1 / 1.15}
    assert "twin" not in corrected({"twin": 1.15}, scatter=0.08)


def test_arrays_that_face_another_way_do_not_outvote_a_twin_and_the_irradiance():
    assert corrected({"a": 1.5, "b": 1.5, "c": 1.5}).keys() <= {"a", "b", "c"}


def test_a_neighbour_is_corrected_for_a_loss_of_its_own():
    assert corrected({"twin": 0.4})["twin"].expected > 2.2
