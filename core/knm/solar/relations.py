"""How an inverter's other variables follow its load and its temperature.

Each is a kernel ridge regression on fixed landmarks, beside a few linear terms. So DC voltage is
judged for the light and the heat, and a string's current for the inverter's whole output.
"""

import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Flags, Floats, Ints
from knm.compiled import compiled, compiled_in_place, compiled_step
from knm.methods.kernel_norm.kernels import Kernel
from knm.solar.relation_terms import (
    LANDMARKS,
    LOAD_TERM,
    RIDGES,
    SUN_TERM,
    TERMS,
    fill_terms,
    predict,
    residuals_of,
)
from knm.state.tree import require_shapes

# Rows of the state, which has a column for each variable.
LEVEL, TOLERANCE, PROPORTIONAL, RECENT, DAY_SCATTER, LAST, RISES, FALLS, VALUES = range(9)
_SQUARES, _DAY_SQUARES, _DAY_RESIDUAL, _DAY_HOURS = range(9, 13)
STATE_ROWS = 13

_FEWEST_DAYS, _WEEK = 3, 7
_MEMORY = 0.95  # a day
_RECENT_HOURS = 4.0
_IN_STEP = 0.95  # correlation with the power
_LARGEST_INTERCEPT = 0.2  # of the mean
_PROPORTIONAL_TOLERANCE = 0.25
_SMALLEST_CHANGE = 0.02  # of the level
_GRID_BAND = 0.1  # of the level: by EN 50160, the grid's voltage may move so far
_DEVIATIONS = 6.0
_USUAL_DROP, _USUAL_RISE = 0.02, 0.08  # of a DC voltage; a reading beyond them counts for less
_IF_UNSURE = 3.0  # the largest departure that counts, so that an unsure fit is still corrected
_UNSEEN_KELVIN, _UNSEEN_LOAD = 6.0, 1.3  # so far beyond what it has learned, it abstains
_NOTHING_SEEN = (np.inf, -np.inf, 0.0)


