"""Decides what each column of a table is, once all of it has been seen."""

import numpy as np
import pyarrow as pa

from knm_replay.files.parsing import words
from knm_replay.files.parsing.cells import distinct, is_text, matches
from knm_replay.files.parsing.numbers import NumberColumn
from knm_replay.files.stream import FileColumn, Role
from knm_replay.files.tables.scan import Scan


def find_columns(scan: Scan) -> list[FileColumn]:
    slots = {index: slot for slot, index in enumerate(scan.columns)}
    units = scan.grid.units or [""] * len(scan.names)
    columns = []
    for index, (name, unit) in enumerate(zip(scan.names, units, strict=True)):
        if index not in slots:
            columns.append(FileColumn(name, "time" if index in scan.timing.indices else "stream"))
            continue
        cells = scan.columns[index]
        role = _role(scan, index, bool(scan.whole[slots[index]]))
        if role != "empty" or scan.grid.names[index]:
            columns.append(FileColumn(name, role, "".join(cells.unit or unit), slots[index]))
    return columns


def _role(scan: Scan, index: int, whole: bool) -> Role:
    cells, name = scan.columns[index], scan.grid.names[index]
    if not cells.is_numeric:
        return "true/false" if cells.truths > cells.words else "text" if cells.words else "empty"
    if words.names_time(name, surely=True) or _is_calendar(scan, name, whole):
        return "id"
    if whole and (
        words.names_id(name) or "".join(scan.grid.units[index : index + 1]) == "Sequence"
    ):
        return "id"
    if whole and (index == 0 or not name):
        steps = np.diff(NumberColumn("").read(scan.first_batch[index]))
        counts_rows = len(steps) > 2 and bool((np.abs(steps) == 1).all() and steps.std() == 0)
        if not name and (counts_rows or (index == 0 and any(scan.grid.names))):
            return "id"
    return "variable"


def _is_calendar(scan: Scan, name: str, whole: bool) -> bool:
    """Whether a column repeats a part of the date. Alone, "Day" or "Min" may be a yield."""
    part = words.calendar_part(name)
    if part is None or not whole:
        return False
    parts = set(map(words.calendar_part, scan.names))
    plain = scan.timing.dated and name.lower() in ("year", "month", "hour", "minute")
    return plain or {"month", "day", "hour"} <= parts


def unread_times(scan: Scan, columns: list[FileColumn]) -> str | None:
    """A note on a text column that seems to hold times, in a table whose rows were numbered."""
    for column in (column for column in columns if column.role == "text"):
        cells = scan.first_batch[scan.names.index(column.name)][:50]
        if is_text(cells) and matches(cells, r"\d:\d\d").all():
            return (
                f"{cells[0].as_py()[:60]!r} in column {column.name} is no time in a known form, "
                "so the rows are numbered; give their rate with --rate"
            )
    return None


def variable_column(scan: Scan, columns: list[FileColumn]) -> str | None:
    """The column that names the variable, in a table that plainly has one value on each row."""
    values = [column.name for column in columns if column.role == "variable"]
    times = len(np.unique(scan.first_times_ns))
    if (
        len(values) != 1
        or not words.names_value(values[0])
        or times > 0.75 * len(scan.first_times_ns)
    ):
        return None
    for name in (column.name for column in columns if column.role == "text"):
        cells = scan.first_batch[scan.names.index(name)]
        if words.names_variable(name) and len(distinct(cells)[0]) > 1:
            return name
    return None


def device_columns(scan: Scan, columns: list[FileColumn]) -> list[str]:
    """The columns that tell apart the first rows which share a time, the plainest first."""
    _, moments = np.unique(scan.first_times_ns, return_inverse=True)
    found = {}
    for column in columns:
        cells = scan.first_batch[scan.names.index(column.name)]
        if column.role in ("text", "id") and not pa.types.is_temporal(cells.type):
            texts, codes = distinct(cells)
            pairs = np.unique(moments * (len(texts) + 1) + codes)
            if 1 < len(texts) <= len(codes) / 2 and len(pairs) >= 0.9 * len(codes):
                found[column.name] = (column.role != "text", len(texts))
    return sorted(found, key=found.__getitem__)
