"""What an alarm is about: when it began, how large it is, and which features are behind it."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Flags, Floats, Ints
from knm.methods.kernel_norm.kernels import Kernel
from knm.methods.robust.calibration import HUBER_DEVIATIONS, independent_values
from knm.methods.robust.kernel_signals import KernelSignals
from knm.methods.robust.limits import HUBER_CLIP, LIMITS, SMALLEST_LIMIT
from knm.methods.robust.signals import CYCLE, KINDS, LEVEL, NOISE, RELATION, SCATTER, SIZES, SPREAD
from knm.methods.robust.suspects import suspicion
from knm.methods.robust.tracking import ON_DELAY, REFERENCE, TRIPPED

_FRAMES_OF_A_STEP = 5
_UNTRIPPED_WEIGHT = 0.8
_LARGEST_FALL_OR_RELATION = 7.0  # as a size; neither is critical alone
_SWINGING = 2.0  # the deviation of a level, over its usual, from which its mean needs more proof
_PROOF = 4.0  # standard errors
_FRAMES_TO_SETTLE = 16
_ONE_SIDED = 0.9  # of the frames
_LEVEL_EXPLAINS = 0.5  # the evidence from which a shift is taken for the cause of a new shape
_PLAIN_SHIFT = 1.2  # standard deviations, which are taken for that on any evidence
_SPREAD_EXPLAINS = 0.25  # of a root, so about 1.6 times the spread
_SHAPE_EXPLAINS = 0.7  # of a pair's departure: a member's own that is taken for its cause
_STRAINED = 0.3  # the evidence from which a signal counts as part of another's change
_CHANCE_ODDS = 2.0  # the log-odds that a healthy witness may give
_LINEAR_ODDS = 8.0  # the power of a linear relation's strain in the odds that it is at fault
_FRAMES_OF_A_GAP = 64


@dataclass(slots=True)
class JointChange:
    """A tripped embedding, of one feature or of two; or the kernel norm, with no features."""

    features: list[int]
    evidence: float
    departure: float


@dataclass(slots=True)
class Diagnosis:
    """Arrays are kinds × features."""

    frames: int  # since the change that now stands out most
    reference: Floats
    now: Floats  # each signal's mean since its own change, or over those frames
    evidence: Floats  # its departure over its limit: 1 or more where it has tripped
    swinging: Flags  # by feature: its spread has grown, and its level has not changed
    unsettled: Flags  # by feature: it is far off, but too early to say whether in level or spread
    joint: list[JointChange]
    shifts: list[int]  # the signals of level that have not tripped, but explain a joint change
    gaps: Floats  # by feature: its level less what the others predict, or NaN
    suspects: Floats  # by feature: see `suspicion`; 0 outside a broken relation

    @classmethod
    def of(
        cls,
        history: Floats,
        ewma: Floats,
        thresholds: Floats,
        spans: Floats,
        kernels: KernelSignals,
        kernel: Kernel,
        relation_spreads: Floats,
        about_zero: Flags,
    ) -> "Diagnosis":
        """`history` is the signals of the latest frames. At least one signal has tripped.

        A feature that lies `about_zero` may be a vibration, so a short climb says nothing of its
        level.
        """
        members = kernels.members()
        own = ewma.shape[1] - len(members)
        reference, tripped = ewma[REFERENCE], np.flatnonzero(ewma[TRIPPED])
        departures = history - reference
        in_clips = departures[:, tripped] * ewma[TRIPPED, tripped] / thresholds[HUBER_CLIP, tripped]
        own_frames, lead = _frames_since_change(in_clips)
        frames: Ints = np.full(len(reference), own_frames[lead])
        frames[tripped] = own_frames
        frames = frames.clip(ON_DELAY, len(history))
        by_kind, sides = frames[:own].reshape(KINDS, -1), ewma[TRIPPED, :own].reshape(KINDS, -1)
        swinging, unsettled = _swings(departures, thresholds, sides, by_kind, about_zero)
        # A step in level passes for spread until it has left the recent past.
        stepped = sides[: RELATION + 1].any(axis=0) & ~swinging
        settled = by_kind[: RELATION + 1].max(axis=0) - _FRAMES_OF_A_STEP
        by_kind[SIZES] = np.where(stepped, np.minimum(by_kind[SIZES], settled), by_kind[SIZES])
        departure = _steady_means(departures, frames, thresholds)
        moves = departure[:own].reshape(KINDS, -1)
        # A cycle's spread is taken about the reference, so a shift passes for more of it.
        shifted = np.abs(moves[CYCLE]) > thresholds[SMALLEST_LIMIT, :own].reshape(KINDS, -1)[CYCLE]
        moves[SPREAD, shifted & ~swinging] = 0.0
        # A mean of n frames is about as steady as an EWMA with a span of n/2.
        span = (np.searchsorted(spans, frames - _FRAMES_OF_A_STEP) - 1).clip(0)
        limits = np.minimum.accumulate(thresholds[LIMITS:])[span, np.arange(len(span))]
        evidence = np.abs(departure) / limits
        sure = tripped[evidence[tripped] >= min(0.5, evidence[tripped].max())]
        evidence[sure] = np.maximum(evidence[sure], 1) / _UNTRIPPED_WEIGHT
        evidence *= _UNTRIPPED_WEIGHT
        of_features = evidence[:own].reshape(KINDS, -1)
        # What swings widely has a mean over its last few frames, but has not changed its level.
        of_level = of_features[: RELATION + 1].max(axis=0)
        of_features[SPREAD, swinging] = np.maximum(of_features[SPREAD], of_level)[swinging]
        of_features[: RELATION + 1, swinging] = 0.0
        later = [
            JointChange(members[at], max(evidence[own + at], 1), departure[own + at])
            for at in range(len(members))
            if sides.size + at in tripped
        ]
        shapes = {each[0]: departure[own + at] for at, each in enumerate(members) if len(each) == 1}
        since, width = int(own_frames[lead]), len(about_zero)
        gaps = moves[RELATION] * relation_spreads
        if len(kernels.curves.maps):
            latest = history[-min(max(since, ON_DELAY), _FRAMES_OF_A_GAP) :, :width]
            gaps[kernels.curves.targets] = kernels.curves.gaps(latest, kernel)
        suspects = _suspects(history[:, :own], since, of_features, gaps, kernels, departure[own:])
        return cls(
            since,
            reference[:own].reshape(KINDS, -1),
            (reference + departure)[:own].reshape(KINDS, -1),
            of_features,
            swinging,
            unsettled,
            *_unexplained(later, shapes, of_features, moves, reference[:own].reshape(KINDS, -1)),
            gaps,
            suspects,
        )

    def weights(self, moved_norm: Floats) -> Floats:
        """By feature. A broken relation trips all its members, so their own evidence leads.

        `moved_norm` is each feature's share in a change of the kernel norm.
        """
        own = self.evidence[[LEVEL, CYCLE, SPREAD, NOISE]].max(axis=0)
        related = self.evidence[[RELATION, SCATTER]].max(axis=0)
        if self.suspects.any() and own[self.suspects > 0].max() < 1:
            related = np.where(
                self.suspects > 0, self.suspects * related[self.suspects > 0].max(), related
            )
        weights: Floats = own**2 + 0.5 * related**2
        for change in self.joint:
            if change.features:
                weights[change.features] += change.evidence**2 / len(change.features)
            else:
                weights += len(weights) * change.evidence**2 * moved_norm
        return weights

    def is_provisional(self, feature: int) -> bool:
        """Whether a plainer account of it may yet emerge."""
        return bool(self.unsettled[feature] or self.evidence[:, feature].max() < 1)

    def spread_ratios(self) -> Floats:
        """For the kinds that are sizes."""
        reference = np.maximum(self.reference[SIZES], 1e-9)
        return np.maximum(self.now[SIZES] / reference, 1e-2) ** 2

    def sizes(self, anchors: Floats) -> Floats:
        """Each feature's largest change: in σ from the anchor, or as a ratio of spreads."""
        sizes = np.abs(self.now - anchors)
        ratios = self.spread_ratios()
        sizes[SIZES] = np.maximum(ratios, np.minimum(1 / ratios, _LARGEST_FALL_OR_RELATION))
        sizes[[RELATION, SCATTER]] = sizes[[RELATION, SCATTER]].clip(0, _LARGEST_FALL_OR_RELATION)
        largest: Floats = np.where(self.evidence >= 0.99, sizes, 0).max(axis=0)
        for change in self.joint:  # so a departure of two thirds is a warning
            size = min(3 * abs(change.departure), _LARGEST_FALL_OR_RELATION)
            largest[change.features or slice(None)] = np.maximum(largest, size)[
                change.features or slice(None)
            ]
        return largest


