"""Queues what a stream's timeline lets pass, until the rest of the plant has caught up."""

from collections.abc import Iterable

import numpy as np

from knm.arrays import NS_PER_S
from knm.ingest.readings import Note, due_times
from knm.ingest.reorder import Gap, Passage, SetAside
from knm.ingest.rows import Rows
from knm.ingest.watermark import AWAY_NS
from knm.pipeline.stream import StreamMonitor
from knm.solar.member import Member

_TINY = 1e-30  # a misread register; dividing by it would overflow


def lateness_ns(stream: StreamMonitor) -> int:
    return int(stream.settings.solar.lateness * NS_PER_S) if stream.settings.solar else 0


def take(stream: StreamMonitor, passages: Iterable[Passage], watermark_ns: int) -> None:
    member = stream.solar
    assert member
    readings = member.readings
    for passage in passages:
        if isinstance(passage, Rows):
            _take_rows(stream, member, passage, watermark_ns)
        elif isinstance(passage, SetAside):
            readings.notes.append(Note(passage.by_row, stream.counts(), passage.notice))
        elif not isinstance(passage, Gap):
            readings.notes.append(Note(stream.inlet.rows_seen - 1, stream.counts(), passage))


def trim(stream: StreamMonitor) -> None:
    """Bound what still waits once the plant has judged what it can."""
    member = stream.solar
    assert member
    readings = member.readings
    readings.trim_notes()
    if excess := readings.excess(len(stream.inlet.names)):
        # The weather may run ahead and lose its oldest rows; an inverter that does has a bad clock.
        newest = readings.waiting[-1].row
        kept = slice(excess, None) if stream.state == "context" else slice(-excess)
        readings.waiting = readings.waiting[kept]
        why = "is dated far ahead of the plant's other streams"
        _set_aside(stream, member, "ahead", why, newest, excess)


def _take_rows(stream: StreamMonitor, member: Member, rows: Rows, watermark_ns: int) -> None:
    """Until a stream is known, nobody waits for it, so its first rows might be late or not.

    They are left out in either case, and the events do not depend on the order of arrival.
    """
    readings, timeline = member.readings, stream.timeline
    rows.values[np.abs(rows.values) < _TINY] = 0.0
    first_ns = int(rows.times_ns[0])
    if readings.newest_ns is None or first_ns - readings.newest_ns > AWAY_NS + 2 * readings.span_ns:
        readings.joins_ns = first_ns + lateness_ns(stream)
    if first_ns <= readings.joins_ns or rows.numbers.min() < timeline.settled_row:
        joining = (rows.times_ns <= readings.joins_ns) | (rows.numbers < timeline.settled_row)
        count = int(np.flatnonzero(joining)[-1]) + 1
        readings.add(rows[:count], timeline.period_ns, used=False)
        rows = rows[count:]
    late = int(due_times(rows.times_ns, timeline.period_ns).searchsorted(watermark_ns, "right"))
    if late:
        why = "came after its time had been judged (see `lateness`)"
        _set_aside(stream, member, "late", why, int(rows.numbers[late - 1]), late)
        readings.newest_ns = int(rows.times_ns[late - 1])
        rows = rows[late:]
    if len(rows):
        readings.add(rows, timeline.period_ns, used=True)


def _set_aside(
    stream: StreamMonitor, member: Member, cause: str, why: str, row: int, rows: int
) -> None:
    notice = stream.timeline.count(cause, why, row, rows)
    member.readings.notes.append(Note(row, stream.counts(), notice))
