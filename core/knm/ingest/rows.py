"""Rows on their way through a monitor."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats, Ints
from knm.state.tree import require, require_shapes


@dataclass(slots=True)
class Rows:
    """Rows, or frames: a frame has its last row's number and time, and features for values."""

    numbers: Ints  # among the stream's input rows, from 0
    times_ns: Ints
    values: Floats  # NaN is a missing value

    @classmethod
    def empty(cls, width: int = 0) -> "Rows":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, width)))

    def check(self) -> None:
        require(self.values.ndim == 2, "table of rows")
        require_shapes(self, numbers=(len(self.values),), times_ns=(len(self.values),))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: slice | Ints) -> "Rows":
        return Rows(self.numbers[index], self.times_ns[index], self.values[index])

    def then(self, later: "Rows") -> "Rows":
        if not len(self.numbers):
            return later
        return Rows(
            np.concatenate((self.numbers, later.numbers)),
            np.concatenate((self.times_ns, later.times_ns)),
            np.concatenate((self.values, later.values)),
        )

    def copy(self) -> "Rows":
        """For keeping: a slice would keep its whole block alive."""
        return Rows(self.numbers.copy(), self.times_ns.copy(), self.values.copy())

    def widened(self, width: int) -> "Rows":
        """With missing values in new columns on the right."""
        values = np.full((len(self), width), np.nan)
        values[:, : self.values.shape[1]] = self.values
        return Rows(self.numbers, self.times_ns, values)
