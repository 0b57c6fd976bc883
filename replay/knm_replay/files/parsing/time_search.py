"""Finds the column, or columns, that hold a table's time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Literal

import numpy as np
import pyarrow as pa

from knm.arrays import DAY_NS, NS_PER_S, Floats, Ints
from knm.epochs import TICKS_OF_1970, epoch_unit
from knm.errors import DataError
from knm_replay.files.options import ReadOptions
from knm_replay.files.parsing import words
from knm_replay.files.parsing.cells import Batch, Cells, is_text, matches, present
from knm_replay.files.parsing.dates import NO_TIME, DateColumn
from knm_replay.files.parsing.names import find_name, no_such_column
from knm_replay.files.parsing.numbers import MISSING, NumberColumn
from knm_replay.files.parsing.times import DAY_OF_1970, UNIT_NS, TimeColumn, Timing, typed_times

_EPOCH_S = (3e8, 5e9)  # 1979 to 2128
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_HINT_OF_DATE = re.compile(r"\d(:|[-/.] ?\d+[-/.]|[-/ ]?[^\W\d]{3}|T\d|[年년])")
_SAMPLE_ROWS = 2_000


@dataclass(frozen=True)
class _Sample:
    """A column's first rows."""

    index: int
    name: str
    unit: str
    unnamed: bool
    cells: Cells


def find_timing(
    names: Sequence[str],
    units: Sequence[str],
    unnamed: Sequence[bool],
    batch: Batch,
    options: ReadOptions,
) -> Timing:
    """The time that `options` name, or the one that the first rows make plain."""
    columns = [
        _Sample(index, names[index], units[index], unnamed[index], cells[:_SAMPLE_ROWS])
        for index, cells in enumerate(batch)
    ]
    if options.time is None:
        return _search(columns, options.time_unit)
    indices = _named_indices(options.time, names)
    if len(indices) > 2:
        return Timing(calendar=dict(zip(_CALENDAR, indices, strict=False)))
    named = []
    for sample in (columns[index] for index in indices):
        column = None if options.time_unit else _dated(sample)
        if (column := column or _counted(sample, options.time_unit)) is None:
            raise _unreadable(sample)
        named.append(column)
    return Timing(sorted(named, key=lambda column: not column.has_date))


def _search(columns: Sequence[_Sample], unit: str | None) -> Timing:
    """The best evidence first: written dates, then their parts, then numbers that advance."""

    def different(column: TimeColumn) -> int:
        return len(columns[column.index].cells.unique())

    def counted(part: str, part_unit: str) -> list[TimeColumn]:
        column = _counted(columns[parts[part]], part_unit) if part in parts else None
        return [column] if column else []

    parts = {part: each.index for each in columns[::-1] if (part := words.calendar_part(each.name))}
    written = [column for each in columns if _may_be_date(each) and (column := _dated(each))]
    written.sort(key=lambda column: (-different(column), not column.absolute))
    for column in written if len(written) > 1 else ():
        if column.has_date and (_sample_times(columns[column.index]) < DAY_NS).all():
            column.has_date, column.placeholder_date = False, True
    dates = [column for column in written if column.has_date]
    full = [column for column in dates if column.has_clock]
    clocks = [column for column in written if not column.has_date]
    if (
        dates
        and clocks
        and (not full or not (_sample_times(columns[full[0].index]) % DAY_NS).any())
    ):
        coarse = different(clocks[0]) < len(columns[0].cells)
        return Timing([dates[0], clocks[0], *(counted("millisecond", "ms") if coarse else [])])
    if full and different(full[0]) > 1:
        return Timing(full[:1])
    calendar = _calendar(parts)
    if calendar and (not dates or {"hour", "hhmm"} & calendar.keys()):
        return Timing(calendar=calendar)
    if dates and (hour := counted("hour", "h")):
        return Timing([dates[0], *hour, *counted("minute", "min")])
    taken = {column.index for column in written} | set(parts.values() if "month" in parts else ())
    counts = [
        (certainty, column)
        for each in columns
        if each.index not in taken
        and (certainty := _counts_time(each))
        and (column := _counted(each, unit))
    ]
    sure = [column for certainty, column in counts if certainty == "sure"]
    likely = [column for certainty, column in counts if certainty == "likely"]
    if days := [column for column in (*dates, *sure) if column.has_date and not column.has_clock]:
        others = [columns[column.index] for column in sure if not column.has_date]
        # Beside a date that never changes, a number is more likely the seconds of a test.
        others = others if different(days[0]) > 1 else []
        repeats = different(days[0]) < len(columns[0].cells)
        if repeats and (clock := clocks or [*filter(None, map(_clock_in_digits, others))]):
            return Timing([days[0], clock[0]])
    # A date that never changes says when a test was made; its time is in another column.
    changing = [column for column in dates if different(column) > 1]
    epochs = [column for column in sure if column.has_date]
    if best := epochs or changing or sure or clocks or likely or dates:
        return Timing(best[:1])
    for each in columns:
        if words.names_time(each.name, surely=True) and each.cells.null_count < len(each.cells):
            raise _unreadable(each)
    return Timing()


