"""Tells a baseline's accidents from its habits."""

import numpy as np

from knm.arrays import Flags, Floats

_FAR = 10.0  # standard deviations, going by the middle three quarters of the values
_NORMAL_75_RANGE = 2.3
_LONGEST_SPIKE = 3  # frames; too short to raise an alarm
_MOST_MISHAPS = 2


def accidents(values: Floats) -> tuple[Flags, Flags]:
    """Far values that are spikes, and those of a mishap such as a start-up.

    A far state that lasts and keeps coming back is neither: it is part of healthy running.
    """
    ordered = np.sort(values[~np.isnan(values)])
    low, middle, high = ordered[np.array([1, 4, 7]) * len(ordered) // 8]
    far = (np.abs(values - middle) > _FAR * (high - low) / _NORMAL_75_RANGE) & (high > low)
    edges = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
    spells = edges[edges[:, 1] - edges[:, 0] > _LONGEST_SPIKE]
    mishaps = np.zeros_like(far)
    if len(spells) > _MOST_MISHAPS:
        return mishaps, mishaps
    for start, end in spells:
        mishaps[start:end] = True
    return far & ~mishaps, mishaps
