"""The power that an inverter should give, from its references: its neighbours and the irradiance.

The core is a non-negative mix of the references. Direct light on a plane is linear in the plane's
direction, so a mix of arrays that face other ways holds through the seasons. Small corrections
follow, for low light, for the sky and the half hour, and for the season's trend. They take in shade
and whatever orientation the mix cannot match.
"""

import math
from dataclasses import dataclass
from statistics import median

import numpy as np

from knm.arrays import DAY_NS, Floats, Ints
from knm.compiled import compiled, compiled_step, insert_sorted
from knm.scalars import clamp
from knm.solar import regression, season, sky_correction
from knm.solar.history import BIN_NS, BINS, RECENT_DAYS, ages
from knm.solar.regression import FEWEST_SAMPLES
from knm.solar.sky_correction import BY_DIFFUSE, LEAST_CLEAR, OWN, TOP, correction
from knm.state.tree import require_shapes

MIX, WEATHER = "mix", "weather"  # an inverter's two models
SUN = "\0sun"  # among the references; no stream can have this name
PEER_MEDIAN = "\0median"  # the only reference of a model that format 1 stored

_LEAST_OUTLYING, _OUTLYING = 0.06, 3.0  # a share, and times a reference's usual error
_BY_SKY = 4.0  # by which that grows with the log of the light over the usual
_LEAST_SURPLUS = 0.1  # over its own model of the weather; clouds can give a reference less
_LEAST_DRIFT, _MOST_DRIFT, _DRIFT_DAYS = 0.02, 0.3, 10
_SEASON_ERROR = 0.5  # of the change that it has carried on since the fit
_STEEPEST = 12.0  # times the mismatch, for a unit of declination
_FARTHEST = 0.6  # in declination from the fit: five weeks at an equinox
_NEW_SHADE, _NEW_ANGLES = 0.08, 5.0  # for a unit beyond that: a share, and times the mismatch
_SEVERAL = 3  # references, that can outvote one
_RISEN = 0.4  # of the usual power at noon
_BEYOND = 1.3  # times the brightest sky that it was fitted on
_FAR_BELOW = 5.0  # a reference so many times too low is left out, and a nearer one is corrected
_STAND_IN_WEIGHT = 0.002  # so that any reference can stand in for those that are missing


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
    last_day: int = 0  # the number of the newest of them; 0 in a model from format 1
    age: int = 0  # days since the fit
    single_scatter: float = 0.0  # as `scatter`, but about the middling reference by itself
    seasonal_error: float = 0.0  # of the days' energy by the bare mix, over all that it has seen
    declination: float = 0.0  # of the sun, on the days that it was fitted on
    moved: float = 0.0  # the declination that its table now holds for, less that
    season_slope: float = 0.0  # by which its direct light changes with the declination
    drift: float = 1.0  # by which it has followed the season, while it could not be fitted again

    def check(self) -> None:
        count = len(self.references)
        require_shapes(self, weights=(count,), precisions=(count,), typical=(BINS, count))
        require_shapes(self, table=(BY_DIFFUSE + 1, BINS))

    @classmethod
    def fit(
        cls, power: Floats, references: dict[str, Floats], day_weights: Floats, day: int
    ) -> "ExpectedPowerModel | None":
        """From histories of days × half hours, with NaN wherever a value must not be learned.

        `day` is the number of their last one, and the model holds for the next.
        """
        (cells, days, bins), (target, prior), peak = regression.choose_samples(power, day_weights)
        if len(cells) < FEWEST_SAMPLES or not references:
            return None
        levels = np.array([curves.take(cells) for curves in references.values()])
        recent = int(days.searchsorted(RECENT_DAYS))
        recent = recent if recent >= FEWEST_SAMPLES else len(cells)
        kept = regression.usable(levels, target, recent)
        if not kept:
            return None
        levels = levels[kept] if len(kept) < len(levels) else levels
        typical, own = regression.typical_levels(levels, target, bins, recent)
        regression.fill_gaps(levels, typical, bins, recent, prior)
        if np.count_nonzero(prior) < FEWEST_SAMPLES:
            return None
        weights, mixed, robust, bare_error = regression.fit_mix(levels, target, days, prior, peak)
        if not weights.any():
            return None

        # Shade and orientation give large and steady departures, which must not count as outliers.
        sample_weights = np.sqrt(robust * prior)
        table, gain, low_light, fitted = sky_correction.fit(
            mixed, target, bins, sample_weights, recent, peak
        )
        weights, mixed, knee = weights * gain, mixed * gain, regression.LOW_LIGHT * peak * gain
        by_day = season.daily_misses(mixed, target, days, bins, prior, table, knee, low_light)
        mixed = mixed[:recent]
        target, robust, days, bins = target[:recent], robust[:recent], days[:recent], bins[:recent]
        table[OWN], whole = own, target @ robust
        errors, single_misses = regression.errors_alone(
            levels, own[:, None] / typical, target, days, bins, robust
        )
        precisions = 1 / (errors / whole + 0.005)
        stand_ins = precisions**2 / (precisions**2).sum() * own.sum() / typical.sum(axis=0)
        scatter, energy, days_used = regression.daily_error(target, fitted, days, robust)
        names = list(references)
        model = cls(
            [names[index] for index in kept],
            (1 - _STAND_IN_WEIGHT) * weights + _STAND_IN_WEIGHT * stand_ins,
            precisions,
            typical,
            table,
            knee,
            low_light,
            mismatch=float(np.abs(fitted - mixed) @ robust / whole),
            scatter=scatter,
            days=days_used,
            last_day=day - int(ages(day)[days[0]]),
            single_scatter=float(median(np.abs(single_misses).sum(axis=1).tolist()) / energy),
            seasonal_error=bare_error,
        )
        slope, model.declination = season.fit_slope(by_day, day - ages(day), day_weights)
        # Only what sets it apart from its references moves with the sun, so a fault is not chased.
        model.season_slope = clamp(slope, -_STEEPEST * model.mismatch, _STEEPEST * model.mismatch)
        model.advance(day + 1)
        return model

    def advance(self, day: int) -> None:
        """Moves its direct light on to that day's sun."""
        moved = clamp(season.declination(day) - self.declination, -_FARTHEST, _FARTHEST)
        step, self.moved = self.season_slope * (moved - self.moved), moved
        sky_correction.add_to_direct(self.table, step)

    @property
    def rests_on_sun(self) -> bool:
        """Whether the irradiance is a far closer reference than any neighbour."""
        *peers, last = self.precisions.tolist()
        return self.references[-1] == SUN and last > 2 * max(peers, default=0.0)

    def shares(self) -> Floats:
        """The part that each reference has in the expected energy."""
        parts = self.weights * self.typical.sum(axis=0)
        shares: Floats = parts / parts.sum()
        return shares

    def follow_season(self, ratio: float) -> None:
        """A day gave so much more than a steady loss leaves. Only a season's change is taken in."""
        most = min(_LEAST_DRIFT + 3 * self.mismatch + 3 * self.single_scatter, _MOST_DRIFT)
        step = min(max((ratio - 1) / 2, -most / _DRIFT_DAYS), most / _DRIFT_DAYS)
        self.drift_by(clamp(self.drift * (1 + step), 1 - most, 1 + most) / self.drift)

    def drift_by(self, factor: float) -> None:
        self.drift *= factor
        self.weights *= factor
        self.table[OWN : TOP + 1] *= factor

    def expect(self, times_ns: Ints, levels: Floats) -> Floats:
        """Two rows: the expected power, and the share by which it may be off beyond the usual.

        `levels` is references × readings. A level that is not finite, or is zero, is left out.
        """
        parts = (self.weights, self.typical, self.table, self.knee, self.low_light, self.mismatch)
        carried_on = _SEASON_ERROR * abs(self.season_slope * self.moved)
        fitted_at = self.declination if self.last_day else math.nan
        return _expect(times_ns, levels, *parts, carried_on, fitted_at, self.references[-1] == SUN)

    def consensus(
        self,
        times_ns: Ints,
        levels: Floats,
        transposed: Floats,
        scatters: Floats,
        power: Floats,
        sums: Floats,
    ) -> Floats:
        """The share that the day is short so far, by the weighted median of the single references.

        No single one outweighs another, so one wrong reference cannot accuse an inverter.
        `transposed` is the power that each implies; where it is NaN, their usual ratio is used.
        `scatters` are those of their days about the weather.
        `sums` carries each reference's actual and expected energy through the day. One that is
        far from the median has a change of its own, and its `levels` are corrected in place.
        """
        arrays = (self.precisions, self.typical, self.table[OWN], sums)
        has_sun = self.references[-1] == SUN
        return _consensus(times_ns, levels, transposed, scatters, power, *arrays, has_sun)