@dataclass(slots=True)
class Relations:
    rating: float  # the power that counts as a load of 1
    moments: Floats  # of the terms: for the sound days so far, and for today
    products: Floats  # of the terms with each variable, likewise
    weights: Floats  # terms × variables
    state: Floats
    seen: Floats  # the lowest and highest °C, and the highest load: learned, and today
    days: int = 0  # that it has learned from
    inherited: bool = False  # its first weights are from format 1
    first_fit_days: int = 1

    @classmethod
    def start(cls, variables: int, rating: float, is_monitored: bool) -> "Relations":
        """Those of an inverter that `is_monitored` already could alarm at once, so they wait."""
        state = np.zeros((STATE_ROWS, variables))
        state[TOLERANCE] = np.inf
        sums = np.zeros((2, TERMS, TERMS)), np.zeros((2, TERMS, variables))
        return cls(
            rating,
            *sums,
            np.zeros((TERMS, variables)),
            state,
            np.array([_NOTHING_SEEN] * 2),
            first_fit_days=_WEEK if is_monitored else 1,
        )

    def restarted(self, ratio: float) -> "Relations":
        """For an inverter so many times as large. Till a fit, the old weights show a lag."""
        new = Relations.start(self.state.shape[1], self.rating * ratio, is_monitored=True)
        new.weights = self.weights
        new.state[DAY_SCATTER] = np.where(self.state[PROPORTIONAL], 0.0, self.state[DAY_SCATTER])
        return new

    @property
    def is_fitted(self) -> bool:
        return self.inherited or self.days >= self.first_fit_days

    def check(self) -> None:
        count = self.state.shape[-1]
        require_shapes(self, moments=(2, TERMS, TERMS), products=(2, TERMS, count), seen=(2, 3))
        require_shapes(self, weights=(TERMS, count), state=(STATE_ROWS, count))

    def update(
        self,
        values: Floats,
        celsius: Floats,
        sun: Floats,
        sines: Floats,
        weights: Floats,
        kernel: Kernel,
        voltages: Ints,
    ) -> tuple[Floats, Floats]:
        """Each variable's residual, and its EWMA. `values` has the power first.

        For a variable that goes with the power they are shares of its prediction. `weights` are
        hours at full load, and 0 for a reading that says nothing. `voltages` are the columns of
        the DC voltages, by which a reading in shade is known.
        """
        today = (self.moments[1], self.products[1], self.seen)
        is_young = self.days < _FEWEST_DAYS and not self.inherited
        inputs = (values, celsius, sun, self._sun_by_load(), sines, weights, self.rating)
        basis = (LANDMARKS, *kernel.compiled_form())
        return _update(*inputs, *basis, voltages, is_young, self.weights, self.state, *today)

    def sizes(self, recent: Floats, counted: Flags) -> Floats:
        """Of departures: from 1 on they matter. A rise in what goes with the power never does."""
        return _sizes(recent, self.state, counted)

    def extremes(self, recents: Floats, counted: Flags, residuals: Floats, columns: Ints) -> Floats:
        """Two rows: each reading's largest size, and its deepest drop among these `columns`."""
        return _extremes(recents, counted, residuals, columns, self.state)

    def counters(self) -> Flags:
        """The variables that only rise through the day."""
        rising: Flags = (self.state[FALLS] < 0.1 * self.state[RISES]) & (self.state[RISES] >= 10)
        return rising

    def close_day(self, sound: bool, off: Flags, ac_voltages: list[int]) -> None:
        """Learn from the day, if it was sound, but not from the variables that were `off`."""
        state, hours = self.state, self.moments[1, 0, 0]
        if sound and hours > 0.5:
            if np.count_nonzero(off):
                self.products[1][:, off] = self.moments[1] @ self.weights[:, off]
                fitted = (self.products[1] * self.weights).sum(axis=0)
                state[_DAY_SQUARES, off] = fitted[off]
            # Each day counts by its number, since the first misses are those of poor fits.
            rate = min(hours / 4, 1) * max(2 / (max(self.days, 1) + 1), 1 - _MEMORY)
            _add_day(state, off, rate if self.days >= self.first_fit_days else 0.0)
            _add_sums(self.moments)
            _add_sums(self.products)
            (low, high, load), today = self.seen.tolist()
            self.seen[0, :2] = min(low + 0.2, today[0]), max(high - 0.2, today[1])
            self.seen[0, 2] = max(0.995 * load, today[2])
            self.days += 1
            if self.days >= (_FEWEST_DAYS if self.inherited else self.first_fit_days):
                self._fit()
                for at in ac_voltages:
                    state[TOLERANCE, at] = max(state[TOLERANCE, at], _GRID_BAND * state[LEVEL, at])
        self.moments[1] = self.products[1] = state[_DAY_SQUARES:] = 0.0
        self.seen[1] = _NOTHING_SEEN

    def drop_day(self) -> None:
        """Its conditions were read wrong."""
        self.state[RECENT] = self.moments[1] = self.products[1] = self.state[_DAY_SQUARES:] = 0.0

    def residuals(
        self,
        at: int,
        values: Floats,
        power: Floats,
        celsius: Floats,
        sun: Floats,
        sines: Floats,
        kernel: Kernel,
    ) -> Floats:
        """Of one variable, in the terms of `update`. Nothing is changed."""
        inputs = (values, power / self.rating, celsius, sun, self._sun_by_load(), sines)
        basis = (LANDMARKS, *kernel.compiled_form())
        return residuals_of(*inputs, *basis, self.weights, at, bool(self.state[PROPORTIONAL, at]))

    def accept(self) -> None:
        """Move each prediction to where its variable now is."""
        state, proportional = self.state, self.state[PROPORTIONAL] > 0
        shifts = state[RECENT].copy()
        unexplained = state[_SQUARES] - (self.products[0] * self.weights).sum(axis=0)
        moved = self.weights * np.where(proportional, shifts, 0)
        moved[0] += np.where(proportional, 0, shifts)
        self.weights += moved
        self.products[0] += (self.moments[0] + RIDGES) @ moved
        state[_SQUARES] = unexplained + (self.products[0] * self.weights).sum(axis=0)
        state[RECENT] -= shifts
        self.moments[1] = self.products[1] = state[_DAY_SQUARES:] = 0.0

    def _sun_by_load(self) -> float:
        """Their usual ratio, by which the load stands in for a missing irradiance."""
        load: float = self.moments.item(0, 0, LOAD_TERM)
        return self.moments.item(0, 0, SUN_TERM) / load if load else 1.0

    def _fit(self) -> None:
        moments, products, state = self.moments[0], self.products[0], self.state
        hours, squares = moments[0, 0], state[_SQUARES]
        self.weights = np.linalg.solve(moments + RIDGES, products)
        # After a week, a fault must not change what kind of variable it is.
        if self.days <= _WEEK and not self.inherited:
            mean, load = products[0] / hours, moments[0, 1] / hours
            covariance = products[1] / hours - mean * load
            variances = squares / hours - mean**2, moments[1, 1] / hours - load**2 + 1e-12
            in_step = (covariance > 0) & (covariance**2 > _IN_STEP**2 * variances[0] * variances[1])
            intercept = mean - covariance / variances[1] * load
            proportional = in_step & (np.abs(intercept) < _LARGEST_INTERCEPT * mean)
            state[RECENT : DAY_SCATTER + 1, proportional != state[PROPORTIONAL]] = 0.0
            state[PROPORTIONAL] = proportional
        _set_tolerances(state, products, self.weights, hours)


