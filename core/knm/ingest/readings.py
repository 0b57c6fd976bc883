"""A stream's readings, as they wait for the rest of their plant.

Slow rows are readings as they are. Faster ones are averaged over five minutes of the clock, which
lines up the streams of a plant and makes its cost independent of their rate.
"""

import math
import sys
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import Floats, Ints
from knm.compiled import compiled, compiled_in_place
from knm.ingest.rows import Rows
from knm.ingest.slots import FAST_NS, SLOT_NS, due_times
from knm.state.tree import require, require_shapes

_REACH = 1.5  # spans; readings further apart are not interpolated
_KEPT = 2  # readings that were taken, to interpolate from and to tell a repeat by
_NOTICES_WAITING = 200


@dataclass(slots=True)
class DeferredNotice:
    """What the assembler or the reorder buffer had to say by this row, and the counts then."""

    row: int
    counts: dict[str, int]
    notice: Notice | None


@dataclass(slots=True)
class Readings:
    span_ns: int = 0  # the time that a reading stands for
    rows: Rows = field(default_factory=Rows.empty)  # each has the number and time of its last row
    due_ns: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # when each is compared
    taken: int = 0  # how many of the first readings are done with
    open_slot: Floats = field(default_factory=lambda: np.empty((2, 0)))  # its sums and counts
    notices: list[DeferredNotice] = field(default_factory=list)
    newest_ns: int | None = None  # of the rows that came
    joins_ns: int = 0  # rows up to this time only show that the stream is there

    def check(self) -> None:
        require_shapes(self, due_ns=(len(self.rows),))
        require(0 <= self.taken <= len(self.rows), "count of readings")
        require(self.open_slot.ndim == len(self.open_slot) == 2, "open reading")

    def add(self, rows: Rows, period_ns: int) -> None:
        width = rows.values.shape[1]
        if width > self.rows.values.shape[1]:
            self.rows = self.rows.widened(width)
        self.span_ns = SLOT_NS if period_ns < FAST_NS else period_ns
        self.newest_ns, due_ns = int(rows.times_ns[-1]), due_times(rows.times_ns, period_ns)
        if period_ns < FAST_NS:
            sums = np.zeros((2, width))
            if len(self.due_ns) > self.taken and self.due_ns[-1] == due_ns[0]:
                sums[:, : self.open_slot.shape[1]] = self.open_slot
                self.rows, self.due_ns = self.rows[:-1], self.due_ns[:-1]
            lasts, means = _slot_means(due_ns, rows.values, sums)
            rows, due_ns = Rows(rows.numbers[lasts], rows.times_ns[lasts], means), due_ns[lasts]
            self.open_slot = sums
        self.rows, self.due_ns = self.rows.then(rows), np.concatenate((self.due_ns, due_ns))

    @property
    def waiting(self) -> int:
        return len(self.due_ns) - self.taken

    @property
    def next_ns(self) -> float:
        """When the next reading is due."""
        return int(self.due_ns[self.taken]) if self.taken < len(self.due_ns) else math.inf

    def until(self, time_ns: int) -> slice:
        """The waiting readings that are due by this time."""
        return slice(self.taken, int(self.due_ns.searchsorted(time_ns, "right")))

    def end_of_run(self, start: int, stop: int) -> int:
        """The first reading after `start` that follows a gap or a notice, or else `stop`."""
        last_row = self.notices[0].row if self.notices else sys.maxsize
        return _end_of_run(self.due_ns, self.rows.numbers, start, stop, 2 * self.span_ns, last_row)

    def release(self, taken: slice) -> None:
        first = max(taken.stop - _KEPT, 0)
        self.rows, self.due_ns, self.taken = (
            self.rows[first:],
            self.due_ns[first:],
            taken.stop - first,
        )

    def drop(self, count: int, oldest: bool) -> None:
        """Give up so many of the readings that wait."""
        start = self.taken if oldest else len(self.due_ns) - count
        kept = np.delete(np.arange(len(self.due_ns)), slice(start, start + count))
        self.rows, self.due_ns = self.rows[kept], self.due_ns[kept]

    def known_until(self, passed_ns: int) -> float:
        """How far `interpolate` is final, given that no row will come for `passed_ns` or before."""
        last = int(self.due_ns.searchsorted(passed_ns, "right")) - 1
        if last < 0 or passed_ns - int(self.due_ns[last]) >= _REACH * self.span_ns:
            return math.inf
        return int(self.due_ns[last])

    def interpolate(self, column: int, times_ns: Ints, mark_repeats: bool = True) -> Floats:
        """One variable at these times. NaN beside a missing reading, and ∞ for a repeated value."""
        if column >= self.rows.values.shape[1]:
            return np.full(len(times_ns), np.nan)
        reach_ns = _REACH * self.span_ns
        return _interpolate(self.due_ns, self.rows.values, column, reach_ns, times_ns, mark_repeats)

    def hours(self, taken: slice) -> Floats:
        """The time that each reading stands for: less than the span where rows came faster."""
        return _hours(self.due_ns, taken.start, taken.stop, self.span_ns)

    def trim_notices(self) -> None:
        if len(self.notices) > _NOTICES_WAITING:
            spoken = [each for each in self.notices[:-1] if each.notice]
            self.notices = [*spoken[-_NOTICES_WAITING // 2 :], self.notices[-1]]


@compiled
def is_repeat(value: float, before: float) -> bool:
    """The mean of equal rows is equal only up to rounding."""
    return value != 0 and abs(value - before) <= 1e-11 * abs(value)


@compiled
def _slot_means(due_ns: Ints, values: Floats, sums: Floats) -> tuple[Ints, Floats]:
    """Each slot's last row and means. Sums go row by row, so blocks cannot change the rounding."""
    lasts, means, slot = np.empty(len(due_ns), np.int64), np.empty(values.shape), 0
    for row in range(len(due_ns)):
        if row and due_ns[row] != due_ns[row - 1]:
            sums[:], slot = 0.0, slot + 1
        lasts[slot] = row
        for column in range(values.shape[1]):
            if not math.isnan(values[row, column]):
                sums[0, column] += values[row, column]
                sums[1, column] += 1
            means[slot, column] = sums[0, column] / sums[1, column]
    return lasts[: slot + 1], means[: slot + 1].copy()


@compiled
def _interpolate(
    due_ns: Ints, values: Floats, column: int, reach_ns: float, times_ns: Ints, mark_repeats: bool
) -> Floats:
    found, later = np.full(len(times_ns), np.nan), 0
    for index in range(len(times_ns)):
        while later < len(due_ns) and due_ns[later] < times_ns[index]:
            later += 1
        if later == len(due_ns):
            break
        value = values[later, column]
        before = values[later - 1, column] if later else np.nan
        if due_ns[later] != times_ns[index]:
            step_ns = due_ns[later] - due_ns[later - 1]
            if not later or step_ns > reach_ns:
                continue
            value += (before - value) * (due_ns[later] - times_ns[index]) / step_ns
        found[index] = (
            np.inf if mark_repeats and is_repeat(values[later, column], before) else value
        )
    return found


@compiled_in_place
def _end_of_run(
    due_ns: Ints, numbers: Ints, start: int, stop: int, longest_ns: int, last_row: int
) -> int:
    for index in range(start + 1, stop):
        if due_ns[index] - due_ns[index - 1] > longest_ns or numbers[index] > last_row:
            return index
    return stop


@compiled
def _hours(due_ns: Ints, start: int, stop: int, span_ns: int) -> Floats:
    hours = np.empty(stop - start)
    for index in range(start, stop):
        step_ns = due_ns[index] - due_ns[index - 1] if index else span_ns
        hours[index - start] = (step_ns if 2 * step_ns <= span_ns else span_ns) / 3.6e12
    return hours
