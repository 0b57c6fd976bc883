"""Each compiled step of the expected power's fit, against its definition in NumPy."""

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
    levels, target, *_, random = samples
    target[::50] /= 2
    robust = prior = random.uniform(0.1, 1, len(target))
    for _ in range(3):
        weighted = levels * np.sqrt(robust)
        ridge = np.diag(np.sqrt(3e-4 * (weighted**2).sum(axis=1)))
        wanted = np.r_[target * np.sqrt(robust), np.zeros(len(levels))]
        weights = nnls(np.vstack((weighted.T, ridge)), wanted)[0]
        mixed = weights @ levels
        robust = prior / np.maximum(np.abs(target - mixed) / (0.01 * PEAK + 0.02 * mixed), 1)
    found = regression.fit_mix(levels, target, prior, PEAK)
    for each, expected in zip(found, (weights, mixed, robust), strict=True):
        assert_allclose(each, expected, rtol=1e-6, atol=1e-9)


def test_low_light_is_a_ridge_regression_of_what_the_mix_leaves(samples):
    levels, target, *_, random = samples
    mixed, robust = levels[1], random.random(len(target))
    terms = np.array([mixed, np.minimum(mixed, regression.LOW_LIGHT * PEAK)])
    moments = (terms * robust) @ terms.T + 1e-4 * PEAK**2 * np.eye(2)
    expected = np.linalg.solve(moments, (terms * robust) @ (target - mixed))
    assert_allclose(regression.fit_low_light(mixed, target, robust, PEAK), expected)


def test_the_shape_takes_in_a_shade_that_comes_at_the_same_hours(samples):
    levels, _, _, bins, _ = samples
    mixed, shaded = levels[1], (bins >= 26) & (bins < 32)
    target = mixed * np.where(shaded, 0.7, 1)
    table, fitted = regression.fit_shape(mixed, 0.0, target, bins, np.ones(len(bins)), PEAK)
    noon = mixed[bins == 24]
    assert_allclose(table[regression.TOP, 24], noon.max())
    assert_allclose(table[regression.LEAST_CLEAR, 24], noon.min() / noon.max())
    away_from_its_edges = (bins < 23) | (bins == 28)
    assert_allclose(fitted[away_from_its_edges], target[away_from_its_edges], rtol=0.04)


def test_each_references_own_errors(samples):
    levels, target, days, bins, random = samples
    ratios, robust = random.random((BINS, len(levels))), random.random(len(target)).round(1)
    misses = levels * ratios[bins].T - target
    errors, by_day = regression.errors_alone(levels, ratios, target, days, bins, robust)
    assert_allclose(errors, np.abs(misses) @ robust)
    assert_allclose(by_day, (misses * (robust > 0)) @ (days[:, None] == np.arange(40)))