def _calendar(parts: dict[str, int]) -> dict[str, int]:
    """The columns that make up a time, from the year down for as long as none is missing."""
    date = ["year", "month", "day"] if {"month", "day"} <= parts.keys() else ["year", "day of year"]
    clock = ["hour", "minute"] if "hour" in parts else ["hhmm"]
    found = list(takewhile(parts.__contains__, [*date, *clock, "second", "millisecond"]))
    return {part: parts[part] for part in found} if len(found) >= len(date) else {}


def _named_indices(flag: str, names: Sequence[str]) -> list[int]:
    if (index := find_name(flag, names)) is not None:
        return [index]
    indices = []
    for name in [] if flag.lower() == "none" else flag.split(","):
        if (index := find_name(name, names)) is None:
            raise DataError(no_such_column(name, "--time", names))
        indices.append(index)
    return indices


def _unreadable(sample: _Sample) -> DataError:
    example = next(iter(sample.cells.drop_null().cast(pa.string())[:1].to_pylist()), "")
    return DataError(
        f"{example[:60]!r} in column {sample.name} is not a time; "
        "name the time column with --time, or number the rows with --time none and --rate"
    )


def _may_be_date(sample: _Sample) -> bool:
    cells, name = sample.cells, sample.name
    if (
        words.names_time(name)
        or words.mentions_time(name)
        or (sample.index == 0 and sample.unnamed)
    ):
        return True
    if not is_text(cells):
        return bool(pa.types.is_temporal(cells.type))
    return bool(_HINT_OF_DATE.search("\n".join(filter(None, cells[:50].to_pylist()))))


def _sample_times(sample: _Sample) -> Ints:
    cells = sample.cells
    typed = pa.types.is_temporal(cells.type)
    times_ns = typed_times(cells) if typed else DateColumn().read(cells.cast("str"))
    return times_ns.compress(times_ns != NO_TIME)


