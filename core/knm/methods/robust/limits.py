"""The thresholds of the frame-by-frame loop: limits for a budget, and the room for drift."""

import numpy as np

from knm.arrays import Floats, Singles
from knm.methods.robust.calibration import HUBER_DEVIATIONS, SPANS, Calibration
from knm.methods.robust.signals import CYCLE, KINDS, LEVEL, NOISE, RELATION, SIZES, SPREAD

# Rows of the thresholds, which hold one column a signal. Each span's limits follow them.
HUBER_CLIP, LOWEST, HIGHEST = range(3)  # the latter two bound the reference
RELEASE_LOW, RELEASE_HIGH, RELEASE_EVIDENCE, SMALLEST_LIMIT, LIMITS = range(3, 8)

_WIDEST_TAIL = 0.01
_COARSE = 0.5  # a resolution, in standard deviations, that hides changes of spread
_SMALLEST_LEVEL_LIMIT, _SMALLEST_RELATION_LIMIT = 0.9, 1.0  # standard deviations
_SMALLEST_SIZE_LIMIT = 0.2  # of a root, so 44% of a spread
_SIZE_MARGIN = 1.1  # noise comes in bursts

# By kind: the share of the smallest limit that a signal must fall below to be released, and the
# evidence that this needs, in long-run variances. Sizes are noisy, so they are held harder.
_RELEASE_BELOW = np.array([1.0, 1.0, 1.0, 0.5, 0.5, 0.5])
_RELEASE_EVIDENCE = np.array([8.0, 8.0, 8.0, 15.0, 15.0, 15.0])
_RELEASE_BELOW_SHORT_LIMIT = 0.6

# How far a reference may follow drift from its anchor.
_LEVEL_ROOM = 3.0  # standard deviations
_RELATION_ROOM = 6.0
_SIZE_ROOM = 0.18  # of a root, so 40% of a spread
_DRIFTS_OF_ROOM = 10  # times the drift that the baseline itself showed


def tail_for(calibration: Calibration, alarms_per_frame: float) -> float:
    """The budget, shared among both sides of every EWMA."""
    tests = 2 * max(int(np.isfinite(calibration.deviations).sum()), 1)
    return min(max(alarms_per_frame / tests, 1e-30), _WIDEST_TAIL)


def make_thresholds(
    calibration: Calibration, spans: Floats, tail: float, resolutions: Floats, widening: Singles
) -> Floats:
    anchors, drifts = calibration.centres.reshape(KINDS, -1), calibration.drifts.reshape(KINDS, -1)
    limits = (calibration.limits(spans, tail) * widening).reshape(SPANS, KINDS, -1)

    # Changes too small to matter, or to tell from rounding, raise nothing however long they last.
    smallest = np.empty_like(anchors)
    smallest[[LEVEL, CYCLE]] = np.maximum(_SMALLEST_LEVEL_LIMIT, 0.5 * resolutions)
    smallest[RELATION] = _SMALLEST_RELATION_LIMIT
    smallest[SIZES] = np.maximum(_SMALLEST_SIZE_LIMIT * anchors[SIZES], 1e-3)
    limits[:, SIZES] *= _SIZE_MARGIN
    limits = np.maximum(limits, smallest)
    limits[0, SIZES] = np.inf  # a few frames say little of a spread
    limits[:, SPREAD : NOISE + 1, resolutions > _COARSE] = np.inf

    clips = calibration.clips.reshape(KINDS, -1).astype(float)
    shortest = np.where(np.isfinite(limits[0]), limits[0], 0)
    clips[: RELATION + 1] = np.maximum(clips, np.maximum(HUBER_DEVIATIONS, shortest))[
        : RELATION + 1
    ]

    room = np.full_like(anchors, _LEVEL_ROOM)
    room[RELATION], room[SIZES] = _RELATION_ROOM, _SIZE_ROOM * anchors[SIZES]
    room = np.maximum(room, limits.min(axis=0)) + _DRIFTS_OF_ROOM * np.abs(drifts)

    thresholds = np.empty((LIMITS + SPANS, anchors.size))
    thresholds[HUBER_CLIP], thresholds[LIMITS:] = clips.ravel(), limits.reshape(SPANS, -1)
    thresholds[LOWEST], thresholds[HIGHEST] = (anchors - room).ravel(), (anchors + room).ravel()
    thresholds[SMALLEST_LIMIT] = thresholds[LIMITS:].min(axis=0)

    # A tripped signal is released below half its size, within these bounds.
    short_limits = np.minimum(thresholds[LIMITS], 2 * thresholds[LIMITS + 1])
    thresholds[RELEASE_HIGH] = _RELEASE_BELOW_SHORT_LIMIT * short_limits
    thresholds[RELEASE_LOW] = _RELEASE_BELOW.repeat(len(resolutions)) * thresholds[SMALLEST_LIMIT]
    long_run_variances = 2 * spans[-2] * calibration.deviations[-2].astype(float) ** 2
    thresholds[RELEASE_EVIDENCE] = _RELEASE_EVIDENCE.repeat(len(resolutions)) * long_run_variances
    return thresholds
