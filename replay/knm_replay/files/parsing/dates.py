"""Reads written dates, and settles whether day or month comes first."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from knm.arrays import DAY_NS, NS_PER_S, Flags, Ints
from knm.errors import DataError
from knm_replay.files.parsing.cells import Cells, distinct, groups, runs, text_bytes
from knm_replay.files.parsing.date_shapes import TO_SHAPE, Shape, parse_shape

NO_TIME = int(np.iinfo(np.int64).min)
# Any two times in these years differ by an amount that int64 nanoseconds can hold.
FIRST_YEAR, LAST_YEAR = 1890, 2150

_FEW_CELLS = 2_000
_ORDERS = {"day-first": "cba", "month-first": "cab", "year-first": "abc"}  # year, month, day
_PATTERNS = {
    "day-first": r"(?<![a-z/.-])(dd?|tt|jj|gg)[./-]mm?[./-](yy|jj|aa)",
    "month-first": r"(?<![a-z/.-])mm?[./-]dd?[./-]yy",
    "year-first": r"(?<![a-z/.-])yy[./-]mm[./-]dd",
}
_ISO = re.compile(r"0000-00-00[ T]00:00(:00(\.0{1,9})?)?(Z|[-+]00:00)?")
_MONTH_STARTS = (
    np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="datetime64[M]")
    .astype("datetime64[D]")
    .astype(np.int64)
)


class AmbiguousDatesError(DataError):
    """Nothing in the file shows the order of its dates. Another file may."""


def day_numbers(year: Ints, month: Ints, day: Ints) -> tuple[Ints, Flags]:
    """Days since 1970, and which of the dates exist."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    exists = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    index = np.where(exists, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = _MONTH_STARTS[index] + day - 1
    return days, exists & (days < _MONTH_STARTS[index + 1])


@dataclass
class _OrderEvidence:
    """How a column's dates come out in one order."""

    impossible: int = 0
    travel: int = 0  # days covered from row to row, forward or back
    longest_step: int = 0
    first_day: int | None = None
    last_day: int | None = None

    def add(self, days: Ints, exists: Flags) -> None:
        self.impossible += int((~exists).sum())
        days = days[exists]
        if len(days):
            if self.first_day is None or self.last_day is None:
                self.first_day = self.last_day = int(days[0])
            steps = np.abs(np.diff(days, prepend=self.last_day))
            self.travel += int(steps.sum())
            self.longest_step = max(self.longest_step, int(steps.max()))
            self.last_day = int(days[-1])


