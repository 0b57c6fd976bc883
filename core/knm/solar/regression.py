"""The steps by which an inverter's expected power is fitted to the samples of its history.

A sample is one half hour of one day. `levels` has a row for each reference and a column for each
sample. The first `recent` samples are those of the last weeks. These arrays go by sample too:

- `target` is the inverter's own power, and `mixed` what the mix of its references gives.
- `days` and `bins` are the sample's day and half hour.
- `prior` is its weight by age, and `robust` the same, but lowered where the mix misses by far.
"""

import math

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled
from knm.solar.history import BINS

# Rows of the model's table, which has a column for each half hour.
OWN, TOP, LEAST_CLEAR, OFFSET, BY_CLEARNESS = range(5)

FEWEST_SAMPLES = 8
LOW_LIGHT = 0.1  # of the peak

_LEAST_COVER = 0.5  # of the recent samples, that a reference must share
_LEAST_CORRELATION = 0.2
_LEAST_TYPICAL = 0.005  # of a reference's best half hour
_IMPUTED_WEIGHT = 0.2
_RIDGE = 3e-4
_SHAPE_RIDGES = (0.1, 0.03)  # in half hours at peak power
_BINS_APART = (np.arange(BINS)[:, None] - np.arange(BINS) + BINS // 2) % BINS - BINS // 2
_NEARBY = np.exp(-0.5 * _BINS_APART**2)


def usable(levels: Floats, target: Floats, recent: int) -> list[int]:
    """The references that were there for most of the time, and that rise and fall with it."""
    counts, correlations = _correlate(levels, target, recent).tolist()
    fewest = max(_LEAST_COVER * max(counts), FEWEST_SAMPLES)
    return [
        at
        for at, count in enumerate(counts)
        if count >= fewest and correlations[at] > _LEAST_CORRELATION
    ]


@compiled
def _correlate(levels: Floats, target: Floats, recent: int) -> Floats:
    """Two rows: how many recent samples each reference has, and its correlation in those."""
    found, own_mean = np.empty((2, len(levels))), 0.0
    for sample in range(recent):
        own_mean += target[sample] / recent
    for each in range(len(levels)):
        count, total, product, squares, own_squares = 0, 0.0, 0.0, 0.0, 0.0
        for sample in range(recent):
            if not math.isnan(levels[each, sample]):
                count, total = count + 1, total + levels[each, sample]
        for sample in range(recent):
            if not math.isnan(levels[each, sample]):
                level, own = levels[each, sample] - total / count, target[sample] - own_mean
                product += level * own
                squares += level * level
                own_squares += own * own
        found[0, each], found[1, each] = count, product / math.sqrt(squares * own_squares)
    return found


def typical_levels(
    levels: Floats, target: Floats, bins: Ints, recent: int
) -> tuple[Floats, Floats]:
    """The recent means by half hour: half hours × references, and the inverter's own."""
    # A half hour that was never seen borrows a little from the whole day.
    sums = _sum_by_half_hour(levels, target, bins, recent)
    sums += 1e-4 / len(bins) * sums.sum(axis=1, keepdims=True)
    own = sums[0, :, -1] / (sums[1, :, -1] + 1e-2)
    # Ratios to the inverter are taken over shared samples, so a reference's gaps do not bias them.
    typical = sums[0, :, :-1] / sums[1, :, :-1] * own[:, None] + 1e-12
    # As dawn moves, a reference that used to be asleep must not show a thousand times its usual.
    return np.maximum(typical, _LEAST_TYPICAL * typical.max(axis=0)), own


@compiled
def _sum_by_half_hour(levels: Floats, target: Floats, bins: Ints, recent: int) -> Floats:
    """Of each reference, and of the target beside it. The last column has the target, and 1."""
    sums = np.zeros((2, BINS, len(levels) + 1))
    for sample in range(recent):
        for each in range(len(levels)):
            if not math.isnan(levels[each, sample]):
                sums[0, bins[sample], each] += levels[each, sample]
                sums[1, bins[sample], each] += target[sample]
        sums[0, bins[sample], -1] += target[sample]
        sums[1, bins[sample], -1] += 1
    return sums


@compiled
def fill_gaps(levels: Floats, typical: Floats, bins: Ints, recent: int, prior: Floats) -> None:
    """From the sky that the other references show. Such a sample's `prior` weight is lowered."""
    for sample in range(len(bins)):
        count, total, usual = 0, 0.0, 0.0
        for each in range(len(levels)):
            if not math.isnan(levels[each, sample]):
                count, total = count + 1, total + levels[each, sample]
                usual += typical[bins[sample], each]
        if count < len(levels):
            prior[sample] *= _IMPUTED_WEIGHT if count and sample < recent else 0.0
            for each in range(len(levels)):
                if math.isnan(levels[each, sample]):
                    levels[each, sample] = typical[bins[sample], each] * total / (usual + 1e-12)


def fit_mix(
    levels: Floats, target: Floats, prior: Floats, peak: float
) -> tuple[Floats, Floats, Floats]:
    """Non-negative ridge regression, reweighted as Huber's estimator is.

    Returns the references' weights, and for each sample the mix and its weight.
    """
    robust, ridge = prior, _RIDGE * np.eye(len(levels))
    for _ in range(3):
        weighted = levels * robust
        moments = weighted @ levels.T
        weights = _non_negative(moments + ridge * moments, weighted @ target)
        mixed = weights @ levels
        robust = _huber_weights(target, mixed, prior, peak)
    return weights, mixed, robust


def _non_negative(moments: Floats, products: Floats) -> Floats:
    """The best solution of these normal equations that has no negative weight."""
    if len(products) == 1:
        return np.array([max(products[0] / moments[0, 0], 0.0)])
    from scipy.linalg.lapack import dpotrf, dtrtrs
    from scipy.optimize import nnls

    scales = np.sqrt(moments.diagonal())
    root = dpotrf(moments / scales / scales[:, None])[0]
    weights: Floats = nnls(root, dtrtrs(root, products / scales, trans=1)[0], maxiter=200)[0]
    return weights / scales


@compiled
def _huber_weights(target: Floats, mixed: Floats, prior: Floats, peak: float) -> Floats:
    weights = np.empty(len(prior))
    for at in range(len(prior)):
        size = abs(target[at] - mixed[at]) / (0.01 * peak + 0.02 * mixed[at])
        weights[at] = prior[at] / max(size, 1.0)
    return weights


@compiled
def fit_low_light(
    mixed: Floats, target: Floats, robust: Floats, peak: float
) -> tuple[float, float]:
    """A ridge regression of what the mix leaves: on the mix, and on its part in low light."""
    a = c = 1e-4 * peak**2
    b = u = v = 0.0
    for at in range(len(mixed)):
        low, left = min(mixed[at], LOW_LIGHT * peak), robust[at] * (target[at] - mixed[at])
        a += robust[at] * mixed[at] ** 2
        b += robust[at] * mixed[at] * low
        c += robust[at] * low**2
        u, v = u + left * mixed[at], v + left * low
    return (c * u - b * v) / (a * c - b * b), (a * v - b * u) / (a * c - b * b)


def fit_shape(
    mixed: Floats, low_light: float, target: Floats, bins: Ints, robust: Floats, peak: float
) -> tuple[Floats, Floats]:
    """For each half hour, a ridge regression of the remaining share on the sky's clearness.

    Returns the model's table, and the fitted power.
    """
    table = np.zeros((BY_CLEARNESS + 1, BINS))
    table[TOP], table[LEAST_CLEAR] = 0.02 * peak, 1.0
    level = mixed + low_light * np.minimum(mixed, LOW_LIGHT * peak)
    clearness, sums = np.empty(len(mixed)), np.zeros((5, BINS))
    _sum_by_clearness(mixed, level, target, bins, robust, peak, table, clearness, sums)
    a, b, c, u, v = sums @ _NEARBY.T
    a, c = a + _SHAPE_RIDGES[0], c + _SHAPE_RIDGES[1]
    determinant = a * c - b * b
    offset, slope = (c * u - b * v) / determinant, (a * v - b * u) / determinant
    table[OFFSET], table[BY_CLEARNESS] = offset, slope
    return table, level * (1 + offset[bins] + slope[bins] * clearness)


@compiled
def _sum_by_clearness(
    mixed: Floats,
    level: Floats,
    target: Floats,
    bins: Ints,
    robust: Floats,
    peak: float,
    table: Floats,
    clearness: Floats,
    sums: Floats,
) -> None:
    """Fills the table's range of skies, each sample's `clearness`, and the regression's `sums`."""
    for at in range(len(mixed)):
        if robust[at] > 0:
            table[TOP, bins[at]] = max(table[TOP, bins[at]], mixed[at])
    for at in range(len(mixed)):
        index = bins[at]
        clearness[at] = clear = min(mixed[at] / table[TOP, index], 1.1)
        if robust[at] > 0:
            table[LEAST_CLEAR, index] = min(table[LEAST_CLEAR, index], clear)
        # Shade and orientation give large and steady departures, which must not count as outliers.
        weight = math.sqrt(robust[at]) * level[at] / peak**2
        sums[0, index] += weight * level[at]
        sums[1, index] += weight * level[at] * clear
        sums[2, index] += weight * level[at] * clear**2
        sums[3, index] += weight * (target[at] - level[at])
        sums[4, index] += weight * (target[at] - level[at]) * clear


@compiled
def errors_alone(
    levels: Floats,
    ratios: Floats,
    target: Floats,
    days: Ints,
    bins: Ints,
    robust: Floats,
) -> tuple[Floats, Floats]:
    """Of each reference, times its half hour's ratio: its absolute error, and its miss each day."""
    errors, misses = np.zeros(len(levels)), np.zeros((len(levels), days[-1] + 1))
    for each in range(len(levels)):
        for at in range(len(target)):
            if robust[at] > 0:
                miss = levels[each, at] * ratios[bins[at], each] - target[at]
                errors[each] += robust[at] * abs(miss)
                misses[each, days[at]] += miss
    return errors, misses
