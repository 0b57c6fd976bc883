"""The kernel signals: curves, the embeddings of shapes and pairs, and the published norm.

A curve takes the place of its target's linear relation. The others follow the linear signals, in
the order shapes, pairs, norm.
"""

import itertools
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from knm.arrays import Flags, Floats, Ints
from knm.compiled import compiled_step
from knm.config.settings import Settings
from knm.methods.kernel_norm.kernels import Kernel
from knm.methods.robust.calibration import independent_values
from knm.methods.robust.curves import CurveArrays, CurveFit, Curves, curve_signals, fit_curves
from knm.methods.robust.cycles import LENGTH
from knm.methods.robust.dependence import Dependence
from knm.methods.robust.embeddings import (
    MEAN,
    MOMENTS,
    PAIR,
    SHAPE,
    VARIANCE,
    EmbeddingArrays,
    Embeddings,
    embedding_signals,
    fit_moments,
    without_drift,
)
from knm.methods.robust.fitting import OUTLIER
from knm.methods.robust.nystrom import apply_maps
from knm.methods.robust.signals import (
    CURVE_SCATTER,
    CYCLE,
    KINDS,
    LEVEL,
    NOISE,
    NORM,
    PAIR_WITNESS,
    RELATION,
    SCATTER,
    SHAPE_WITNESS,
    SPREAD,
    Signals,
)
from knm.state.tree import require, require_indexes, require_shapes

Scratch: TypeAlias = tuple[Floats, Floats, Floats, Floats, Floats, Flags]
KernelArrays: TypeAlias = tuple[
    CurveArrays, EmbeddingArrays, EmbeddingArrays, Floats, Ints, int, Floats, Scratch
]

_FEWEST_FRAMES, _FEWEST_TO_EMBED = 100, 500
_FEWEST_SWINGS = 30  # independent values; fewer do not show a distribution
_SLOW = 0.2  # independent values a frame; with fewer, a window tells where the features linger
_COARSE = 0.25  # a resolution, in standard deviations, at which rounding is most of a shape
_ALL_PAIRS_UP_TO = 6  # features; of more, only the dependent pairs are watched
_DEPENDENT, _TIGHT = 0.1, 0.7  # sums of squared canonical correlations
_AMPLE_WINDOW, _SLOW_MARGIN = 100, 4.0  # frames, and a factor on the share of slow features
_CYCLES_IN_STEP = 20  # fewer may have the same length by chance
_REVERSE_DULLED = 3.0
_MOST_CURVES = 64
# What each adds to a snapshot, with its calibration.
_CURVE_BYTES, _SHAPE_BYTES, _PAIR_BYTES = 800, 680, 2_700


