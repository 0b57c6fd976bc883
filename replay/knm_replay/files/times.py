"""Finds a table's time column, or columns, and reads it as nanoseconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from knm.arrays import NS_PER_S, Floats, Ints
from knm.errors import DataError
from knm_replay.files.cells import Batch, Cells, is_text, matches, present, to_ints
from knm_replay.files.dates import DAY_NS, FIRST_YEAR, LAST_YEAR, NO_TIME, DateColumn, day_numbers
from knm_replay.files.names import find_name, no_such_column
from knm_replay.files.numbers import MISSING, NumberColumn
from knm_replay.files.options import ReadOptions
from knm_replay.files.words import names_time, time_unit_in, words_of

_UNIT_NS = {"s": NS_PER_S, "ms": 10**6, "us": 10**3, "ns": 1, "min": 60 * NS_PER_S}
_UNIT_NS |= {"h": 3600 * NS_PER_S, "d": DAY_NS, "excel": DAY_NS, "matlab": DAY_NS}
_DAY_OF_1970 = {"excel": 25_569, "matlab": 719_529}
_EARLIEST_NS, _LATEST_NS = ((year - 1970) * 365 * DAY_NS for year in (FIRST_YEAR, LAST_YEAR))
_EPOCH_S = (3e8, 5e9)  # 1979 to 2128
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_SAMPLE_ROWS = 2_000


@dataclass
class TimeColumn:
    """One column that holds the time, or a part of it."""

    index: int
    dates: DateColumn | None = None  # for written dates
    numbers: NumberColumn | None = None  # for counts of `unit`
    unit: str = "s"
    resolution_ns: int = 1
    has_date: bool = False
    has_clock: bool = True
    absolute: bool = False  # no zone applies

    def read(self, cells: Cells) -> Ints:
        if self.dates is not None:
            return self.dates.read(cells.cast(pa.string()))
        if self.numbers is None:
            return _typed_times(cells)
        if self.unit in ("us", "ns"):  # too many digits for a float
            try:
                return _scaled(to_ints(cells, NO_TIME), _UNIT_NS[self.unit])
            except pa.ArrowInvalid:
                pass
        counts = self.numbers.read(cells) - _DAY_OF_1970.get(self.unit, 0)
        unit_ns = _UNIT_NS[self.unit]
        valid = (counts > _EARLIEST_NS / unit_ns) & (counts < _LATEST_NS / unit_ns)
        fraction, whole = np.modf(np.where(valid, counts, 0))
        steps = np.rint(fraction * (unit_ns / self.resolution_ns)).astype(np.int64)
        times_ns = whole.astype(np.int64) * unit_ns + steps * self.resolution_ns
        return np.where(valid, times_ns, NO_TIME)

    def describe(self) -> str:
        if self.numbers is None:
            return ""
        if self.unit in _DAY_OF_1970:
            return f", as {'spreadsheet' if self.unit == 'excel' else 'MATLAB'} day numbers"
        return f", in {self.unit}" + (" since 1970" if self.has_date else "")


def _scaled(counts: Ints, unit_ns: int) -> Ints:
    valid = (counts > _EARLIEST_NS // unit_ns) & (counts < _LATEST_NS // unit_ns)
    return np.where(valid, counts * unit_ns, NO_TIME)


def _typed_times(cells: Cells) -> Ints:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("s"), safe=False)
    elif pa.types.is_time(cells.type):
        cells = cells.cast(pa.time64("ns"))
    return _scaled(to_ints(cells, NO_TIME), _UNIT_NS[cells.type.unit])


@dataclass
class Timing:
    """Where a table's times come from. With no columns, its rows are numbered."""

    columns: list[TimeColumn] = field(default_factory=list)
    calendar: list[int] = field(default_factory=list)  # the columns Year, Month, Day, Hour...
    _last_date_ns: int = NO_TIME

    @property
    def indices(self) -> list[int]:
        return self.calendar or [column.index for column in self.columns]

    @property
    def dated(self) -> bool:
        return bool(self.calendar) or any(column.has_date for column in self.columns)

    @property
    def absolute(self) -> bool:
        return any(column.absolute for column in self.columns)

    @property
    def clock_only(self) -> bool:
        return not self.dated and any(column.numbers is None for column in self.columns)

    def read(self, batch: Batch) -> Ints:
        if self.calendar:
            return _calendar_times([batch[index] for index in self.calendar])
        if len(self.columns) == 1:
            return self.columns[0].read(batch[self.columns[0].index])
        date, clock = (column.read(batch[column.index]) for column in self.columns)
        # Reports often write the date on its first row only.
        written = np.where(present(batch[self.columns[0].index]), np.arange(len(date)) + 1, 0)
        date = np.concatenate([[self._last_date_ns], date])[np.maximum.accumulate(written)]
        self._last_date_ns = int(date[-1])
        return np.where((date == NO_TIME) | (clock == NO_TIME), NO_TIME, date + clock)


