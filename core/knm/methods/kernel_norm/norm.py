"""The kernel norm m = ‖H K H‖_F of a window, where H = I - 11ᵀ/w centres the kernel matrix K.

With row sums r and total T of K, m² = Σk² - (2/w)Σr² + (T/w)². A step of the window changes one
row and one column of K, so it costs O(w·d). Source: Jorry et al., LUT University, 2026.
"""

import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled, compiled_in_place
from knm.methods.kernel_norm.kernels import Kernel, apply_kernel
from knm.state.tree import require, require_shapes

SIGMA_GRID = np.logspace(-6, 6, 121)

# Running sums drift, so they are recomputed after this many turns of the window.
_TURNS_BETWEEN_REFRESHES = 16


def squared_distances(window: Floats) -> Floats:
    distances = np.zeros((len(window), len(window)))
    for column in window.T:
        distances += (column[:, None] - column) ** 2
    return distances


def centred(matrix: Floats) -> Floats:
    means = matrix.mean(axis=0)
    result: Floats = matrix - means - means[:, None] + means.mean()
    return result


def kernel_norm(window: Floats, kernel: Kernel, sigma: float) -> float:
    """The definition in plain NumPy, for one window of frames × features."""
    return float(np.linalg.norm(centred(kernel(squared_distances(window) / sigma**2))))


def optimal_sigma(window: Floats, kernel: Kernel, eigenvalues: int = 3) -> float:
    """The σ on the grid that maximises the sum of the largest eigenvalues of the centred kernel."""
    distances = squared_distances(window)
    if not distances.any():
        return 1.0  # identical frames: every σ ties
    form, table = kernel.compiled_form()

    def centred_kernel(sigma: float) -> Floats:
        values = (distances / sigma**2).ravel()
        apply_kernel(values, form, table)
        return centred(values.reshape(distances.shape))

    # The sum of l eigenvalues is at most √l·‖Kc‖_F, which thresholds out most of the grid unseen.
    bounds = math.sqrt(eigenvalues) * _norms_at(SIGMA_GRID, distances, form, table)
    sums = np.full(len(SIGMA_GRID), -np.inf)
    for index in np.argsort(bounds)[::-1]:
        if bounds[index] < sums.max() * (1 - 1e-9):
            break
        spectrum = np.linalg.eigvalsh(centred_kernel(SIGMA_GRID[index]))
        sums[index] = spectrum[-eigenvalues:].sum()
    return float(SIGMA_GRID[sums.argmax()])


@dataclass(slots=True)
class SlidingNorm:
    """The kernel norm of the newest frames. K itself is not kept, only its sums."""

    kernel: Kernel
    sigma: float
    ring: Floats  # features × window, so that the distance loop runs over contiguous memory
    sums: Floats  # K's row sums, then Σk²
    steps: int = 0

    @classmethod
    def over(cls, window: Floats, kernel: Kernel, sigma: float) -> "SlidingNorm":
        norm = cls(kernel, sigma, np.array(window.T, order="C"), np.zeros(len(window) + 1))
        _refresh(norm.ring, norm.sums, sigma**-2, *kernel.compiled_form(), np.empty(len(window)))
        return norm

    @staticmethod
    def ring_of(window: Floats, steps: int) -> Floats:
        """The ring that holds `window` after so many steps: the inverse of `window()`."""
        return np.array(np.roll(window, steps % len(window), axis=0).T, order="C")

    def check(self) -> None:
        require(self.ring.ndim == 2 and self.ring.size and self.steps >= 0, "window")
        require_shapes(self, sums=(self.ring.shape[1] + 1,))

    def current(self) -> float:
        return _norm_from_sums(self.sums)

    def window(self) -> Floats:
        """The frames, oldest first."""
        oldest = self.steps % self.ring.shape[1]
        return np.concatenate((self.ring.T[oldest:], self.ring.T[:oldest]))

    def advance(self, frames: Floats) -> Floats:
        """Slide over `frames`, and return the norm of the window that ends at each."""
        form, table = self.kernel.compiled_form()
        frames, ring, sums = np.ascontiguousarray(frames), self.ring, self.sums
        scratch, norms = np.empty(2 * len(sums)), np.empty(len(frames))
        slide(frames, ring, sums, self.steps, self.sigma**-2, form, table, scratch, norms)
        self.steps += len(frames)
        return norms


