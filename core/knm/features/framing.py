"""Cuts rows into frames and describes each by its features."""

from dataclasses import dataclass, field

import numpy as np

from knm.arrays import NS_PER_S
from knm.config.bounds import MAX_CELLS, MAX_FRAME
from knm.config.settings import Settings
from knm.errors import SettingsError
from knm.features.fourier import feature_names, fourier_features
from knm.ingest.rows import Rows
from knm.state.tree import require

# A frame given as a duration falls back to raw rows where the rate leaves it fewer than this.
_FEWEST_FOURIER_ROWS = 16
_MOST_PENDING_CELLS = 2 * MAX_CELLS // 3
_NO_ROWS = Rows.empty()
_RATE_TOLERANCE = 0.05


def same_rate(period_ns: int, other_ns: int) -> bool:
    return abs(period_ns / other_ns - 1) <= _RATE_TOLERANCE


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
        most = min(MAX_FRAME, _MOST_PENDING_CELLS // (variables + 2))
        if length > most:
            raise SettingsError(
                f"a frame of {length:,} rows is over the limit of {most:,} "
                f"for {variables} variables"
            )
        hop = max(1, round(length * (1 - settings.overlap)))
        return cls(length, hop, settings.components, period_ns)

    def check(self) -> None:
        holds_components = self.length == 1 or 2 <= 2 * self.components <= self.length <= MAX_FRAME
        require(holds_components and 1 <= self.hop <= self.length and self.period_ns > 0, "frame")

    @property
    def period_s(self) -> float:
        """The time from one frame to the next."""
        return self.hop * self.period_ns / NS_PER_S

    @property
    def features(self) -> list[str]:
        """One variable's features. The first is its level: the raw value, or the frame's mean."""
        return [""] if self.length == 1 else feature_names(self.components)

    @property
    def unit(self) -> str:
        """What its frames are called in a message."""
        return "rows" if self.length == 1 else f"frames of {self.length} rows"

    def most_pending_cells(self, variables: int) -> int:
        return (self.length - 1) * (variables + 2)

    def frames(self, rows: Rows) -> Rows:
        """The frames that `rows` complete, with their features variable by variable."""
        if self.length == 1:
            return rows
        rows = self.pending.then(rows)
        values, length, hop = rows.values, self.length, self.hop
        count = max(0, (len(values) - length) // hop + 1)
        self.pending = rows[count * hop :].copy() if count * hop < len(values) else _NO_ROWS
        if not count:
            return _NO_ROWS
        # Overlap multiplies the rows, so they are transformed a bounded number at a time.
        reach = max(1, MAX_CELLS // (length * values.shape[1])) * hop
        rate_hz = NS_PER_S / self.period_ns
        parts = [
            fourier_features(
                values[start : start + reach + length - hop], length, hop, self.components, rate_hz
            )
            for start in range(0, count * hop, reach)
        ]
        features = parts[0] if len(parts) == 1 else np.concatenate(parts)
        ends = slice(length - 1, None, hop)
        return Rows(rows.numbers[ends], rows.times_ns[ends].copy(), features)

    def interrupt(self) -> None:
        """Drop the frame in progress, so that none spans a gap."""
        self.pending = _NO_ROWS
