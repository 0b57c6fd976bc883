"""Reads a table's time column, or columns, as nanoseconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from knm.arrays import DAY_NS, HOUR_NS, NS_PER_S, Ints
from knm.epochs import EPOCH_UNIT_NS, TICK_NS, TICKS_OF_1970
from knm_replay.files.parsing.cells import Batch, Cells, present, to_ints
from knm_replay.files.parsing.dates import FIRST_YEAR, LAST_YEAR, NO_TIME, DateColumn, day_numbers
from knm_replay.files.parsing.numbers import NumberColumn

UNIT_NS = EPOCH_UNIT_NS | {"min": 60 * NS_PER_S, "hhmm": 60 * NS_PER_S, "hhmmss": NS_PER_S}
UNIT_NS |= {"h": HOUR_NS, "d": DAY_NS, "excel": DAY_NS, "matlab": DAY_NS}
UNIT_NS |= dict.fromkeys(TICKS_OF_1970, TICK_NS)
DAY_OF_1970 = {"excel": 25_569, "matlab": 719_529}
_TOO_LONG_FOR_FLOATS = ("us", "ns", *TICKS_OF_1970)
_EARLIEST_NS, _LATEST_NS = ((year - 1970) * 365 * DAY_NS for year in (FIRST_YEAR, LAST_YEAR))
_PART_SECONDS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}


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
    placeholder_date: bool = False  # a clock time that a spreadsheet dated 1899-12-30
    absolute: bool = False  # no zone applies

    def read(self, cells: Cells) -> Ints:
        if self.dates is not None and not pa.types.is_temporal(cells.type):
            return self.dates.read(cells.cast(pa.string()))
        if self.numbers is None:
            return typed_times(cells)
        zero = TICKS_OF_1970.get(self.unit, 0)
        if self.unit in _TOO_LONG_FOR_FLOATS:
            try:
                whole = to_ints(cells, NO_TIME)
                return _scaled(np.where(whole == NO_TIME, whole, whole - zero), UNIT_NS[self.unit])
            except pa.ArrowInvalid:
                pass
        counts = self.numbers.read(cells) - DAY_OF_1970.get(self.unit, zero)
        if self.unit in ("hhmm", "hhmmss"):
            counts = np.where(np.isfinite(counts), counts, np.nan)
            counts = counts // 10_000 * 3600 + counts // 100 % 100 * 60 + counts % 100
        unit_ns = UNIT_NS[self.unit]
        valid = (counts > _EARLIEST_NS / unit_ns) & (counts < _LATEST_NS / unit_ns)
        counts[~valid] = 0
        whole = np.trunc(counts)
        steps = np.rint((counts - whole) * (unit_ns / self.resolution_ns)).astype(np.int64)
        times_ns = whole.astype(np.int64) * unit_ns + steps * self.resolution_ns
        return np.where(valid, times_ns, NO_TIME)

    def expected_type(self) -> Any:
        """The Arrow type that has fitted every cell so far, if one has."""
        if self.dates is not None and self.dates.plain:
            zoned = self.dates.counts["zone"]
            if zoned in (0, self.dates.counts["date"]):
                return pa.timestamp("ns", "UTC" if zoned else None)
        if (
            self.numbers is not None
            and self.numbers.plain
            and self.unit not in _TOO_LONG_FOR_FLOATS
        ):
            return None if self.numbers.thousands else pa.float64()
        return None

    def describe(self) -> str:
        if self.numbers is None:
            return ""
        if self.unit in DAY_OF_1970:
            return f", as {'spreadsheet' if self.unit == 'excel' else 'MATLAB'} day numbers"
        if self.unit in TICKS_OF_1970:
            return ", as .NET ticks" if self.unit == "ticks" else ", as Windows file times"
        return f", in {self.unit}" + (" since 1970" if self.has_date else "")


def _scaled(counts: Ints, unit_ns: int) -> Ints:
    valid = (counts > _EARLIEST_NS // unit_ns) & (counts < _LATEST_NS // unit_ns)
    return np.where(valid, counts * unit_ns, NO_TIME)


def typed_times(cells: Cells) -> Ints:
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("s"), safe=False)
    elif pa.types.is_time(cells.type):
        cells = cells.cast(pa.time64("ns"))
    return _scaled(to_ints(cells, NO_TIME), UNIT_NS[cells.type.unit])


@dataclass
class Timing:
    """Where a table's times come from. With no columns, its rows are numbered."""

    columns: list[TimeColumn] = field(default_factory=list)
    calendar: dict[str, int] = field(default_factory=dict)  # the columns of year, month, day...
    _last_date_ns: int = NO_TIME

    @property
    def indices(self) -> list[int]:
        return [*self.calendar.values()] or [column.index for column in self.columns]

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
            return _calendar_times({part: batch[at] for part, at in self.calendar.items()})
        if len(self.columns) == 1:
            return self.columns[0].read(batch[self.columns[0].index])
        date, *clocks = (column.read(batch[column.index]) for column in self.columns)
        # Reports often write the date on its first row only.
        written = np.where(present(batch[self.columns[0].index]), np.arange(len(date)) + 1, 0)
        date = np.concatenate([[self._last_date_ns], date])[np.maximum.accumulate(written)]
        self._last_date_ns = int(date[-1])
        if self.columns[1].placeholder_date:
            clocks[0] = np.where(clocks[0] == NO_TIME, NO_TIME, clocks[0] % DAY_NS)
        parts = np.array([date, *clocks])
        return np.where((parts == NO_TIME).any(axis=0), NO_TIME, parts.sum(axis=0))


def _calendar_times(columns: Mapping[str, Cells]) -> Ints:
    numbers = np.array([NumberColumn("").read(cells) for cells in columns.values()])
    valid = ((numbers >= 0) & (numbers < 10_000)).all(axis=0)
    parts = dict(zip(columns, np.where(valid, numbers, 0), strict=True))
    ones = np.ones(numbers.shape[1])
    date = (parts.get(part, ones).astype(np.int64) for part in ("year", "month", "day"))
    days, exists = day_numbers(*date)
    days += parts.get("day of year", ones).astype(np.int64) - 1
    if "hhmm" in parts:
        parts["hour"], parts["minute"] = np.divmod(parts["hhmm"], 100)
    seconds = sum(parts.get(part, 0 * ones) * size for part, size in _PART_SECONDS.items())
    times_ns = days * DAY_NS + np.rint(seconds * NS_PER_S).astype(np.int64)
    return np.where(valid & exists, times_ns, NO_TIME)