@dataclass
class DateColumn:
    """Reads one column of dates, clock times or both, as nanoseconds."""

    order: str | None = None  # when it is known
    orders_used: set[str] = field(default_factory=set)
    counts: Counter[str] = field(default_factory=Counter)  # cells with a date, a clock, a zone
    plain: bool = True  # every date so far was in ISO's own form
    _readings: dict[str, _OrderEvidence] = field(default_factory=dict)
    _example: str = ""
    _mark: str = ""

    def read(self, cells: Cells) -> Ints:
        if len(cells) > _FEW_CELLS and cells[1] in (cells[0], cells[2]):  # devices share times
            values, lengths = runs(cells)
            return np.repeat(self._read(values), lengths)
        return self._read(cells)

    def _read(self, cells: Cells) -> Ints:
        data, starts = text_bytes(cells)
        buffers = [None, pa.py_buffer(starts), pa.py_buffer(data.translate(TO_SHAPE))]
        shapes, codes = distinct(pa.Array.from_buffers(pa.string(), len(cells), buffers))
        digits = np.frombuffer(data, np.uint8)
        times_ns = np.zeros(len(cells), np.int64)
        valid, unordered = np.zeros(len(cells), bool), np.zeros(len(cells), bool)
        parts = {name: np.zeros(len(cells), np.int64) for name in "abc"}
        for code, rows in groups(codes):
            shape = parse_shape(shapes[code])
            if shape is None:
                self.plain &= not shapes[code]
                continue
            self.plain &= bool(_ISO.fullmatch(shapes[code]))
            fields = _fields(shape, digits, starts[:-1][rows])
            times_ns[rows], valid[rows] = _moments(shape, fields)
            count = int(valid[rows].sum())
            kinds = {"date": shape.has_date, "clock": shape.has_clock, "zone": shape.has_zone}
            self.counts.update({kind: count for kind, has in kinds.items() if has})
            if "a" in fields:
                unordered[rows] = True
                for name in "abc":
                    parts[name][rows] = fields[name]
                self._meet(shape, cells[int(unordered.argmax())].as_py())
        if unordered.any():
            days, exists = self._days({name: part[unordered] for name, part in parts.items()})
            times_ns[unordered] += days * DAY_NS
            valid[unordered] &= exists
        return np.where(valid, times_ns, NO_TIME)

    def _meet(self, shape: Shape, text: str) -> None:
        if not self._readings:
            self._example, self._mark = text.strip(), shape.date_mark
            short_year = shape.spans["c"][1] - shape.spans["c"][0] == 2
            orders = [each for each in _ORDERS if short_year or each != "year-first"]
            self._readings = {order: _OrderEvidence() for order in orders}

    def _days(self, parts: dict[str, Ints]) -> tuple[Ints, Flags]:
        results = {}
        for order in [self.order] if self.order else self._readings:
            results[order] = day_numbers(*(parts[name] for name in _ORDERS[order]))
            self._readings.setdefault(order, _OrderEvidence()).add(*results[order])
        order = min(results, key=lambda o: (self._readings[o].impossible, self._readings[o].travel))
        self.orders_used.add(order)
        return results[order]

    def settle(self, heading: str, file_name: str, decimal: str) -> tuple[str, str]:
        """The order of the whole column's dates, and the evidence unless all orders agree."""
        readings = self._readings
        fewest = min(reading.impossible for reading in readings.values())
        left = [order for order, reading in readings.items() if reading.impossible == fewest]
        if len(left) == 1:
            return left[0], "other orders give dates that do not exist"
        written = re.sub(r"(?<=\d)[-_./](?=\d)", "", f"{file_name} {heading}")
        tests: dict[str, Callable[[str], object]] = {
            "the header says so": lambda o: re.search(_PATTERNS[o], heading, re.IGNORECASE),
            "dates with dots do not start with the month": lambda o: (
                self._mark != "." or o != "month-first"
            ),
            "the days then follow each other": lambda o: (
                readings[o].travel <= 2 * min(readings[each].travel for each in left)
            ),
            "the steps are then even": lambda o: (
                readings[o].longest_step <= 2 * min(readings[each].longest_step for each in left)
            ),
            "the file's name or title has that date": lambda o: (
                str(np.datetime64(readings[o].first_day or 0, "D")).replace("-", "") in written
            ),
            "short years are seldom written first": lambda o: (
                self._mark == "-" or o != "year-first"
            ),
            "the numbers have decimal commas": lambda o: decimal == "," and o == "day-first",
        }
        for evidence, test in tests.items():
            left = [order for order in left if test(order)] or left
            if len(left) == 1:
                return left[0], evidence
        if len({(readings[o].first_day, readings[o].last_day) for o in left}) == 1:
            return left[0], ""
        raise AmbiguousDatesError(
            f"the date {self._example!r} can be read in more than one order, and nothing in the "
            f"file shows which; give {' or '.join(f'--dates {order}' for order in left)}"
        )


def _fields(shape: Shape, digits: np.ndarray, starts: np.ndarray) -> dict[str, Ints]:
    fields = {}
    for name, (start, stop) in shape.spans.items():
        stop = min(stop, start + 9)
        number = np.zeros(len(starts), np.int64)
        for at in range(start, stop):
            number *= 10
            number += digits[at:].take(starts) - ord("0")
        fields[name] = number * 10 ** (9 - stop + start) if name == "fraction" else number
    return fields


def _moments(shape: Shape, fields: dict[str, Ints]) -> tuple[Ints, Flags]:
    """Nanoseconds, leaving out a date of no known order, and which cells are real times."""
    zero = np.zeros_like(next(iter(fields.values())))
    hour, minute, second = (fields.get(name, zero) for name in ("hour", "minute", "second"))
    valid = (minute < 60) & (second <= 60) & ((hour <= 24) | (not shape.has_date))
    if shape.half_day:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (shape.half_day == "p"))
    seconds = (hour - (shape.zone_hours or 0)) * 3600 + minute * 60 + second
    if "days" in fields:
        seconds += fields["days"] * 86_400
        valid &= fields["days"] < 50_000
    if shape.offset_sign:
        offset_s = fields["offset_hour"] * 3600 + fields.get("offset_minute", zero) * 60
        seconds -= shape.offset_sign * offset_s
    if "year" in fields:
        month = fields["month"] if shape.month is None else zero + shape.month
        days, exists = day_numbers(fields["year"], month, fields.get("day", zero + 1))
        seconds += days * 86_400
        valid &= exists
    return seconds * NS_PER_S + fields.get("fraction", zero), valid
