"""A stream's scores over time, held in bounded memory and downsampled for a chart."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from knm.arrays import Floats
from knm.events import Event, Scores

MOST_CELLS = 750_000
COLUMNS = ("time", "norm", "lower", "upper", "ratio")
_CHUNK_OVERHEAD_CELLS = 64  # the memory of its Python objects
_MOST_PENDING = 1_000


@dataclass(frozen=True, slots=True)
class _Chunk:
    offset: int
    names: tuple[str, ...]
    table: Floats  # windows × (COLUMNS, then names)

    @property
    def cells(self) -> int:
        return self.table.size + _CHUNK_OVERHEAD_CELLS

    def select(self, names: Sequence[str]) -> Floats:
        table = np.full((len(self.table), len(COLUMNS) + len(names)), np.nan)
        table[:, : len(COLUMNS)] = self.table[:, : len(COLUMNS)]
        for column, name in enumerate(names, len(COLUMNS)):
            if name in self.names:
                table[:, column] = self.table[:, len(COLUMNS) + self.names.index(name)]
        return table


class ScoreBuffer:
    """Keeps the newest `MOST_CELLS` numbers of those it is given."""

    def __init__(self) -> None:
        self.cells = 0
        self._has_overflowed = False
        self._chunks: list[_Chunk] = []
        self._pending: list[Scores] = []
        self._pending_offset = 0
        self._pending_cells = 0

    def add(self, event: Event, offset: int, written_at: float) -> None:
        if not isinstance(event, Scores) or not len(event.times):
            return
        if self._pending and (
            event.names != self._pending[0].names
            or len(self._pending) >= _MOST_PENDING
            or self._pending_cells >= MOST_CELLS // 20
        ):
            self.end_range()
        if not self._pending:
            self._pending_offset = offset
        self._pending.append(event)
        self._pending_cells += len(event.times) * (len(COLUMNS) + len(event.names))

    def end_range(self) -> None:
        if not (events := self._pending):
            return
        self._pending, self._pending_cells = [], 0
        lengths = [len(each.times) for each in events]
        columns = (
            np.concatenate([each.times for each in events]),
            np.concatenate([each.norms for each in events]),
            np.repeat([(each.lower, each.upper) for each in events], lengths, axis=0),
            np.concatenate([each.ratios for each in events]),
            np.concatenate([each.values for each in events]),
        )
        chunk = _Chunk(self._pending_offset, events[0].names, np.column_stack(columns))
        bisect.insort(self._chunks, chunk, key=lambda each: each.offset)
        self.cells += chunk.cells
        while self.cells > MOST_CELLS and len(self._chunks) > 1:
            self.cells -= self._chunks.pop(0).cells
            self._has_overflowed = True

    def fullness(self) -> float:
        return 1.0 if self._has_overflowed else (self.cells + self._pending_cells) / MOST_CELLS

    def series(
        self, names: Sequence[str], start: float | None, end: float | None, points: int
    ) -> dict[str, Any]:
        """Columns of at most `points` numbers, with the first few variables if none is named."""
        names = names or (self._chunks[-1].names[:4] if self._chunks else ())
        nothing = np.empty((0, len(COLUMNS) + len(names)))
        table = _without_repeats(np.vstack([nothing, *(p.select(names) for p in self._chunks)]))
        first = 0 if start is None else np.searchsorted(table[:, 0], start)
        last = len(table) if end is None else np.searchsorted(table[:, 0], end, side="right")
        table = table[first:last]
        columns = _downsample(table, points).T.tolist()
        variables = zip(names, columns[len(COLUMNS) :], strict=True)
        return {
            "windows": len(table),
            **dict(zip(COLUMNS, columns, strict=False)),
            "variables": [{"name": name, "values": values} for name, values in variables],
        }


def _without_repeats(table: Floats) -> Floats:
    """Where time runs back, after a worker's crash or a clock's reset, the later record wins."""
    table = table[np.isfinite(table[:, 0])]
    earliest_later = np.minimum.accumulate(np.append(table[:, 0], np.inf)[::-1])[::-1][1:]
    return table[table[:, 0] < earliest_later]


def _downsample(table: Floats, points: int) -> Floats:
    """Min-max downsampling: two rows for each bucket of windows, so that no peak is lost."""
    if len(table) <= points:
        return table
    edges = np.linspace(0, len(table), points // 2 + 1).astype(np.int64)
    lows, highs = (extreme.reduceat(table, edges[:-1]) for extreme in (np.fmin, np.fmax))
    falls = table[edges[:-1]] > table[edges[1:] - 1]
    pairs = np.stack((np.where(falls, highs, lows), np.where(falls, lows, highs)), axis=1)
    return pairs.reshape(-1, table.shape[1])