def _swings(
    departures: Floats, thresholds: Floats, sides: Floats, frames: Ints, about_zero: Flags
) -> tuple[Flags, Flags]:
    """The tripped features that only swing about their level, and those that may yet do so.

    The `frames` of one that swings become all those since it began to.
    """
    width = sides.shape[1]
    swinging, unsettled = np.zeros((2, width), bool)
    for feature in np.flatnonzero(sides[[LEVEL, CYCLE, SPREAD, NOISE]].any(axis=0)):
        kind = CYCLE if sides[CYCLE, feature] else LEVEL
        values = departures[:, kind * width + feature]
        values = values[~np.isnan(values)]
        if len(values) < ON_DELAY:
            continue
        usual = thresholds[HUBER_CLIP, kind * width + feature] / HUBER_DEVIATIONS
        far = np.sqrt(np.abs(values) / usual).clip(0, 2) - 1.2  # under 0 for most healthy values
        count = max(int(far[::-1].cumsum().argmax()) + 1, frames[kind, feature])
        values = values[-count:]
        low, high = np.quantile(values, (0.1, 0.9), method="nearest")
        deviation = values.clip(low, high).std()
        mean = values.clip(low, high).mean()
        values, mean = np.sign(mean) * values, abs(mean)
        if deviation < _SWINGING * usual or (mean > _PROOF * deviation and not about_zero[feature]):
            continue
        one_sided = (values > 0).mean() >= _ONE_SIDED
        if count < _FRAMES_TO_SETTLE and one_sided:
            climbs = np.diff(values).min() > -2 * usual
            unsettled[feature] = about_zero[feature] or not climbs
        elif not one_sided:
            swings = independent_values(values - values.mean(), values.var())
            swinging[feature] = count < _FRAMES_TO_SETTLE or mean * swings**0.5 < _PROOF * deviation
            frames[:, feature] = count
    return swinging, unsettled


