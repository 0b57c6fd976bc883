"""What an alarm is about: when it began, how large it is, and which features are behind it."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats, Ints
from knm.methods.robust.limits import HUBER_CLIP, LIMITS, SMALLEST_LIMIT
from knm.methods.robust.signals import CYCLE, KINDS, LEVEL, NOISE, RELATION, SCATTER, SIZES, SPREAD
from knm.methods.robust.tracking import ON_DELAY, REFERENCE, TRIPPED

_FRAMES_OF_A_STEP = 5
_UNTRIPPED_WEIGHT = 0.8
_LARGEST_FALL_OR_RELATION = 7.0  # as a size; neither is critical alone


@dataclass(slots=True)
class Diagnosis:
    """Arrays are kinds × features."""

    frames: int  # since the change that now stands out most
    reference: Floats
    now: Floats  # each signal's mean since its own change, or over those frames
    evidence: Floats  # its departure over its limit: 1 or more where it has tripped

    @classmethod
    def of(cls, history: Floats, ewma: Floats, thresholds: Floats, spans: Floats) -> "Diagnosis":
        """`history` is the signals of the latest frames. At least one signal has tripped."""
        reference, tripped = ewma[REFERENCE], np.flatnonzero(ewma[TRIPPED])
        departures = history - reference
        in_clips = departures[:, tripped] * ewma[TRIPPED, tripped] / thresholds[HUBER_CLIP, tripped]
        own_frames, lead = _frames_since_change(in_clips)
        frames: Ints = np.full(len(reference), own_frames[lead])
        frames[tripped] = own_frames
        frames = frames.clip(ON_DELAY, len(history)).reshape(KINDS, -1)
        # A step in level passes for spread until it has left the recent past.
        stepped = ewma[TRIPPED].reshape(KINDS, -1)[: RELATION + 1].any(axis=0)
        settled = frames[: RELATION + 1].max(axis=0) - _FRAMES_OF_A_STEP
        frames[SIZES] = np.where(stepped, np.minimum(frames[SIZES], settled), frames[SIZES])
        departure = _steady_means(departures, frames.ravel(), thresholds)
        by_kind = departure.reshape(KINDS, -1)
        # A cycle's spread is taken about the reference, so a shift passes for more of it.
        shifted = np.abs(by_kind[CYCLE]) > thresholds[SMALLEST_LIMIT].reshape(KINDS, -1)[CYCLE]
        by_kind[SPREAD, shifted] = 0.0
        # A mean of n frames is about as steady as an EWMA with a span of n/2.
        span = (np.searchsorted(spans, frames.ravel() - _FRAMES_OF_A_STEP) - 1).clip(0)
        limits = np.minimum.accumulate(thresholds[LIMITS:])[span, np.arange(len(span))]
        evidence = np.abs(departure) / limits
        sure = tripped[evidence[tripped] >= min(0.5, evidence[tripped].max())]
        evidence[sure] = np.maximum(evidence[sure], 1) / _UNTRIPPED_WEIGHT
        return cls(
            int(own_frames[lead]),
            reference.reshape(KINDS, -1),
            (reference + departure).reshape(KINDS, -1),
            _UNTRIPPED_WEIGHT * evidence.reshape(KINDS, -1),
        )

    def weights(self) -> Floats:
        """By feature. A broken relation trips all its members, so their own evidence leads."""
        own = self.evidence[[LEVEL, CYCLE, SPREAD, NOISE]].max(axis=0)
        weights: Floats = own**2 + 0.5 * self.evidence[[RELATION, SCATTER]].max(axis=0) ** 2
        return weights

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
        return largest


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
    counted = (np.arange(len(departures), 0, -1)[:, None] <= frames) & ~np.isnan(departures)
    means: Floats = np.where(counted, departures, 0).sum(axis=0) / counted.sum(axis=0).clip(1)
    for signal in np.flatnonzero(np.abs(means) > thresholds[SMALLEST_LIMIT] / 2):
        values = np.sort(departures[counted[:, signal], signal])
        quarter = (len(values) + 1) // 4
        low, high = values[quarter], values[-1 - quarter]
        reach = max(thresholds[HUBER_CLIP, signal], 1.5 * (high - low))
        means[signal] = values.clip(low - reach, high + reach).mean()
    return means
