"""Which of a frame's columns a method sees, and what they are called."""

from dataclasses import dataclass, field

import numpy as np

from knm.arrays import Floats, Ints
from knm.events import Share
from knm.ingest.rows import Rows
from knm.state.tree import require_shapes


@dataclass(slots=True)
class Layout:
    variables: list[str]
    features: list[str]  # of each variable; one empty name for raw rows
    columns: Ints  # variable by variable, in the frame
    level_columns: Ints  # each variable's raw value or mean
    _whole: bool = field(init=False)

    def __post_init__(self) -> None:
        self._whole = np.array_equal(self.columns, np.arange(len(self.columns)))

    @classmethod
    def of(cls, names: list[str], features: list[str], kept: list[int], mean: bool) -> "Layout":
        first = 0 if mean or len(features) == 1 else 1
        starts = np.array(kept, np.int64) * len(features)
        columns = (starts[:, None] + np.arange(first, len(features))).ravel()
        return cls([names[index] for index in kept], features[first:], columns, starts)

    def check(self) -> None:
        variables = len(self.variables)
        require_shapes(self, columns=(variables * len(self.features),), level_columns=(variables,))

    def select(self, frames: Floats) -> Floats:
        if self._whole and frames.shape[1] == len(self.columns):
            return np.ascontiguousarray(frames)
        return frames.take(self.columns, axis=1)

    def levels(self, frames: Rows) -> Rows:
        """With one value for each variable that is watched."""
        if frames.values.shape[1] == len(self.variables):
            return frames
        return Rows(frames.numbers, frames.times_ns, frames.values.take(self.level_columns, 1))

    def columns_of(self, variable: int) -> slice:
        """Among the selected columns."""
        return slice(variable * len(self.features), (variable + 1) * len(self.features))

    def feature_labels(self) -> list[str]:
        return [
            f"{variable}.{feature}" if feature else variable
            for variable in self.variables
            for feature in self.features
        ]


def ranked_shares(
    names: list[str], weights: Floats, changes: list[str] | None = None
) -> list[Share]:
    """Shares that sum to 1, largest first."""
    total = weights.sum()
    shares = weights / total if total > 0 else np.full(len(names), 1 / len(names))
    return [
        Share(names[index], float(shares[index]), changes[index] if changes else "")
        for index in np.argsort(-shares, kind="stable")
    ]
