"""The steps by which the mix of an inverter's references is fitted to the samples of its history.

A sample is one half hour of one day. `levels` has a row for each reference and a column for each
sample. The first `recent` samples are those of the last weeks. These arrays go by sample too:

- `target` is the inverter's own power, and `mixed` what the mix of its references gives.
- `days` and `bins` are the sample's day and half hour.
- `prior` is its weight by age, and `robust` the same, but lowered where the mix misses by far.
"""

import math

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled, compiled_in_place, compiled_step
from knm.nnls import non_negative_least_squares
from knm.solar.history import BINS, RECENT_DAYS

FEWEST_SAMPLES = 8
LOW_LIGHT = 0.07  # of the peak

_LEAST_COVER = 0.5  # of the recent samples, that a reference must share
_LEAST_CORRELATION = 0.2
_LEAST_TYPICAL = 0.005  # of a reference's best half hour
_IMPUTED_WEIGHT = 0.2
_RIDGE, _LOW_LIGHT_RIDGE = 4e-4, 1e-4
_BY_DAY = 2.0  # a day's mean miss is multiplied by this before the misses are squared


@compiled
def choose_samples(power: Floats, day_weights: Floats) -> tuple[Ints, Floats, float]:
    """The half hours of a history that have output, on days that have weight; and its peak.

    The first array has rows for the cells, `days` and `bins`, and the second for `target`, `prior`.
    """
    peak, count = 0.0, 0
    for value in power.ravel():
        peak = value if value > peak else peak
    places, values = np.empty((3, power.size), np.int64), np.empty((2, power.size))
    for day in range(len(power)):
        for index in range(BINS if day_weights[day] > 0 else 0):
            if power[day, index] > 0.01 * peak:
                places[0, count], places[1, count], places[2, count] = (
                    day * BINS + index,
                    day,
                    index,
                )
                values[0, count], values[1, count] = power[day, index], day_weights[day]
                count += 1
    return places[:, :count], values[:, :count], peak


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


@compiled
def typical_levels(
    levels: Floats, target: Floats, bins: Ints, recent: int
) -> tuple[Floats, Floats]:
    """The recent means by half hour: half hours × references, and the inverter's own."""
    typical, own = np.empty((BINS, len(levels))), np.empty(BINS)
    sums = _sum_by_half_hour(target, np.ones(recent), bins, recent)
    for index in range(BINS):
        own[index] = sums[0, index] / (sums[1, index] + 1e-2)
    for each in range(len(levels)):
        # Ratios to the inverter are taken over shared samples, so gaps do not bias them.
        sums, best = _sum_by_half_hour(levels[each], target, bins, recent), 0.0
        for index in range(BINS):
            typical[index, each] = sums[0, index] / sums[1, index] * own[index] + 1e-12
            best = max(best, typical[index, each])
        # As dawn moves, one that used to be asleep must not show a thousand times its usual.
        for index in range(BINS):
            typical[index, each] = max(typical[index, each], _LEAST_TYPICAL * best)
    return typical, own


@compiled
def _sum_by_half_hour(first: Floats, second: Floats, bins: Ints, recent: int) -> Floats:
    """Of the recent samples that `first` has."""
    sums, totals = np.zeros((2, BINS)), (0.0, 0.0)
    for at in range(recent):
        if not math.isnan(first[at]):
            sums[0, bins[at]] += first[at]
            sums[1, bins[at]] += second[at]
            totals = totals[0] + first[at], totals[1] + second[at]
    for index in range(BINS):  # one that was never seen borrows a little from the whole day
        sums[0, index] += 1e-4 / len(bins) * totals[0]
        sums[1, index] += 1e-4 / len(bins) * totals[1]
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
    levels: Floats, target: Floats, days: Ints, prior: Floats, peak: float
) -> tuple[Floats, Floats, Floats, float]:
    """Non-negative ridge regression, reweighted as Huber's estimator is.

    A term for low light is fitted beside the weights, or a poor reference would be chosen only for
    being as weak in low light. Returns the weights; for each sample the mix and its weight; and the
    share by which the fit misses the days' energy.
    """
    robust, mixed = prior, levels.sum(axis=0)
    mixed *= target.sum() / mixed.sum()
    # The means of a few days would be matched by chance.
    by_day = 1 + (_BY_DAY - 1) * min((days.item(-1) - days.item(0)) / RECENT_DAYS, 1) ** 2
    for _ in range(2):
        low = np.minimum(mixed, LOW_LIGHT * peak)
        weighted = _weigh(levels, low, target, days, robust, by_day)
        solution = _solve_mix(weighted @ weighted.T, _RIDGE / by_day**2, _LOW_LIGHT_RIDGE * peak**2)
        weights = solution[: len(levels)]
        mixed = weights @ levels
        fitted = mixed + solution.item(len(levels)) * low
        robust = _huber_weights(target, fitted, prior, peak)
    return weights, mixed, robust, daily_error(target, fitted, days, prior)[0]


@compiled
def _weigh(
    levels: Floats, low: Floats, target: Floats, days: Ints, weights: Floats, by_day: float
) -> Floats:
    """For generalised least squares: a loss is judged by days, so a day's mean miss counts more."""
    count, roots, start = len(levels), np.sqrt(weights), 0
    weighted = np.empty((count + 2, len(days)))
    for stop in range(1, len(days) + 1):
        if stop < len(days) and days[stop] == days[start]:
            continue
        # Unsigned positions spare the test for negative ones, so the loops use vector instructions.
        samples = range(np.uint64(start), np.uint64(stop))
        share = (by_day - 1) / (weights[start:stop].sum() + 1e-12)
        for each in range(count + 2):
            term, total = levels[each] if each < count else low if each == count else target, 0.0
            for at in samples:
                total += weights[at] * term[at]
            for at in samples:
                weighted[each, at] = roots[at] * (term[at] + share * total)
        start = stop
    return weighted


@compiled
def _solve_mix(moments: Floats, ridge: float, low_light_ridge: float) -> Floats:
    """The moments are of the references, the term for low light, and the target, in that order."""
    low = len(moments) - 2
    for each in range(low + 1):
        moments[each, each] *= 1 + ridge
    moments[low, low] += low_light_ridge
    return non_negative_least_squares(moments, low)


@compiled_step
def usual_miss(power: float, peak: float) -> float:
    """Of one sample. It grows with the power."""
    return 0.01 * peak + 0.02 * power


@compiled
def _huber_weights(target: Floats, fitted: Floats, prior: Floats, peak: float) -> Floats:
    weights = np.empty(len(prior))
    for at in range(len(prior)):
        size = abs(target[at] - fitted[at]) / usual_miss(fitted[at], peak)
        weights[at] = prior[at] / max(size, 1.0)
    return weights


@compiled_in_place
def daily_error(
    target: Floats, fitted: Floats, days: Ints, robust: Floats
) -> tuple[float, float, int]:
    """The share by which the fit misses the days' energy; that energy; and how many days it is."""
    missed, energy, count, day_missed, day = 0.0, 0.0, 0, 0.0, -1
    for at in range(len(target)):
        if robust[at] > 0:
            if days[at] != day:
                missed, count, day_missed, day = missed + abs(day_missed), count + 1, 0.0, days[at]
            energy, day_missed = energy + target[at], day_missed + target[at] - fitted[at]
    return (missed + abs(day_missed)) / energy, energy, count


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