def _calendar_times(columns: Sequence[Cells]) -> Ints:
    parts = np.array([NumberColumn("").read(cells) for cells in columns])
    valid = ((parts >= 0) & (parts < 10_000)).all(axis=0)
    parts = np.where(valid, parts, 0)
    days, exists = day_numbers(*parts[:3].astype(np.int64))
    seconds = np.array([3600, 60, 1][: len(parts) - 3]) @ parts[3:]
    times_ns = days * DAY_NS + np.rint(seconds * NS_PER_S).astype(np.int64)
    return np.where(valid & exists, times_ns, NO_TIME)


def find_timing(
    names: Sequence[str],
    units: Sequence[str],
    unnamed: Sequence[bool],
    batch: Batch,
    options: ReadOptions,
) -> Timing:
    """The time that `options` name, or the one that the first rows make plain."""
    sample = [cells[:_SAMPLE_ROWS] for cells in batch]

    def counted(index: int) -> TimeColumn | None:
        return _counted(index, sample[index], names[index], units[index], options.time_unit)

    if options.time is not None:
        indices = _named_indices(options.time, names)
        if len(indices) > 2:
            return Timing(calendar=indices[: len(_CALENDAR)])
        columns = []
        for index in indices:
            column = None if options.time_unit else _dated(index, sample[index])
            if (column := column or counted(index)) is None:
                raise _unreadable(names[index], sample[index])
            columns.append(column)
        return Timing(sorted(columns, key=lambda column: not column.has_date))

    written = [
        column
        for index, cells in enumerate(sample)
        if (_may_be_date(cells) or names_time(names[index]) or (index == 0 and unnamed[0]))
        and (column := _dated(index, cells))
    ]
    written.sort(key=lambda c: (-len(sample[c.index].unique()), not c.absolute))
    full = [column for column in written if column.has_date and column.has_clock]
    dates = [column for column in written if column.has_date]
    clocks = [column for column in written if not column.has_date]
    if dates and clocks and (not full or _all_midnight(full[0], sample)):
        return Timing([dates[0], clocks[0]])
    if full and len(sample[full[0].index].unique()) > 1:
        return Timing(full[:1])
    lowered = [name.lower() for name in names]
    calendar = [lowered.index(part) if part in lowered else -1 for part in _CALENDAR] + [-1]
    if calendar.index(-1) >= (4 if dates else 3):
        return Timing(calendar=calendar[: calendar.index(-1)])
    hour = find_name("hour", names)
    if dates and hour is not None and (column := counted(hour)):
        return Timing([dates[0], column])
    counts = [
        column
        for index, name in enumerate(names)
        if all(index != each.index for each in written)
        and _counts_time(name, units[index], index == 0, unnamed[index], sample[index])
        and (column := counted(index))
    ]
    # A date that never changes says when a test was made; its time is in another column.
    changing = [column for column in dates if len(sample[column.index].unique()) > 1]
    if best := [each for each in counts if each.has_date] or changing or counts or dates or clocks:
        return Timing(best[:1])
    for name, cells in zip(names, sample, strict=True):
        if names_time(name, surely=True) and cells.null_count < len(cells):
            raise _unreadable(name, cells)
    return Timing()


