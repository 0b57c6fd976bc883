"""Reads one file's table into streams."""

import csv
import io

import numpy as np

from knm_replay.files.options import NotARecordingError, ReadOptions
from knm_replay.files.sources import Source
from knm_replay.files.spool import Spool, StoredRows
from knm_replay.files.stream import Column, Reading, Stream


def read_table(
    source: Source, options: ReadOptions, spool: Spool, *, is_context: bool
) -> list[Stream]:
    with source.open() as file:
        text = io.TextIOWrapper(file, encoding="utf-8-sig")
        try:
            names = next(csv.reader(text))
            cells = np.loadtxt(text, delimiter=",", ndmin=2)
        except (ValueError, StopIteration):
            raise NotARecordingError("not a table of numbers") from None
    timed = "time" in names[0].lower()
    seconds = cells[:, 0] if timed else np.arange(len(cells)) / (options.rate or 1)
    times_ns = np.rint(seconds * 1e9).astype(np.int64)
    columns = [
        Column(name, "time" if timed and not at else "variable", slot=at)
        for at, name in enumerate(names)
    ]
    stored = StoredRows(spool, len(names))
    stored.append(times_ns, cells)
    reading = Reading(source.label, columns)
    return [Stream("", "", reading, stored, int(times_ns[0]), int(times_ns[-1]), None)]
