"""The expected power of an array whose direct light moves against the sensor's with the sun."""

import numpy as np
import pytest

from knm.solar.expected_power import SUN, ExpectedPowerModel
from knm.solar.history import BIN_NS, BINS, RECENT_DAYS, ROWS, ages
from knm.solar.season import declination

HOURS = np.arange(BINS) - 24
HEIGHT = np.cos(np.pi * HOURS / 22) * (np.abs(HOURS) < 11)
WEIGHTS = np.r_[np.ones(RECENT_DAYS), np.full(ROWS - RECENT_DAYS, 1e-6)]
SOLSTICE = 20_078  # 21 December 2024


def sensor(clear):
    return HEIGHT * (0.15 + 0.85 * np.atleast_1d(clear)[:, None])


def flat_array(clear, days):
    direct = 0.9 + 0.4 * np.array([declination(each) for each in np.atleast_1d(days)])
    return HEIGHT * (0.15 + 0.85 * (clear * direct)[:, None])


def fitted(day, array):
    random = np.random.default_rng(0)
    clear = random.choice([0.0, 0.9, 1.0], ROWS)
    power = array(clear, day - ages(day)) * random.normal(1, 0.005, (ROWS, 1))
    return ExpectedPowerModel.fit(power, {SUN: sensor(clear)}, WEIGHTS, day)


def energy(model, clear):
    return np.nansum(model.expect(np.arange(BINS) * BIN_NS, sensor(clear))[0])


def test_the_declination_turns_at_the_solstices():
    assert declination(SOLSTICE) == pytest.approx(-1, abs=0.001)
    assert declination(SOLSTICE + 182) == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize("after_solstice", [-70, 20, 50])
def test_the_direct_light_is_carried_on_and_the_diffuse_is_not(after_solstice):
    day = SOLSTICE + after_solstice
    model = fitted(day, flat_array)
    dull = energy(model, 0.0)
    model.advance(day + 15)
    then, fitted_on = (flat_array(1.0, each).sum() for each in (day + 15, day - 12))
    assert abs(energy(model, 1.0) - then) < 0.4 * abs(fitted_on - then)
    assert energy(model, 0.0) == pytest.approx(dull, rel=0.03)


def test_a_slow_loss_in_the_sensors_plane_is_not_carried_on():
    day = SOLSTICE - 70
    model = fitted(
        day, lambda clear, days: sensor(clear) * (1 - 0.002 * (days - day + 24).clip(0))[:, None]
    )
    before = energy(model, 1.0)
    model.advance(day + 60)
    assert energy(model, 1.0) > 0.96 * before
