"""What an alarm is about: when it began, how large it is, and which features are behind it."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats
from knm.robust.rules import LIMITS, PULL
from knm.robust.signals import CYCLE, KINDS, LEVEL, NOISE, RELATION, SCATTER, SIZES, SPREAD
from knm.robust.tracking import ON_DELAY, REFERENCE, TRIPPED

_FRAMES_FOR_A_SPREAD = 8  # a step in level passes for spread until then
_UNTRIPPED_WEIGHT = 0.8
_LARGEST_FALL_OR_RELATION = 7.0  # as a size; neither is critical alone


@dataclass(slots=True)
class Diagnosis:
    """Arrays are kinds × features."""

    frames: int  # since the change that now stands out most
    reference: Floats
    now: Floats  # each signal's mean over those frames
    evidence: Floats  # its departure over its limit: 1 or more where it has tripped

    @classmethod
    def of(cls, history: Floats, tracks: Floats, rules: Floats, spans: Floats) -> "Diagnosis":
        """`history` is the signals of the latest frames. At least one signal has tripped."""
        reference, sides = tracks[REFERENCE], tracks[TRIPPED]
        departures = history - reference
        tripped = np.flatnonzero(sides)
        frames = _frames_since_change(
            departures[:, tripped] * sides[tripped] / rules[PULL, tripped]
        )
        latest = departures[-max(frames, ON_DELAY) :]
        known = ~np.isnan(latest)
        departure = np.where(known, latest, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        # A mean of n frames is about as steady as a running mean with a span of n/2.
        reached = max(int(np.searchsorted(spans, len(latest))), 1)
        evidence = _UNTRIPPED_WEIGHT * np.abs(departure) / rules[LIMITS:][:reached].min(axis=0)
        evidence[tripped] = np.maximum(evidence[tripped] / _UNTRIPPED_WEIGHT, 1)
        evidence = evidence.reshape(KINDS, -1)
        if frames < _FRAMES_FOR_A_SPREAD:
            evidence[SIZES, evidence[: RELATION + 1].max(axis=0) >= 1] = 0
        now = (reference + departure).reshape(KINDS, -1)
        return cls(frames, reference.reshape(KINDS, -1), now, evidence)

    def weights(self) -> Floats:
        """By feature. A broken relation trips all its members, so their own evidence leads."""
        own = self.evidence[[LEVEL, CYCLE, SPREAD, NOISE]].max(axis=0)
        weights: Floats = own**2 + 0.5 * self.evidence[[RELATION, SCATTER]].max(axis=0) ** 2
        return weights

    def spread_ratios(self) -> Floats:
        """For the kinds that are sizes."""
        reference = np.maximum(self.reference[SIZES], 1e-9)
        return np.maximum(self.now[SIZES] / reference, 1e-2) ** 2

    def size(self, anchors: Floats) -> float:
        """The largest change: in standard deviations from the anchor, or as a ratio of spreads."""
        sizes = np.abs(self.now - anchors)
        ratios = self.spread_ratios()
        sizes[SIZES] = np.maximum(ratios, np.minimum(1 / ratios, _LARGEST_FALL_OR_RELATION))
        sizes[[RELATION, SCATTER]] = sizes[[RELATION, SCATTER]].clip(0, _LARGEST_FALL_OR_RELATION)
        return float(sizes[self.evidence >= 1].max(initial=0))


def _frames_since_change(departures: Floats) -> int:
    """The most likely single step in any column: the k that maximises (Σ of the last k)² / k."""
    sums = np.nan_to_num(departures)[::-1].cumsum(axis=0).max(axis=1)
    return int((sums / np.sqrt(np.arange(1, len(sums) + 1))).argmax()) + 1
