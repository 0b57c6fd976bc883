"""A quantile of a Gaussian kernel density estimate: the limit that the paper proposes."""

import numpy as np

from knm.arrays import Floats


def kde_quantile(sample: Floats, tail: float, size: float) -> float:
    """The value that the density exceeds with probability `tail`.

    The bandwidth is Silverman's for `size` independent values.
    """
    from scipy.special import ndtr

    bandwidth = 1.06 * float(sample.std()) * max(size, 1) ** -0.2
    low, high = float(sample.min()) - 40 * bandwidth, float(sample.max()) + 40 * bandwidth
    if not bandwidth:
        return high
    for _ in range(50):
        middle = (low + high) / 2
        if np.mean(ndtr((sample - middle) / bandwidth)) > tail:
            low = middle
        else:
            high = middle
    return high
