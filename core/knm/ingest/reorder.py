"""Puts a stream's rows in time order, sets aside those that do not belong, and finds the gaps.

A row that comes on time passes at once. One that jumps ahead waits for `reorder` more rows: they
either fill the jump, confirm it, or show that its date was wrong.

A logger that has been offline may send its backlog in chunks between live rows. If the live rows
have confirmed the jump, the backlog is late. If the backlog came first, they wait until it ends.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import NS_PER_S, Ints
from knm.compiled import compiled
from knm.config.lengths import format_duration
from knm.ingest.rows import Rows

_ROWS_TO_FIND_PERIOD = 32
_EVEN_ROWS_TO_FIND_PERIOD = 6
_ON_TIME_PERIODS = 1.75
_GAP_PERIODS = 10
_STRAY_PERIODS = 1_000  # a row this far from the others has a wrong date
_STRAY_S = 86_400
_CLOCK_STEP_ROWS = 3
_CELLS_AHEAD = 20_000  # of the live rows that wait for a backlog to end


@dataclass(slots=True)
class Gap:
    """No rows came between two times."""

    before_ns: int
    after_ns: int
    row: int  # the first one after it

    @property
    def length_ns(self) -> int:
        return self.after_ns - self.before_ns

    def holds(self, time_ns: int) -> bool:
        return self.before_ns < time_ns < self.after_ns

    def may_be_undone(self, time_ns: int, last_ns: int, period_ns: int) -> bool:
        """Whether a row within the gap may come from a clock that leapt and has been put right.

        Such a clock has moved on by the time that the rows up to `last_ns` took. A backlog starts
        earlier, where the gap does, or else at its newest end.
        """
        elapsed_ns = last_ns - self.after_ns + 1.5 * period_ns
        return elapsed_ns < time_ns - self.before_ns < self.length_ns // 2


@dataclass(slots=True)
class SetAside:
    """The counts have changed."""

    by_row: int  # the input row that brought it about
    notice: Notice | None = None


Ordered = Rows | Gap | SetAside | Notice

_CAUSES = {
    "repeated": "repeats the time of an earlier row",
    "late": "came too late to be put in order",
    "bad_time": "is dated far from the rows around it",
}


@dataclass(slots=True)
class ReorderBuffer:
    period_ns: int = 0  # 0 until it is known
    last_ns: int | None = None
    waiting: Rows = field(default_factory=Rows.empty)  # in time order once the period is known
    overtaken: int = 0  # rows that have passed ahead of those that wait
    late_in_a_row: int = 0
    counts: dict[str, int] = field(default_factory=dict)
    leap: Gap | None = None  # the latest gap, in case it was the clock that leapt
    settled_row: int = 0  # the row with which the period was found
    backlog: Gap | None = None  # a gap whose rows are being sent late
    ahead: Rows = field(default_factory=Rows.empty)  # live rows that came amid a backlog
    ahead_ns: int | None = None  # the last row that was overtaken

    def admit(self, rows: Rows, reorder: int, in_plant: bool = False) -> Iterable[Ordered]:
        """What passes, in order. `counts` is exact at each item, however the rows were cut.

        With `in_plant`, the period is found from few rows even if they are uneven, and the clock
        never goes back: the plant's other streams judge it.
        """
        if self.last_ns is not None and not len(self.waiting.numbers) + len(self.ahead.numbers):
            on_time_ns = int(_ON_TIME_PERIODS * self.period_ns)
            if _all_on_time(rows.times_ns, self.last_ns, on_time_ns):
                self.last_ns, self.late_in_a_row, self.overtaken = rows.times_ns.item(-1), 0, 0
                return (rows,)
        return self._sort(rows, reorder, in_plant)

    def pass_row(self, time_ns: int) -> bool:
        """As `admit`, for one row that is on time. If it is not, nothing has changed."""
        if self.last_ns is None or len(self.waiting.numbers) or len(self.ahead.numbers):
            return False
        if not 0 < time_ns - self.last_ns <= int(_ON_TIME_PERIODS * self.period_ns):
            return False
        self.last_ns, self.late_in_a_row, self.overtaken = time_ns, 0, 0
        return True

    def _sort(self, rows: Rows, reorder: int, in_plant: bool) -> Iterator[Ordered]:
        if not self.period_ns:
            rows = self.waiting.then(rows)
            self.waiting = Rows.empty()
            steps = np.diff(rows.times_ns[:_EVEN_ROWS_TO_FIND_PERIOD])
            even = len(steps) and steps[0] > 0 and (steps == steps[0]).all()
            needed = _EVEN_ROWS_TO_FIND_PERIOD if even or in_plant else _ROWS_TO_FIND_PERIOD
            if len(rows) < needed:
                self.waiting = rows.copy()
                return
            self._find_period(np.unique(rows.times_ns[:needed]))
            yield from self._start(rows[:needed], reorder)
            rows = rows[needed:]
        while len(rows):
            newest = self.waiting.times_ns[-1] if len(self.waiting) else self.last_ns
            count = min(1, len(rows)) if newest is None else _count_rising(rows.times_ns, newest)
            if count:
                self.late_in_a_row = self.overtaken = 0
                self.waiting = self.waiting.then(rows[:count] if count < len(rows) else rows)
                yield from self._release(reorder)
            else:
                count = 1
                late_before = self.late_in_a_row
                yield from self._place(rows[:1], reorder)
                if self.late_in_a_row > max(late_before, _CLOCK_STEP_ROWS - 1):
                    yield from self._clock_went_back(rows[:1], in_plant)
            if count == len(rows):
                break
            rows = rows[count:]

    def flush(self, silence_ns: int) -> Iterator[Ordered]:
        """At the end of the data: the rows that still wait, but for a last one far ahead."""
        if not self.period_ns and len(self.waiting):
            rows, self.waiting = self.waiting, Rows.empty()
            self._find_period(np.unique(rows.times_ns))
            yield from self._start(rows, _EVEN_ROWS_TO_FIND_PERIOD)
        if len(self.waiting) and self.last_ns is not None:
            alone = len(self.waiting) == 1 and self.waiting.times_ns[0] - self.last_ns > silence_ns
            if alone or self.overtaken:
                yield from self._drop_waiting(int(self.waiting.numbers.max()))
        yield from self._release(0)
        if len(self.ahead):
            self.waiting, self.ahead = self.ahead, Rows.empty()
            yield from self._drop_waiting(int(self.waiting.numbers.max()))

    def holds_row_by(self, time_ns: int) -> bool:
        return bool(self.period_ns and len(self.waiting) and self.waiting.times_ns[0] <= time_ns)

    def confirm(self, time_ns: int) -> Iterator[Ordered]:
        """Let the rows up to this time pass: the plant's other streams vouch for their dates."""
        count = int(self.waiting.times_ns.searchsorted(time_ns, "right"))
        self.waiting, later = self.waiting[:count], self.waiting[count:].copy()
        yield from self._release(0)
        self.waiting = later
        yield from self._release(len(later) + 1)

    def count(self, cause: str, why: str, row: int, rows: int = 1) -> Notice | None:
        """Count rows that are set aside, and say so at the 1st, 10th, 100th, ... of a cause."""
        before = self.counts.get(cause, 0)
        count = self.counts[cause] = before + rows
        if before and len(str(count)) == len(str(before)):
            return None
        return Notice("rows-set-aside", f"Row {row} {why} and was set aside ({count:,} so far).")

    def _stray_ns(self) -> int:
        return max(_STRAY_PERIODS * self.period_ns, _STRAY_S * NS_PER_S)

    def _find_period(self, times_ns: Ints) -> None:
        steps = np.diff(times_ns)
        if not len(steps):
            self.period_ns = NS_PER_S
            return
        middle = np.sort(steps)[(len(steps) - 1) // 2]
        usual = steps[(steps > middle / _ON_TIME_PERIODS) & (steps < middle * _ON_TIME_PERIODS)]
        self.period_ns = max(1, round(float(usual.mean())))

    def _start(self, rows: Rows, reorder: int) -> Iterator[Ordered]:
        """The first rows have no last one to be judged by, so a stray is told by its neighbours."""
        self.settled_row = int(rows.numbers[-1])
        ahead_ns = rows.times_ns[:, None].astype(float) - rows.times_ns
        alone = ((np.abs(ahead_ns) < self._stray_ns()).sum(axis=1) <= 2) & (len(rows) > 4)
        overtaken = np.triu((ahead_ns > _GAP_PERIODS * self.period_ns) & ~alone).any(axis=1)
        strays = alone | (overtaken if overtaken.sum() <= 2 else False)
        if strays.all():
            strays[:] = False
        _, firsts = np.unique(rows.times_ns, return_index=True)
        kept = firsts[~strays[firsts]]
        self.waiting = rows[kept]
        yield from self._release(reorder)
        for index in np.setdiff1d(np.arange(len(rows)), kept).tolist():
            cause = "bad_time" if strays[index] else "repeated"
            yield self._set_aside(cause, int(rows.numbers[index]), self.settled_row)

    def _release(self, reorder: int) -> Iterator[Ordered]:
        rows = self.waiting
        if not len(rows):
            return
        last_ns = int(rows.times_ns[0]) if self.last_ns is None else self.last_ns
        on_time_ns = int(_ON_TIME_PERIODS * self.period_ns)
        count = _count_released(rows.times_ns, last_ns, on_time_ns, reorder)
        if count == len(rows):
            self.waiting = Rows.empty()
        else:
            self.waiting, rows = rows[count:].copy(), rows[:count]
        if len(self.ahead) and len(rows):
            rows = self._with_rows_ahead(rows)
        gap_ns = min(_GAP_PERIODS * self.period_ns, 2**62)
        while len(rows):
            if rows.times_ns[0] - last_ns > gap_ns:
                self.leap = Gap(last_ns, int(rows.times_ns[0]), int(rows.numbers[0]))
                yield self.leap
            count = _count_before_gap(rows.times_ns, gap_ns)
            self.last_ns = last_ns = int(rows.times_ns[count - 1])
            if count == len(rows):
                yield rows
                break
            yield rows[:count]
            rows = rows[count:]

    def _with_rows_ahead(self, rows: Rows) -> Rows:
        """The rows that pass, with those from before their end that waited for a backlog."""
        count = int(self.ahead.times_ns.searchsorted(rows.times_ns[-1], "right"))
        merged = self.ahead[:count].widened(rows.values.shape[1]).then(rows)
        self.ahead = self.ahead[count:]
        return merged[np.unique(merged.times_ns, return_index=True)[1]]

    def _keep_ahead(self, time_ns: int) -> None:
        """Keep the overtaken rows if they follow on from those before them: that is no stray."""
        keep = int(np.searchsorted(self.waiting.times_ns, time_ns))
        rows, before_ns = self.waiting[keep:], self.ahead_ns
        if not len(rows):
            return
        self.ahead_ns, width = int(rows.times_ns[-1]), rows.values.shape[1]
        step_ns = 0 if before_ns is None else int(rows.times_ns[0]) - before_ns
        is_newest = not len(self.ahead) or rows.times_ns[0] > self.ahead.times_ns[-1]
        has_room = len(self.ahead) * (width + 2) < _CELLS_AHEAD
        if 0 < step_ns <= _GAP_PERIODS * self.period_ns and is_newest and has_room:
            self.ahead = self.ahead.widened(width).then(rows).copy()
            self.waiting = self.waiting[:keep]

    def _place(self, row: Rows, reorder: int) -> Iterator[Ordered]:
        """One row that is no newer than the newest."""
        time_ns, number = int(row.times_ns[0]), int(row.numbers[0])
        if time_ns == self.last_ns or time_ns in self.waiting.times_ns:
            yield self._set_aside("repeated", number, number)
        elif self.last_ns is not None and time_ns < self.last_ns:
            yield from self._count_late(number, time_ns, self.last_ns)
        else:
            self.late_in_a_row = 0
            self.overtaken += 1
            if self.overtaken > max(reorder, 1):
                self._keep_ahead(time_ns)
                yield from self._drop_waiting(number, after_ns=time_ns)
            merged = self.waiting.then(row)
            self.waiting = merged[np.argsort(merged.times_ns)]
            yield from self._release(reorder)
            if self.last_ns is not None and not len(self.waiting):
                if self.last_ns > time_ns:
                    self.counts["reordered"] = self.counts.get("reordered", 0) + self.overtaken
                    yield SetAside(number)
                self.overtaken = 0

    def _drop_waiting(self, by_row: int, after_ns: int = -(2**63)) -> Iterator[Ordered]:
        keep = int(np.searchsorted(self.waiting.times_ns, after_ns))
        strays, self.waiting = self.waiting[keep:], self.waiting[:keep]
        self.overtaken = 0
        for number in strays.numbers.tolist():
            yield self._set_aside("bad_time", number, by_row)

    def _count_late(self, row: int, time_ns: int, last_ns: int) -> Iterator[Ordered]:
        leap = self.leap
        if (
            leap
            and leap.holds(time_ns)
            and not leap.may_be_undone(time_ns, last_ns, self.period_ns)
        ):
            self.backlog, self.leap = leap, None
        if self.backlog and self.backlog.holds(time_ns):
            why = "is from a backlog that came after newer rows"
            yield SetAside(row, self.count("late", why, row))
            return
        is_stray = last_ns - time_ns > self._stray_ns()
        yield self._set_aside("bad_time" if is_stray else "late", row, row)
        self.late_in_a_row += 1

    def _clock_went_back(self, late: Rows, in_plant: bool) -> Iterator[Ordered]:
        assert self.last_ns is not None
        row, time_ns, leap = int(late.numbers[0]), int(late.times_ns[0]), self.leap
        if leap and not in_plant and 0 < time_ns - leap.before_ns < leap.length_ns // 2:
            yield from self._drop_waiting(row)
            self.last_ns, self.leap, self.late_in_a_row = time_ns, None, 0
            message = (
                f"The clock leapt {format_duration(leap.length_ns / NS_PER_S)} ahead at row "
                f"{leap.row} and has come back, so its rows are used again."
            )
            yield SetAside(row, Notice("clock", message))
        elif self.late_in_a_row == _CLOCK_STEP_ROWS:
            behind = format_duration((self.last_ns - time_ns) / NS_PER_S)
            message = (
                f"The clock went back (row {row} is {behind} behind), and rows are set aside "
                "until it catches up. If daylight saving time ended, name the time zone; if the "
                "clock was reset, send `relearn`."
            )
            yield SetAside(row, Notice("clock", message))

    def _set_aside(self, cause: str, row: int, by_row: int) -> SetAside:
        return SetAside(by_row, self.count(cause, _CAUSES[cause], row))


@compiled
def _all_on_time(times_ns: Ints, last_ns: int, on_time_ns: int) -> bool:
    for time_ns in times_ns:
        if time_ns <= last_ns or not 0 < time_ns - last_ns <= on_time_ns:
            return False
        last_ns = time_ns
    return len(times_ns) > 0


@compiled
def _count_rising(times_ns: Ints, newest_ns: int) -> int:
    for i in range(len(times_ns)):
        if times_ns[i] <= (times_ns[i - 1] if i else newest_ns):
            return i
    return len(times_ns)


@compiled
def _count_released(times_ns: Ints, last_ns: int, on_time_ns: int, reorder: int) -> int:
    for i in range(max(len(times_ns) - reorder, 0), len(times_ns)):
        if times_ns[i] - (times_ns[i - 1] if i else last_ns) > on_time_ns:
            return i
    return len(times_ns)


@compiled
def _count_before_gap(times_ns: Ints, gap_ns: int) -> int:
    for i in range(1, len(times_ns)):
        if times_ns[i] - times_ns[i - 1] > gap_ns:
            return i
    return len(times_ns)