@compiled_step
def _median_ratio(levels: Floats, row: int, scales: Floats, ranked: Floats) -> float:
    """Of one reading's levels to their `scales`. `ranked` is room to work in."""
    count = 0
    for each in range(len(scales)):
        if 0 < levels[each, row] < np.inf:
            insert_sorted(ranked, count, levels[each, row] / scales[each])
            count += 1
    return ranked[(count - 1) // 2] if count else np.nan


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
    season_error: float,
    fitted_at: float,
    has_sun: bool,
) -> Floats:
    found, ranked = np.full((2, len(times_ns)), np.nan), np.empty(len(weights))
    noons = typical[0].copy()
    for index in range(BINS):
        for each in range(len(weights)):
            noons[each] = max(noons[each], typical[index, each])
    for row in range(len(times_ns)):
        index = times_ns[row] % DAY_NS // BIN_NS
        middle_sky, middle_share = _median_ratio(levels, row, typical[index], ranked), np.nan
        if math.isnan(middle_sky):
            continue
        mixed, present, whole = 0.0, 0.0, 0.0
        for each in range(len(weights)):
            level, part = levels[each, row], weights[each] * typical[index, each]
            whole += part
            # A reference far from the others has a glitch or a fault of its own.
            agrees = middle_sky / 4 < level / typical[index, each] < 3 * middle_sky + 0.3
            if not agrees and 0 < level < np.inf:
                # Under clouds, arrays that are usually shaded now give as much as the rest.
                if math.isnan(middle_share):
                    middle_share = _median_ratio(levels, row, noons, ranked)
                agrees = middle_share / 2 < level / noons[each] < 2 * middle_share
            if agrees:
                mixed, present = mixed + weights[each] * level, present + part
        mixed *= whole / present
        clearness = mixed / table[TOP, index]
        if clearness > _BEYOND and present < whole / 2:
            continue  # a stand-in that is usually dark at this time has left its shade early
        shape, diffuse = correction(clearness, index, table)
        shape = max(shape, -0.95)
        low = low_light * min(mixed, knee)
        found[0, row] = max(mixed * (1 + shape) + low, 0.0)
        # What sets it apart from its references comes from direct sun, which an unseen sky changes.
        unseen = max(table[LEAST_CLEAR, index] - clearness, clearness - 1.1, 0.0)
        found[1, row] = 0.08 * (1 - present / whole) + (abs(shape) + mismatch) * (
            0.1 + 2 * min(unseen, 1)
        )
        if not has_sun:  # low light at dawn says little of how neighbours compare under clouds
            found[1, row] += 2 * min(unseen, 1) * abs(low) / mixed
        found[1, row] += season_error * (1 - diffuse)
        # After a long gap the sun stands where it has never seen it, and may cast new shade.
        away = abs(season.declination(times_ns[row] // DAY_NS) - fitted_at) - _FARTHEST
        if away > 0:
            found[1, row] += away * (_NEW_SHADE + _NEW_ANGLES * mismatch)
    return found


@compiled
def _consensus(
    times_ns: Ints,
    levels: Floats,
    transposed: Floats,
    scatters: Floats,
    power: Floats,
    precisions: Floats,
    typical: Floats,
    own: Floats,
    sums: Floats,
    has_sun: bool,
) -> Floats:
    found = np.full(len(times_ns), np.nan)
    shorts, order = np.empty(len(precisions)), np.empty(len(precisions), np.int64)
    alone, votes = np.empty(len(precisions)), np.empty(len(precisions))
    sun = len(precisions) - 1 if has_sun else -1
    risen = _RISEN * own.max()
    closest = int(precisions[:sun].argmax()) if sun > 0 else 0
    for row in range(len(times_ns)):
        if not power[row] > 0:
            continue
        index, count, first, second, all_votes = times_ns[row] % DAY_NS // BIN_NS, 0, 0.0, 0.0, 0.0
        for each in range(len(precisions)):
            alone[each] = levels[each, row] * own[index] / typical[index, each]
            if alone[each] > 0 and transposed[each, row] > 0:
                alone[each] = transposed[each, row]
            shorts[each] = np.nan
            if 0 < alone[each] < np.inf and power[row] < _FAR_BELOW * alone[each]:
                sums[0, each] += power[row]
                sums[1, each] += alone[each]
                shorts[each], place = 1 - sums[0, each] / sums[1, each], count
                # The sensor has no vote beside several neighbours, since its step accuses them all.
                is_outvoted = each == sun and count >= _SEVERAL
                votes[each] = vote = 0.0 if is_outvoted else precisions[each] ** 2
                while place and shorts[order[place - 1]] > shorts[each]:
                    order[place], place = order[place - 1], place - 1
                order[place], count, all_votes = each, count + 1, all_votes + vote
                first, second = max(first, vote), max(second, min(first, vote))
        half, middle = (all_votes - first + second) / 2, 0
        for middle in order[:count]:
            half -= min(votes[middle], second)
            if half <= 1e-9:
                found[row] = shorts[middle]
                break
        # At dawn, arrays differ by their shade and by when they wake.
        if count < _SEVERAL or own[index] < risen:
            continue
        is_sound = not math.isnan(shorts[closest])
        for each in order[:count]:
            if each == sun:
                continue
            # Arrays that face another way move together, and must not outvote a closer one.
            limit = _limit(precisions, each, middle)
            if not transposed[middle, row] > 0:  # its usual ratio holds only under the usual sky
                limit *= 1 + _BY_SKY * abs(math.log(alone[middle] / own[index]))
            # One that outdoes its own model of the weather needs no close judge to be found out.
            if sun >= 0 and transposed[each, row] > max(alone[sun], alone[middle]):
                limit = min(limit, max(_LEAST_SURPLUS, _OUTLYING * scatters[each]))
            if not (sun >= 0 and abs(alone[sun] - alone[each]) < limit * alone[each]):
                factor = _correction(each, middle, alone, shorts, limit)
                levels[each, row] *= factor
                is_sound &= each != closest or factor == 1
        if sun >= 0 and not math.isnan(shorts[sun]):
            # Its closest neighbour judges the irradiance best, unless that has been corrected too.
            judge = closest if is_sound else middle
            levels[sun, row] *= _correction(
                sun, judge, alone, shorts, _limit(precisions, sun, judge)
            )
    return found


@compiled_step
def _limit(precisions: Floats, one: int, other: int) -> float:
    """The share by which two sound references may differ."""
    return max(_LEAST_OUTLYING, _OUTLYING / min(precisions[one], precisions[other]))


@compiled_step
def _correction(each: int, judge: int, alone: Floats, shorts: Floats, limit: float) -> float:
    """The factor for a reference that is far from its judge, both now and in the day so far."""
    today, now = (1 - shorts[each]) / (1 - shorts[judge]) - 1, alone[judge] / alone[each] - 1
    if min(today, now) > limit or max(today, now) < -limit:
        return 1 + float(today if abs(today) < abs(now) else now)
    return 1.0
