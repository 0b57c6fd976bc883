"""Decides what each column of a table is, once all of it has been seen."""

import numpy as np
import pyarrow as pa

from knm_replay.files.cells import distinct
from knm_replay.files.numbers import NumberColumn
from knm_replay.files.scan import Scan
from knm_replay.files.stream import Column, Role
from knm_replay.files.words import names_id, names_time


def find_columns(scan: Scan) -> list[Column]:
    slots = {index: slot for slot, index in enumerate(scan.columns)}
    units = scan.grid.units or [""] * len(scan.names)
    columns = []
    for index, (name, unit) in enumerate(zip(scan.names, units, strict=True)):
        if index not in slots:
            columns.append(Column(name, "time" if index in scan.timing.indices else "stream"))
            continue
        cells = scan.columns[index]
        role = _role(scan, index, bool(scan.whole[slots[index]]))
        if role != "empty" or scan.grid.names[index]:
            columns.append(Column(name, role, "".join(cells.unit or unit), slots[index]))
    return columns


def _role(scan: Scan, index: int, whole: bool) -> Role:
    cells, name = scan.columns[index], scan.grid.names[index]
    if not cells.is_numeric:
        return "true/false" if cells.truths > cells.words else "text" if cells.words else "empty"
    calendar_part = scan.timing.dated and name.lower() in ("year", "month", "hour", "minute")
    if names_time(name, surely=True) or calendar_part or (whole and names_id(name)):
        return "id"
    if whole and (index == 0 or not name):
        steps = np.diff(NumberColumn("").read(scan.first_batch[index]))
        counts_rows = len(steps) > 2 and bool((np.abs(steps) == 1).all() and steps.std() == 0)
        if not name and (counts_rows or (index == 0 and any(scan.grid.names))):
            return "id"
    return "variable"


def device_columns(scan: Scan, columns: list[Column]) -> list[str]:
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