def _clock_in_digits(sample: _Sample) -> TimeColumn | None:
    """A time of day beside a date: 0.5, 12, 1200 or 120000."""
    values = _finite(sample.cells)
    if len(np.unique(values)) < 2 or values.min() < 0:
        return None
    sixties = bool((values % 100 < 60).all() and (values // 100 % 100 < 60).all())
    fits = {"d": values.max() < 1, "h": values.max() <= 24}
    fits |= {
        "hhmm": sixties and values.max() <= 2400,
        "hhmmss": sixties and values.max() <= 240_000,
    }
    unit = words.time_unit_in(f"{sample.name} {sample.unit}") or next(
        (u for u in fits if fits[u]), None
    )
    column = _counted(sample, unit) if unit else None
    return replace(column, resolution_ns=NS_PER_S) if column and unit in ("d", "h") else column


def _dated(sample: _Sample) -> TimeColumn | None:
    """The column as dates or clock times, if most of its cells are."""
    index, cells, kind = sample.index, sample.cells, sample.cells.type
    if pa.types.is_temporal(kind):
        return TimeColumn(
            index,
            has_date=pa.types.is_timestamp(kind) or pa.types.is_date(kind),
            has_clock=not pa.types.is_date(kind),
            absolute=getattr(kind, "tz", None) is not None,
        )
    cells, trial = cells.cast(pa.string()), DateColumn()
    readable = int((trial.read(cells) != NO_TIME).sum())
    filled = int((present(cells) & ~matches(cells, MISSING)).sum())
    # Bare digits can be a date by chance, so nearly all of them must be.
    share = 0.95 if matches(cells, r"^\d+$").mean() > 0.5 else 0.5
    if not readable or readable < share * filled:
        return None
    has = {kind: 2 * trial.counts[kind] > readable for kind in ("date", "zone")}
    clock = trial.counts["clock"] > 0
    return TimeColumn(
        index, DateColumn(), has_date=has["date"], has_clock=clock, absolute=has["zone"]
    )


def _finite(cells: Cells) -> Floats:
    column = NumberColumn("")
    values = column.read(cells)
    return values[np.isfinite(values)] if column.is_numeric else values[:0]


def _counts_time(sample: _Sample) -> Literal["sure", "likely"] | None:
    """Whether a column of numbers is the time, by its name or by how evenly it advances."""
    name, first = sample.name, sample.index == 0
    if words.names_time(name, surely=True):
        return "sure"
    in_seconds = sample.unit.lower() in ("s", "sec", "second", "seconds", "ms")
    if not (first or in_seconds or words.names_time(name) or words.mentions_time(name)):
        return None
    values = _finite(sample.cells)
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) < 2:
        return None
    size, step = float(np.median(values)), float(np.median(steps))
    onward = bool((steps * step > 0).mean() > 0.95)
    even = onward and bool((np.abs(steps - step) < abs(step) / 2).mean() > 0.8)
    if words.names_time(name) or (first and in_seconds):
        return "sure" if even or (onward and step > 0 and name != "T") else None
    epoch = _epoch_unit(size) is not None
    if words.mentions_time(name) or in_seconds:
        timely = onward if epoch else even and (steps > 0).all() and 100 * len(steps) >= len(values)
        return "likely" if timely else None
    if epoch:
        return "sure" if even and (sample.unnamed or (steps == step).mean() > 0.8) else None
    return "sure" if sample.unnamed and even and step > 0 and step != 1 else None


def _epoch_unit(size: float) -> str | None:
    """The unit in which `size` counts from 1970, if that gives a likely date."""
    unit = epoch_unit(size)
    if unit in TICKS_OF_1970:
        return unit
    return unit if _EPOCH_S[0] < size * UNIT_NS[unit] / NS_PER_S < _EPOCH_S[1] else None


def _counted(sample: _Sample, given: str | None) -> TimeColumn | None:
    name, values = sample.name, _finite(sample.cells)
    if not len(values):
        return None
    size, steps = float(np.median(values)), np.abs(np.diff(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    unit = (
        given
        or words.time_unit_in(f"{name} {sample.unit}")
        or _epoch_unit(size)
        or _day_number_unit(name, size, step)
        or "s"
    )
    column = TimeColumn(sample.index, numbers=NumberColumn(name), unit=unit)
    if unit in DAY_OF_1970:
        # Day numbers are rounded when they are written, so their last digits mean nothing.
        column.resolution_ns = NS_PER_S if step * 86_400 > 0.8 or not step else 10**6
        column.has_date, column.has_clock = True, bool((values % 1).any())
    elif unit in TICKS_OF_1970:
        # .NET's ticks are those of a local clock as often as not.
        column.has_date, column.absolute, column.resolution_ns = True, unit == "filetime", 100
    elif _epoch_unit(size) == unit:
        column.has_date = column.absolute = True
        column.resolution_ns = min(1000, UNIT_NS[unit])
    return column


def _day_number_unit(name: str, size: float, step: float) -> str | None:
    """Day numbers are told from seconds by their name, or by a step that is round only in days."""
    unit = "excel" if 29_000 < size < 66_000 else "matlab" if 723_000 < size < 760_000 else None
    dated_name = {"date", "datetime", "datum", "fecha", "day"} & set(words.words_of(name))
    step_s = step * 86_400
    round_as_seconds = abs(float(f"{step:.2g}") - step) <= step * 1e-4
    round_as_days = step_s > 0.8 and abs(step_s - round(step_s)) < max(0.02, step_s * 2e-3)
    return unit if dated_name or (round_as_days and not round_as_seconds) else None
