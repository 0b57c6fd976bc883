"""Clipping: an inverter's output stops at its rating, though the array could give more.

Such a reading is censored. It shows only that the array gave at least so much, so it is left out
wherever output is compared with a reference. `clip` is the power at which an inverter was seen to
clip, or 0 if it never was.
"""

import math

import numpy as np

from knm.arrays import Flags, Floats
from knm.solar.observation import Observation

_LOWEST, _HIGHEST = 0.97, 1.05  # of `clip`, like the next two; above that, it has been replaced
_BETWEEN_CLOUDS = 0.95
_AT_NEIGHBOURS = 0.75  # those with larger arrays may clip from here on
_SAME_PLANE = 1.03  # the median ratio to the sun over its lower quartile; beyond that it is unsure
_FLAT, _FLAT_BINS = 0.996, 5  # the sun holds no output so near its top for so many half hours


def has_flat_top(curve: Floats, top: float) -> bool:
    """Of a day's half hours, whose highest is `top`."""
    return top > 0 and int(np.count_nonzero(curve > _FLAT * top)) >= _FLAT_BINS


def is_clipped(power: float, clip: float) -> bool:
    return _LOWEST * clip < power < _HIGHEST * clip


def is_outgrown(power: float, clip: float) -> bool:
    return power > _HIGHEST * clip


def unclipped(powers: Floats, clip: float) -> Floats:
    """The same, with NaN where they are clipped."""
    return np.where(_are_clipped(powers, clip), np.nan, powers) if clip else powers


def declipped(curves: Floats, sun: Floats, clip: float) -> Floats:
    """Raises the clipped half hours of a history to what the irradiance suggests, if that is more.

    Without them, a fit would see only the bright half hours that fell short, and come out too low.
    """
    clipped = _are_clipped(curves, clip)
    known = ~clipped & (curves > clip / 2) & (sun > 0)
    if not known.any():
        return curves
    low, middle = np.quantile(curves[known] / sun[known], (0.25, 0.5))
    ratio = min(middle, _SAME_PLANE * low)
    return np.where(clipped, np.fmax(curves, ratio * sun), curves)


def may_clip(allowed: Floats, clip: float) -> Flags:
    """Where the light allows about so much, a mean under broken clouds is clipped in part."""
    return allowed > _BETWEEN_CLOUDS * clip


def expected_under_loss(each: Observation, depth: float, clip: float) -> float:
    """A mix of neighbours that clip is only a lower bound, so a loss keeps its `depth` there."""
    may_be_low = each.by_mix > _AT_NEIGHBOURS * clip > 0 or each.peers > _LOWEST
    if not (may_be_low and each.by_mix > 0 and 0 < depth < 1):
        return each.by_mix
    return max(each.by_mix, min(each.power / (1 - depth), clip or math.inf))


def _are_clipped(powers: Floats, clip: float) -> Flags:
    return (powers > _LOWEST * clip) & (powers < _HIGHEST * clip)
