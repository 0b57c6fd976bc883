"""Parsed rows, kept in a temporary file.

A file is parsed once, whole, so that its spelling is settled and its faults are found before any
row is sent. Its streams can then be read in any order, and again, with little memory.
"""

import os
import tempfile
import threading
import weakref
from array import array
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from knm.arrays import Floats, Ints
from knm.errors import DataError

_IN_MEMORY_BYTES = 2 << 20
_CELL_BYTES = 8


class Spool:
    """One temporary file for any number of streams. It goes when the last of them does."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        self.size = 0
        weakref.finalize(self, self._file.close)

    def write(self, offset: int, cells: Ints | Floats) -> None:
        try:
            with self._lock:
                self._file.seek(offset)
                self._file.write(np.ascontiguousarray(cells).data)
                self._file.flush()
        except OSError as error:
            raise DataError(
                f"cannot keep the parsed rows in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        self.size = max(self.size, offset + cells.nbytes)

    def read_into(self, offset: int, cells: Ints | Floats) -> None:
        if self.size > _IN_MEMORY_BYTES and hasattr(os, "preadv"):
            # Forked processes share the file's position, so it must not be used.
            os.preadv(self._file.fileno(), [cells.data], offset)
            return
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(cells.data)


class StoredRows:
    """One stream's rows in a spool, as pieces: each is its times, then its values row by row."""

    def __init__(self, spool: Spool, width: int) -> None:
        self.width = width
        self._spool = spool
        self._offsets = array("q")
        self._first_rows = array("q", [0])
        self._reversed = False

    def __len__(self) -> int:
        return self._first_rows[-1]

    def append(self, times_ns: Ints, values: Floats) -> None:
        self._offsets.append(self._spool.size)
        self._first_rows.append(len(self) + len(times_ns))
        self._spool.write(self._spool.size, times_ns)
        self._spool.write(self._spool.size, values)

    def reverse(self) -> None:
        self._reversed = not self._reversed

    def times(self, start: int, stop: int) -> Ints:
        times_ns = np.empty(stop - start, np.int64)
        for times_at, _, part in self._pieces(start, stop):
            self._spool.read_into(times_at, times_ns[part])
        return times_ns[::-1] if self._reversed else times_ns

    def values(self, start: int, stop: int) -> Floats:
        values = np.empty((stop - start, self.width))
        for _, values_at, part in self._pieces(start, stop):
            self._spool.read_into(values_at, values[part])
        return values[::-1] if self._reversed else values

    def replace(self, start: int, times_ns: Ints, values: Floats | None = None) -> None:
        step = -1 if self._reversed else 1
        for times_at, values_at, part in self._pieces(start, start + len(times_ns)):
            self._spool.write(times_at, times_ns[::step][part])
            if values is not None:
                self._spool.write(values_at, values[::step][part])

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[int, int, slice]]:
        """Where the times and values of these rows lie, and which of the rows each piece holds."""
        if self._reversed:
            start, stop = len(self) - stop, len(self) - start
        row, piece = start, bisect_right(self._first_rows, start) - 1
        while row < stop:
            first, end = self._first_rows[piece], self._first_rows[piece + 1]
            times_at = self._offsets[piece] + (row - first) * _CELL_BYTES
            cells_before = end - first + (row - first) * self.width
            values_at = self._offsets[piece] + cells_before * _CELL_BYTES
            yield times_at, values_at, slice(row - start, min(end, stop) - start)
            row, piece = end, piece + 1
