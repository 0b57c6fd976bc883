"""Cuts rows into frames and describes each by its features."""

from dataclasses import dataclass, field

import numpy as np

from knm.arrays import NS_PER_S, Floats
from knm.bounds import MAX_CELLS, MAX_FRAME
from knm.compiled import compiled
from knm.errors import SettingsError
from knm.features import feature_names, fourier_features
from knm.rows import Rows
from knm.settings import Settings

# A frame given as a duration falls back to raw rows where the rate leaves it fewer than this.
_FEWEST_FOURIER_ROWS = 16


@dataclass(slots=True)
class Framer:
    length: int  # 1 passes raw rows
    hop: int
    components: int
    period_ns: int
    pending: Rows = field(default_factory=Rows.empty)

    @classmethod
    def plan(cls, settings: Settings, period_ns: int, variables: int) -> "Framer":
        length = settings.frame.count(period_ns / NS_PER_S)
        if settings.frame.is_duration and length < max(
            _FEWEST_FOURIER_ROWS, 2 * settings.components
        ):
            length = 1
        if length > MAX_FRAME or length * (variables + 2) > MAX_CELLS:
            most = min(MAX_FRAME, MAX_CELLS // (variables + 2))
            raise SettingsError(
                f"a frame of {length:,} rows is over the limit of {most:,} for {variables} variables"
            )
        hop = max(1, round(length * (1 - settings.overlap)))
        return cls(length, hop, settings.components, period_ns)

    @property
    def period_s(self) -> float:
        """The time from one frame to the next."""
        return self.hop * self.period_ns / NS_PER_S

    @property
    def features(self) -> list[str]:
        """One variable's features. The first is its level: the raw value, or the frame's mean."""
        return [""] if self.length == 1 else feature_names(self.components)

    def frames(self, rows: Rows) -> Rows:
        """The frames that `rows` complete, each with all of one variable's features, then the next's."""
        if self.length == 1:
            return rows
        rows = self.pending.then(rows)
        count = max(0, (len(rows) - self.length) // self.hop + 1)
        self.pending = rows[count * self.hop :].copy()
        if not count:
            return Rows.empty()
        # Overlap multiplies the rows, so they are transformed a bounded number at a time.
        batch = max(1, 4 * MAX_CELLS // (self.length * rows.values.shape[1]))
        parts = [
            fourier_features(
                _cut(
                    rows.values[first * self.hop :],
                    min(batch, count - first),
                    self.length,
                    self.hop,
                ),
                self.components,
                NS_PER_S / self.period_ns,
            )
            for first in range(0, count, batch)
        ]
        features = parts[0] if len(parts) == 1 else np.concatenate(parts)
        ends = slice(self.length - 1, None, self.hop)
        return Rows(rows.numbers[ends], rows.times_ns[ends], features.reshape(count, -1))

    def interrupt(self) -> None:
        """Drop the frame in progress, so that none spans a gap."""
        self.pending = Rows.empty()


@compiled
def _cut(values: Floats, count: int, length: int, hop: int) -> Floats:
    """One row for each frame and variable."""
    variables = values.shape[1]
    frames = np.empty((count * variables, length))
    for frame in range(count):
        for variable in range(variables):
            out = frames[frame * variables + variable]
            for i in range(length):
                out[i] = values[frame * hop + i, variable]
    return frames
