"""The thresholds of the frame-by-frame loop: limits for a budget, and the room for drift."""

import numpy as np

from knm.arrays import Floats, Ints, Singles
from knm.methods.robust.calibration import HUBER_DEVIATIONS, SPANS, Calibration
from knm.methods.robust.signals import (
    CURVE_SCATTER,
    CYCLE,
    KINDS,
    NOISE,
    NORM,
    PAIR_WITNESS,
    RELATION,
    SHAPE_WITNESS,
    SPREAD,
)

# Rows of the thresholds, which hold one column a signal. Each span's limits follow them.
HUBER_CLIP, LOWEST, HIGHEST = range(3)  # the latter two bound the reference
RELEASE_LOW, RELEASE_HIGH, RELEASE_EVIDENCE, SMALLEST_LIMIT = range(3, 7)
FOLLOWING, LOWEST_RATIO, LIMITS = range(7, 10)  # the second is 0 where only a rise is a fault

_WIDEST_TAIL = 0.01
_COARSE = 0.5  # a resolution, in standard deviations, that hides changes of spread
_SIZE_MARGIN = 1.1  # noise comes in bursts
_AMPLE_SPAN = 200  # the longest span of a baseline of 1,000 frames
_LINGERING = {SHAPE_WITNESS: 3.0, PAIR_WITNESS: 2.0}  # one feature lingers longer than two at once
_RELEASE_BELOW_SHORT_LIMIT = 0.6
_DRIFTS_OF_ROOM = 10  # times the drift that the baseline itself showed

# For each kind of signal:
# - its smallest limit: changes too small to matter raise nothing, however long they last;
# - its room: how far its reference may follow drift from its anchor;
# - the share of the smallest limit that it must fall below to be released;
# - the evidence that this needs, in long-run variances;
# - how fast its reference follows: a witness is slow, and would lose a fault to a quick one.
# A size's first two are shares of its root, so 0.2 is 44% of a spread. The norm's are shares of μ.
_BY_KIND = np.array(
    [
        (0.9, 3.0, 1.0, 8.0, 1.0),  # level
        (0.9, 3.0, 1.0, 8.0, 1.0),  # cycle
        (1.0, 6.0, 1.0, 8.0, 1.0),  # relation
        (0.2, 0.18, 0.5, 15.0, 1.0),  # spread
        (0.2, 0.18, 0.5, 15.0, 1.0),  # noise
        (0.2, 0.18, 0.5, 15.0, 1.0),  # scatter
        (0.45, 0.18, 0.5, 15.0, 1.0),  # a curve's scatter, which has its misfit in it
        (0.4, 0.4, 0.5, 15.0, 0.2),  # a shape's witness
        (0.4, 0.4, 0.5, 15.0, 0.2),  # a pair's
        (0.14, 1.0, 0.5, 1.0, 1.0),  # norm
    ]
)


def tail_for(calibration: Calibration, alarms_per_frame: float, later: int) -> float:
    """The budget, shared among both sides of every EWMA. Each `later` signal counts as one."""
    own = calibration.deviations[:, : len(calibration.centres) - later]
    tests = 2 * max(int(np.isfinite(own).sum()) + later, 1)
    return min(max(alarms_per_frame / tests, 1e-30), _WIDEST_TAIL)


def make_thresholds(
    calibration: Calibration,
    spans: Floats,
    tail: float,
    resolutions: Floats,
    widening: Singles,
    kinds: Ints,
    norm_margin: float,
) -> Floats:
    """`resolutions` are by feature, and the rest by signal."""
    resolutions = np.tile(resolutions, KINDS)
    resolutions = np.pad(resolutions, (0, len(kinds) - len(resolutions)))
    anchors, is_size = calibration.centres, (kinds >= SPREAD) & (kinds <= CURVE_SCATTER)
    smallest, room, release_below, release_evidence, following = _BY_KIND[kinds].T
    smallest = np.where(is_size, np.maximum(smallest * anchors, 1e-3), smallest)
    smallest = np.where(kinds <= CYCLE, np.maximum(smallest, 0.5 * resolutions), smallest)
    # A witness's healthy mean shows how long its inputs linger, as they also will in rare places.
    # And a short baseline has seen few of those places.
    is_witness = (kinds == SHAPE_WITNESS) | (kinds == PAIR_WITNESS)
    for kind, factor in _LINGERING.items():
        smallest[kinds == kind] += factor * np.maximum(anchors[kinds == kind], 0)
    smallest[is_witness] *= max(_AMPLE_SPAN / spans[-1], 1)
    smallest[kinds == NORM] *= norm_margin

    limits = calibration.limits(spans, tail) * widening
    limits[:, is_size] *= _SIZE_MARGIN
    limits = np.maximum(limits, smallest)
    limits[0, is_size] = limits[:2, is_witness] = np.inf  # a few frames say little of these
    limits[:, ((kinds == SPREAD) | (kinds == NOISE)) & (resolutions > _COARSE)] = np.inf

    thresholds = np.empty((LIMITS + SPANS, len(kinds)))
    thresholds[LIMITS:], thresholds[SMALLEST_LIMIT] = limits, limits.min(axis=0)
    thresholds[FOLLOWING] = following
    thresholds[LOWEST_RATIO] = np.where(is_witness | (kinds == CURVE_SCATTER), 0, -np.inf)
    shortest = np.maximum(np.where(np.isfinite(limits[0]), limits[0], 0), HUBER_DEVIATIONS)
    thresholds[HUBER_CLIP] = np.maximum(calibration.clips, np.where(kinds <= RELATION, shortest, 0))

    room = np.maximum(np.where(is_size, room * anchors, room), thresholds[SMALLEST_LIMIT])
    room += _DRIFTS_OF_ROOM * np.abs(calibration.drifts)
    thresholds[LOWEST], thresholds[HIGHEST] = anchors - room, anchors + room

    # A tripped signal is released below half its size, within these bounds.
    thresholds[RELEASE_HIGH] = _RELEASE_BELOW_SHORT_LIMIT * np.minimum(limits[0], 2 * limits[1])
    thresholds[RELEASE_HIGH, is_witness] = _RELEASE_BELOW_SHORT_LIMIT * limits[2, is_witness]
    thresholds[RELEASE_LOW] = release_below * thresholds[SMALLEST_LIMIT]
    long_run_variances = 2 * spans[-2] * calibration.deviations[-2].astype(float) ** 2
    thresholds[RELEASE_EVIDENCE] = release_evidence * long_run_variances
    return thresholds
