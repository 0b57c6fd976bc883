"""Cuts a plant's streams into runs of rows, for `knm.ingest.interleave` to merge by time."""

from collections.abc import Sequence

import numpy as np

from knm.arrays import Floats, Ints
from knm_replay.files.stream import RecordedStream
from knm_replay.files.tables.clock import REACH, steady_times

_BUFFER_BYTES = 32 << 20  # for all of a plant's streams
_STREAM_BUFFER_BYTES = 1 << 20


class RowCursor:
    """Hands out one stream's rows in their order."""

    def __init__(
        self, stream: RecordedStream, columns: Sequence[int], max_rows: int, peers: int
    ) -> None:
        self._stream, self._columns, self._max_rows = stream, list(columns), max_rows
        budget = min(_BUFFER_BYTES // peers, _STREAM_BUFFER_BYTES)
        self._buffer_rows = max(16, budget // (8 * (stream.stored.width + 2)))
        if self._buffer_rows > max_rows:
            self._buffer_rows -= self._buffer_rows % max_rows
        self._next_row = 0
        self._fill()

    def _fill(self) -> None:
        start, rows = self._next_row, self._stream.rows
        stop = self._next_row = min(start + self._buffer_rows, rows)
        self._times_ns, values = self._stream.read(start, stop)
        self._values = values.take(self._columns, axis=1)
        before = min(start, REACH)
        around = self._stream.stored.times(start - before, min(stop + REACH, rows))
        self._due_ns = np.maximum.accumulate(steady_times(around)[before : before + stop - start])
        self._at = 0

    @property
    def due_ns(self) -> int | None:
        """When the next row is due, or None at the end."""
        return int(self._due_ns[self._at]) if self._at < len(self._due_ns) else None

    def take(self, before_ns: int) -> tuple[Ints, Floats]:
        start = self._at
        stop = start + max(1, int(self._due_ns[start:].searchsorted(before_ns)))
        self._at = stop = min(stop, start + self._max_rows)
        rows = self._times_ns[start:stop], self._values[start:stop]
        if stop == len(self._due_ns) and self._next_row < self._stream.rows:
            self._fill()
        return rows