@compiled_in_place
def _add_day(state: Floats, off: Flags, rate: float) -> None:
    for each in range(len(off)):
        mean = state[_DAY_RESIDUAL, each] / max(state[_DAY_HOURS, each], 1e-9)
        if not off[each]:
            state[DAY_SCATTER, each] += rate * (1.25 * abs(mean) - state[DAY_SCATTER, each])
        state[_SQUARES, each] = _MEMORY * state[_SQUARES, each] + state[_DAY_SQUARES, each]


@compiled_in_place
def _add_sums(sums: Floats) -> None:
    for term in range(TERMS):
        for each in range(sums.shape[2]):
            sums[0, term, each] = _MEMORY * sums[0, term, each] + sums[1, term, each]


@compiled_in_place
def _set_tolerances(state: Floats, products: Floats, weights: Floats, hours: float) -> None:
    for each in range(state.shape[1]):
        mean, explained = products[0, each] / hours, 0.0
        for term in range(TERMS):
            explained += products[term, each] * weights[term, each]
        noise = math.sqrt(max(state[_SQUARES, each] - explained, 0.0) / hours)
        least = max(_DEVIATIONS * noise, _SMALLEST_CHANGE * abs(mean) + 1e-6)
        least = _PROPORTIONAL_TOLERANCE if state[PROPORTIONAL, each] > 0 else least
        state[LEVEL, each] = mean
        state[TOLERANCE, each] = max(least, _DEVIATIONS * state[DAY_SCATTER, each])


@compiled_step
def _size(recent: float, each: int, state: Floats) -> float:
    size: float = -recent if state[PROPORTIONAL, each] > 0 else abs(recent)
    return size / float(state[TOLERANCE, each])


@compiled
def _sizes(recent: Floats, state: Floats, counted: Flags) -> Floats:
    sizes = np.empty(len(counted))
    for each in range(len(counted)):
        sizes[each] = _size(recent[each], each, state) if counted[each] else 0.0
    return sizes


@compiled
def _extremes(
    recents: Floats, counted: Flags, residuals: Floats, columns: Ints, state: Floats
) -> Floats:
    found = np.empty((2, len(recents)))
    for row in range(len(recents)):
        largest, deepest = 0.0, np.nan
        for each in range(len(counted)):
            if counted[each]:
                largest = max(largest, _size(recents[row, each], each, state))
        for each in columns:
            drop = -residuals[row, each] / (abs(state[LEVEL, each]) + 1e-9)  # a share of its level
            if drop > deepest or math.isnan(deepest):
                deepest = drop
        found[0, row], found[1, row] = largest, deepest
    return found


