"""Streams that are made from the rows of another."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from knm.arrays import NS_PER_S, Floats, Ints
from knm_replay.files.stream import FileColumn, FileSummary, RecordedStream
from knm_replay.files.tables.clock import survey
from knm_replay.files.tables.spool import Spool, StoredRows

_CELLS_AT_ONCE = 1 << 19


def chunks(stream: RecordedStream) -> Iterator[tuple[Ints, Floats]]:
    """All rows, with a column for each of `names`, in pieces of bounded size."""
    step = max(1, _CELLS_AT_ONCE // stream.stored.width)
    return (stream.read(start, start + step) for start in range(0, stream.rows, step))


def with_columns(summary: FileSummary, columns: Iterable[FileColumn]) -> FileSummary:
    """The summary of streams that store just these numeric columns, in this order."""
    others = [replace(each, slot=None) for each in summary.columns if not each.is_numeric]
    numeric = [replace(column, slot=slot) for slot, column in enumerate(columns)]
    return replace(summary, columns=[*numeric, *others], choices=dict(summary.choices))


def with_rows(stream: RecordedStream, summary: FileSummary, stored: StoredRows) -> RecordedStream:
    found = survey(stored)
    return replace(
        stream,
        summary=summary,
        stored=stored,
        start_ns=found.start_ns,
        end_ns=found.end_ns,
        period_s=found.period_ns / NS_PER_S or None,
    )


def rewritten(
    stream: RecordedStream, rows: Iterable[tuple[Ints, Floats]], spool: Spool
) -> RecordedStream:
    """The stream with other rows of the same columns, or as it is if there are none."""
    slots = [column.slot or 0 for column in stream.summary.columns if column.is_numeric]
    stored = StoredRows(spool, stream.stored.width)
    for times_ns, values in rows:
        if len(times_ns):
            cells = np.full((len(times_ns), stored.width), np.nan)
            cells[:, slots] = values
            stored.append(times_ns, cells)
    return with_rows(stream, stream.summary, stored) if len(stored) else stream
