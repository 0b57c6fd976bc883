"""Changes of shape and of dependence: running kernel mean embeddings of one feature, or of two.

A frame's Nyström features are whitened on the baseline, so their running mean is near 0 while
nothing has changed, and else it is the witness function of the maximum mean discrepancy (MMD).
The signal is each frame's value under the witness of the frames before it. Its mean is 0 on
independent healthy frames and the MMD after a change, so it is charted like any other signal.

Two features that keep to a thin curve, such as a circle, have a second signal: the length of a
frame's whitened features, which grows off the curve (the inverse Christoffel function).

Sources: Gretton et al., "A kernel two-sample test", 2012; Shekhar and Ramdas, "Nonparametric
two-sample testing by betting", 2023; Askari et al., "Kernel-based outlier detection using the
inverse Christoffel function", 2018.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from knm.arrays import Flags, Floats
from knm.compiled import compiled, compiled_step
from knm.methods.kernel_norm.kernels import Kernel
from knm.methods.robust.fitting import FOLDS
from knm.methods.robust.nystrom import Basis, KernelMaps, MapArrays
from knm.state.tree import require_shapes

EmbeddingArrays: TypeAlias = tuple[MapArrays, Floats, Floats]

SHAPE, PAIR = (1, 8, 8), (2, 20, 20)  # inputs, landmarks and outputs
# Rows of the moments, which hold one column a feature: the running ones, and their bounds.
MEAN, VARIANCE, _LOWEST, _HIGHEST, _NARROWEST, _WIDEST = range(6)
MOMENTS = 6

_WIDER = (1.0, 3.0)  # times σ_opt, for a shape and a pair; a pair has too many directions without
_WITNESS_RATE, _MOMENTS_RATE = 1 / 48, 1 / 128  # one over their spans
_MARGIN = 1.5  # times the farthest that a running moment went in the baseline
_FARTHEST = 4.0  # standard deviations
_LEAST_VARIANCE = 0.01
_RIDGE = 1e-3  # of the largest variance; weaker directions are not magnified in full
_LARGEST_SIGNAL = 2.5  # so that only a change in many of the frames can pass a limit
_LONGEST_FEATURES = 2.0  # times their usual length, so that rare frames cannot lead the witness


@dataclass(slots=True)
class Embeddings:
    maps: KernelMaps  # each gives its inputs' whitened features
    witnesses: Floats  # their running means
    novelties: Floats  # for the first few maps: the mean and deviation of their second signal

    @classmethod
    def fit(
        cls,
        standard: Floats,
        inputs: list[list[int]],
        size: tuple[int, int, int],
        kernel: Kernel,
        eigenvalues: int,
        tight: int = 0,
    ) -> tuple["Embeddings", Floats]:
        """From the frames of `fit_moments`. Also returns their signals, held out of the fit.

        The first `tight` of them have the second signal too.
        """
        fits, history = [], np.full((len(standard), len(inputs) + tight), np.nan)
        novelties = np.empty((tight, 2))
        for index, each in enumerate(inputs):
            rows = standard[:, each]
            complete = ~np.isnan(rows).any(axis=1)
            basis = Basis.of(rows[complete], each, size[1], kernel, eigenvalues)
            basis.sigma *= _WIDER[len(each) - 1]
            weights, held_out = _whiten(basis.features(rows[complete], kernel), size[1])
            history[complete, index] = _witnessed(held_out)
            fits.append((basis, weights))
            if index < tight:
                roots = (held_out**2).sum(axis=1) ** 0.25
                novelties[index] = roots.mean(), roots.std() + 1e-9
                roots = (roots - novelties[index, 0]) / novelties[index, 1]
                history[complete, len(inputs) + index] = roots.clip(
                    -_LARGEST_SIGNAL, _LARGEST_SIGNAL
                )
        return cls(KernelMaps.of(fits, size), np.zeros((len(fits), size[2])), novelties), history

    @classmethod
    def none(cls, size: tuple[int, int, int]) -> "Embeddings":
        return cls(KernelMaps.of([], size), np.zeros((0, size[2])), np.zeros((0, 2)))

    def members(self) -> list[list[int]]:
        """The features behind each signal."""
        inputs: list[list[int]] = self.maps.inputs.tolist()
        return inputs + inputs[: len(self.novelties)]

    def check_size(self, size: tuple[int, int, int], width: int) -> None:
        self.maps.check_size(size, width)
        require_shapes(self, witnesses=(len(self.maps), size[2]))
        require_shapes(self, novelties=(min(len(self.novelties), len(self.maps)), 2))

    def arrays(self) -> EmbeddingArrays:
        return self.maps.arrays(), self.witnesses, self.novelties


def _whiten(features: Floats, landmarks: int) -> tuple[Floats, Floats]:
    """The weights that whiten the kernels, and each fold's features under the other folds' weights.

    What the inputs explain linearly is taken out first, since that is the level's business.
    """
    folds = np.array_split(features, FOLDS)
    grams = np.array([fold.T @ fold for fold in folds])
    grams = np.concatenate((grams.sum(axis=0) - grams, [grams.sum(axis=0)]))
    grams /= grams[:, -1:, -1:].copy()
    linear, across = grams[:, landmarks:, landmarks:], grams[:, landmarks:, :landmarks]
    slopes = np.linalg.solve(linear + 1e-6 * np.eye(linear.shape[1]), across)
    left = grams[:, :landmarks, :landmarks] - across.transpose(0, 2, 1) @ slopes
    variances, axes = np.linalg.eigh(left)
    spreads = np.sqrt(np.abs(variances) + _RIDGE * np.abs(variances[:, -1:]) + 1e-9)
    # The symmetric root keeps the axes of all folds alike.
    roots = (axes / spreads[:, None]) @ axes.transpose(0, 2, 1)
    weights = np.concatenate((roots, -slopes @ roots), axis=1)
    return weights[-1], np.concatenate([fold @ weights[at] for at, fold in enumerate(folds)])


@compiled_step
def without_drift(levels: Floats, moments: Floats, follow: np.bool_, out: Floats) -> None:
    """Takes out of each level what its running mean and spread have gone beyond the baseline's.

    Slow drift then leaves a shape as it was. To take out more would blur a tight relation.
    """
    for feature in range(len(levels)):
        mean, deviation = moments[MEAN, feature], math.sqrt(moments[VARIANCE, feature])
        centre = min(max(mean, moments[_LOWEST, feature]), moments[_HIGHEST, feature])
        scale = min(max(deviation, moments[_NARROWEST, feature]), moments[_WIDEST, feature])
        value = (levels[feature] - mean) / deviation
        out[feature] = _pulled_in(centre + value * scale, _FARTHEST)
        value = _pulled_in(value, _FARTHEST)
        if follow and value == value:
            moments[MEAN, feature] = mean + value * deviation * _MOMENTS_RATE
            variance = deviation**2 * (1 + (value * value - 1) * _MOMENTS_RATE)
            moments[VARIANCE, feature] = max(variance, _LEAST_VARIANCE)


@compiled
def _pulled_in(value: float, reach: float) -> float:
    """Unlike `min` and `max`, this keeps a NaN."""
    return reach if value > reach else -reach if value < -reach else value


@compiled
def _smoothed(values: Floats) -> Floats:
    """Each column's EWMA from zero. Importing SciPy's filter would add a second to each start."""
    means = np.empty(values.shape)
    for column in range(values.shape[1]):
        mean = 0.0
        for row in range(len(values)):
            mean = _MOMENTS_RATE * values[row, column] + (1 - _MOMENTS_RATE) * mean
            means[row, column] = mean
    return means


def fit_moments(levels: Floats) -> tuple[Floats, Floats]:
    """The state of `without_drift`, and what it gives for the baseline."""
    known = ~np.isnan(levels)
    centres = np.nan_to_num(levels).sum(axis=0) / known.sum(axis=0).clip(1)
    values = np.ascontiguousarray(np.where(known, levels - centres, 0), np.float64)
    means = _smoothed(values)
    variances = np.maximum((values**2).sum(axis=0) / known.sum(axis=0).clip(1), _LEAST_VARIANCE)
    excess = np.where(known, (values - means) ** 2 - variances, 0)
    running = np.maximum(variances + _smoothed(np.ascontiguousarray(excess)), _LEAST_VARIANCE)
    reach = _MARGIN * np.abs(means).max(axis=0)
    factor = np.exp(_MARGIN * np.abs(np.log(running / variances)).max(axis=0) / 2)
    bounds = centres - reach, centres + reach, variances**0.5 / factor, variances**0.5 * factor
    moments = np.array([centres + means[-1], running[-1], *bounds])
    return moments, levels.clip(-_FARTHEST, _FARTHEST)


@compiled_step
def _witness(
    features: Floats, row: int, witnesses: Floats, index: int | np.int64, follow: np.bool_
) -> float:
    size = features.shape[1]
    length, product, norm = 0.0, 0.0, 1e-12
    for i in range(size):
        length += features[row, i] ** 2
        product += features[row, i] * witnesses[index, i]
        norm += witnesses[index, i] ** 2
    longest = _LONGEST_FEATURES**2 * size
    shrink = math.sqrt(longest / length) if length > longest else 1.0
    if follow:
        for i in range(size):
            witnesses[index, i] += (shrink * features[row, i] - witnesses[index, i]) * _WITNESS_RATE
    return _pulled_in(shrink * product / math.sqrt(norm), _LARGEST_SIGNAL)


@compiled
def _witnessed(features: Floats) -> Floats:
    signal, witnesses = np.empty(len(features)), np.zeros((1, features.shape[1]))
    for row in range(len(features)):
        signal[row] = _witness(features, row, witnesses, np.int64(0), np.bool_(True))
    return signal


@compiled_step
def embedding_signals(
    embeddings: EmbeddingArrays,
    features: Floats,
    busy: Flags,
    follow: np.bool_,
    first: int,
    reference: Floats,
    out: Floats,
) -> None:
    """From the results of `apply_maps`. A signal rests while an input's change is `busy`: known."""
    (inputs, _, _, _), witnesses, novelties = embeddings
    for index in range(len(inputs)):
        rests = busy[inputs[index, 0]] or busy[inputs[index, -1]]
        if rests:
            out[first + index] = reference[first + index]
        elif features[index, 0] == features[index, 0]:
            out[first + index] = _witness(features, index, witnesses, index, follow)
        if index < len(novelties):
            length, second = 0.0, first + len(inputs) + index
            for i in range(features.shape[1]):
                length += features[index, i] ** 2
            novelty = (math.sqrt(math.sqrt(length)) - novelties[index, 0]) / novelties[index, 1]
            out[second] = reference[second] if rests else _pulled_in(novelty, _LARGEST_SIGNAL)
