"""Which features depend on each other, linearly or not: kernel canonical correlations."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats
from knm.methods.kernel_norm.kernels import Kernel

_LANDMARKS = np.array([-1.5, -0.5, 0.5, 1.5])  # standard deviations
_SIZE = len(_LANDMARKS) + 1
_FINE_LANDMARKS, _FINE_SIGMA = np.linspace(-2.1, 2.1, 15), 0.3  # for a curve with many turns
_MOST_FINE, _FEWEST_FINE_ROWS = 32, 800  # features, and frames
_MOST_ROWS = 2_000


@dataclass(slots=True)
class Dependence:
    """A few whitened kernel features of each feature, with which all pairs are screened at once."""

    rows: slice
    bases: Floats  # frames × features × their kernel features
    fine: Floats  # the same with more landmarks, if the baseline can bear them

    @classmethod
    def of(cls, levels: Floats, kernel: Kernel) -> "Dependence":
        rows = slice(None, None, -(-len(levels) // _MOST_ROWS))
        values = np.nan_to_num(levels[rows]).T[:, :, None]
        fine = bases = _whitened(values, kernel((values - _LANDMARKS) ** 2))
        if len(values) <= _MOST_FINE and len(bases) >= _FEWEST_FINE_ROWS:
            fine = _whitened(values, kernel(((values - _FINE_LANDMARKS) / _FINE_SIGMA) ** 2))
        return cls(rows, bases, fine)

    def of_pairs(self) -> Floats:
        """Features × features: the sum of the squared canonical correlations, less chance's."""
        count, width, _ = self.bases.shape
        bases = self.bases.reshape(count, -1)
        squares = (bases.T @ bases / count) ** 2
        sums: Floats = squares.reshape(width, _SIZE, width, _SIZE).sum(axis=(1, 3))
        np.fill_diagonal(sums, 0)
        sums -= _SIZE**2 / count
        return sums

    def explains(self, residual: Floats) -> Floats:
        """By feature: the share that it explains of a residual, plus that of its size."""
        both = np.array([residual[self.rows], np.abs(residual[self.rows])])
        both = np.nan_to_num(both - np.nanmean(both, axis=1, keepdims=True))
        both /= both.std(axis=1, keepdims=True) + 1e-12
        shares: Floats = ((np.tensordot(both, self.fine, 1) / len(self.fine)) ** 2).sum(axis=(0, 2))
        return shares


def _whitened(values: Floats, kernels: Floats) -> Floats:
    """From features × frames × their values and kernels, to frames × features × bases."""
    bases = np.concatenate((values, kernels), axis=2)
    bases -= bases.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(bases.transpose(0, 2, 1) @ bases / bases.shape[1])
    bases = bases @ (axes / np.sqrt(variances + 1e-4)[:, None])
    return np.ascontiguousarray(bases.transpose(1, 0, 2))
