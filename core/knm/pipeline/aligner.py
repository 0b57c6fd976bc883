"""Judges a plant's streams together, one moment at a time."""

import logging
import math
from collections.abc import Callable, Mapping

from knm.events import Event
from knm.ingest.watermark import NEVER, Clock, Clocks, Watermark
from knm.pipeline.stream import StreamMonitor
from knm.solar import judging
from knm.solar.intake import lateness_ns, take
from knm.solar.member import Member
from knm.solar.survey import survey

_END_NS = 2**63 - 1

Seat = tuple[str, StreamMonitor, Member]


class Meeting:
    """A view of a plant's solar streams. `touch` is told of each one that it changes."""

    def __init__(
        self, streams: Mapping[str, StreamMonitor], touch: Callable[[str], object]
    ) -> None:
        # The weather comes first, and then the order of the names, whatever that of arrival was.
        seats = [(name, each, each.solar) for name, each in streams.items() if each.solar]
        self._seats = sorted(seats, key=lambda seat: (seat[1].state != "context", seat[0]))
        self._lateness_ns = max((lateness_ns(stream) for _, stream, _ in seats), default=0)
        self._touch = touch
        self._clocks = Clocks()
        for _, stream, _ in seats:
            self._clocks.set(_clock(stream))
        self._caught_up = False  # with the watermark

    def advance(
        self, watermark: Watermark, changed: StreamMonitor, at_least_ns: int = NEVER
    ) -> list[Event]:
        """Move the watermark after a stream has had rows, and judge what it has passed."""
        before_ns = watermark.time_ns
        self._clocks.set(_clock(changed))
        watermark.advance(self._clocks, self._lateness_ns)
        watermark.time_ns = max(watermark.time_ns, min(at_least_ns, watermark.majority_ns))
        if watermark.time_ns > before_ns:
            for name, stream, _ in self._seats:
                if stream.timeline.holds_row_by(watermark.time_ns):
                    self._touch(name)
                    take(stream, stream.timeline.confirm(watermark.time_ns), before_ns)
                    self._clocks.set(_clock(stream))
        elif self._caught_up and changed.solar and changed.solar.readings.is_ahead_of(before_ns):
            return []
        return self._judge(watermark.time_ns)

    def drain(self, watermark: Watermark) -> list[Event]:
        """At the end of the data: judge all that waits."""
        for name, stream, _ in self._seats:
            self._touch(name)
            take(stream, stream.drain(), watermark.time_ns)
        return self._judge(_END_NS)

    def _judge(self, known_ns: int) -> list[Event]:
        events: list[Event] = []
        self._caught_up = False
        while True:
            queues = (member.readings.waiting for _, _, member in self._seats)
            time_ns = min((queue[0].due_ns for queue in queues if queue), default=None)
            if time_ns is None or time_ns > known_ns:
                self._caught_up = True
                break
            due = [seat for seat in self._seats if seat[2].readings.is_due(time_ns)]
            joining = [seat for seat in due if not seat[2].readings.waiting[0].values]
            for name, stream, member in joining:
                self._touch(name)
                events += judging.begin_turn(stream, member)[1]
            if not joining:
                if not self._is_known(time_ns, known_ns):
                    break
                events += self._moment(time_ns, due)
        for name, stream, member in self._seats:
            readings = member.readings
            if readings.notes and not (readings.waiting or len(stream.timeline.waiting)):
                self._touch(name)
                events += judging.tell_notes(stream, member, math.inf)
        return events

    def _is_known(self, time_ns: int, known_ns: int) -> bool:
        """Whether no row can still come that would change the values at this time."""
        return all(
            member.readings.needed_until(time_ns) <= max(known_ns, _passed_ns(stream))
            for _, stream, member in self._seats
        )

    def _moment(self, time_ns: int, due: list[Seat]) -> list[Event]:
        events: list[Event] = []
        has_inverter = any(stream.state != "context" for _, stream, _ in due)
        conditions = survey((seat[1] for seat in self._seats if has_inverter), time_ns)
        for name, stream, member in due:
            self._touch(name)
            reading, begun = judging.begin_turn(stream, member)
            events += begun
            try:
                events += judging.take_in(stream, member, reading)
                events += judging.judge_sensor(stream, member, reading)
                events += judging.judge_inverter(stream, member, reading, conditions)
            except Exception as error:  # a caller would blame whichever stream sent the last block
                if stream.state != "failed":
                    logging.getLogger(__name__).exception("Stream %r failed", name)
                    events += stream.fail(f"Stopped until `relearn`, after {error!r}"[:500])
        # The weather's rows reveal no silence: a weather file may well outlast the inverters'.
        for name, stream, member in self._seats if has_inverter else ():
            if silence := judging.check_silence(stream, member, time_ns):
                self._touch(name)
                events += silence
        return events


def _passed_ns(stream: StreamMonitor) -> int:
    return NEVER if stream.timeline.last_ns is None else stream.timeline.last_ns


def _clock(stream: StreamMonitor) -> Clock:
    passed_ns, timeline = _passed_ns(stream), stream.timeline
    heard_ns = int(timeline.waiting.times_ns.max()) if len(timeline.waiting) else passed_ns
    is_inverter = stream.state != "context"
    return Clock(passed_ns, heard_ns, timeline.period_ns, is_inverter, stream.reporter.stream)
