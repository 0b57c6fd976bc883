"""Joins the variables of a table that has one value on each row."""

from collections.abc import Mapping

import numpy as np

from knm_replay.files.tables.clock import steady_times
from knm_replay.files.tables.spool import Spool, StoredRows

_CELLS_AT_ONCE = 1 << 20


def joined(series: Mapping[int, StoredRows], slot: int, width: int, spool: Spool) -> StoredRows:
    """One row for each time, with column `slot` of each series in the column that keys it."""
    rows, done = StoredRows(spool, width), dict.fromkeys(series, 0)
    step = max(16, _CELLS_AT_ONCE // (len(series) * max(width, 8)))
    while ahead := {
        column: each.times(done[column], min(done[column] + step, len(each)))
        for column, each in series.items()
        if done[column] < len(each)
    }:
        due = {column: np.maximum.accumulate(steady_times(t)) for column, t in ahead.items()}
        unfinished = [due[c][-1] for c in ahead if done[c] + len(ahead[c]) < len(series[c])]
        until_ns = min(unfinished, default=np.iinfo(np.int64).max)
        taken = {c: ahead[c][: due[c].searchsorted(until_ns, "right")] for c in ahead}
        times_ns = np.unique(np.concatenate(list(taken.values())))
        values = np.full((len(times_ns), width), np.nan)
        for column, times in taken.items():
            start = done[column]
            done[column] += len(times)
            cells = series[column].values(start, done[column])[:, slot]
            values[times_ns.searchsorted(times), column] = cells
        rows.append(times_ns, values)
    return rows
