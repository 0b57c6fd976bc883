"""Parquet files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from knm.errors import DataError
from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.options import NotARecordingError
from knm_replay.files.parsing.cells import BATCH_CELLS, Batch, Cells
from knm_replay.files.parsing.names import tidy


def _read(source: InputFile) -> Grid:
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
def _parquet(source: InputFile) -> Iterator[Any]:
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


FORMAT = Format(lambda file: file.head.startswith(b"PAR1"), _read, (".parquet", ".pq"))