@compiled
def _update(
    values: Floats,
    celsius: Floats,
    sun: Floats,
    sun_by_load: float,
    sines: Floats,
    hours: Floats,
    rating: float,
    landmarks: Floats,
    form: int,
    table: Floats,
    voltages: Ints,
    is_young: bool,
    weights: Floats,
    state: Floats,
    moments: Floats,
    products: Floats,
    seen: Floats,
) -> tuple[Floats, Floats]:
    count = state.shape[1]
    residuals, recents = np.full((len(values), count), np.nan), np.empty((len(values), count))
    terms, predictions = np.empty(TERMS), np.empty(count)
    for row in range(len(values)):
        weight, load, warmth = hours[row], values[row, 0] / rating, (celsius[row] - 25) / 25
        if weight > 0 and load > 0 and not math.isnan(warmth):
            fill_terms(
                terms, load, warmth, sun[row], sun_by_load, sines[row], landmarks, form, table
            )
            for each in range(count):
                predictions[each] = predict(terms, weights, each)
            known = seen[0, 0] - _UNSEEN_KELVIN <= celsius[row] <= seen[0, 1] + _UNSEEN_KELVIN
            known &= load <= _UNSEEN_LOAD * seen[0, 2]
            size = _departure(values[row, 1:], predictions, voltages, state)
            learned = weight / (size if known and not is_young else min(size, _IF_UNSURE)) ** 2
            for one in range(TERMS):
                weighted = learned * terms[one]
                for other in range(TERMS):
                    moments[one, other] += weighted * terms[other]
            seen[1, 0], seen[1, 1] = min(seen[1, 0], celsius[row]), max(seen[1, 1], celsius[row])
            seen[1, 2] = max(seen[1, 2], load)
            for each in range(count):
                residuals[row, each], value = _update_one(
                    values[row, each + 1], predictions[each], each, weight, learned, known, state
                )
                for term in range(TERMS):
                    products[term, each] += learned * terms[term] * value
        for each in range(count):
            recents[row, each] = state[RECENT, each]
    return residuals, recents


@compiled_step
def _departure(values: Floats, predictions: Floats, voltages: Ints, state: Floats) -> float:
    """Of a reading's DC voltages, in usual ones. Its weight falls as in a redescending M-estimator.

    Under partial shade an inverter works at a far lower voltage for some hours. A fit that took
    those in would lie between the two levels, and see a shorted substring at neither.
    """
    size = 1.0
    for each in voltages:
        if state[TOLERANCE, each] < np.inf:
            drop = (predictions[each] - values[each]) / (abs(state[LEVEL, each]) + 1e-9)
            size = max(size, drop / _USUAL_DROP, -drop / _USUAL_RISE)
        elif predictions[each] > 0:  # by weights from before a restart
            size = max(size, (1 - values[each] / predictions[each]) / _USUAL_DROP)
    return size


@compiled_step
def _update_one(
    value: float,
    predicted: float,
    each: int,
    weight: float,
    learned: float,
    known: bool,
    state: Floats,
) -> tuple[float, float]:
    """The residual, and the value to learn from. `learned` is the part of `weight` that is."""
    residual, fitted = np.nan, state[TOLERANCE, each] < np.inf
    if math.isnan(value):
        value = predicted if fitted else state[LAST, each]
    else:
        state[RISES, each] += value > state[LAST, each]
        state[FALLS, each] += value < state[LAST, each]
        state[LAST, each], state[VALUES, each] = value, state[VALUES, each] + 1
        unit = predicted if state[PROPORTIONAL, each] else 1.0
        if fitted and known and unit > 0:
            residual, recent = (value - predicted) / unit, state[RECENT, each]
            # Each step is clipped, so that one glitch moves neither the EWMA nor the fit far.
            reach = 4 * max(state[TOLERANCE, each], abs(recent))
            clipped = min(max(residual, -reach), reach)
            state[RECENT, each] += min(weight / _RECENT_HOURS, 1) * (clipped - recent)
            state[_DAY_RESIDUAL, each] += learned * clipped
            state[_DAY_HOURS, each] += learned
            value = predicted + clipped * unit
    # What is left out of the fit still counts as noise, or shade would pass the tolerance.
    state[_DAY_SQUARES, each] += learned * value**2 + (weight - learned) * (value - predicted) ** 2
    return residual, value
