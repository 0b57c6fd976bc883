"""Takes a solar plant's streams through time together, one moment at a time."""

import logging
import math
from collections.abc import Callable, Mapping

from knm.events import Event
from knm.ingest.readings import Reading
from knm.ingest.watermark import NEVER, StreamClock, StreamClocks, Watermark
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.solar import SolarStream
from knm.pipeline.stream import StreamPipeline
from knm.solar.observation import PeerGroup, Temperature
from knm.solar.survey import Conditions

_END_NS = 2**63 - 1


class PlantAligner:
    """A view of a plant's aligned streams. `touch` is told of each one that it changes."""

    def __init__(
        self,
        streams: Mapping[str, StreamPipeline],
        watermark: Watermark,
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
        self.watermark, self._touch = watermark, touch
        self._clocks = StreamClocks()
        for _, stream in aligned:
            self._clocks.set(_clock(stream))
        self._caught_up = False  # with the watermark

    def advance(self, changed: AlignedStream, at_least_ns: int = NEVER) -> list[Event]:
        """Move the watermark after a stream has had rows, and take what it has passed."""
        watermark = self.watermark
        before_ns = watermark.time_ns
        self._clocks.set(_clock(changed))
        watermark.advance(self._clocks, self._lateness_ns)
        watermark.time_ns = max(watermark.time_ns, min(at_least_ns, watermark.majority_ns))
        if watermark.time_ns > before_ns:
            for name, stream in self._streams.items():
                if stream.buffer.holds_row_by(watermark.time_ns):
                    self._touch(name)
                    stream.queue(stream.buffer.confirm(watermark.time_ns), before_ns)
                    self._clocks.set(_clock(stream))
        elif self._caught_up and changed.readings.is_ahead_of(before_ns):
            return []
        return self._update(watermark.time_ns)

    def drain(self) -> list[Event]:
        """At the end of the data: take all that waits."""
        for name, stream in self._streams.items():
            self._touch(name)
            stream.queue(stream.flush(), self.watermark.time_ns)
        return self._update(_END_NS)

    def _update(self, known_ns: int) -> list[Event]:
        events: list[Event] = []
        self._caught_up, streams = False, self._streams.values()
        while True:
            queues = (each.readings.waiting for each in streams)
            time_ns = min((queue[0].due_ns for queue in queues if queue), default=None)
            if time_ns is None or time_ns > known_ns:
                self._caught_up = True
                break
            due = [each for each in streams if each.readings.is_due(time_ns)]
            joining = [each for each in due if not each.readings.waiting[0].values]
            for stream in joining:
                self._touch(stream.tracker.stream)
                events += stream.next_reading()[1]
            if not joining:
                if not self._is_known(time_ns, known_ns):
                    break
                events += self._moment(time_ns, due)
        for name, stream in self._streams.items():
            readings = stream.readings
            if readings.notes and not (readings.waiting or len(stream.buffer.waiting)):
                self._touch(name)
                events += stream.tell_notices(math.inf)
        return events

    def _is_known(self, time_ns: int, known_ns: int) -> bool:
        """Whether no row can still come that would change the values at this time."""
        return all(
            each.readings.needed_until(time_ns) <= max(known_ns, _passed_ns(each))
            for each in self._streams.values()
        )

    def _moment(self, time_ns: int, due: list[AlignedStream]) -> list[Event]:
        events: list[Event] = []
        # The weather's rows reveal no silence: a weather file may well outlast the inverters'.
        streams = self._streams if any(each.state != "context" for each in due) else {}
        conditions = _survey(streams, time_ns)
        for stream in due:
            name = stream.tracker.stream
            self._touch(name)
            reading, begun = stream.next_reading()
            events += begun
            try:
                events += stream.update(reading, conditions)
            except Exception as error:  # a caller would blame whichever stream sent the last block
                if stream.state != "failed":
                    logging.getLogger(__name__).exception("Stream %r failed", name)
                    events += stream.fail(f"Stopped until `relearn`, after {error!r}"[:500])
        for name, stream in streams.items():
            if silence := stream.check_silence(time_ns):
                self._touch(name)
                events += silence
        return events


def _survey(streams: Mapping[str, AlignedStream], time_ns: int) -> Conditions:
    """A value between two readings is believed if the later one is."""
    suns, warmths, peers, oddities, unread = {}, {}, {}, {}, []
    for name, stream in streams.items():
        if not stream.width:
            continue
        inverter = stream.inverter if isinstance(stream, SolarStream) else None
        sensor, parts = stream.sensor, stream.readings.at(time_ns)
        if inverter:
            oddities[name] = inverter.oddity(time_ns)
        if not parts:
            continue
        later, columns = parts[-1][0], stream.columns
        if sensor and sensor.believes(later.value(columns.irradiance)):
            irradiance = _blend(parts, columns.irradiance)
            if not math.isnan(irradiance):
                suns[name] = sensor.sunshine(irradiance)
        if stream.state == "context" and columns.irradiance is None:
            unread += stream.assembler.names[: stream.width]
        if warmth := Temperature.read(_blend(parts, columns.temperature), columns):
            warmths[name] = warmth
        if inverter and stream.state != "failed":
            positions = [stream.assembler.names.index(each) for each in inverter.names]
            power = later.value(positions[0])
            if inverter.produces(power, time_ns):
                values = [_blend(parts, position) for position in positions]
                flat = inverter.freeze.is_repeat(power)
                if peer := inverter.as_peer(values, flat, stream.tracker.standing):
                    peers[name] = peer
    return Conditions(suns, warmths, PeerGroup(peers, oddities), unread)


def _blend(parts: list[tuple[Reading, float]], column: int | None) -> float:
    if len(parts) == 1:
        return parts[0][0].value(column)
    return sum(reading.value(column) * weight for reading, weight in parts)


def _passed_ns(stream: AlignedStream) -> int:
    return NEVER if stream.buffer.last_ns is None else stream.buffer.last_ns


def _clock(stream: AlignedStream) -> StreamClock:
    passed_ns, buffer = _passed_ns(stream), stream.buffer
    heard_ns = int(buffer.waiting.times_ns.max()) if len(buffer.waiting) else passed_ns
    is_inverter = stream.state != "context"
    return StreamClock(passed_ns, heard_ns, buffer.period_ns, is_inverter, stream.tracker.stream)
