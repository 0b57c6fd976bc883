"""How an array's direct light moves against its references' with the season.

A fit to the last weeks trails the sun. The sun's declination follows from the date alone, so days
on the other side of a solstice, and those of a year ago, show what is to come.
"""

import math

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled, compiled_in_place
from knm.nnls import non_negative_least_squares
from knm.solar.history import RECENT_DAYS
from knm.solar.sky_correction import TOP, correction

_FEWEST_DAYS = 8
_LARGEST_MISS = 0.4  # of one sample
_USUAL_MISS = 0.02  # of a day
_NEARBY = 0.5  # in declination
_RIDGES = (0.007, 0.01, 0.3, 0.3)  # in clear days, for the terms of `fit_slope`


@compiled_in_place
def declination(day: int) -> float:
    """From -1 in December to 1 in June. Days are counted from 1970-01-01."""
    return -math.cos(2 * math.pi * (day + 10) / 365.2425)


@compiled
def daily_misses(
    mixed: Floats,
    target: Floats,
    days: Ints,
    bins: Ints,
    prior: Floats,
    table: Floats,
    knee: float,
    low_light: float,
) -> Floats:
    """Three rows: each day's fitted energy, its direct part, and its miss. See `regression`."""
    sums = np.zeros((3, days[-1] + 1))
    for at in range(len(target)):
        if prior[at] > 0:
            shape, diffuse = correction(mixed[at] / table[TOP, bins[at]], bins[at], table)
            fitted = max(mixed[at] * (1 + shape) + low_light * min(mixed[at], knee), 0.0)
            most = _LARGEST_MISS * fitted
            sums[0, days[at]] += fitted
            sums[1, days[at]] += fitted * (1 - diffuse)
            sums[2, days[at]] += min(max(target[at] - fitted, -most), most)
    return sums


@compiled
def fit_slope(sums: Floats, dates: Ints, day_weights: Floats) -> tuple[float, float]:
    """The change in direct light for a unit of declination, and the declination that was fitted.

    `sums` are from `daily_misses`. It is a ridge regression, reweighted as Huber's estimator is.
    Older days have levels of their own, since the array may have aged or been soiled.
    """
    count, total, fitted, best = 0, 0.0, 0.0, 0.0
    for row in range(min(sums.shape[1], RECENT_DAYS)):
        if sums[0, row] > 0:
            count, best = count + 1, max(best, sums[0, row])
            total += day_weights[row] * sums[1, row]
            fitted += day_weights[row] * sums[1, row] * declination(dates[row])
    if not total > 0:  # it was fitted on this season of a year ago
        return 0.0, declination(dates[0])
    if count < _FEWEST_DAYS:
        return 0.0, fitted / total
    fitted, now = fitted / total, declination(dates[0])
    solution, terms = np.zeros(len(_RIDGES)), np.empty(len(_RIDGES) + 1)
    for turn in range(2):
        moments = np.zeros((len(terms), len(terms)))
        for row in range(sums.shape[1]):
            if not sums[0, row] > 0:
                continue
            direct, is_old = sums[1, row] / sums[0, row], row >= RECENT_DAYS
            height, miss = declination(dates[row]), sums[2, row] / sums[0, row]
            terms[0], terms[1] = direct * (height - fitted), 1.0
            terms[2], terms[3], terms[4] = is_old, direct * is_old, miss
            for one in range(len(solution)):
                miss -= solution[one] * terms[one]
            weight = min(sums[0, row] / best, 1.0) ** 2 / max(turn * abs(miss) / _USUAL_MISS, 1.0)
            weight *= math.exp(-(((height - now) / _NEARBY) ** 2)) if is_old else 1.0
            for one in range(len(terms)):
                for other in range(len(terms)):
                    moments[one, other] += weight * terms[one] * terms[other]
        for one in range(len(solution)):
            moments[one, one] += _RIDGES[one]
        solution = non_negative_least_squares(moments, 0)
    return solution[0], fitted
