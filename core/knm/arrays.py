"""Array types shared by the packages."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Samples: TypeAlias = NDArray[np.floating[Any]]  # float32 or float64

# Stored state: None, bool, int, float, str and arrays, nested in lists and string-keyed dicts.
Tree: TypeAlias = dict[str, Any]

NS_PER_S = 1_000_000_000
HOUR_NS = 3600 * NS_PER_S
DAY_NS = 24 * HOUR_NS


def one_int(value: int) -> Ints:
    """As `np.array([value])`, which takes twice as long, since it must find the shape and type."""
    array = np.empty(1, np.int64)
    array[0] = value
    return array
