"""The streams of a solar plant. Their rows wait as readings until the whole plant has caught up."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from knm.alarms.findings import NO_DATA
from knm.arrays import NS_PER_S
from knm.events import Event, Status
from knm.ingest.readings import DeferredNotice, Reading, Readings, due_times
from knm.ingest.reorder import Gap, Ordered, SetAside
from knm.ingest.rows import Rows
from knm.ingest.watermark import AWAY_NS, NEVER
from knm.messages import Block
from knm.pipeline.stream import StreamPipeline
from knm.quality.stale import StaleValueCheck
from knm.solar.columns import Columns, find_columns
from knm.solar.observation import IrradianceSensor
from knm.solar.profile import DiurnalProfile
from knm.solar.survey import Conditions

if TYPE_CHECKING:
    from knm.pipeline.aligner import PlantAligner

_TINY = 1e-30  # a misread register; dividing by it would overflow


@dataclass
class AlignedStream(StreamPipeline):
    aligned = True

    readings: Readings = field(default_factory=Readings)
    sensor: IrradianceSensor | None = None  # if it measures irradiance
    first_row: int | None = None  # where it began, or was told to learn again
    first_reading_ns: int = 0
    width: int = 0  # how many of the assembler's variables it has taken in
    silent_at_row: int = 0  # only a row from here on ends a silence
    told_counts: dict[str, int] = field(default_factory=dict)  # as of the last reading taken

    def handle(self, block: Block, aligner: "PlantAligner") -> list[Event]:
        self.queue(self.admit(block), aligner.watermark.time_ns)
        events = self.tell_notices(before_row=0)  # its greeting waits for nobody
        events += aligner.advance(self)
        self._trim()
        return events

    def drain(self, aligner: "PlantAligner") -> list[Event]:
        return []  # the aligner drains all of them together

    def accept(self) -> None:
        if self.sensor:
            self.sensor.freeze = StaleValueCheck()

    def status(self, reason: str, message: str) -> Status:
        status = super().status(reason, message)
        status.counts = {"rows": self.tracker.row + 1, **self.told_counts}
        return status

    @property
    def lateness_ns(self) -> int:
        return int(self.settings.solar.lateness * NS_PER_S) if self.settings.solar else 0

    @property
    def columns(self) -> Columns:
        assert self.settings.solar
        names = tuple(self.assembler.names[: self.width])
        return find_columns(names, self.settings.solar, self.state == "context")

    @property
    def profile(self) -> DiurnalProfile:
        return self.sensor.diary if self.sensor else DiurnalProfile()

    def daylight_limit_ns(self) -> int:
        """How long it may be silent, counting daylight only. Merely late is not silent."""
        waited_ns = self.lateness_ns + 2 * self.readings.span_ns
        return max(int(self.silence_limit_s() * NS_PER_S), waited_ns)

    def overdue_after_s(self) -> float:
        newest_ns = self.tracker.time_ns if self.buffer.last_ns is None else self.buffer.last_ns
        return (self.profile.overdue_at(newest_ns, self.daylight_limit_ns()) - newest_ns) / NS_PER_S

    def time_out(self, silent_s: float, aligner: "PlantAligner") -> list[Event]:
        events = aligner.advance(self, self.buffer.last_ns or NEVER)  # it need wait no longer
        self.silent_at_row = self.assembler.rows_seen
        return events + self.report_silence(silent_s)

    def check_silence(self, time_ns: int) -> list[Event]:
        """Raise the alarm of a stream that has had no row up to this time, if it is overdue."""
        last = self.readings.last
        if last is None or time_ns - last.time_ns <= 2 * self.readings.span_ns:
            return []
        if NO_DATA in self.tracker.standing or self.state == "failed":
            return []
        limit_ns = self.daylight_limit_ns()
        if time_ns - last.time_ns <= limit_ns:
            return []
        overdue_ns = self.profile.overdue_at(last.time_ns, limit_ns)
        if time_ns <= overdue_ns:
            return []
        return self.report_silence((overdue_ns - last.time_ns) / NS_PER_S)

    def tell_notices(self, before_row: float) -> list[Event]:
        events = []
        for note in self.readings.notes_before(before_row):
            self.told_counts = note.counts
            events += self.report([note.notice] if note.notice else [])
        return events

    def next_reading(self) -> tuple[Reading, list[Event]]:
        """Take the next reading, with what there is to say up to it."""
        reading = self.readings.waiting[0]
        events = self.tell_notices(reading.row) + self.check_silence(reading.due_ns)
        self.readings.take_next()
        if reading.row >= self.silent_at_row:
            events += self.end_silence(reading.row, reading.time_ns)
        self.move_to(reading.row, reading.time_ns)
        if self.first_row is None:
            self.first_row, self.first_reading_ns = reading.row, reading.time_ns
        return reading, events

    def update(self, reading: Reading, conditions: Conditions) -> list[Event]:
        events = []
        if len(reading.values) > self.width:
            self.width = len(reading.values)
            events += self._widen(reading)
        column = self.columns.irradiance
        if self.sensor and column is not None:
            name, value = self.assembler.names[column], reading.value(column)
            span_ns, alarms = self.readings.covered_ns, self.tracker.standing
            events += self.report(self.sensor.update(name, value, reading.due_ns, span_ns, alarms))
        return events

    def queue(self, ordered: Iterable[Ordered], watermark_ns: int) -> None:
        for item in ordered:
            if isinstance(item, Rows):
                self._queue_rows(item, watermark_ns)
            elif isinstance(item, SetAside):
                self.readings.notes.append(DeferredNotice(item.by_row, self.counts(), item.notice))
            elif not isinstance(item, Gap):
                row = self.assembler.rows_seen - 1
                self.readings.notes.append(DeferredNotice(row, self.counts(), item))

    def _widen(self, reading: Reading) -> list[Event]:
        """The reading has brought new variables."""
        if self.columns.irradiance is not None and self.sensor is None:
            self.sensor = IrradianceSensor()
        return []

    def _queue_rows(self, rows: Rows, watermark_ns: int) -> None:
        """Until a stream is known, nobody waits for it, so its first rows might be late or not.

        They are left out in either case, and the events do not depend on the order of arrival.
        """
        readings, buffer = self.readings, self.buffer
        rows.values[np.abs(rows.values) < _TINY] = 0.0
        first_ns, newest_ns = int(rows.times_ns[0]), readings.newest_ns
        if newest_ns is None or first_ns - newest_ns > AWAY_NS + 2 * readings.span_ns:
            readings.joins_ns = first_ns + self.lateness_ns
        if first_ns <= readings.joins_ns or rows.numbers.min() < buffer.settled_row:
            joining = (rows.times_ns <= readings.joins_ns) | (rows.numbers < buffer.settled_row)
            count = int(np.flatnonzero(joining)[-1]) + 1
            readings.add(rows[:count], buffer.period_ns, used=False)
            rows = rows[count:]
        late = int(due_times(rows.times_ns, buffer.period_ns).searchsorted(watermark_ns, "right"))
        if late:
            why = "came after its time had been judged (see `lateness`)"
            self._set_aside("late", why, int(rows.numbers[late - 1]), late)
            readings.newest_ns = int(rows.times_ns[late - 1])
            rows = rows[late:]
        if len(rows):
            readings.add(rows, buffer.period_ns, used=True)

    def _trim(self) -> None:
        """Bound what still waits once the plant has taken what it can."""
        readings = self.readings
        readings.trim_notes()
        if excess := readings.excess(len(self.assembler.names)):
            # The weather may run ahead and lose its oldest rows. An inverter that does is misdated.
            newest = readings.waiting[-1].row
            kept = slice(excess, None) if self.state == "context" else slice(-excess)
            readings.waiting = readings.waiting[kept]
            why = "is dated far ahead of the plant's other streams"
            self._set_aside("ahead", why, newest, excess)

    def _set_aside(self, cause: str, why: str, row: int, rows: int) -> None:
        notice = self.buffer.count(cause, why, row, rows)
        self.readings.notes.append(DeferredNotice(row, self.counts(), notice))


@dataclass
class WeatherStream(AlignedStream):
    """It is read by the inverters, and monitored only for silence and stale values."""

    name = "weather"
