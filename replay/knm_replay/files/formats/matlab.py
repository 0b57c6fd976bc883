"""MATLAB files."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from knm.errors import DataError
from knm.text import listed
from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.options import NotARecordingError
from knm_replay.files.parsing.cells import BATCH_CELLS, MAX_COLUMNS, Batch, from_numbers
from knm_replay.files.parsing.names import listed_names
from knm_replay.files.sources import Source


def _sniff(file: InputFile) -> bool:
    headless = file.source.suffix == ".mat" and b"\0" in file.head  # as version 4 is
    return headless or bool(re.match(rb"MATLAB \d\.\d MAT", file.head))


def _read(file: InputFile) -> Grid:
    """The longest numeric arrays as columns. The format has to be read whole."""
    arrays = dict(_numeric_arrays(_load(file.source), ""))
    if (sheet := file.options.sheet) is not None:
        wanted = {n: a for n, a in arrays.items() if f"{n}.".startswith(f"{sheet}.")}
        if not wanted:
            raise DataError(f"no variable is named {sheet!r}; it has {listed_names([*arrays])}")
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


def _load(source: Source) -> Any:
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


FORMAT = Format(_sniff, _read, (".mat",))
