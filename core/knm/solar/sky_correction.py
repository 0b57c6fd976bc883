"""What a mix of references leaves of an inverter's power: by the sky, and by the time of day.

Diffuse light falls alike on every plane, at any hour and in any season. So its ratio is learned
from the dull days of a whole year, and holds on the first dull day after weeks of sun. Direct light
depends on the plane and its shade, so its ratio is learned for each half hour, from recent days.
The arrays go by sample, as in `regression`.
"""

import math

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled, compiled_in_place, compiled_step
from knm.nnls import non_negative_least_squares
from knm.solar.history import BINS
from knm.solar.regression import LOW_LIGHT, usual_miss

# Rows of the model's table, which has a column for each half hour.
OWN, TOP, LEAST_CLEAR, OFFSET, BY_DIFFUSE = range(5)

_OVERCAST = 0.35  # of a clear sky: up to here, nearly all light is diffuse
_HIGH_SUN = 0.5  # of the clear sky at noon
_LOW_SUN_WEIGHT, _OLD_WEIGHT = 0.02, 3.0
# In half hours at peak power. The first keeps the two parts alike until the skies have differed.
_RIDGES = 0.2 * np.outer([1, -1, 0, 0], [1, -1, 0, 0]) + np.diag([1e-3, 1e-3, 0.03, 0])
_MOST_LOW_LIGHT = 0.7  # inverters differ no more by what they consume themselves
_RIGID = 1e6  # a ridge that holds the term at that bound
_DIFFUSE_RIDGE, _DIRECT_RIDGE = 0.2, 0.05
_BINS_APART = (np.arange(BINS)[:, None] - np.arange(BINS) + BINS // 2) % BINS - BINS // 2
_NEARBY = np.exp(-0.5 * _BINS_APART**2)


@compiled_in_place
def diffuse_share(clearness: float) -> float:
    return 1 / math.sqrt(1 + (clearness / _OVERCAST) ** 2)


@compiled_step
def correction(clearness: float, half_hour: int, table: Floats) -> tuple[float, float]:
    """The share that the table adds to the mix under this sky, and the light's diffuse share."""
    diffuse = diffuse_share(clearness)
    return table[OFFSET, half_hour] + table[BY_DIFFUSE, half_hour] * diffuse, diffuse


@compiled_in_place
def add_to_direct(table: Floats, share: float) -> None:
    for index in range(BINS):
        table[OFFSET, index] += share
        table[BY_DIFFUSE, index] -= share


def fit(
    mixed: Floats, target: Floats, bins: Ints, weights: Floats, recent: int, peak: float
) -> tuple[Floats, float, float, Floats]:
    """Ridge regressions on the diffuse and the direct part: one for all hours, then one for each.

    Returns the model's table, the mix's gain, the term for low light, and the recent fitted power.
    """
    table, terms, sums = (
        np.zeros((BY_DIFFUSE + 1, BINS)),
        np.empty((4, len(mixed))),
        _RIDGES.copy(),
    )
    recent_weights = _split(mixed, target, bins, weights, recent, peak, table, terms, sums)
    overall = non_negative_least_squares(sums, 0)
    if abs(overall[2]) > _MOST_LOW_LIGHT:  # under clear skies alone, it would take in dawn's shade
        sums[2, 2:] += _RIGID, _RIGID * math.copysign(_MOST_LOW_LIGHT, overall[2])
        overall = non_negative_least_squares(sums, 0)
    sums = _sum_by_half_hour(terms, overall, bins, recent_weights) @ _NEARBY
    by_diffuse, by_direct, low_light = overall.tolist()
    gain = max(1 + by_direct + (by_diffuse - by_direct) * diffuse_share(1.0), 0.1)
    left = _fit_half_hours(sums, overall, gain, terms, bins[:recent], table)
    return table, gain, low_light / gain, target[:recent] - peak * left


@compiled
def _split(
    mixed: Floats,
    target: Floats,
    bins: Ints,
    weights: Floats,
    recent: int,
    peak: float,
    table: Floats,
    terms: Floats,
    sums: Floats,
) -> Floats:
    """Fills the table's range of skies and the `terms`, and adds their moments to `sums`.

    The terms are the diffuse part, the direct part, the part in low light, and what the mix leaves.
    Returns the weights of the recent samples.
    """
    table[TOP], table[LEAST_CLEAR] = 0.02 * peak, 1.0
    for at in range(recent):
        if weights[at] > 0:
            table[TOP, bins[at]] = max(table[TOP, bins[at]], mixed[at])
    high, recent_weights = _HIGH_SUN * table[TOP].max(), np.zeros(recent)
    for at in range(len(mixed)):
        index, level = bins[at], mixed[at] / peak
        clearness = mixed[at] / table[TOP, index]
        if at < recent:
            weight = weights[at] * usual_miss(peak, peak) / usual_miss(target[at], peak)
            recent_weights[at] = weight
            # Low light at dawn has shade in it, and says little of low light under clouds.
            weight *= 1.0 if table[TOP, index] > high else _LOW_SUN_WEIGHT
            if weight > 0:
                table[LEAST_CLEAR, index] = min(table[LEAST_CLEAR, index], clearness)
        elif weights[at] > 0 and clearness < _OVERCAST and table[TOP, index] > high:
            weight = _OLD_WEIGHT
        else:
            continue
        terms[0, at] = level * diffuse_share(clearness)
        terms[1, at], terms[2, at] = level - terms[0, at], min(level, LOW_LIGHT)
        terms[3, at] = target[at] / peak - level
        for one in range(3):
            for other in range(4):
                sums[one, other] += weight * terms[one, at] * terms[other, at]
    return recent_weights


@compiled
def _sum_by_half_hour(terms: Floats, overall: Floats, bins: Ints, weights: Floats) -> Floats:
    """The normal equations for what the `overall` fit leaves, which replaces the last term."""
    sums = np.zeros((5, BINS))
    for at in range(len(weights)):
        diffuse, direct = terms[0, at], terms[1, at]
        terms[3, at] -= overall[0] * diffuse + overall[1] * direct + overall[2] * terms[2, at]
        sums[0, bins[at]] += weights[at] * diffuse**2
        sums[1, bins[at]] += weights[at] * diffuse * direct
        sums[2, bins[at]] += weights[at] * direct**2
        sums[3, bins[at]] += weights[at] * diffuse * terms[3, at]
        sums[4, bins[at]] += weights[at] * direct * terms[3, at]
    return sums


@compiled
def _fit_half_hours(
    sums: Floats, overall: Floats, gain: float, terms: Floats, bins: Ints, table: Floats
) -> Floats:
    """Solves those equations into the table. Returns what is then left of each sample."""
    diffuse, direct, left = np.empty(BINS), np.empty(BINS), np.empty(len(bins))
    for index in range(BINS):
        a, b, c = sums[0, index] + _DIFFUSE_RIDGE, sums[1, index], sums[2, index] + _DIRECT_RIDGE
        u, v, determinant = sums[3, index], sums[4, index], a * c - b * b
        diffuse[index], direct[index] = (c * u - b * v) / determinant, (a * v - b * u) / determinant
        table[OFFSET, index] = (1 + overall[1] + direct[index]) / gain - 1
        table[BY_DIFFUSE, index] = (overall[0] + diffuse[index] - overall[1] - direct[index]) / gain
        table[TOP, index] *= gain
    for at in range(len(bins)):
        left[at] = terms[3, at] - diffuse[bins[at]] * terms[0, at] - direct[bins[at]] * terms[1, at]
    return left