@dataclass(slots=True)
class KernelSignals:
    """With its defaults it has no signals, and learns them from the next calm frames."""

    curves: Curves = field(default_factory=lambda: Curves.of([]))
    shapes: Embeddings = field(default_factory=lambda: Embeddings.none(SHAPE))
    pairs: Embeddings = field(default_factory=lambda: Embeddings.none(PAIR))
    moments: Floats = field(default_factory=lambda: np.empty((MOMENTS, 0)))
    couplings: Floats = field(default_factory=lambda: np.empty(0))  # see `coupling`
    # The frames until the norm's window is clear of known changes. Empty if it has no signal.
    norm_rest: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    dulled: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # linear signals
    norm_margin: float = 1.0  # times the norm's smallest limit
    due: bool = True

    @classmethod
    def fit(
        cls,
        history: Floats,
        norms: Floats | None,
        signals: Signals,
        relatable: Flags,
        settings: Settings,
        window: int,
        room_bytes: int,
    ) -> tuple["KernelSignals", Floats]:
        """From healthy frames' linear signals, and their norms over μ, less 1.

        Also returns all their signals, with the kernel's held out of its fits. It changes the
        relations of `signals` that its curves replace.
        """
        if len(history) < _FEWEST_FRAMES or room_bytes < 0:
            return cls(due=False), history
        by_kind = history.reshape(len(history), KINDS, -1).copy()
        levels = by_kind[:, LEVEL]
        kernel, eigenvalues = Kernel(settings.kernel, settings.nu), settings.eigenvalues
        usable = (np.isfinite(levels).mean(axis=0) > 0.8) & (np.nan_to_num(levels).std(0) > 0.1)
        features = np.flatnonzero(relatable & usable)
        moments, standard = fit_moments(levels)
        swings = np.zeros(len(usable))
        swings[usable] = [_swings(each) for each in levels.T[usable]]
        if not usable.any() or swings[usable].mean() < _SLOW * len(levels):
            norms = None
        fine = (signals.resolutions < _COARSE) & (swings >= _FEWEST_SWINGS)
        shaped = features[fine[features]].tolist() if len(levels) >= _FEWEST_TO_EMBED else []
        curves, pairs, strengths = [], [], np.zeros((len(usable), len(usable)))
        share, slow = room_bytes // 3, swings < _SLOW * len(levels)
        if len(features) > 1:
            dependence = Dependence.of(levels[:, features], kernel)
            most, spreads = min(_MOST_CURVES, share // _CURVE_BYTES), signals.relation_spreads()
            curves = fit_curves(by_kind, spreads, features, dependence, kernel, eigenvalues, most)
            strengths[np.ix_(features, features)] = dependence.of_pairs()
            stretched = [each for each in _stretched(curves, levels) if slow[each]]
            shaped = [each for each in shaped if each not in stretched]
            pairs = _choose_pairs(shaped, strengths[np.ix_(shaped, shaped)])
        _take_over(curves, signals, by_kind)
        lengths = signals.cycles[:, LENGTH] / len(levels)
        pairs = [x for x in pairs if _is_steady(strengths[x[0], x[1]], lengths[x], slow[x])]
        linked = [{curve.target, each} for curve in curves for each in curve.basis.inputs]
        pairs = [each for each in pairs if set(each) not in linked][: share // _PAIR_BYTES]
        left = 3 * share - len(curves) * _CURVE_BYTES - len(pairs) * _PAIR_BYTES
        alone = [[each] for each in shaped[: left // _SHAPE_BYTES]]
        tight = sum(bool(strengths[one, other] > _TIGHT) for one, other in pairs)
        shapes, of_shapes = Embeddings.fit(standard, alone, SHAPE, kernel, eigenvalues)
        paired, of_pairs = Embeddings.fit(standard, pairs, PAIR, kernel, eigenvalues, tight)
        of_norm = np.empty((len(levels), 0)) if norms is None else norms[:, None]
        rest = np.zeros(of_norm.shape[1], np.int64)
        fitted = cls(Curves.of(curves), shapes, paired, moments, coupling(levels), rest, due=False)
        fitted.dulled = _spoken_for(curves, levels, slow)
        # Rare frames sway a short window, and a slow feature may linger far out for a whole one.
        fitted.norm_margin = max(_AMPLE_WINDOW / window, 1) ** 0.5
        fitted.norm_margin *= 1 + _SLOW_MARGIN * int((slow & usable).sum()) / max(
            int(usable.sum()), 1
        )
        return fitted, np.hstack((by_kind.reshape(len(levels), -1), of_shapes, of_pairs, of_norm))

    def check_width(self, width: int) -> None:
        self.curves.check_width(width)
        self.shapes.check_size(SHAPE, width)
        self.pairs.check_size(PAIR, width)
        require(self.norm_rest.shape in ((0,), (1,)), "state of the norm")
        require(self.dulled.ndim == 1, "list of signals")
        require_indexes(self.dulled, KINDS * width, "list of signals")
        known = width if self.members() or self.couplings.size else 0
        require_shapes(self, moments=(MOMENTS, known), couplings=(known,))

    def kinds(self, width: int) -> Ints:
        """Of every signal of so many features, the linear ones included."""
        counts = len(self.shapes.maps), len(self.pairs.members()), len(self.norm_rest)
        later = np.repeat([SHAPE_WITNESS, PAIR_WITNESS, NORM], counts)
        kinds = np.concatenate((np.arange(KINDS).repeat(width), later))
        kinds[SCATTER * width + self.curves.targets] = CURVE_SCATTER
        return kinds

    def members(self) -> list[list[int]]:
        """The features behind each signal that follows the linear ones. The norm names none."""
        named = self.shapes.members() + self.pairs.members()
        return [*named, *[[]] * len(self.norm_rest)]

    def resting_on(self, features: Flags) -> Ints:
        """The signals that have one of these features for an input or a target."""
        curves, width = self.curves, len(features)
        targets = curves.targets[
            features[curves.maps.inputs].any(axis=1) | features[curves.targets]
        ]
        later = [features[each or slice(None)].any() for each in self.members()]
        others = KINDS * width + np.flatnonzero(later)
        return np.concatenate((RELATION * width + targets, SCATTER * width + targets, others))

    def arrays(self, kernel: Kernel) -> KernelArrays:
        parts = self.curves.arrays(), self.shapes.arrays(), self.pairs.arrays()
        maps, width = (self.curves.maps, self.shapes.maps, self.pairs.maps), self.moments.shape[1]
        values = np.empty(max(each.landmarks[:, 0].size for each in maps))
        curves, shapes, pairs = (np.empty((len(each), each.weights.shape[2])) for each in maps)
        scratch = values, curves, shapes, pairs, np.empty(width), np.empty(width, np.bool_)
        return (*parts, self.moments, self.norm_rest, *kernel.compiled_form(), scratch)


def coupling(levels: Floats) -> Floats:
    """The length of each feature's row of covariances, which tells who moved the norm."""
    known = np.nan_to_num(levels).clip(-OUTLIER, OUTLIER)
    known -= known.mean(axis=0)
    covariances = known.T @ known / len(known)
    variances = covariances.diagonal()
    by_chance = variances * (variances.sum() - variances) / len(known)
    lengths: Floats = np.sqrt(np.maximum((covariances**2).sum(axis=1) - by_chance, 0))
    return lengths


def _take_over(curves: list[CurveFit], signals: Signals, history: Floats) -> None:
    """Put the curves in the place of linear relations, in `signals` and in `history`.

    A cause that is predicted from its noisy effect seems biased wherever it lingers. So of two
    features that predict each other, the one with the plainer residual is watched closely, and
    the other only for gross changes.
    """
    curves.sort(
        key=lambda each: each.spreads.std() / each.spreads.mean() - _whiteness(each.held_out)
    )
    targets = [each.target for each in curves]
    signals.scale_relations(targets, 0.0)
    causes: set[int] = set()
    for curve in curves:
        residuals = np.clip(curve.held_out / curve.spreads, -OUTLIER, OUTLIER)
        history[:, RELATION, curve.target] = residuals
        history[:, SCATTER, curve.target] = np.sqrt(np.abs(residuals))
        if curve.target in causes:
            curve.dull(_REVERSE_DULLED)
        else:
            # Its own steps grow and shrink with the curve's slope, and its scatter says more.
            history[:, [SPREAD, NOISE], curve.target] = np.nan
            causes |= set(curve.basis.inputs) - set(targets[: targets.index(curve.target)])
    signals.scale_relations(sorted(causes), 1 / _REVERSE_DULLED)
    for cause in causes:  # its limits come from the history, so only its centre moves there
        relation = history[:, RELATION, cause]
        if not np.isnan(relation).all():
            relation -= np.nanmean(relation) * (1 - 1 / _REVERSE_DULLED)
    history[:, SCATTER, sorted(causes)] = np.nan


def _stretched(curves: list[CurveFit], levels: Floats) -> list[int]:
    """The targets with longer tails than their inputs. A baseline has seen too little of those."""
    known = np.nan_to_num(levels)
    tails = (known**4).mean(axis=0) / ((known**2).mean(axis=0) ** 2 + 1e-12)
    return [each.target for each in curves if tails[each.target] > tails[each.basis.inputs].max()]


def _spoken_for(curves: list[CurveFit], levels: Floats, slow: Flags) -> Ints:
    """The linear signals that stray wherever a slow input lingers on its curve.

    They are a stretched target's level and an input's sizes. The curve sees their faults.
    """
    inputs = [each for curve in curves for each in curve.basis.inputs]
    by_kind = np.zeros((KINDS, len(slow)), bool)
    by_kind[: CYCLE + 1, _stretched(curves, levels)] = by_kind[SPREAD : NOISE + 1, inputs] = True
    return np.flatnonzero(by_kind & slow)


def _whiteness(values: Floats) -> float:
    return _swings(values) / float(np.isfinite(values).sum())


def _swings(values: Floats) -> float:
    values = values[~np.isnan(values)]
    return independent_values(values - values.mean(), values.var())


def _choose_pairs(features: list[int], strengths: Floats) -> list[list[int]]:
    """The most dependent first. There are at most as many as features, unless those are few."""
    if len(features) <= _ALL_PAIRS_UP_TO:
        places = sorted(itertools.combinations(range(len(features)), 2), key=strengths.__getitem__)
        return [[features[one], features[other]] for one, other in reversed(places)]
    # Each feature's strongest partner, so that one tight group cannot take every place.
    best = {(min(one, other), max(one, other)) for one, other in enumerate(strengths.argmax(1))}
    places = sorted(sorted(best), key=strengths.__getitem__, reverse=True)
    return [[features[a], features[b]] for a, b in places if strengths[a, b] > _DEPENDENT]


def _is_steady(strength: float, lengths: Floats, slow: Flags) -> bool:
    """Whether a pair will keep its dependence. `lengths` are its cycles' over the baseline's.

    Slow features seem related by chance for a while. Cycles of different lengths slide past each
    other, unless the baseline has shown a tight relation that outlasted their sliding.
    """
    if lengths.all() and np.ptp(lengths):
        return bool(strength > _TIGHT and np.ptp(1 / lengths) > 2)
    if lengths.all():
        return bool(1 / lengths[0] >= _CYCLES_IN_STEP)
    return strength > _DEPENDENT or not slow.any()


@compiled_step
def kernel_signals(
    levels: Floats,
    reference: Floats,
    tripped: Floats,
    follow: np.bool_,
    kernels: KernelArrays,
    out: Floats,
) -> None:
    """One frame's curves and embeddings. Without `follow`, nothing is changed but `out`."""
    curves, shapes, pairs, moments, _, form, table, scratch = kernels
    to_landmarks, of_curves, of_shapes, of_pairs, standard, busy = scratch
    width = len(levels)
    if len(curves[1]):
        apply_maps(levels, curves[0], form, table, to_landmarks, of_curves)
        curve_signals(levels, reference, curves, to_landmarks, of_curves, out)
    if not moments.size:
        return
    without_drift(levels, moments, follow, standard)
    for feature in range(width):
        busy[feature] = False
        for kind in (LEVEL, CYCLE, SPREAD, NOISE):
            busy[feature] |= tripped[kind * width + feature] != 0
        if busy[feature] and follow:  # so that they are right once the fault is over
            moments[MEAN, feature], moments[VARIANCE, feature] = reference[feature], 1.0
    first = KINDS * width
    apply_maps(standard, shapes[0], form, table, to_landmarks, of_shapes)
    embedding_signals(shapes, of_shapes, busy, follow, first, reference, out)
    if len(pairs[1]):
        for index in range(len(shapes[1])):
            busy[shapes[0][0][index, 0]] |= tripped[first + index] != 0
        apply_maps(standard, pairs[0], form, table, to_landmarks, of_pairs)
        embedding_signals(pairs, of_pairs, busy, follow, first + len(shapes[1]), reference, out)
