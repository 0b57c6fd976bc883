"""Takes a solar plant's streams through time together, and closes its days."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from knm.arrays import NS_PER_S
from knm.events import Event
from knm.ingest.slots import most_waiting
from knm.ingest.watermark import NEVER, StreamClock, StreamClocks, Watermark
from knm.messages import Block
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.day_close import DayClose
from knm.pipeline.references import PlantReferences
from knm.pipeline.sensor_review import review_sensor
from knm.pipeline.stream import StreamPipeline
from knm.solar.calendar import PlantCalendar
from knm.solar.history import BINS, bin_of
from knm.solar.profile import DARK

_END_NS = 2**63 - 1
# The plant is gone through once for each minute that the watermark reaches. Streams whose clocks
# differ by seconds would otherwise make every row cost as much as the whole plant.
_STEP_NS = 60 * NS_PER_S


class PlantAligner:
    """A view of a plant's aligned streams. `touch` is told of each one that it changes."""

    def __init__(
        self,
        streams: Mapping[str, StreamPipeline],
        watermark: Watermark,
        calendar: PlantCalendar,
        touch: Callable[[str], object],
    ) -> None:
        # The weather comes first, and then the order of the names, whatever that of arrival was.
        aligned = [
            (name, each) for name, each in streams.items() if isinstance(each, AlignedStream)
        ]
        self._streams = dict(
            sorted(aligned, key=lambda pair: (pair[1].state != "context", pair[0]))
        )
        self._lateness_ns = max((each.lateness_ns for _, each in aligned), default=0)
        self.watermark, self._calendar, self._touch = watermark, calendar, touch
        self._references = PlantReferences(self._streams)
        self._clocks = StreamClocks()
        for _, stream in aligned:
            self._clocks.set(_clock(stream))

    def advance(self, changed: AlignedStream, block_began_ns: int) -> list[Event]:
        """Move the watermark after a stream has had a block, and take what it has passed."""
        before_ns = self.watermark.time_ns
        self._clocks.set(_clock(changed))
        if 2 * changed.readings.waiting > most_waiting(len(changed.assembler.names)):
            self.watermark.catch_up.end()
        self.watermark.advance(self._clocks, self._lateness_ns, block_began_ns)
        events = self._step(before_ns)
        return events if changed.readings.waiting else events + changed.tell_due_notices()

    def hear(self, block: Block, is_new: bool, now_s: float) -> list[Event] | None:
        """A live block has come at this time on the wall clock. None if it is yet to be handled."""
        if (stream := self._streams.get(block.stream)) is None or not len(block.times_ns):
            return None
        catch_up = self.watermark.catch_up
        catch_up.update(block, stream.pace, is_new, now_s, self._lateness_ns)
        if catch_up.until_s is None or not stream.gather(block):
            return None
        return self.handle_gathered() if stream.gathered and stream.gathered.is_full else []

    @property
    def has_gathered(self) -> bool:
        return any(each.gathered for each in self._streams.values())

    def handle_gathered(self) -> list[Event]:
        """In the order of their beginnings, so that none makes another late."""
        streams, events = self._streams.items(), []
        for _, name in sorted((s.gathered.times_ns[0], name) for name, s in streams if s.gathered):
            self._touch(name)
            events += self._streams[name].handle_gathered(self)
        return events

    def end_catch_up(self) -> list[Event]:
        """The streams that are still behind are waited for no longer."""
        before_ns = self.watermark.time_ns
        self.watermark.catch_up.end()
        self.watermark.advance(self._clocks, self._lateness_ns, _END_NS)
        return self._step(before_ns)

    def stop_waiting(self, silent: AlignedStream) -> list[Event]:
        """The last readings of a stream that has fallen silent need wait no longer."""
        watermark, last_ns = self.watermark, silent.buffer.last_ns or NEVER
        before_ns = watermark.time_ns
        watermark.time_ns = max(before_ns, min(last_ns, watermark.majority_ns))
        return self._step(before_ns, always=True)

    def drain(self) -> list[Event]:
        """At the end of the data: take all that waits, and close the last day."""
        for name, stream in self._streams.items():
            self._touch(name)
            stream.queue(stream.flush(), self.watermark.time_ns)
        events = self._take_until(_END_NS)
        for stream in self._streams.values():
            events += stream.tell_notices(math.inf)
        return events

    def _step(self, before_ns: int, always: bool = False) -> list[Event]:
        now_ns = self.watermark.time_ns
        if now_ns // _STEP_NS == before_ns // _STEP_NS and not always:
            return []
        known_ns: float = now_ns
        for name, stream in self._streams.items():
            if stream.buffer.holds_row_by(now_ns):
                self._touch(name)
                stream.queue(stream.buffer.confirm(now_ns), before_ns)
                self._clocks.set(_clock(stream))
            known_ns = min(known_ns, stream.readings.known_until(max(now_ns, _passed_ns(stream))))
        return self._take_until(int(known_ns))

    def _take_until(self, known_ns: int) -> list[Event]:
        """A day is closed once a reading of a later one is due, or the data has ended."""
        events: list[Event] = []
        calendar, streams = self._calendar, self._streams.values()
        while True:
            next_ns = min((each.readings.next_ns for each in streams), default=math.inf)
            if next_ns > known_ns:
                break
            if calendar.began_ns is None:
                calendar.begin(int(next_ns))
            if next_ns < (stop_ns := calendar.dusk_ns or calendar.ends_ns):
                events += self._take(min(known_ns, stop_ns - 1))
            elif calendar.dusk_ns:
                events += self._review_suspects()
            elif not (self._is_lit(calendar.ends_ns) and calendar.postpone()):
                events += self._close_day(calendar.ends_ns, next_ns)
        newest_ns = (
            max((each.last_ns or NEVER for each in streams), default=NEVER)
            if known_ns == _END_NS
            else NEVER
        )
        if calendar.began_ns is not None and newest_ns >= calendar.began_ns:
            span_ns = max(each.readings.span_ns for each in streams)
            events += self._close_day(min(newest_ns + span_ns, calendar.ends_ns), math.inf)
        return events

    def _take(self, until_ns: int) -> list[Event]:
        events: list[Event] = []
        taken, newest_ns = [], NEVER
        self._references.forget()
        for name, stream in self._streams.items():
            if stream.readings.next_ns <= until_ns:
                self._touch(name)
                due = stream.readings.until(until_ns)
                events += stream.take(due, self._references)
                taken.append((stream.readings, due))
                # The weather's rows reveal no silence: a weather file may outlast the inverters'.
                if stream.state != "context":
                    newest_ns = max(newest_ns, int(stream.readings.due_ns[due.stop - 1]))
        for readings, due in taken:  # only now, since the others were reading them
            readings.release(due)
        for name, stream in self._streams.items() if newest_ns > NEVER else ():
            had_notices = bool(stream.readings.notices)
            told = stream.tell_due_notices() + stream.check_silence(newest_ns)
            if told or had_notices:
                self._touch(name)
            events += told
        return events

    def _review_suspects(self) -> list[Event]:
        """A sensor that has been in doubt for a day is judged as soon as the next one can tell."""
        self._calendar.dusk_ns, events = None, []
        for name, stream in self._streams.items():
            if stream.sensor and stream.sensor.is_suspect:
                self._touch(name)
                began_ns = self._calendar.began_ns
                events += stream.guarded(review_sensor, self._references, stream, began_ns)
        return events

    def _is_lit(self, time_ns: int) -> bool:
        """Whether most inverters have produced in the two hours before this time."""
        if self._calendar.confirmed:
            return False
        bins, lit = (bin_of(time_ns) - np.arange(1, 5)) % BINS, []
        for stream in self._streams.values():
            if inverter := stream.as_peer():
                curve = np.abs(np.nan_to_num(inverter.history.curve()))
                lit.append(
                    curve[bins].max() > 0.05 * curve.max() and curve.min() < 0.5 * curve.max()
                )
        return 2 * sum(lit) > len(lit)

    def _close_day(self, ends_ns: int, next_ns: float) -> list[Event]:
        calendar = self._calendar
        assert calendar.began_ns is not None
        for name in self._streams:
            self._touch(name)
        elapsed = 1 if calendar.last_day is None else calendar.day - calendar.last_day
        close = DayClose(
            self._references, calendar.day, elapsed, calendar.began_ns, ends_ns, calendar.ends_ns
        )
        events = close.run()
        inverters = (each.as_peer() for each in self._streams.values())
        profiles = (each.profile for each in inverters if each and each.profile.sunlike)
        calendar.turn((each.usual / each.peak for each in profiles), next_ns)
        for stream in self._streams.values():
            if (sensor := stream.sensor) and sensor.is_suspect:
                calendar.stop_at_dusk(sensor.profile.best > DARK * sensor.profile.peak)
        return events


def _passed_ns(stream: AlignedStream) -> int:
    return NEVER if stream.buffer.last_ns is None else stream.buffer.last_ns


def _clock(stream: AlignedStream) -> StreamClock:
    passed_ns, buffer = _passed_ns(stream), stream.buffer
    heard_ns = int(buffer.waiting.times_ns.max()) if len(buffer.waiting) else passed_ns
    is_inverter = stream.state != "context"
    return StreamClock(passed_ns, heard_ns, buffer.period_ns, is_inverter, stream.tracker.stream)
