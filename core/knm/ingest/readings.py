"""A stream's readings, as they wait for the rest of their plant.

Slow rows are readings as they are. Faster ones are averaged over five minutes of the clock, which
lines up the streams of a plant and makes its cost independent of their rate.
"""

import math
from dataclasses import dataclass, field
from itertools import takewhile

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import NS_PER_S, Ints
from knm.ingest.rows import Rows

SLOT_NS = 300 * NS_PER_S
_FAST_NS = 0.75 * SLOT_NS
_REACH = 1.5  # spans; readings further apart are not interpolated
_CELLS_WAITING = 30_000
_CELLS_BESIDE_VALUES = 8
_NOTES_WAITING = 200


def due_times(times_ns: Ints, period_ns: int) -> Ints:
    """Of the readings that these rows go into."""
    return times_ns if period_ns >= _FAST_NS else (times_ns // SLOT_NS + 1) * SLOT_NS


@dataclass(slots=True)
class Reading:
    due_ns: int  # the time at which it is compared
    row: int  # its last
    time_ns: int  # of that row
    values: list[float]  # none while its stream is joining the plant
    rows: list[float] = field(default_factory=list)  # behind each value, which is a sum until then

    def value(self, column: int | None) -> float:
        if column is None or column >= len(self.values):
            return math.nan
        if not self.rows:
            return self.values[column]
        return self.values[column] / self.rows[column] if self.rows[column] else math.nan

    def absorb(self, rows: Rows) -> None:
        """Sums are made row by row, so that their rounding does not depend on the blocks."""
        zeros = [0.0] * (rows.values.shape[1] - len(self.values))
        present = ~np.isnan(rows.values)
        terms = np.vstack((self.values + zeros, np.where(present, rows.values, 0.0)))
        self.values = terms.cumsum(axis=0)[-1].tolist()
        self.rows = (present.sum(axis=0) + np.array(self.rows + zeros)).tolist()
        self.row, self.time_ns = int(rows.numbers[-1]), int(rows.times_ns[-1])


@dataclass(slots=True)
class DeferredNotice:
    """What the inlet or the timeline had to say by this row, and the counts then."""

    row: int
    counts: dict[str, int]
    notice: Notice | None


@dataclass(slots=True)
class Readings:
    span_ns: int = 0  # the time that a reading stands for
    waiting: list[Reading] = field(default_factory=list)
    notes: list[DeferredNotice] = field(default_factory=list)
    last: Reading | None = None  # that was judged
    covered_ns: int = 0  # by it: less than the span where rows come faster than at first
    newest_ns: int | None = None  # of the rows that came
    joins_ns: int = 0  # rows up to this time only show that the stream is there

    def add(self, rows: Rows, period_ns: int, used: bool) -> None:
        self.span_ns = SLOT_NS if period_ns < _FAST_NS else period_ns
        if period_ns >= _FAST_NS:
            columns = (rows.numbers.tolist(), rows.times_ns.tolist(), rows.values.tolist())
            for row, time_ns, values in zip(*columns, strict=True):
                self.waiting.append(Reading(time_ns, row, time_ns, values if used else []))
            self.newest_ns = self.waiting[-1].time_ns
            return
        slots = rows.times_ns // SLOT_NS
        starts = [0, *(np.flatnonzero(np.diff(slots)) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
            slot, time_ns = int(slots[start]), int(rows.times_ns[start])
            due_ns = (slot + 1) * SLOT_NS
            if used:
                if not self.waiting or self.waiting[-1].due_ns != due_ns:
                    self.waiting.append(Reading(due_ns, 0, 0, []))
                self.waiting[-1].absorb(rows[start:stop])
            elif self.newest_ns is None or self.newest_ns // SLOT_NS != slot:
                self.waiting.append(Reading(time_ns, int(rows.numbers[start]), time_ns, []))
            self.newest_ns = int(rows.times_ns[stop - 1])

    def excess(self, width: int) -> int:
        """How many readings wait beyond what a snapshot should hold."""
        return max(0, len(self.waiting) - _CELLS_WAITING // (2 * width + _CELLS_BESIDE_VALUES))

    def trim_notes(self) -> None:
        if len(self.notes) > _NOTES_WAITING:
            spoken = [note for note in self.notes[:-1] if note.notice]
            self.notes = [*spoken[-_NOTES_WAITING // 2 :], self.notes[-1]]

    def notes_before(self, row: float) -> list[DeferredNotice]:
        due = list(takewhile(lambda note: note.row < row, self.notes))
        del self.notes[: len(due)]
        return due

    def take_next(self) -> Reading:
        reading, before = self.waiting.pop(0), self.last
        step_ns = reading.due_ns - before.due_ns if before and before.values else self.span_ns
        self.last, self.covered_ns = (
            reading,
            step_ns if 2 * step_ns <= self.span_ns else self.span_ns,
        )
        return reading

    def is_due(self, time_ns: int) -> bool:
        return bool(self.waiting) and self.waiting[0].due_ns == time_ns

    def is_ahead_of(self, time_ns: int) -> bool:
        """Whether it has nothing to say up to this time."""
        return not self.notes and (not self.waiting or self.waiting[0].due_ns > time_ns)

    def needed_until(self, time_ns: int) -> int:
        """How far the stream must be known before `at` can tell its values at this time."""
        following = self.waiting[0].due_ns if self.waiting else None
        if following == time_ns or self.last is None or not self.last.values:
            return time_ns
        reach_ns = self.last.due_ns + int(_REACH * self.span_ns)
        return reach_ns if following is None else min(following, reach_ns)

    def at(self, time_ns: int) -> list[tuple[Reading, float]]:
        """The readings, with their weights, that give the stream's values at this time."""
        if not self.waiting or not (after := self.waiting[0]).values:
            return []
        if after.due_ns == time_ns:
            return [(after, 1.0)]
        before = self.last
        if not (before and before.values) or after.due_ns - before.due_ns > _REACH * self.span_ns:
            return []
        share = (time_ns - before.due_ns) / (after.due_ns - before.due_ns)
        return [(before, 1 - share), (after, share)]
