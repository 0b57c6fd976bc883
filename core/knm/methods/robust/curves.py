"""Nonlinear relations: kernel ridge regressions of a feature on up to three others."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled_step
from knm.methods.kernel_norm.kernels import Kernel
from knm.methods.robust.dependence import Dependence
from knm.methods.robust.fitting import (
    FOLDS,
    MOST_UNEXPLAINED,
    OUTLIER,
    SMALLEST_RESIDUAL,
    is_coincidence,
)
from knm.methods.robust.nystrom import Basis, KernelMaps, MapArrays
from knm.methods.robust.signals import CYCLE, LEVEL, RELATION, SCATTER
from knm.state.tree import require_indexes, require_shapes

CurveArrays: TypeAlias = tuple[MapArrays, Ints, Floats, Floats]

_INPUTS, _LANDMARKS = 3, 32
_SIZE = (_INPUTS, _LANDMARKS, 2)
_WIDER = (1.0, 4.0)  # times σ_opt: a smooth curve is fitted better with a wide kernel
_RIDGES = np.array([1e-7, 1e-5, 1e-3])
_LEAST_PROMISE = 0.1  # of a residual, that another feature must explain for a fit to be tried
_BETTER = 0.7  # of the variance left by the linear relation, or with one input fewer
_BEYOND_CHANCE = 0.05  # of the variance: slow swings do not predict each other so well
_LEAST_SPREAD = 0.7  # of the overall one
_SPREAD_RIDGE = 1e-3
_SPREADS_A_SIZE = math.sqrt(math.pi / 2)  # a normal's deviation over its mean absolute value
_ONE_SIDED = 0.6  # the mean sign of residuals that have shifted
_EDGE = 0.005  # of the frames, at each end of an input's range, where the fit is not trusted


@dataclass(slots=True)
class Curves:
    maps: KernelMaps  # each gives its target's expected level, and the spread about it there
    targets: Ints
    spreads: Floats  # the least that is believed
    # Curves × (inputs and one more) × lowest and highest. The last bounds the kernel to the
    # nearest landmark, which tells a combination of inputs that the baseline did not hold.
    ranges: Floats

    @classmethod
    def of(cls, fits: "list[CurveFit]") -> "Curves":
        ranges = np.tile([-np.inf, np.inf], (len(fits), _INPUTS + 1, 1))
        for index, fit in enumerate(fits):
            ranges[index, : len(fit.ranges)], ranges[index, -1, 0] = fit.ranges, fit.nearest
        return cls(
            KernelMaps.of([(fit.basis, fit.weights) for fit in fits], _SIZE),
            np.array([fit.target for fit in fits], np.int64),
            np.array([_LEAST_SPREAD * fit.spread for fit in fits], float),
            ranges,
        )

    def check_width(self, width: int) -> None:
        self.maps.check_size(_SIZE, width)
        count = len(self.maps)
        require_shapes(self, targets=(count,), spreads=(count,), ranges=(count, _INPUTS + 1, 2))
        require_indexes(self.targets, width, "list of predicted features")

    def gaps(self, levels: Floats, kernel: Kernel) -> Floats:
        """By curve: how far its target lies from it in these frames, at the median.

        It is NaN if the target lies on both sides, as when the relation has broken.
        """
        expected = self.maps.apply(levels, kernel)[:, :, 0]
        known = [each[np.isfinite(each)] for each in (levels[:, self.targets] - expected).T]
        one_sided = [abs(np.sign(each).sum()) > _ONE_SIDED * len(each) for each in known]
        return np.array(
            [np.median(x) if ok else np.nan for x, ok in zip(known, one_sided, strict=True)]
        )

    def arrays(self) -> CurveArrays:
        return self.maps.arrays(), self.targets, self.spreads, self.ranges


@dataclass(slots=True)
class CurveFit:
    target: int
    basis: Basis
    weights: Floats
    ranges: Floats
    nearest: float
    held_out: Floats  # each frame's residual under a fit that did not see it, or NaN
    error: float  # their mean square
    spreads: Floats  # each frame's

    def dull(self, factor: float) -> None:
        """Widen the spread that its residuals are measured in."""
        self.weights[:, 1] *= factor
        self.error = (factor * self.spread) ** 2

    @property
    def spread(self) -> float:
        return max(math.sqrt(self.error), SMALLEST_RESIDUAL)


def fit_curves(
    history: Floats,
    linear_spreads: Floats,
    features: Ints,
    dependence: Dependence,
    kernel: Kernel,
    eigenvalues: int,
    most: int,
) -> list[CurveFit]:
    """Those that do better than the linear relations. `history` is frames × kinds × features.

    `dependence` is among `features`. `linear_spreads` is NaN where there is no linear relation.
    """
    levels = history[:, LEVEL]
    left = np.where(np.isnan(linear_spreads), levels, history[:, RELATION] * linear_spreads)
    promises = np.zeros(len(features))
    for place, target in enumerate(features):
        if np.isfinite(left[:, target]).mean() > 0.5:
            promises[place] = np.delete(dependence.explains(left[:, target]), place).max()
    fits = []
    for place in np.argsort(-promises, kind="stable")[:most]:
        target = int(features[place])
        if promises[place] < _LEAST_PROMISE:
            break
        fit = _best_fit(levels, target, features, dependence, kernel, eigenvalues)
        if fit and _earns_its_place(fit, history[:, :, target], left[:, target]):
            fits.append(fit)
    return fits


def _earns_its_place(fit: CurveFit, signals: Floats, linear: Floats) -> bool:
    known = ~np.isnan(fit.held_out)
    variance = signals[known, LEVEL].var()
    both = known & ~np.isnan(linear)
    if not both.any() or fit.error > MOST_UNEXPLAINED * variance:
        return False
    if fit.spread**2 > _BETTER * linear[both].var():
        return False
    if fit.error < _BEYOND_CHANCE * variance and np.isnan(signals[:, CYCLE]).all():
        return True
    return not is_coincidence(signals[:, LEVEL], signals[:, CYCLE], fit.held_out)


def _best_fit(
    levels: Floats,
    target: int,
    features: Ints,
    dependence: Dependence,
    kernel: Kernel,
    eigenvalues: int,
) -> CurveFit | None:
    """Adds the input that best explains what is left, for as long as that helps."""
    best, residual = None, levels[:, target]
    inputs: list[int] = []
    while len(inputs) < min(_INPUTS, len(features) - 1):
        shares = np.where(np.isin(features, [target, *inputs]), -1, dependence.explains(residual))
        if inputs and shares.max() < _LEAST_PROMISE / 2:
            break
        inputs = [*inputs, int(features[shares.argmax()])]
        fit = _fit(levels, target, inputs, kernel, eigenvalues)
        if fit is None or (best and fit.error > _BETTER * best.error):
            break
        best, residual = fit, fit.held_out
    return best


def _fit(
    levels: Floats, target: int, inputs: list[int], kernel: Kernel, eigenvalues: int
) -> CurveFit | None:
    """With the length scale and ridge that do best on contiguous stretches held out of the fit."""
    complete = np.flatnonzero((np.abs(levels[:, [target, *inputs]]) < OUTLIER).all(axis=1))
    if len(complete) < max(len(levels) // 2, 2 * _LANDMARKS):
        return None
    rows, wanted = levels[complete][:, inputs], levels[complete, target]
    edges = np.linspace(0, len(rows), FOLDS + 1).astype(int)
    folds = [slice(start, end) for start, end in pairwise(edges)]
    inside = np.empty(len(rows), bool)
    for fold in folds:
        low, high = _ranges(np.delete(rows, fold, axis=0)).T
        inside[fold] = ((rows[fold] >= low) & (rows[fold] <= high)).all(axis=1)
    if inside.mean() < 0.5:
        return None
    narrow, best = Basis.of(rows, inputs, _LANDMARKS, kernel, eigenvalues), None
    for factor in _WIDER:
        basis = replace(narrow, sigma=narrow.sigma * factor)
        features = basis.features(rows, kernel)
        weights, residuals = _ridge(features, wanted, folds)
        errors = (residuals[inside] ** 2).mean(axis=0)
        ridge = int(errors.argmin())
        if best is None or errors[ridge] < best.error:
            held_out = np.full(len(levels), np.nan)
            held_out[complete[inside]] = residuals[inside, ridge]
            nearest = np.quantile(features[:, :_LANDMARKS].max(axis=1), _EDGE)
            nearest = float(nearest if len(inputs) > 1 else 0)
            error = float(errors[ridge])
            # Noise and misfit vary along a curve, so a second regression gives their size.
            sizes = _SPREADS_A_SIZE * np.abs(residuals[:, ridge]).clip(0, OUTLIER * error**0.5)
            penalty = np.diag(np.append(np.full(len(features.T) - 1, _SPREAD_RIDGE * len(rows)), 0))
            local = np.linalg.solve(features.T @ features + penalty, sizes @ features)
            spreads, both = np.ones(len(levels)), np.column_stack((weights[ridge], local))
            least = _LEAST_SPREAD * max(error**0.5, SMALLEST_RESIDUAL)
            spreads[complete] = np.maximum(features @ local, least)
            best = CurveFit(target, basis, both, _ranges(rows), nearest, held_out, error, spreads)
    return best


def _ridge(features: Floats, wanted: Floats, folds: list[slice]) -> tuple[Floats, Floats]:
    """For each ridge: the weights from all frames, and the residuals of each fold held out."""
    grams = np.array([features[fold].T @ features[fold] for fold in folds])
    moments = np.array([wanted[fold] @ features[fold] for fold in folds])
    grams = np.concatenate((grams.sum(axis=0) - grams, [grams.sum(axis=0)]))
    moments = np.concatenate((moments.sum(axis=0) - moments, [moments.sum(axis=0)]))
    penalised = np.where(np.arange(features.shape[1]) < _LANDMARKS, 1, 1e-2)
    ridges = len(wanted) * _RIDGES[:, None, None] * np.diag(penalised)
    weights = np.linalg.solve(grams[:, None] + ridges, moments[:, None, :, None])[..., 0]
    expected = np.concatenate([features[fold] @ weights[at].T for at, fold in enumerate(folds)])
    return weights[-1], wanted[:, None] - expected


def _ranges(rows: Floats) -> Floats:
    edge = int(_EDGE * len(rows))
    return np.sort(rows, axis=0)[[edge, -1 - edge]].T


@compiled_step
def curve_signals(
    levels: Floats,
    reference: Floats,
    curves: CurveArrays,
    kernels: Floats,
    expected: Floats,
    out: Floats,
) -> None:
    """Each target's relation and scatter, from the results of `apply_maps`.

    Outside the baseline's range of its inputs a curve says nothing: it neither trips nor releases.
    """
    (inputs, _, _, _), targets, spreads, ranges = curves
    for index in range(len(targets)):
        relation = RELATION * len(levels) + targets[index]
        scatter = SCATTER * len(levels) + targets[index]
        nearest = 0.0
        for i in range(_LANDMARKS):
            nearest = max(nearest, kernels[index * _LANDMARKS + i])
        inside, missing = nearest >= ranges[index, _INPUTS, 0], False
        for axis in range(_INPUTS):
            value = levels[inputs[index, axis]]
            inside &= ranges[index, axis, 0] <= value <= ranges[index, axis, 1]
            missing |= value != value
        if missing:
            out[relation], out[scatter] = reference[relation], reference[scatter]
        elif inside:
            spread = max(expected[index, 1], spreads[index])
            out[relation] = (levels[targets[index]] - expected[index, 0]) / spread
            out[scatter] = math.sqrt(abs(out[relation] - reference[relation]))
