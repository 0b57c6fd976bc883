"""Parquet and MATLAB files, whose cells already have types."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from knm.errors import DataError
from knm.text import listed
from knm_replay.files.cells import BATCH_CELLS, MAX_COLUMNS, Batch, Cells, Grid, from_numbers
from knm_replay.files.names import listed_names, tidy
from knm_replay.files.options import NotARecordingError, ReadOptions
from knm_replay.files.sources import Source


def read_parquet(source: Source) -> Grid:
    with _parquet(source) as file:
        schema = file.schema_arrow
        names = pa.Table.from_batches([], schema).flatten().column_names

    def batches() -> Iterator[Batch]:
        with _parquet(source) as file:
            for batch in file.iter_batches(max(1, BATCH_CELLS // len(names)), use_threads=False):
                columns = pa.Table.from_batches([batch]).flatten().columns
                yield [_simple(column.combine_chunks()) for column in columns]

    if not names:
        raise NotARecordingError("it is empty")
    names = ["" if re.fullmatch(r"__index_level_\d+__", name) else tidy(name) for name in names]
    return Grid(names, batches, choices={"format": "Parquet"})


@contextmanager
def _parquet(source: Source) -> Iterator[Any]:
    import pyarrow.parquet

    with source.open() as file:
        try:
            yield pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        except (pa.ArrowException, UnicodeDecodeError) as error:
            raise DataError(f"it is not a readable Parquet file ({error})") from None


def _simple(cells: Cells) -> Cells:
    """The cells as numbers, times, true/false or plain strings. Other kinds count as empty."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_temporal, pa.types.is_boolean)
    if any(is_kind(cells.type) for is_kind in kinds):
        return cells
    try:
        return cells.cast(pa.string())
    except pa.ArrowException:
        return pa.nulls(len(cells), pa.string())


def read_matlab(source: Source, options: ReadOptions) -> Grid:
    """The longest numeric arrays as columns. The format has to be read whole."""
    arrays = dict(_numeric_arrays(_load_matlab(source), ""))
    if options.sheet is not None:
        wanted = {n: a for n, a in arrays.items() if f"{n}.".startswith(f"{options.sheet}.")}
        if not wanted:
            raise DataError(
                f"no variable is named {options.sheet!r}; it has {listed_names([*arrays])}"
            )
        arrays = wanted
    if not arrays:
        raise NotARecordingError(
            "it has no numeric arrays; save a table or timetable with writetable instead"
        )
    rows = max(max(array.shape) for array in arrays.values())
    used = {name: array for name, array in arrays.items() if rows in array.shape}
    leaves = [name.rpartition(".")[2] for name in used]
    names: list[str] = []
    columns = []
    for (name, array), leaf in zip(used.items(), leaves, strict=True):
        name = leaf if leaves.count(leaf) == 1 else name
        table = array.reshape(rows, -1) if len(array) == rows else array.T
        if len(names) + table.shape[1] > MAX_COLUMNS:
            raise DataError(f"it has more than {MAX_COLUMNS:,} columns; choose with --sheet")
        for at in range(table.shape[1]):
            names.append(name if array.ndim == 1 else f"{name}_{at + 1}" if len(used) > 1 else "")
            columns.append(table[:, at])

    def batches() -> Iterator[Batch]:
        step = max(1, BATCH_CELLS // len(columns))
        for start in range(0, rows, step):
            parts = (column[start : start + step] for column in columns)
            yield [from_numbers(part.astype(part.dtype.newbyteorder("="))) for part in parts]

    grid = Grid(names, batches, choices={"format": f"MATLAB, variables {listed([*used], 20)}"})
    if shorter := [name for name in arrays if name not in used]:
        grid.notes["sheets"] = f"left out {listed(shorter, 10)}, of other lengths; see --sheet"
    return grid


def _load_matlab(source: Source) -> Any:
    from scipy.io import loadmat

    with source.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if file.read(10) == b"MATLAB 7.3":
            raise DataError("MATLAB's 7.3 format is not supported; save it with the -v7 option")
        file.seek(0)
        try:
            return loadmat(file, simplify_cells=True)
        except Exception as error:  # SciPy raises many kinds for a damaged file
            raise DataError(f"it is not a readable MATLAB file ({error})") from None


def _numeric_arrays(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, each in value.items():
            if not key.startswith("__"):
                yield from _numeric_arrays(each, f"{name}.{key}" if name else key)
    elif (
        isinstance(value, np.ndarray)
        and value.dtype.kind in "fiu"
        and value.ndim <= 2 <= value.size
    ):
        yield name, value