def _named_indices(flag: str, names: Sequence[str]) -> list[int]:
    if (index := find_name(flag, names)) is not None:
        return [index]
    indices = []
    for name in [] if flag.lower() == "none" else flag.split(","):
        if (index := find_name(name, names)) is None:
            raise DataError(no_such_column(name, "--time", names))
        indices.append(index)
    return indices


def _unreadable(name: str, cells: Cells) -> DataError:
    example = next(iter(cells.drop_null().cast(pa.string())[:1].to_pylist()), "")
    return DataError(
        f"{example[:60]!r} in column {name} is not a time; name the time column with --time, "
        "or number the rows with --time none and --rate"
    )


def _may_be_date(cells: Cells) -> bool:
    if not is_text(cells):
        return bool(pa.types.is_temporal(cells.type))
    return bool(matches(cells[:50], r"\d(:|[-/.] ?\d+[-/.]|[-/ ]?\pL{3}|T\d|[年년])").any())


def _all_midnight(column: TimeColumn, sample: Batch) -> bool:
    cells = sample[column.index]
    times_ns = _typed_times(cells) if column.dates is None else DateColumn().read(cells.cast("str"))
    return not (times_ns[times_ns != NO_TIME] % DAY_NS).any()


def _dated(index: int, cells: Cells) -> TimeColumn | None:
    """The column as dates or clock times, if most of its cells are."""
    kind = cells.type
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
    # Eight bare digits can be a date by chance, so nearly all of them must be.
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


def _counts_time(name: str, unit: str, first: bool, unnamed: bool, cells: Cells) -> bool:
    """Whether a column of numbers is the time, by its name or by how evenly it advances."""
    if names_time(name, surely=True):
        return True
    if not (first or names_time(name)):
        return False
    values = _finite(cells)
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) < 2:
        return False
    step = float(np.median(steps))
    even = bool((np.abs(steps - step) < abs(step) / 2).mean() > 0.8)
    if names_time(name) or unit.strip("[]()").lower() in ("s", "sec", "second", "seconds", "ms"):
        return even or (name != "T" and bool((steps > 0).mean() > 0.95))
    if _epoch_unit(float(np.median(values))):
        return even and (unnamed or bool((steps == step).mean() > 0.8))
    return unnamed and even and step > 0 and step != 1


def _epoch_unit(size: float) -> str | None:
    units = ("s", "ms", "us", "ns")
    return next((u for u in units if _EPOCH_S[0] < size * _UNIT_NS[u] / 1e9 < _EPOCH_S[1]), None)


def _counted(
    index: int, cells: Cells, name: str, unit: str, given: str | None
) -> TimeColumn | None:
    values = _finite(cells)
    if not len(values):
        return None
    size, steps = float(np.median(values)), np.abs(np.diff(values))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    unit = (
        given
        or time_unit_in(f"{name} {unit}")
        or _epoch_unit(size)
        or _day_number_unit(name, size, step)
        or "s"
    )
    column = TimeColumn(index, numbers=NumberColumn(name), unit=unit)
    if unit in _DAY_OF_1970:
        # Day numbers are rounded when they are written, so their last digits mean nothing.
        column.resolution_ns = NS_PER_S if step * 86_400 > 0.8 or not step else 10**6
        column.has_date, column.has_clock = True, bool((values % 1).any())
    elif _epoch_unit(size) == unit:
        column.has_date = column.absolute = True
        column.resolution_ns = min(1000, _UNIT_NS[unit])
    return column


def _day_number_unit(name: str, size: float, step: float) -> str | None:
    """Day numbers are told from seconds by their name, or by a step that is round only in days."""
    unit = "excel" if 29_000 < size < 66_000 else "matlab" if 723_000 < size < 760_000 else None
    dated_name = {"date", "datetime", "datum", "fecha", "day"} & set(words_of(name))
    step_s = step * 86_400
    round_as_seconds = abs(float(f"{step:.2g}") - step) <= step * 1e-4
    round_as_days = step_s > 0.8 and abs(step_s - round(step_s)) < max(0.02, step_s * 2e-3)
    return unit if dated_name or (round_as_days and not round_as_seconds) else None
