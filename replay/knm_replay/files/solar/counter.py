"""Power from an energy counter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from knm.arrays import HOUR_NS, Floats, Ints
from knm.errors import DataError
from knm.solar.columns import units_of
from knm_replay.files.stream import FileColumn, RecordedStream
from knm_replay.files.tables.derive import chunks, with_columns, with_rows
from knm_replay.files.tables.spool import Spool, StoredRows

_INTERVALS_NS = tuple(HOUR_NS // parts for parts in (12, 6, 4, 2, 1))
# A count's step as a share of the peak: what is aimed at, and the most with which low sun is
# still told from no output.
_FINE, _COARSEST = 0.02, 0.1
_GAP_INTERVALS = 2.5
_GLITCH_PEAKS = 3


@dataclass(frozen=True)
class Counter:
    name: str
    unit: str  # where the file gives it apart from the name
    interval_ns: int
    step: float  # the smallest rise
    peak_rise: float  # in an interval

    @property
    def power_name(self) -> str:
        unit = units_of(f"{self.name} {self.unit}")[1]
        return f"Power ({unit.removesuffix('h')})" if unit else "Power"


def is_counter(values: Floats) -> bool:
    """Whether a column rises, apart from a daily reset or a reading that drops out."""
    steps = np.diff(values[np.isfinite(values)])
    rises = int((steps > 0).sum())
    return rises >= 5 and (steps < 0).sum() <= rises / 4


def thinned(stream: RecordedStream, interval_ns: int) -> tuple[Ints, Floats]:
    """The first row in each interval of the clock."""
    times, values, last = [], [], -(2**62)
    for times_ns, rows in chunks(stream):
        slots = times_ns // interval_ns
        first = np.diff(slots, prepend=last) != 0
        last = int(slots[-1])
        times.append(times_ns[first])
        values.append(rows[first])
    return np.concatenate(times), np.concatenate(values)


def mean_power(times_ns: Ints, counts: Floats, interval_ns: int) -> Floats:
    """For each row, since the last count before it, in the counter's unit per hour."""
    known = np.flatnonzero(np.isfinite(counts))
    power = np.full(len(counts), np.nan)
    if len(known) < 2:
        return power
    counts, steps_ns = counts[known], np.diff(times_ns[known])
    rises = np.diff(counts)
    usual_ns = max(interval_ns, float(np.median(steps_ns)))
    valid = (steps_ns > 0) & (rises >= 0) & ((steps_ns <= _GAP_INTERVALS * usual_ns) | (rises == 0))
    # After 1201, 0, 1201 nothing has been produced.
    valid[1:] &= ~((rises[:-1] < 0) & (counts[2:] >= counts[:-2]))
    rates = np.where(valid, rises * HOUR_NS / np.maximum(steps_ns, 1), np.nan)
    if (rates > 0).any():
        rates[rates > _GLITCH_PEAKS * np.quantile(rates[rates > 0], 0.95)] = np.nan
    power[known[1:]] = rates
    return power


def measure(stream: RecordedStream, name: str) -> tuple[Counter, Ints, Floats] | None:
    """The shortest interval over which the counter is fine enough, and the power then."""
    column, period_ns = stream.names.index(name), (stream.period_s or 0) * 1e9
    unit = next(each.unit for each in stream.summary.columns if each.name == name)
    found = None
    for interval_ns in (each for each in _INTERVALS_NS if each >= 0.9 * min(period_ns, HOUR_NS)):
        times_ns, values = thinned(stream, interval_ns)
        counts = values[:, column]
        power = mean_power(times_ns, counts, interval_ns)
        if not is_counter(counts) or not (power > 0).any():
            return found
        # Counts may be coarser than any one rise shows, so their differences are compared too.
        rises = np.diff(counts[np.isfinite(counts)])
        levels = np.diff(np.unique(np.round(rises[rises >= 0], 6)), prepend=0)
        step = float(levels[levels > 0].min(initial=rises.max()))
        peak_rise = float(np.quantile(power[power > 0], 0.98)) * interval_ns / HOUR_NS
        found = Counter(name, unit, interval_ns, step, peak_rise), times_ns, power
        if step <= _FINE * peak_rise:
            break
    return found


def with_power(
    streams: Sequence[RecordedStream], counter: Counter, name: str, spool: Spool
) -> list[RecordedStream]:
    """The streams with the power, called `name`, in the counter's place."""
    if counter.step > _COARSEST * counter.peak_rise:
        raise DataError(
            f"{streams[0].summary.file}: its only output is the energy counter {counter.name}, "
            f"which is too coarse to tell low sun from an outage: it counts in steps of "
            f"{counter.step:g}, and rises by about {counter.peak_rise:.3g} in a sunny hour; "
            "export the power, or the counter with more decimals"
        )
    summaries, converted = {}, []
    for stream in streams:
        column, old = stream.names.index(counter.name), stream.summary
        if id(old) not in summaries:
            numeric = [each for each in old.columns if each.is_numeric]
            numeric[column] = FileColumn(name, "variable")
            summaries[id(old)] = new = with_columns(old, numeric)
            new.choices["output"] = (
                f"{name}, from the rise of the counter {counter.name} "
                f"over {counter.interval_ns * 60 // HOUR_NS}min"
            )
        times_ns, values = thinned(stream, counter.interval_ns)
        values[:, column] = mean_power(times_ns, values[:, column], counter.interval_ns)
        stored = StoredRows(spool, values.shape[1])
        stored.append(times_ns, values)
        converted.append(with_rows(stream, summaries[id(old)], stored))
    return converted
