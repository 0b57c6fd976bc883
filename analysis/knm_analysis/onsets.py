"""When faults began and ended: a table of them, or one moment for every stream."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from knm.arrays import NS_PER_S, Flags
from knm.config.lengths import Length
from knm.errors import DataError, SettingsError
from knm_analysis.datasets import Dataset, TimeSeries

_LARGEST_TABLE_BYTES = 16 << 20


@dataclass(frozen=True)
class TimePoint:
    """A row number, a time on the data's own clock, or a time since the stream's first row."""

    amount: float
    is_row: bool = False
    from_start: bool = False

    @classmethod
    def parse(cls, text: str, zone: tzinfo = UTC) -> "TimePoint":
        """A flag's value: `160` is a row, `8.5s` or `10d` counts from the start, or a date."""
        try:
            length = Length.parse(text)
        except SettingsError:
            seconds = _date_s(text, zone)
            if seconds is None:
                raise SettingsError(
                    f"{text!r} is not a moment: give a row such as 160, a time from the start "
                    "such as 8.5s or 10d, or a date such as 2024-06-07T12:15"
                ) from None
            return cls(seconds)
        return cls(length.amount, is_row=not length.is_duration, from_start=length.is_duration)

    def row_in(self, series: TimeSeries) -> int:
        """The first row at or after this moment; the series' length if there is none."""
        if self.is_row:
            return int(min(self.amount, len(series)))
        seconds = self.amount + (series.clock_s[0] if self.from_start else 0)
        rounding_s = 1e-3 * series.period_ns / NS_PER_S
        return int(np.searchsorted(series.clock_s, seconds - rounding_s))


@dataclass(frozen=True)
class Onset:
    name: str | None  # a stream, a plant, or plant/stream; None for all
    start: TimePoint
    end: TimePoint | None = None  # the first healthy moment after the fault

    def concerns(self, plant: str, stream: str) -> bool:
        names = (plant, stream, f"{plant}/{stream}")
        return self.name is None or self.name in names or self.name.removesuffix(".csv") in names


def with_onsets(data: Dataset, onsets: Sequence[Onset]) -> Dataset:
    """The dataset with its truth. A stream that no onset concerns stays healthy."""
    faulty: dict[str, Flags] = {}
    for stream, series in data.streams.items():
        for onset in (each for each in onsets if each.concerns(data.plant, stream)):
            start = onset.start.row_in(series)
            if start == len(series):
                raise DataError(
                    f"{stream}: the onset lies after the last of its {len(series):,} rows; "
                    "check its unit and the time zone"
                )
            end = onset.end.row_in(series) if onset.end else len(series)
            if onset.name is None and end <= start:
                raise SettingsError("--onset: the fault must end after it begins")
            marks = faulty.setdefault(stream, np.zeros(len(series), bool))
            marks[start:end] = True
    return replace(data, faulty=faulty)


def read_onsets(path: Path, zone: tzinfo = UTC) -> list[Onset]:
    """A CSV with a header: name, onset and, if it has one, end. Numbers are seconds on the data's
    clock, or rows where the onset's heading has the word "row"."""
    header, *lines = _lines(path)
    if len(header) < 2 or _moment(header[1], False, zone):
        raise DataError(f"{path}: its first line must name the columns, as in run,onset_s")
    in_rows = bool(re.search(r"(?<![a-z])rows?(?![a-z])", header[1].lower()))
    has_end = len(header) > 2 and bool(re.match("end|stop|until", header[2].strip().lower()))
    onsets = []
    for number, cells in enumerate(lines, 2):
        name, start, end = (cell.strip() for cell in [*cells, "", "", ""][:3])
        if not start:
            continue
        texts = [start, end] if has_end and end else [start]
        moments = [moment for text in texts if (moment := _moment(text, in_rows, zone))]
        if len(moments) < len(texts):
            raise DataError(
                f"{path}, line {number}: give each moment as a number, 0 or more, "
                "or as a date such as 2024-06-07 12:15"
            )
        if len(moments) == 2 and moments[1].amount <= moments[0].amount:
            raise DataError(f"{path}, line {number}: the fault must end after it begins")
        onsets.append(Onset(name, *moments))
    if not onsets:
        raise DataError(f"{path}: it lists no onset")
    return onsets


def _lines(path: Path) -> list[list[str]]:
    try:
        if path.stat().st_size > _LARGEST_TABLE_BYTES:
            raise DataError(f"{path}: too large for a table of onsets")
        raw = path.read_bytes()
        wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        lines = raw.decode("utf-16" if wide else "utf-8-sig").strip().splitlines() or [""]
        return list(csv.reader(lines, delimiter=max(",;\t", key=lines[0].count)))
    except OSError as error:
        raise DataError(f"cannot read the onsets {path}: {error.strerror}") from None
    except (UnicodeDecodeError, csv.Error):
        raise DataError(f"{path}: not a table of onsets; save it as CSV in UTF-8") from None


def _moment(text: str, in_rows: bool, zone: tzinfo) -> TimePoint | None:
    try:
        amount = float(text.replace(",", "" if in_rows else "."))
    except ValueError:
        seconds = _date_s(text, zone)
        return None if seconds is None else TimePoint(seconds)
    return TimePoint(amount, in_rows) if math.isfinite(amount) and amount >= 0 else None


def _date_s(text: str, zone: tzinfo) -> float | None:
    try:
        date = datetime.fromisoformat(text.strip())
        return date.replace(tzinfo=date.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        return None
