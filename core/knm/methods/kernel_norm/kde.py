"""A quantile of a Gaussian kernel density estimate: the limit that the paper proposes."""

import numpy as np
from numpy.typing import ArrayLike

from knm.arrays import Floats

_VALUES_KEPT = 129


def thinned(values: Floats) -> Floats:
    """A sorted sample of bounded size: evenly spaced in rank, with both extremes."""
    values = np.sort(values)
    if len(values) <= _VALUES_KEPT:
        return values
    ranks = (np.arange(_VALUES_KEPT) + 0.5) * len(values) / _VALUES_KEPT
    kept: Floats = values[ranks.astype(int)]
    kept[[0, -1]] = values[[0, -1]]
    return kept


def kde_quantile(sample: Floats, tail: ArrayLike, size: ArrayLike) -> Floats:
    """The value that the density of the last axis exceeds with probability `tail`.

    The bandwidth is Silverman's for `size` independent values.
    """
    from scipy.special import ndtr

    bandwidth = np.maximum(1.06 * sample.std(axis=-1) * np.maximum(size, 1) ** -0.2, 1e-150)
    low, high = sample.min(axis=-1) - 40 * bandwidth, sample.max(axis=-1) + 40 * bandwidth
    for _ in range(50):
        middle = np.asarray((low + high) / 2)
        beyond = ndtr((sample - middle[..., None]) / bandwidth[..., None]).mean(axis=-1) > tail
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    return np.asarray(high)
