"""Least squares with weights that must not be negative, by Lawson and Hanson's active set.

SciPy has it too, but loading its optimisers and calling them took a twentieth of a back-test.
"""

import numpy as np

from knm.arrays import Flags, Floats
from knm.compiled import compiled

_TOLERANCE = 1e-10  # of a term's correlation with what is left


@compiled
def non_negative_least_squares(moments: Floats, bounded: int) -> Floats:
    """`moments` are of the terms and then the target. Only the first `bounded` terms are bound."""
    count = len(moments) - 1
    free = np.zeros(count, np.bool_)
    free[bounded:] = True
    weights = _solve(moments, free)
    for _ in range(3 * count):
        entering, steepest = -1, _TOLERANCE
        for each in range(bounded):
            slope = moments[each, count]
            for other in range(count):
                slope -= moments[each, other] * weights[other]
            slope /= np.sqrt(moments[each, each] * moments[count, count])
            if not free[each] and slope > steepest:
                entering, steepest = each, slope
        if entering < 0:
            break
        free[entering], leaving = True, entering
        while leaving >= 0:  # go toward the free solution, until a weight reaches zero
            wanted, step, leaving = _solve(moments, free), 1.0, -1
            for each in range(bounded):
                if wanted[each] < 0 and weights[each] < step * (weights[each] - wanted[each]):
                    step, leaving = weights[each] / (weights[each] - wanted[each]), each
            for each in range(count):
                weights[each] += step * (wanted[each] - weights[each])
            if leaving >= 0:
                free[leaving], weights[leaving] = False, 0.0
    return weights


@compiled
def _solve(moments: Floats, free: Flags) -> Floats:
    """Gauss-Jordan elimination, which needs no pivoting since the moments are positive definite."""
    count, rows = len(free), moments.copy()
    for pivot in range(count):
        for row in range(count):
            if free[pivot] and free[row] and row != pivot:
                factor = rows[row, pivot] / rows[pivot, pivot]
                for column in range(pivot, count + 1):
                    rows[row, column] -= factor * rows[pivot, column]
    weights = np.zeros(count)
    for each in range(count):
        if free[each]:
            weights[each] = rows[each, count] / rows[each, each]
    return weights
