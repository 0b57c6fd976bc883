"""The signals that are watched for each feature.

level      the standardised value
cycle      the level less its dominant cycle
relation   what the other variables do not predict
spread     the size of its departure from the last few values
noise      the size of what its own past does not predict
scatter    the size of the relation's departure

A size is the root of an absolute value, which is close to normal even under heavy tails.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from knm.arrays import Flags, Floats, Ints
from knm.compiled import compiled, compiled_step
from knm.methods.robust.cycles import (
    CYCLE_COLUMNS,
    LENGTH,
    find_cycles,
    lose_phase,
    rewound,
    without_cycle,
)
from knm.methods.robust.fitting import (
    LAGS,
    OUTLIER,
    centre_and_scale,
    choose_related,
    fit_lags,
    fit_relations,
    is_coincidence,
)
from knm.methods.robust.outliers import accidents
from knm.state.tree import require_indexes, require_shapes

SignalArrays: TypeAlias = tuple[Floats, Floats, Ints, Floats, Floats, Floats]

LEVEL, CYCLE, RELATION, SPREAD, NOISE, SCATTER = range(6)
KINDS = 6  # each feature has these
CURVE_SCATTER, SHAPE_WITNESS, PAIR_WITNESS, NORM = range(KINDS, KINDS + 4)  # see `kernel_signals`
SIZES = slice(SPREAD, KINDS)

# The last column of `past` counts outliers in a row or, if negative, the values still lacking.
_OUTLIERS = LAGS + 1
_OUTLIERS_BRIDGED = 2
_MATERIAL_WEIGHT = 0.1  # of the residual's spread


@dataclass(slots=True)
class Signals:
    centres: Floats
    scales: Floats
    resolutions: Floats  # over the scale
    lag_weights: Floats  # features × lags, newest first
    noise_scales: Floats
    related: Ints  # the features that predict each other
    relation_weights: Floats  # related × related
    cycles: Floats
    past: Floats  # features × the last values, newest first

    @classmethod
    def fit(cls, frames: Floats, relatable: Flags, standard: bool) -> tuple["Signals", Floats]:
        """The fit, and the baseline's own signals with each relation held out of its fit.

        With `standard`, the frames are levels already.
        """
        spikes, mishaps = np.array([accidents(each) for each in frames.T]).transpose(1, 2, 0)
        # Spikes will go on, so the limits must know of them. Only the scale leaves them out.
        frames = np.where(mishaps, np.nan, frames)
        usual = np.where(spikes, np.nan, frames)
        centres, scales, resolutions = np.array([centre_and_scale(each) for each in usual.T]).T
        if standard:
            resolutions = np.minimum(resolutions * scales, 1)
            centres, scales = np.zeros_like(centres), np.ones_like(scales)
        levels = np.ascontiguousarray(np.clip((frames - centres) / scales, -OUTLIER, OUTLIER))
        related = choose_related(levels, relatable)
        weights, held_out = fit_relations(levels[:, related])
        width = len(centres)
        signals = cls(
            centres.copy(),
            scales.copy(),
            resolutions.copy(),
            *fit_lags(levels),
            related,
            weights,
            find_cycles(np.nan_to_num(levels)),
            _no_past(width),
        )
        history = _replay(levels, np.zeros(KINDS * width), signals.arrays())
        history = history.reshape(len(levels), KINDS, width)
        for row in np.flatnonzero(weights.diagonal()):
            level, uncycled = history[:, LEVEL, related[row]], history[:, CYCLE, related[row]]
            if is_coincidence(level, uncycled, held_out[:, row] / weights[row, row]):
                weights[row], held_out[:, row] = 0.0, np.nan
        history[:, RELATION, related] = np.clip(held_out, -OUTLIER, OUTLIER)
        history[:, SCATTER, related] = np.sqrt(np.abs(history[:, RELATION, related]))
        return signals, history.reshape(len(levels), -1)

    def check(self) -> None:
        width, related = len(self.centres), len(self.related)
        each = (width,)
        require_shapes(self, centres=each, scales=each, resolutions=each, noise_scales=each)
        require_shapes(self, lag_weights=(width, LAGS), past=(width, LAGS + 2))
        require_shapes(self, cycles=(width, CYCLE_COLUMNS), relation_weights=(related, related))
        require_indexes(self.related, width, "list of related features")

    def replay(self, levels: Floats, reference: Floats) -> Floats:
        """The signals of the frames just past, as frames × signals. Nothing is changed."""
        width = len(self.centres)
        cycles = rewound(self.cycles, len(levels), reference[:width])
        return _replay(levels, reference, (*self.arrays()[:-2], cycles, _no_past(width)))

    def arrays(self) -> SignalArrays:
        return (
            self.lag_weights,
            self.noise_scales,
            self.related,
            self.relation_weights,
            self.cycles,
            self.past,
        )

    def relation_spreads(self) -> Floats:
        """By feature: the spread of what its linear relation leaves, or NaN if it has none."""
        spreads, weights = np.full(len(self.centres), np.nan), self.relation_weights.diagonal()
        spreads[self.related[weights > 0]] = 1 / weights[weights > 0]
        return spreads

    def scale_relations(self, features: list[int], factor: float) -> None:
        """A factor of 0 drops them."""
        self.relation_weights[np.isin(self.related, features)] *= factor

    def forget_past(self) -> None:
        self.past = _no_past(len(self.centres))
        lose_phase(self.cycles, math.inf)


def _no_past(width: int) -> Floats:
    past = np.zeros((width, LAGS + 2))
    past[:, _OUTLIERS] = -LAGS - 1
    return past


@compiled_step
def compute_signals(levels: Floats, reference: Floats, signals: SignalArrays, out: Floats) -> None:
    """One frame's signals, kind by kind; NaN where one cannot be told."""
    lag_weights, noise_scales, related, relation_weights, cycles, past = signals
    width = len(levels)
    for signal in range(len(out)):
        out[signal] = np.nan
    for feature in range(width):
        value = levels[feature]
        out[feature] = value
        if cycles[feature, LENGTH]:
            out[CYCLE * width + feature] = without_cycle(cycles, feature, value)
        if math.isnan(value):
            past[feature, _OUTLIERS] = -LAGS - 1
            continue
        expected, usual, flat = past[feature, 0], 0.0, value == past[feature, 0]
        for lag in range(LAGS):
            change = past[feature, lag] - past[feature, lag + 1]
            expected += lag_weights[feature, lag] * change
            usual += past[feature, lag + 1] / LAGS
            flat &= change == 0
        outliers = past[feature, _OUTLIERS]
        if outliers < 0:
            outliers += 1
        elif flat:  # at rest, clipped or stuck: no sign of how noisy it is
            outliers = 0
        else:
            error = abs(value - expected) / noise_scales[feature]
            if cycles[feature, LENGTH]:
                usual = reference[feature]
            out[NOISE * width + feature] = math.sqrt(error)
            out[SPREAD * width + feature] = math.sqrt(abs(value - usual))
            # A spike is kept out of the past, or it would spoil the next predictions too.
            outliers = min(outliers + 1, _OUTLIERS_BRIDGED + 2) if error > OUTLIER else 0
            if 0 < outliers <= _OUTLIERS_BRIDGED:
                value = expected
            elif outliers == _OUTLIERS_BRIDGED + 1:  # it stayed, so it was a step
                for lag in range(LAGS):
                    past[feature, lag] += value - expected
        for lag in range(LAGS, 0, -1):
            past[feature, lag] = past[feature, lag - 1]
        past[feature, 0], past[feature, _OUTLIERS] = value, outliers
    for row in range(len(related)):
        feature = related[row]
        if relation_weights[row, row] == 0 or math.isnan(levels[feature]):
            continue
        residual, unknown = 0.0, 0.0
        for column in range(len(related)):
            other = related[column]
            weight, value = relation_weights[row, column], levels[other]
            if math.isnan(value):
                unknown += abs(weight)
            elif abs(value - reference[other]) > OUTLIER and column != row:
                unknown += abs(weight * value)  # the fit says nothing of values so far out
            else:
                residual += weight * value
        relation, scatter = RELATION * width + feature, SCATTER * width + feature
        if unknown > _MATERIAL_WEIGHT:
            out[relation], out[scatter] = reference[relation], reference[scatter]
        else:
            out[relation], out[scatter] = residual, math.sqrt(abs(residual - reference[relation]))


@compiled
def _replay(levels: Floats, reference: Floats, signals: SignalArrays) -> Floats:
    history = np.empty((len(levels), len(reference)))
    for row in range(len(levels)):
        compute_signals(levels[row], reference, signals, history[row])
    return history
