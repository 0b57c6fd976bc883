"""The expected power under skies that the last weeks did not show."""

import numpy as np
import pytest

from knm.solar.expected_power import SUN, ExpectedPowerModel
from knm.solar.history import BIN_NS, BINS, RECENT_DAYS, ROWS

TIMES_NS, NOON, DAWN = np.arange(BINS) * BIN_NS, 24, 16
HEIGHT = np.maximum(np.sin(np.pi * (np.arange(BINS) - 13) / 22), 0) * (
    np.abs(np.arange(BINS) - 24) < 11
)
DAY_WEIGHTS = np.r_[np.ones(RECENT_DAYS), np.full(ROWS - RECENT_DAYS, 0.1)]


def array(clear, direct=1.0, shaded_until=0):
    """Days × half hours. `direct` is its share of the direct light that the sensor gets."""
    lit = np.arange(BINS) >= shaded_until
    clear = np.atleast_1d(clear)[:, None]
    return HEIGHT * (0.2 - 0.08 * clear + 0.8 * clear * direct * lit)


def year(seed):
    """The last weeks were all clear, and a quarter of the days before them overcast."""
    random = np.random.default_rng(seed)
    clear = random.uniform(0.9, 1, ROWS)
    clear[RECENT_DAYS:] *= random.random(ROWS - RECENT_DAYS) > 0.25
    return clear, lambda curves: curves * random.normal(1, 0.005, curves.shape)


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_array_in_winter_is_right_on_the_first_dull_day_in_weeks(seed):
    clear, noisy = year(seed)
    weights = np.where(DAY_WEIGHTS < 1, 1e-6, 1)
    model = ExpectedPowerModel.fit(noisy(array(clear, 0.5)), {SUN: noisy(array(clear))}, weights, 0)
    for sky, error in ((0.0, 0.08), (0.95, 0.02)):
        expected = model.expect(TIMES_NS, array(sky))[0]
        assert np.nansum(expected) == pytest.approx(array(sky, 0.5).sum(), rel=error)


def test_under_clouds_shaded_neighbours_do_not_outvote_the_one_that_is_not():
    clear, noisy = year(0)
    shades = {"twin": 0, "one": 20, "two": 20, "three": 20}
    references = {name: noisy(array(clear, 1, until)) for name, until in shades.items()}
    model = ExpectedPowerModel.fit(noisy(array(clear)), references, DAY_WEIGHTS, 0)
    levels = np.array([array(0.0, 1, shades[name])[0] for name in model.references])
    assert model.expect(TIMES_NS, levels)[0, DAWN] == pytest.approx(array(0.0)[0, DAWN], rel=0.1)


def test_a_reference_with_a_glitch_is_left_out():
    clear, noisy = year(0)
    references = {name: noisy(array(clear)) for name in "abcd"}
    model = ExpectedPowerModel.fit(noisy(array(clear)), references, DAY_WEIGHTS, 0)
    levels = array([0.95] * 4) * np.array([[0.1], [1], [1], [1]])
    assert model.expect(TIMES_NS, levels)[0, NOON] == pytest.approx(levels[1, NOON], rel=0.02)


def test_shade_that_comes_at_the_same_hours_is_expected_in_sun_alone():
    random = np.random.default_rng(0)
    clear = random.choice([0.0, 0.5, 1.0], ROWS)
    model = ExpectedPowerModel.fit(array(clear, 1, 20), {SUN: array(clear)}, DAY_WEIGHTS, 0)
    for sky in (0.0, 1.0):
        expected, actual = model.expect(TIMES_NS, array(sky))[0], array(sky, 1, 20)[0]
        assert expected[[DAWN, NOON]] == pytest.approx(actual[[DAWN, NOON]], abs=0.04)


@pytest.mark.parametrize("left", [0.01, 0.5])
def test_stand_ins_that_are_usually_shaded_at_dawn_are_not_scaled_up(left):
    clear, noisy = year(0)
    dark = np.where(np.arange(BINS) <= DAWN, left, 1)
    references = {"twin": noisy(array(clear)), "one": noisy(array(clear) * dark)}
    model = ExpectedPowerModel.fit(noisy(array(clear)), references, DAY_WEIGHTS, 0)
    levels = array([0.95, 0.95])
    levels[model.references.index("twin")] = np.nan
    expected = model.expect(TIMES_NS, levels)[0]
    assert np.isnan(expected[DAWN])
    assert expected[NOON] == pytest.approx(array(0.95)[0, NOON], rel=0.05)


def test_days_that_only_the_inverter_recorded_are_no_error_of_the_season():
    clear, noisy = year(0)
    twin = noisy(array(clear))
    twin[RECENT_DAYS + 10 : RECENT_DAYS + 30] = np.nan
    model = ExpectedPowerModel.fit(noisy(array(clear)), {"twin": twin}, DAY_WEIGHTS, 0)
    assert model.seasonal_error < 0.005


def test_a_twin_that_is_weak_in_low_light_still_holds_through_the_seasons():
    clear, noisy = year(0)
    twin = noisy(np.maximum(array(clear) - 0.03, 0))
    model = ExpectedPowerModel.fit(noisy(array(clear)), {"twin": twin}, DAY_WEIGHTS, 0)
    assert model.seasonal_error < 0.015


def test_low_light_that_was_learned_at_dawn_is_unsure_under_clouds():
    clear, noisy = year(0)
    clear[RECENT_DAYS:] = 0.95
    references = {"flat": noisy(array(clear))}
    model = ExpectedPowerModel.fit(noisy(array(clear)), references, DAY_WEIGHTS, 0)
    model.low_light = 0.6
    expected, uncertainty = model.expect(TIMES_NS, array(0.0))[:, NOON]
    assert uncertainty > 1 - array(0.0)[0, NOON] / expected > 0.15
