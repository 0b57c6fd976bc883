"""The rules of the frame-by-frame loop: limits for a budget, and the room for drift."""

import numpy as np

from knm.arrays import Floats, Singles
from knm.robust.calibration import SPANS, Calibration, P
from knm.robust.signals import CYCLE, KINDS, LEVEL, NOISE, RELATION, SIZES, SPREAD

# Rows of the rules, which hold one column a signal. Each span's limits follow them.
PULL, LOWEST, HIGHEST, LONG_RUN_VARIANCE, SMALLEST_LIMIT, LIMITS = range(6)

_WIDEST_TAIL = 0.01
_COARSE = 0.5  # a resolution, in standard deviations, that hides changes of spread
_SMALLEST_RELATION_LIMIT = 1.0

# How far a reference may follow drift from its anchor.
_LEVEL_ROOM = 3.0  # standard deviations
_RELATION_ROOM = 6.0
_SIZE_ROOM = 0.18  # of a root, so 40% of a spread
_DRIFTS_OF_ROOM = 10  # times the drift that the baseline itself showed


def tail_for(calibration: Calibration, alarms_per_frame: float) -> float:
    """The budget, shared among both sides of every running mean."""
    tests = 2 * max(int(np.isfinite(calibration.deviations).sum()), 1)
    return min(max(alarms_per_frame / tests, 1e-30), _WIDEST_TAIL)


def make_rules(
    calibration: Calibration, spans: Floats, tail: float, resolutions: Floats, widening: Singles
) -> Floats:
    anchors, drifts = calibration.centres.reshape(KINDS, -1), calibration.drifts.reshape(KINDS, -1)
    limits = (calibration.limits(spans, tail) * widening).reshape(SPANS, KINDS, -1)

    # Changes too small to matter, or to tell from rounding, raise nothing however long they last.
    smallest = np.empty_like(anchors)
    smallest[[LEVEL, CYCLE]] = np.maximum(P["minlevel"], 0.5 * resolutions)
    smallest[RELATION] = _SMALLEST_RELATION_LIMIT
    smallest[SIZES] = np.maximum(P["minspread"] * anchors[SIZES], 1e-3)
    limits[:, SIZES] *= P["spreadk"]
    limits = np.maximum(limits, smallest)
    limits[0, SIZES] = np.inf  # a few frames say little of a spread
    limits[:, SPREAD : NOISE + 1, resolutions > _COARSE] = np.inf

    pulls = calibration.pulls.reshape(KINDS, -1).astype(float)
    shortest = np.where(np.isfinite(limits[0]), limits[0], 0)
    pulls[: RELATION + 1] = np.maximum(pulls, np.maximum(P["clip"], shortest))[: RELATION + 1]

    room = np.full_like(anchors, _LEVEL_ROOM)
    room[RELATION], room[SIZES] = _RELATION_ROOM, _SIZE_ROOM * anchors[SIZES]
    room = np.maximum(room, limits.min(axis=0)) + _DRIFTS_OF_ROOM * np.abs(drifts)

    rules = np.empty((LIMITS + SPANS, anchors.size))
    rules[PULL], rules[LIMITS:] = pulls.ravel(), limits.reshape(SPANS, -1)
    rules[LOWEST], rules[HIGHEST] = (anchors - room).ravel(), (anchors + room).ravel()
    rules[LONG_RUN_VARIANCE] = 2 * spans[-2] * calibration.deviations[-2].astype(float) ** 2
    rules[SMALLEST_LIMIT] = rules[LIMITS:].min(axis=0)
    return rules