@compiled_in_place
def slide(
    frames: Floats,
    ring: Floats,
    sums: Floats,
    steps: int,
    scale: float,
    form: int,
    table: Floats,
    scratch: Floats,
    norms: Floats,
) -> None:
    features, size = ring.shape
    leaving, entering = scratch[:size], scratch[size : 2 * size]
    for index in range(len(frames)):
        slot = (steps + index) % size
        leaving[:] = 0.0
        entering[:] = 0.0
        # Two features a pass halves the traffic to the sums.
        for feature in range(0, features - 1, 2):
            one, two = ring[feature], ring[feature + 1]
            old_one, new_one = one[slot], frames[index, feature]
            old_two, new_two = two[slot], frames[index, feature + 1]
            for i in range(size):
                leaving[i] += (one[i] - old_one) ** 2 + (two[i] - old_two) ** 2
                entering[i] += (one[i] - new_one) ** 2 + (two[i] - new_two) ** 2
            one[slot], two[slot] = new_one, new_two
        if features % 2:
            one = ring[-1]
            old_one, new_one = one[slot], frames[index, -1]
            for i in range(size):
                leaving[i] += (one[i] - old_one) ** 2
                entering[i] += (one[i] - new_one) ** 2
            one[slot] = new_one
        entering[slot] = 0.0
        for i in range(size):
            leaving[i] *= scale
            entering[i] *= scale
        apply_kernel(leaving, form, table)
        apply_kernel(entering, form, table)
        row_sum, change_in_squares = 0.0, 0.0
        for i in range(size):
            enters, leaves = entering[i] - 1, leaving[i] - 1
            sums[i] += enters - leaves
            row_sum += enters
            change_in_squares += enters * enters - leaves * leaves
        sums[slot] = row_sum
        sums[size] += 2 * change_in_squares
        norms[index] = _norm_from_sums(sums)
        # A window that falls flat leaves only rounding in the sums, which the root magnifies.
        cancelled = norms[index] < 1e-3 and (sums[size] != 0 or norms[index] != 0)
        collapsed = cancelled and abs(change_in_squares) > 0.25 * abs(sums[size])
        if collapsed or (steps + index + 1) % (_TURNS_BETWEEN_REFRESHES * size) == 0:
            _refresh(ring, sums, scale, form, table, leaving)
            norms[index] = _norm_from_sums(sums)


@compiled_in_place
def _refresh(
    ring: Floats, sums: Floats, scale: float, form: int, table: Floats, row: Floats
) -> None:
    """Recompute the sums. They are of K - 1: centring removes the 1, and less then cancels."""
    features, size = ring.shape
    sums[size] = 0.0
    for slot in range(size):
        row[:] = 0.0
        for feature in range(features):
            values = ring[feature]
            value = values[slot]
            for i in range(size):
                row[i] += (values[i] - value) ** 2
        for i in range(size):
            row[i] *= scale
        apply_kernel(row, form, table)
        row_sum, squares = 0.0, 0.0
        for i in range(size):
            row_sum += row[i] - 1
            squares += (row[i] - 1) ** 2
        sums[slot] = row_sum
        sums[size] += squares


@compiled
def _norms_at(sigmas: Floats, distances: Floats, form: int, table: Floats) -> Floats:
    size = len(distances)
    norms, row, squares = np.empty(len(sigmas)), np.empty(size), np.empty(size)
    for index in range(len(sigmas)):
        sums, scale = np.zeros(size + 1), sigmas[index] ** -2
        squares[:] = 0.0
        for slot in range(size):
            for i in range(size):
                row[i] = distances[slot, i] * scale
            apply_kernel(row, form, table)
            for i in range(size):  # K is symmetric, so its column sums serve
                sums[i] += row[i] - 1
                squares[i] += (row[i] - 1) ** 2
        sums[size] = squares.sum()
        norms[index] = _norm_from_sums(sums)
    return norms


@compiled
def _norm_from_sums(sums: Floats) -> float:
    size = len(sums) - 1
    total, squared_rows = 0.0, 0.0
    for i in range(size):
        total += sums[i]
        squared_rows += sums[i] * sums[i]
    return math.sqrt(max(sums[size] - 2 * squared_rows / size + (total / size) ** 2, 0.0))
