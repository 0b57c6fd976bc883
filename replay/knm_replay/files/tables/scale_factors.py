"""Applies SunSpec's scale factors to a table of raw registers."""

from collections.abc import Iterable
from dataclasses import replace

from knm.ingest.sunspec import are_raw, is_scale_factor, scale_factors, scaled
from knm.text import listed
from knm_replay.files.stream import FileSummary
from knm_replay.files.tables.spool import StoredRows

_CELLS_AT_ONCE = 1 << 19


def apply_scale_factors(summary: FileSummary, streams: Iterable[StoredRows]) -> None:
    """Changes the rows in place, and leaves the factors out of the variables."""
    slots = {each.name: each.slot or 0 for each in summary.columns if each.role == "variable"}
    if not (factors := scale_factors(tuple(slots))):
        return
    registers, powers = ([slots[name] for name in names] for names in (factors, factors.values()))
    pieces = [
        (rows, start, min(start + step, len(rows)))
        for rows in streams
        for step in [max(1, _CELLS_AT_ONCE // rows.width)]
        for start in range(0, len(rows), step)
    ]
    summary.columns = [
        replace(each, role="id") if each.name in slots and is_scale_factor(each.name) else each
        for each in summary.columns
    ]
    if all(are_raw(rows.values(start, stop)[:, registers]) for rows, start, stop in pieces):
        for rows, start, stop in pieces:
            values = rows.values(start, stop).copy()
            values[:, registers] = scaled(values[:, registers], values[:, powers])
            rows.replace(start, rows.times(start, stop), values)
        summary.choices["scaled"] = f"{listed([*factors])}, by their SunSpec scale factors"
