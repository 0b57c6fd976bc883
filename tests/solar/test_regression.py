"""Each compiled step of the mix's fit, against its definition in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from knm.solar import regression
from knm.solar.history import BINS

RECENT, PEAK = 300, 5000.0


@pytest.fixture(params=range(3))
def samples(request):
    """Four neighbours, the irradiance in another unit, and a meter that shows only noise."""
    random = np.random.default_rng(request.param)
    days, bins = np.repeat(np.arange(40), 20), np.tile(np.arange(14, 34), 40)
    sun = np.sin(np.pi * (bins - 13) / 21) * random.uniform(0.2, 1, 40)[days]
    sizes = np.array([4000, 5000, 6000, 3000, 1, 0])[:, None]
    levels = sizes * sun * random.normal(1, 0.03, (6, len(sun)))
    levels[-1] = random.uniform(1, 2, len(sun))
    return levels, PEAK * sun * random.normal(1, 0.02, len(sun)), days, bins, random


def test_the_samples_are_the_half_hours_with_output_on_days_with_weight():
    random = np.random.default_rng(0)
    power, weights = random.random((30, BINS)) ** 4, random.random(30).round(1)
    power[random.random(power.shape) < 0.2] = np.nan
    (cells, days, bins), (target, prior), peak = regression.choose_samples(power, weights)
    wanted = (power > 0.01 * np.nanmax(power)) & (weights > 0)[:, None]
    assert peak == np.nanmax(power)
    assert_allclose((cells, days, bins), (np.flatnonzero(wanted), *np.nonzero(wanted)))
    assert_allclose((target, prior), (power[wanted], weights[days]))


def test_a_days_energy_and_miss_leave_out_samples_with_no_weight(samples):
    levels, target, days, _, random = samples
    robust = random.random(len(target)).round(1)
    by_day = (robust > 0)[:, None] * (days[:, None] == np.arange(40))
    energies, misses = np.array((target, target - levels[1])) @ by_day
    wanted = np.abs(misses).sum() / energies.sum(), energies.sum(), np.count_nonzero(energies)
    assert_allclose(regression.daily_error(target, levels[1], days, robust), wanted)


def test_a_reference_must_be_there_and_follow_the_inverter(samples):
    levels, target, *_ = samples
    levels[0, : RECENT * 6 // 10] = np.nan
    levels[1, RECENT:] = np.nan
    levels[2] = 7.0
    assert regression.usable(levels, target, RECENT) == [1, 3, 4]


def test_typical_levels_are_ratios_over_shared_samples(samples):
    levels, target, _, bins, random = samples
    levels[random.random(levels.shape) < 0.1] = np.nan
    typical, own = regression.typical_levels(levels, target, bins, RECENT)
    at_noon = np.flatnonzero(bins[:RECENT] == 24)
    shared = (~np.isnan(levels[:, at_noon]) * target[at_noon]).sum(axis=1)
    assert_allclose(own[24], target[at_noon].mean(), rtol=1e-3)
    assert_allclose(typical[24], np.nansum(levels[:, at_noon], axis=1) / shared * own[24], 1e-4)
    assert (typical > 0).all()


def test_gaps_are_filled_from_the_sky_that_the_others_show(samples):
    levels, target, _, bins, random = samples
    typical, _ = regression.typical_levels(levels, target, bins, RECENT)
    known = random.random(levels.shape) > 0.1
    known[:, 5] = False
    usual = typical[bins].T
    sky = (levels * known).sum(axis=0) / ((usual * known).sum(axis=0) + 1e-12)
    filled, prior = np.where(known, levels, np.nan), np.ones(len(bins))
    regression.fill_gaps(filled, typical, bins, RECENT, prior)
    assert_allclose(filled, np.where(known, levels, usual * sky))
    imputed = 0.2 * (np.arange(len(bins)) < RECENT) * known.any(axis=0)
    assert_allclose(prior, np.where(known.all(axis=0), 1, imputed))


def test_the_mix_is_a_reweighted_ridge_regression_with_no_negative_weight(samples):
    levels, target, days, _, random = samples
    target[::50] /= 2
    robust = prior = random.uniform(0.1, 1, len(target))
    mixed, same_day = levels.sum(axis=0) * target.sum() / levels.sum(), days[:, None] == days
    for _ in range(2):
        low = np.minimum(mixed, regression.LOW_LIGHT * PEAK)
        terms = np.array([*levels, low, -low, target])
        day_means = (terms * robust) @ same_day / (robust @ same_day)
        weighted = (terms + day_means) * np.sqrt(robust)
        ridge = np.diag(np.sqrt(1e-4 * (weighted[:-1] ** 2).sum(axis=1)))
        ridge[-2:, -2:] = np.hypot(ridge[-1, -1], 0.01 * PEAK) * np.eye(2)
        wanted = np.r_[weighted[-1], np.zeros(len(ridge))]
        weights = nnls(np.vstack((weighted[:-1].T, ridge)), wanted)[0]
        mixed, fitted = weights[:-2] @ levels, weights @ terms[:-1]
        robust = prior / np.maximum(np.abs(target - fitted) / (0.01 * PEAK + 0.02 * fitted), 1)
    found = regression.fit_mix(levels, target, days, prior, PEAK)
    error = np.abs(np.bincount(days, target - fitted)).sum() / target.sum()
    for each, expected in zip(found, (weights[:-2], mixed, robust, error), strict=True):
        assert_allclose(each, expected, rtol=1e-6, atol=1e-9)