def _unexplained(
    changes: list[JointChange],
    shapes: dict[int, float],
    evidence: Floats,
    moves: Floats,
    reference: Floats,
) -> tuple[list[JointChange], list[int]]:
    """Puts each change down to its plainest cause: a shift, a spread, a shape, or what tripped.

    `moves` is each signal's departure from its `reference`.
    """
    left: list[JointChange] = []
    signals, growth = [], moves / reference.clip(1e-9)
    for change in changes:
        if len(change.features) == 2:
            feature = max(change.features, key=lambda each: shapes.get(each, 0))
            if shapes.get(feature, 0) > _SHAPE_EXPLAINS * change.departure:
                change.features = [feature]
        features = change.features or list(range(evidence.shape[1]))
        shifts = evidence[: CYCLE + 1, features]
        if len(change.features) == 1 and shifts.any():  # its limits may be wide
            shifts[np.abs(moves[: CYCLE + 1, features]) > _PLAIN_SHIFT] += _LEVEL_EXPLAINS
        if shifts.max() >= _LEVEL_EXPLAINS:
            kind, place = divmod(int(shifts.argmax()), len(features))
            evidence[kind, features[place]] = max(shifts.max(), 1)
            signals.append(kind * evidence.shape[1] + features[place])
            continue
        spreads = np.abs(growth[SPREAD, features]) * (evidence[SPREAD, features] > _STRAINED)
        if change.features and spreads.max() >= _SPREAD_EXPLAINS:
            feature = features[spreads.argmax()]
            evidence[SPREAD, feature] = max(evidence[SPREAD, feature], 1)
            continue
        if all(change.features != each.features for each in left):
            left.append(change)
    named = [each for each in left if each.features]
    return named if named or evidence.max() >= 1 else left, signals


