"""The power that an inverter should give, from its references: its neighbours and the irradiance.

The core is a non-negative mix of the references. Direct light on a plane is linear in the plane's
direction, so a mix of arrays that face other ways holds through the seasons. Two small corrections
follow: one for the efficiency in low light, and one for each half hour and clearness of the sky,
which takes in shade and whatever orientation the mix cannot match.
"""

from dataclasses import dataclass

import numpy as np

from knm.arrays import DAY_NS, Floats, Ints
from knm.compiled import compiled
from knm.solar.history import BIN_NS, BINS, RECENT_DAYS
from knm.state.tree import require_shapes

SUN = "\0sun"  # among the references; no stream can have this name
PEER_MEDIAN = "\0median"  # the only reference of a model that format 1 stored

# Rows of the table, which has a column for each half hour.
OWN, TOP, LEAST_CLEAR, OFFSET, BY_CLEARNESS = range(5)

_FEWEST_BINS = 8
_LEAST_COVER = 0.5  # of the recent samples, that a reference must share
_LEAST_CORRELATION = 0.2
_RIDGE = 3e-4
_IMPUTED_WEIGHT = 0.2
_LOW_LIGHT = 0.1  # of the peak
_LEAST_TYPICAL = 0.005  # of a reference's best half hour
_SHAPE_RIDGES = (0.1, 0.03)  # in half hours at peak power
_LEAST_OUTLYING, _OUTLYING = 0.06, 3.0  # a share, and times a reference's usual error
_OUTVOTED = 6.0  # times the daily error of the references that outvote it
_LEAST_DRIFT, _MOST_DRIFT, _DRIFT_DAYS = 0.02, 0.3, 20
_RISEN = 0.4  # of the usual power at noon
_STAND_IN_WEIGHT = 0.002  # so that any reference can stand in for those that are missing
_BINS_APART = (np.arange(BINS)[:, None] - np.arange(BINS) + BINS // 2) % BINS - BINS // 2
_NEARBY = np.exp(-0.5 * _BINS_APART**2)


@dataclass(slots=True)
class ExpectedPowerModel:
    references: list[str]
    weights: Floats
    precisions: Floats  # how well each reference predicts the inverter by itself
    typical: Floats  # half hours × references: their mean levels
    table: Floats
    knee: float  # the level below which `low_light` applies
    low_light: float
    mismatch: float  # the mean size of the half-hour correction
    scatter: float  # of a day's energy about the fit, in usual days
    days: int  # recent ones that it was fitted on
    age: int = 0  # days since then
    single_scatter: float = 0.0  # likewise, about the middling reference by itself
    drift: float = 1.0  # by which it has followed the season, while it could not be fitted again

    def check(self) -> None:
        count = len(self.references)
        require_shapes(self, weights=(count,), precisions=(count,), typical=(BINS, count))
        require_shapes(self, table=(BY_CLEARNESS + 1, BINS))

    @classmethod
    def fit(
        cls, power: Floats, references: dict[str, Floats], day_weights: Floats
    ) -> "ExpectedPowerModel | None":
        """From histories of days × half hours, with NaN wherever a value must not be learned."""
        peak = float(np.fmax.reduce(power, axis=None))
        days, bins = np.nonzero((power > 0.01 * peak) & (day_weights > 0)[:, None])
        if len(days) < _FEWEST_BINS or not references:
            return None
        levels = np.array([curves[days, bins] for curves in references.values()])
        target, recent = power[days, bins], days < RECENT_DAYS
        if recent.sum() < _FEWEST_BINS:
            recent = np.ones_like(recent)
        kept = _usable(levels, target, recent)
        if not len(kept):
            return None
        levels = levels[kept]
        typical, own, imputed = _fill_gaps(levels, target, bins, recent)
        prior = (
            day_weights[days] * np.where(imputed > 0, _IMPUTED_WEIGHT * recent, 1) * (imputed < 1)
        )
        if np.count_nonzero(prior) < _FEWEST_BINS:
            return None
        weights, mixed, robust = _fit_mix(levels, target, prior, peak)
        if not weights.any():
            return None
        knee, robust = _LOW_LIGHT * peak, robust * recent
        terms = np.array([mixed, np.minimum(mixed, knee)])
        moments = (terms * robust) @ terms.T + 1e-4 * peak**2 * np.eye(2)
        gain, low_light = np.linalg.solve(moments, (terms * robust) @ (target - mixed))
        weights, mixed = weights * (1 + gain), mixed * (1 + gain)
        table, fitted = _fit_shape(mixed, low_light, target, bins, robust, peak)
        table[OWN] = own
        alone = levels * (own[:, None] / typical).T[:, bins]
        precisions = 1 / (np.abs(alone - target) @ robust / (target @ robust) + 0.005)
        stand_ins = precisions**2 / (precisions**2).sum() * own.sum() / typical.sum(axis=0)
        weights = (1 - _STAND_IN_WEIGHT) * weights + _STAND_IN_WEIGHT * stand_ins
        counted = recent & (prior > 0)
        energies = np.bincount(days[counted], target[counted])
        misses = np.bincount(days[counted], (target - fitted)[counted])[energies > 0]
        by_day = (days[:, None] == np.flatnonzero(energies)) & counted[:, None]
        single_misses = np.abs((alone - target) @ by_day).sum(axis=1)
        names = list(references)
        return cls(
            [names[index] for index in kept],
            weights,
            precisions,
            typical,
            table,
            knee,
            float(low_light),
            mismatch=float(np.abs(fitted - mixed) @ robust / (target @ robust)),
            scatter=float(np.abs(misses).sum() / energies.sum()),
            days=len(misses),
            single_scatter=float(np.median(single_misses) / energies.sum()),
        )

    def shares(self) -> Floats:
        """The part that each reference has in the expected energy."""
        parts = self.weights * self.typical.sum(axis=0)
        shares: Floats = parts / parts.sum()
        return shares

    def follow_season(self, ratio: float) -> None:
        """A day gave so much more than a steady loss leaves. Only a season's change is taken in."""
        most = min(_LEAST_DRIFT + 3 * self.mismatch + 3 * self.single_scatter, _MOST_DRIFT)
        step = min(max((ratio - 1) / 2, -most / _DRIFT_DAYS), most / _DRIFT_DAYS)
        factor = min(max(self.drift * (1 + step), 1 - most), 1 + most) / self.drift
        self.drift *= factor
        self.weights *= factor
        self.table[[OWN, TOP]] *= factor

    def expect(self, times_ns: Ints, levels: Floats) -> Floats:
        """Two rows: the expected power, and the share by which it may be off beyond the usual.

        `levels` is references × readings. A level that is not finite, or is zero, is left out.
        """
        parts = (self.weights, self.typical, self.table, self.knee, self.low_light, self.mismatch)
        return _expect(times_ns, levels, *parts)

    def consensus(self, times_ns: Ints, levels: Floats, power: Floats, sums: Floats) -> Floats:
        """The share that the day is short so far, by the weighted median of the single references.

        No single one outweighs another, so one wrong reference cannot accuse an inverter.
        `sums` carries each reference's actual and expected energy through the day. One that is
        far from the median has a change of its own, and its `levels` are corrected in place.
        """
        # Arrays that face another way move together, and must not outvote one that faces its own.
        least = max(_LEAST_OUTLYING, _OUTVOTED * self.single_scatter)
        arrays = (self.precisions, least, self.typical, self.table[OWN], sums)
        return _consensus(times_ns, levels, power, *arrays, self.references[-1] == SUN)


def _usable(levels: Floats, target: Floats, recent: np.ndarray) -> Ints:
    """The references that were there for most of the time, and that rise and fall with it."""
    known = ~np.isnan(levels) & recent
    counts = np.maximum(known.sum(axis=1), 1)
    filled = np.where(known, levels, 0)
    centred = (filled - (filled.sum(axis=1) / counts)[:, None]) * known
    own = target - target[recent].mean()
    spread = np.sqrt((centred**2).sum(axis=1) * (known @ own**2))
    follows = centred @ own > _LEAST_CORRELATION * spread
    return np.flatnonzero(
        follows & (counts >= _LEAST_COVER * counts.max()) & (counts >= _FEWEST_BINS)
    )


def _fill_gaps(
    levels: Floats, target: Floats, bins: Ints, recent: np.ndarray
) -> tuple[Floats, Floats, Floats]:
    """Fills `levels` in place. Returns typical levels, its own, and the shares filled."""
    known = ~np.isnan(levels)
    by_bin = np.zeros((len(bins), BINS))
    by_bin[np.arange(len(bins)), bins] = recent
    # A half hour that was never seen borrows a little from the whole day.
    by_bin += 1e-4 * recent[:, None] / len(bins)
    own = target @ by_bin / (by_bin.sum(axis=0) + 1e-2)
    # Ratios to the inverter are taken over shared samples, so a reference's gaps do not bias them.
    levels[~known] = 0.0
    typical = np.ascontiguousarray((levels @ by_bin / ((known * target) @ by_bin) * own).T) + 1e-12
    # As dawn moves, a reference that used to be asleep must not show a thousand times its usual.
    typical = np.maximum(typical, _LEAST_TYPICAL * typical.max(axis=0))
    usual = typical.T[:, bins]
    sky = levels.sum(axis=0) / ((usual * known).sum(axis=0) + 1e-12)
    levels += ~known * usual * sky
    return typical, own, 1 - known.mean(axis=0)


def _fit_mix(
    levels: Floats, target: Floats, prior: Floats, peak: float
) -> tuple[Floats, Floats, Floats]:
    """Non-negative ridge regression, reweighted as Huber's estimator is."""
    from scipy.optimize import nnls

    robust, scales = prior, np.sqrt(levels**2 @ prior) + 1e-30
    scaled = levels / scales[:, None]
    for _ in range(3):
        weighted = scaled * robust
        moments = weighted @ scaled.T
        root = np.linalg.cholesky(moments + np.diag(_RIDGE * moments.diagonal() + 1e-12))
        weights = nnls(root.T, np.linalg.solve(root, weighted @ target), maxiter=200)[0]
        mixed = weights @ scaled
        robust = prior / np.maximum(np.abs(target - mixed) / (0.01 * peak + 0.02 * mixed), 1)
    return weights / scales, mixed, robust


def _fit_shape(
    mixed: Floats, low_light: float, target: Floats, bins: Ints, robust: Floats, peak: float
) -> tuple[Floats, Floats]:
    """For each half hour, a ridge regression of the remaining share on the sky's clearness."""
    table, counted = np.zeros((BY_CLEARNESS + 1, BINS)), robust > 0
    table[TOP], table[LEAST_CLEAR] = 0.02 * peak, 1.0
    np.maximum.at(table[TOP], bins[counted], mixed[counted])
    clearness = np.minimum(mixed / table[TOP, bins], 1.1)
    np.minimum.at(table[LEAST_CLEAR], bins[counted], clearness[counted])
    level = mixed + low_light * np.minimum(mixed, _LOW_LIGHT * peak)
    # Shade and orientation give large and steady departures, so those must not count as outliers.
    weights = np.sqrt(robust) * level / peak**2
    left = weights * (target - level)
    terms = (weights * level, weights * level * clearness, weights * level * clearness**2)
    a, b, c, u, v = (
        _NEARBY @ np.bincount(bins, each, BINS) for each in (*terms, left, left * clearness)
    )
    a, c = a + _SHAPE_RIDGES[0], c + _SHAPE_RIDGES[1]
    table[OFFSET], table[BY_CLEARNESS] = (
        (c * u - b * v) / (a * c - b * b),
        (a * v - b * u) / (a * c - b * b),
    )
    return table, level * (1 + table[OFFSET, bins] + table[BY_CLEARNESS, bins] * clearness)


@compiled
def _expect(
    times_ns: Ints,
    levels: Floats,
    weights: Floats,
    typical: Floats,
    table: Floats,
    knee: float,
    low_light: float,
    mismatch: float,
) -> Floats:
    found, skies = np.full((2, len(times_ns)), np.nan), np.empty(len(weights))
    for row in range(len(times_ns)):
        index, count = times_ns[row] % DAY_NS // BIN_NS, 0
        for each in range(len(weights)):
            if 0 < levels[each, row] < np.inf:
                sky, place = levels[each, row] / typical[index, each], count
                while place and skies[place - 1] > sky:
                    skies[place], place = skies[place - 1], place - 1
                skies[place], count = sky, count + 1
        if not count:
            continue
        # A reference far from the others has a glitch or a fault of its own.
        middle, mixed, present, whole = skies[(count - 1) // 2], 0.0, 0.0, 0.0
        for each in range(len(weights)):
            part, sky = (
                weights[each] * typical[index, each],
                levels[each, row] / typical[index, each],
            )
            whole += part
            if middle / 4 < sky < 3 * middle + 0.3:
                mixed, present = mixed + part * sky, present + part
        mixed *= whole / present
        clearness = min(mixed / table[TOP, index], 1.1)
        shape = max(table[OFFSET, index] + table[BY_CLEARNESS, index] * clearness, -0.95)
        found[0, row] = max(mixed + low_light * min(mixed, knee), 0.0) * (1 + shape)
        # What sets it apart from its references comes from direct sun, which an unseen sky changes.
        unseen = max(table[LEAST_CLEAR, index] - clearness, mixed / table[TOP, index] - 1.1, 0.0)
        found[1, row] = 0.08 * (1 - present / whole) + (abs(shape) + mismatch) * (
            0.1 + 2 * min(unseen, 1)
        )
    return found


@compiled
def _consensus(
    times_ns: Ints,
    levels: Floats,
    power: Floats,
    precisions: Floats,
    least: float,
    typical: Floats,
    own: Floats,
    sums: Floats,
    has_sun: bool,
) -> Floats:
    found = np.full(len(times_ns), np.nan)
    shorts, order = np.empty(len(precisions)), np.empty(len(precisions), np.int64)
    alone = np.empty(len(precisions))
    for row in range(len(times_ns)):
        if not power[row] > 0:
            continue
        index, count, first, second, votes = times_ns[row] % DAY_NS // BIN_NS, 0, 0.0, 0.0, 0.0
        for each in range(len(precisions)):
            alone[each] = levels[each, row] * own[index] / typical[index, each]
            if 0 < alone[each] < np.inf and power[row] < 3 * alone[each]:
                sums[0, each] += power[row]
                sums[1, each] += alone[each]
                shorts[each], vote, place = (
                    1 - sums[0, each] / sums[1, each],
                    precisions[each],
                    count,
                )
                while place and shorts[order[place - 1]] > shorts[each]:
                    order[place], place = order[place - 1], place - 1
                order[place], count, votes = each, count + 1, votes + vote
                first, second = max(first, vote), max(second, min(first, vote))
        half, middle = (votes - first + second) / 2, 0
        for middle in order[:count]:
            half -= min(precisions[middle], second)
            if half <= 1e-9:
                found[row] = shorts[middle]
                break
        # At dawn, arrays differ by their shade and by when they wake.
        if count < 3 or own[index] < _RISEN * own.max():
            continue
        for each in order[:count]:
            today, now = (1 - shorts[each]) / (1 - found[row]) - 1, alone[middle] / alone[each] - 1
            limit = max(least, _OUTLYING / precisions[each])
            if (
                has_sun
                and each < len(alone) - 1
                and abs(alone[-1] - alone[each]) < limit * alone[each]
            ):
                continue  # the irradiance bears it out
            if min(today, now) > limit or max(today, now) < -limit:
                levels[each, row] *= 1 + (today if abs(today) < abs(now) else now)
    return found
