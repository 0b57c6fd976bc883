"""What a sensor or an inverter should show at a clear noon, from its own clear days.

That tells a reference that has risen from an output that has fallen. The best of the last weeks
will not do, since it is too high in autumn and too low in spring.
"""

import cmath
import math

import numpy as np

from knm.arrays import Floats
from knm.solar.history import BINS, DIAL, RECENT_DAYS, History, ages
from knm.solar.season import declination

_NOON_BINS = 2  # on each side
_SMOOTH = 0.06  # the largest second difference under a clear sky, as a share
_BRIGHT = 0.5  # of the brightest day
_NEARBY = 0.6  # in declination
_OLD_WEIGHT, _LEAST_WEIGHT = 0.3, 1.5
_RIDGE = 0.01
_HAZE = 0.04  # a noon so far under the fit counts half


def noon_clearness(history: History, best: Floats, day: int) -> tuple[float, float]:
    """Two noons as shares of a clear one: today's, and that of the `best` curve.

    The first is NaN under clouds. Both are NaN if it has seen too few clear noons.
    """
    squares = np.nan_to_num(best) ** 2
    middle = cmath.phase(complex(squares @ DIAL)) / math.tau
    bins = (round(BINS * middle) + np.arange(-_NOON_BINS, _NOON_BINS + 1)) % BINS
    levels = _smooth_levels(np.vstack((history.curve(), history.sound_curves()))[:, bins])
    top = float(best[bins].mean())
    clear = levels[1:] > _BRIGHT * top
    last = history.last_day or day
    old = ages(last)[clear]
    away = np.array([declination(last - age) for age in old.tolist()]) - declination(day)
    weights = np.exp(-((away / _NEARBY) ** 2)) * np.where(old < RECENT_DAYS, 1, _OLD_WEIGHT)
    if weights.sum() < _LEAST_WEIGHT:
        return math.nan, math.nan
    expected = math.exp(_intercept(away, np.log(levels[1:][clear]), weights))
    return float(levels[0]) / expected, top / expected


def _smooth_levels(noons: Floats) -> Floats:
    means = noons.mean(axis=1)
    return np.where(np.abs(np.diff(noons, 2)).max(axis=1) < _SMOOTH * means, means, np.nan)


def _intercept(away: Floats, levels: Floats, weights: Floats) -> float:
    """Of a line through the upper ones, since an even haze or overcast is smooth too."""
    terms, robust = np.column_stack((np.ones(len(away)), away)), weights
    for _ in range(3):
        moments = terms.T * robust @ terms + np.diag([0, _RIDGE])
        line = np.linalg.solve(moments, terms.T * robust @ levels)
        robust = weights / (1 + (np.minimum(levels - terms @ line, 0) / _HAZE) ** 2)
    return float(line[0])