def _suspects(
    history: Floats,
    frames: int,
    evidence: Floats,
    gaps: Floats,
    kernels: KernelSignals,
    joint: Floats,
) -> Floats:
    """`joint` is the departure of each of the kernel's later signals."""
    strain, curves = evidence[[RELATION, SCATTER]].max(axis=0), kernels.curves
    strained = strain > _STRAINED
    broken = np.union1d(np.flatnonzero(strained), curves.maps.inputs[strained[curves.targets]])
    suspects, odds = np.zeros(len(gaps)), np.zeros((2, len(gaps)))
    if len(broken) < 2:
        return suspects
    odds[1] = np.log(strain + _STRAINED)
    # A shift strains the culprit's linear relation most. Curves differ too much in their limits.
    if not strained[curves.targets].any() and evidence[RELATION].max() >= 1:
        odds[1] = _LINEAR_ODDS * np.log(evidence[RELATION] + _STRAINED)
    # The one at fault may have a new shape. Of three phases, it is in both pairs that changed.
    for members, departure in zip(kernels.members(), joint.clip(0), strict=True):
        if members and strained[members].all():
            odds[len(members) - 1, members] += max(frames * departure**2 / 2 - _CHANCE_ODDS, 0)
    by_kind = history.reshape(len(history), KINDS, -1)[:, :, broken]
    gaps = np.where(strained, gaps, np.nan)[broken]
    suspects[broken] = suspicion(
        by_kind[:, LEVEL], by_kind[:, RELATION], frames, gaps, odds[:, broken]
    )
    return suspects


def _frames_since_change(departures: Floats) -> tuple[Ints, int]:
    """Each column's likeliest step, the k that maximises (Σ of the last k)²/k, and the clearest.

    Departures beyond 1 count by their root, so that a spike is not taken for the step.
    """
    known = np.where(np.isnan(departures), 0, departures)[::-1]
    sums = (known / np.sqrt(np.abs(known).clip(1))).cumsum(axis=0)
    scores = sums / np.sqrt(np.arange(1, len(sums) + 1))[:, None]
    return scores.argmax(axis=0) + 1, int(scores.max(axis=0).argmax())


def _steady_means(departures: Floats, frames: Ints, thresholds: Floats) -> Floats:
    """The mean of each column's last frames, with spikes pulled in: such as a step's own frame."""
    departures = departures[-frames.max() :]
    counted = (np.arange(len(departures), 0, -1)[:, None] <= frames) & ~np.isnan(departures)
    counts = counted.sum(axis=0)
    means: Floats = np.where(counted, departures, 0).sum(axis=0) / counts.clip(1)
    moved = np.flatnonzero(np.abs(means) > thresholds[SMALLEST_LIMIT] / 2)
    values = np.sort(np.where(counted[:, moved], departures[:, moved], np.nan), axis=0)
    counts, each = counts[moved], np.arange(len(moved))
    low, high = values[(counts + 1) // 4, each], values[counts - 1 - (counts + 1) // 4, each]
    reach = np.maximum(thresholds[HUBER_CLIP, moved], 1.5 * (high - low))
    means[moved] = np.nansum(values.clip(low - reach, high + reach), axis=0) / counts
    return means
