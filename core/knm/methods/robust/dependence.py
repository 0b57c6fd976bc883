"""Which features depend on each other, linearly or not: kernel canonical correlations."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats
from knm.methods.kernel_norm.kernels import Kernel

_LANDMARKS = np.array([-1.5, -0.5, 0.5, 1.5])  # standard deviations
_SIZE = len(_LANDMARKS) + 1
_MOST_ROWS = 2_000


@dataclass(slots=True)
class Dependence:
    """A few whitened kernel features of each feature, with which all pairs are screened at once."""

    rows: slice
    bases: Floats  # frames × (features × their kernel features)

    @classmethod
    def of(cls, levels: Floats, kernel: Kernel) -> "Dependence":
        rows = slice(None, None, -(-len(levels) // _MOST_ROWS))
        values = np.nan_to_num(levels[rows]).T[:, :, None]
        bases = np.concatenate((values, kernel((values - _LANDMARKS) ** 2)), axis=2)
        bases -= bases.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(bases.transpose(0, 2, 1) @ bases / bases.shape[1])
        bases = bases @ (axes / np.sqrt(variances + 1e-4)[:, None])
        return cls(rows, bases.transpose(1, 0, 2).reshape(bases.shape[1], -1))

    def of_pairs(self) -> Floats:
        """Features × features: the sum of the squared canonical correlations, less chance's."""
        count, width = len(self.bases), self.bases.shape[1] // _SIZE
        squares = (self.bases.T @ self.bases / count) ** 2
        sums: Floats = squares.reshape(width, _SIZE, width, _SIZE).sum(axis=(1, 3))
        np.fill_diagonal(sums, 0)
        return sums - _SIZE**2 / count

    def explains(self, residual: Floats) -> Floats:
        """By feature: the share that it explains of a residual, plus that of its size."""
        both = np.array([residual[self.rows], np.abs(residual[self.rows])])
        both = np.nan_to_num(both - np.nanmean(both, axis=1, keepdims=True))
        both /= both.std(axis=1, keepdims=True) + 1e-12
        squares = (both @ self.bases / len(self.bases)) ** 2
        shares: Floats = squares.reshape(2, -1, _SIZE).sum(axis=(0, 2))
        return shares
