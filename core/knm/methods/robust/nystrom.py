"""Nyström features: a few inputs' kernel to some landmarks of the baseline, and linear maps of it.

Source: Williams and Seeger, "Using the Nyström method to speed up kernel machines", 2001.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from knm.arrays import Floats, Ints, Singles
from knm.compiled import compiled_step
from knm.methods.kernel_norm.kernels import Kernel, apply_kernel
from knm.methods.kernel_norm.norm import optimal_sigma
from knm.state.tree import require, require_indexes, require_shapes

MapArrays: TypeAlias = tuple[Ints, Singles, Singles, Singles]

_GOLDEN = 0.6180339887498949
_ROWS_FOR_SIGMA = 24
_SIGMAS = (0.2, 5.0)  # in standard deviations; tied values would drive it to the grid's floor


@dataclass(slots=True)
class Basis:
    """The features of some inputs: their kernel to each landmark, the inputs themselves, and 1."""

    inputs: list[int]
    landmarks: Floats  # landmarks × inputs
    sigma: float

    @classmethod
    def of(
        cls, rows: Floats, inputs: list[int], count: int, kernel: Kernel, eigenvalues: int
    ) -> "Basis":
        """`rows` holds those inputs alone. σ maximises the variance, as the paper's does."""
        sigma = optimal_sigma(_spread_out(rows, _ROWS_FOR_SIGMA), kernel, eigenvalues)
        landmarks = _farthest_points(_spread_out(rows, 10 * count), count)
        return cls(inputs, landmarks, min(max(sigma, _SIGMAS[0]), _SIGMAS[1]))

    def features(self, rows: Floats, kernel: Kernel) -> Floats:
        points, landmarks = rows / self.sigma, self.landmarks / self.sigma
        q = (points**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1) - 2 * points @ landmarks.T
        apply_kernel(np.maximum(q, 0, out=q).ravel(), *kernel.compiled_form())
        return np.column_stack((q, rows, np.ones(len(rows))))


@dataclass(slots=True)
class KernelMaps:
    """Several bases of one size, each with the weights that take its features to its outputs."""

    inputs: Ints  # maps × inputs; a map with fewer repeats its first
    inverse_sigmas: Singles  # maps × inputs; 0 for a repeated input
    landmarks: Singles  # maps × inputs × landmarks, over σ
    weights: Singles  # maps × features × outputs

    @classmethod
    def of(cls, fits: list[tuple[Basis, Floats]], size: tuple[int, int, int]) -> "KernelMaps":
        """`size` is each map's inputs, landmarks and outputs."""
        inputs, landmarks, outputs = size
        maps = cls(
            np.zeros((len(fits), inputs), np.int64),
            np.zeros((len(fits), inputs), np.float32),
            np.zeros((len(fits), inputs, landmarks), np.float32),
            np.zeros((len(fits), landmarks + inputs + 1, outputs), np.float32),
        )
        for index, (basis, weights) in enumerate(fits):
            used = len(basis.inputs)
            maps.inputs[index] = basis.inputs + basis.inputs[:1] * (inputs - used)
            maps.inverse_sigmas[index, :used] = 1 / basis.sigma
            maps.landmarks[index, :used] = basis.landmarks.T / basis.sigma
            maps.weights[index, : landmarks + used] = weights[:-1]
            maps.weights[index, -1] = weights[-1]
        return maps

    def __len__(self) -> int:
        return len(self.inputs)

    def check_size(self, size: tuple[int, int, int], width: int) -> None:
        require(self.inputs.ndim == 2, "list of a kernel's inputs")
        count, (inputs, landmarks, outputs) = len(self), size
        require_shapes(self, inputs=(count, inputs), inverse_sigmas=(count, inputs))
        require_shapes(self, landmarks=(count, inputs, landmarks))
        require_shapes(self, weights=(count, landmarks + inputs + 1, outputs))
        require_indexes(self.inputs.ravel(), width, "list of a kernel's inputs")

    def inputs_of(self, index: int) -> list[int]:
        return list(dict.fromkeys(self.inputs[index].tolist()))

    def apply(self, frames: Floats, kernel: Kernel) -> Floats:
        """Frames × maps × outputs: what `apply_maps` gives, in plain NumPy."""
        values = frames[:, self.inputs]
        q = ((np.nan_to_num(values) * self.inverse_sigmas)[..., None] - self.landmarks) ** 2
        features = np.concatenate((kernel(q.sum(axis=2)), values, np.ones_like(values[..., :1])), 2)
        outputs: Floats = np.einsum("fmi,mio->fmo", features, self.weights)
        return outputs

    def arrays(self) -> MapArrays:
        return self.inputs, self.inverse_sigmas, self.landmarks, self.weights


def _spread_out(rows: Floats, count: int) -> Floats:
    """Some rows from all over, at steps that no cycle can keep time with."""
    return rows.take((np.arange(count) * _GOLDEN % 1 * len(rows)).astype(int), axis=0)


def _farthest_points(rows: Floats, count: int) -> Floats:
    squares = (rows**2).sum(axis=1)
    distances = squares[:, None] + squares - 2 * rows @ rows.T
    chosen = [int(squares.argmin())]
    nearest = distances[chosen[0]]
    while len(chosen) < count:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    return rows[chosen]


@compiled_step
def apply_maps(
    values: Floats, maps: MapArrays, form: int, table: Floats, kernels: Floats, out: Floats
) -> None:
    """One frame's `kernels`, maps × landmarks in a line, and its outputs, maps × outputs.

    A map has at most three inputs.
    """
    inputs, inverse_sigmas, landmarks, weights = maps
    count, dimensions, size = landmarks.shape
    outputs = weights.shape[2]
    for index in range(count):
        own = kernels[index * size : (index + 1) * size]
        for axis in range(dimensions):
            value = values[inputs[index, axis]] * inverse_sigmas[index, axis]
            value = 0.0 if value != value else value
            for i in range(size):
                own[i] = (own[i] if axis else 0.0) + (value - landmarks[index, axis, i]) ** 2
    apply_kernel(kernels[: count * size], form, table)
    for index in range(count):
        own = kernels[index * size : (index + 1) * size]
        # Four outputs at a time, so that their sums stay in registers.
        for block in range(outputs // 4):
            at = np.uint64(4 * block)
            one, two, three = at + np.uint64(1), at + np.uint64(2), at + np.uint64(3)
            a = b = c = d = 0.0
            for i in range(size):
                a += own[i] * weights[index, i, at]
                b += own[i] * weights[index, i, one]
                c += own[i] * weights[index, i, two]
                d += own[i] * weights[index, i, three]
            out[index, at], out[index, one], out[index, two], out[index, three] = a, b, c, d
        for output in range(outputs - outputs % 4, outputs):
            a = 0.0
            for i in range(size):
                a += own[i] * weights[index, i, output]
            out[index, output] = a
        first, last = values[inputs[index, 0]], values[inputs[index, dimensions - 1]]
        middle = values[inputs[index, 1]] if dimensions == 3 else 0.0
        last = last if dimensions > 1 else 0.0
        for output in range(outputs):
            linear = (
                first * weights[index, size, output] + middle * weights[index, size + 1, output]
            )
            linear += last * weights[index, size + dimensions - 1, output]
            out[index, output] += linear + weights[index, size + dimensions, output]
