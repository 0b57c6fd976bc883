"""Columns of cells as Arrow arrays, and the way between them and NumPy.

`pyarrow.array`, `to_numpy` and Python scalars in compute calls all import pandas, which takes
longer than reading most files. These helpers use the buffers instead.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from knm.arrays import Flags, Floats, Ints

Cells: TypeAlias = Any  # a pyarrow.Array
Batch: TypeAlias = list[Cells]

MAX_COLUMNS = 20_000
BATCH_CELLS = 200_000


def from_texts(texts: Sequence[str]) -> Cells:
    """A string array in which empty cells are null."""
    encoded = [text.encode(errors="replace") for text in texts]
    lengths = np.fromiter(map(len, encoded), np.int32, len(encoded))
    offsets = np.concatenate([np.zeros(1, np.int32), lengths.cumsum(dtype=np.int32)])
    buffers = [np.packbits(lengths > 0, bitorder="little"), offsets, b"".join(encoded)]
    return pa.Array.from_buffers(pa.string(), len(texts), list(map(pa.py_buffer, buffers)))


def from_rows(rows: Sequence[Sequence[str]]) -> Batch:
    return [from_texts(column) for column in zip(*rows, strict=True)]


def in_batches(rows: Iterable[Sequence[str]], width: int) -> Iterator[Batch]:
    """Rows of `width` texts as batches of bounded size."""
    rows = iter(rows)
    while some := list(islice(rows, max(1, BATCH_CELLS // width))):
        yield from_rows(some)


def from_numbers(numbers: NDArray[Any]) -> Cells:
    buffer = pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, buffer])


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def present(cells: Cells) -> Flags:
    if not cells.null_count:
        return np.ones(len(cells), bool)
    return _bits(cells, 0) if cells.null_count < len(cells) else np.zeros(len(cells), bool)


def _bits(cells: Cells, buffer: int) -> Flags:
    bits = np.unpackbits(np.frombuffer(cells.buffers()[buffer], np.uint8), bitorder="little")
    return bits[cells.offset : cells.offset + len(cells)].view(bool)


def _filled(cells: Cells, dtype: type, fill: float) -> NDArray[Any]:
    if not len(cells):
        return np.empty(0, dtype)
    numbers: NDArray[Any] = np.frombuffer(cells.buffers()[1], dtype, len(cells), 8 * cells.offset)
    return np.where(present(cells), numbers, fill) if cells.null_count else numbers


def to_floats(cells: Cells) -> Floats:
    """Raises `pyarrow.ArrowInvalid` for text that is not a plain number."""
    if not pa.types.is_float64(cells.type):
        cells = cells.cast(pa.float64(), safe=False)
    return _filled(cells, np.float64, np.nan)


def to_ints(cells: Cells, fill: int = 0) -> Ints:
    return _filled(cells.cast(pa.int64()), np.int64, fill)


def matches(cells: Cells, pattern: str) -> Flags:
    if not len(cells):
        return np.empty(0, bool)
    return _bits(pc.match_substring_regex(cells, pattern), 1) & present(cells)


def kept(cells: Cells, keep: Flags) -> Cells:
    return cells if keep.all() else cells.take(from_numbers(np.flatnonzero(keep)))


def text_bytes(cells: Cells) -> tuple[bytes, NDArray[np.int32]]:
    """The bytes of a string array, and where each cell starts in them."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return b"" if data is None else data[starts[0] : starts[-1]].to_pybytes(), starts - starts[0]


def distinct(cells: Cells) -> tuple[list[str], Ints]:
    """The different texts in order of appearance, and each cell's index among them (-1 if null)."""
    encoded = cells.cast(pa.string()).dictionary_encode()
    return encoded.dictionary.to_pylist(), to_ints(encoded.indices, -1)


def runs(cells: Cells) -> tuple[Cells, Ints]:
    """One cell for each run of equal ones, and the runs' lengths."""
    encoded = pc.run_end_encode(cells)
    return encoded.values, np.diff(to_ints(encoded.run_ends), prepend=0)


def groups(codes: Ints) -> Iterator[tuple[int, Ints | slice]]:
    """Each code with the rows that have it, in their order."""
    if not len(codes):
        return
    if (codes == codes[0]).all():
        yield int(codes[0]), slice(None)
        return
    small = codes.astype(np.int16) if codes.max() < 2**15 else codes  # radix sort
    order = np.argsort(small, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        yield int(codes[rows[0]]), rows


def row_texts(batch: Batch, row: int) -> list[str]:
    return [(cells.slice(row, 1).cast(pa.string())[0].as_py() or "").strip() for cells in batch]


def typed_number(text: str) -> str:
    """A number that a format stored as one. The exponent says that its point is a decimal point."""
    return text if "." not in text or "e" in text.lower() else f"{text}e0"
