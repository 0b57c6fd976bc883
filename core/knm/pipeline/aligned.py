"""The streams of a solar plant. Their rows wait as readings until the whole plant has caught up."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from knm.alarms.findings import NO_DATA, Decision, Notice
from knm.arrays import NS_PER_S, Floats, Ints
from knm.compiled import compiled_in_place
from knm.config.settings import Settings
from knm.events import Event, Status
from knm.ingest.catch_up import Pace
from knm.ingest.gathered import GatheredRows
from knm.ingest.readings import DeferredNotice, Readings
from knm.ingest.reorder import Gap, Ordered, SetAside
from knm.ingest.rows import Rows
from knm.ingest.slots import due_times, most_waiting
from knm.ingest.watermark import AWAY_NS, NEVER
from knm.messages import Block
from knm.pipeline.stream import StreamPipeline
from knm.quality.irradiance import IrradianceSensor
from knm.quality.temperature import Thermometer
from knm.solar.columns import Columns, find_columns
from knm.solar.inverter import Inverter
from knm.solar.ledger import DayLedger
from knm.solar.profile import DiurnalProfile
from knm.solar.rules.base import LossRule

if TYPE_CHECKING:
    from knm.pipeline.aligner import PlantAligner
    from knm.pipeline.references import PlantReferences

_TINY = 1e-30  # a misread register; dividing by it would overflow


@dataclass
class AlignedStream(StreamPipeline):
    aligned = True

    readings: Readings = field(default_factory=Readings)
    pace: Pace = field(default_factory=Pace)
    gathered: GatheredRows | None = None
    sensor: IrradianceSensor | None = None  # if it measures irradiance
    thermometer: Thermometer | None = None
    opened_ns: int | None = None  # its first reading, since it began or was told to learn again
    last_ns: int | None = None  # of the last reading taken
    silent_at_row: int = 0  # only a row from here on ends a silence
    told_counts: dict[str, int] = field(default_factory=dict)  # as of the last reading taken
    # The name of the power, and today's ledger in its raw unit, from before the model was replaced.
    inherited: dict[str, DayLedger] | None = None

    def configure(self, settings: Settings) -> None:
        super().configure(settings)
        if self.opened_ns is not None:  # format 1 stored no thermometer
            self._find_sensors()

    def handle(self, block: Block, aligner: "PlantAligner") -> list[Event]:
        events = self.handle_gathered(aligner) if self.gathered else []
        self.queue(self.admit(block), aligner.watermark.time_ns)
        events += self.tell_notices(before_row=0)  # its greeting waits for nobody
        events += aligner.advance(self, int(block.times_ns[0]) if len(block.times_ns) else NEVER)
        self._trim()
        return events

    def gather(self, block: Block) -> bool:
        """Whether it has kept this block, to handle it later with those that follow."""
        if block.values.shape[0] != 1 or block.sequence is not None or self.settings.hold:
            return False
        if self.gathered is None:
            if not self.buffer.period_ns or not block.names:
                return False
            self.gathered = GatheredRows(block.names, block.partial)
        return self.gathered.add(block)

    def handle_gathered(self, aligner: "PlantAligner") -> list[Event]:
        assert self.gathered
        tracker, gathered, self.gathered = self.tracker, self.gathered, None
        block = gathered.block(plant=tracker.plant, stream=tracker.stream, run=tracker.run)
        return self.guarded(self.handle, block, aligner)

    def drain(self, aligner: "PlantAligner") -> list[Event]:
        return []  # the aligner drains all of them together

    def accept(self) -> None:
        if self.sensor:
            self.sensor.accept()
        if self.thermometer:
            self.thermometer.accept()

    def status(self, reason: str, message: str) -> Status:
        status = super().status(reason, message)
        status.counts = {"rows": self.tracker.row + 1, **self.told_counts}
        return status

    def as_peer(self) -> Inverter | None:
        """Its inverter, if it has one that is being monitored or is learning."""
        return None

    def start_again(self, time_ns: int) -> list[Event]:
        """Between two days: its inverter has learned only from dull days, or under snow."""
        return []

    def ledger_so_far(self) -> dict[str, DayLedger] | None:
        """As `inherited` holds it, with the losses of the alarms that stand."""
        if (inverter := self.as_peer()) is None or self.inherited:
            return self.inherited
        for rule in inverter.rules:
            if isinstance(rule, LossRule):
                rule.book(inverter, self.tracker.standing)
        return {inverter.names[0]: inverter.ledger.scaled(inverter.divisor)}

    def leave_day(self) -> None:
        """Its plant has closed, without it, the day in which it was put aside."""
        self.readings.release(slice(0, len(self.readings.due_ns)))
        inverter = self.as_peer()
        for owner in (inverter, self.sensor, self.thermometer):
            if owner:
                owner.history.today[:] = 0.0
        if inverter:
            inverter.ledger = DayLedger()

    @property
    def has_learned(self) -> bool:
        return bool(self.sensor and self.sensor.profile.sunlike)

    @property
    def lateness_ns(self) -> int:
        return int(self.settings.solar.lateness * NS_PER_S) if self.settings.solar else 0

    @property
    def columns(self) -> Columns:
        assert self.settings.solar
        return find_columns(
            tuple(self.assembler.names), self.settings.solar, self.state == "context"
        )

    @property
    def profile(self) -> DiurnalProfile:
        return self.sensor.profile if self.sensor else DiurnalProfile()

    def daylight_limit_ns(self) -> int:
        """How long it may be silent, counting daylight only. Merely late is not silent."""
        waited_ns = self.lateness_ns + 2 * self.readings.span_ns
        return max(int(self.silence_limit_s() * NS_PER_S), waited_ns)

    def overdue_after_s(self) -> float:
        newest_ns = self.tracker.time_ns if self.buffer.last_ns is None else self.buffer.last_ns
        return (self.profile.overdue_at(newest_ns, self.daylight_limit_ns()) - newest_ns) / NS_PER_S

    def time_out(self, silent_s: float, aligner: "PlantAligner") -> list[Event]:
        events = aligner.stop_waiting(self)
        self.silent_at_row = self.assembler.rows_seen
        return events + self.report_silence(silent_s)

    def check_silence(self, time_ns: int) -> list[Event]:
        """Raise the alarm of a stream that has had no row up to this time, if it is overdue."""
        last_ns = self.last_ns
        if last_ns is None or time_ns - last_ns <= 2 * self.readings.span_ns:
            return []
        if NO_DATA in self.tracker.standing or self.state == "failed":
            return []
        limit_ns = self.daylight_limit_ns()
        if time_ns - last_ns <= limit_ns:
            return []
        overdue_ns = self.profile.overdue_at(last_ns, limit_ns)
        return (
            self.report_silence((overdue_ns - last_ns) / NS_PER_S) if time_ns > overdue_ns else []
        )

    def tell_notices(self, before_row: float) -> list[Event]:
        events, notices = [], self.readings.notices
        while notices and notices[0].row < before_row:
            deferred = notices.pop(0)
            self.told_counts = deferred.counts
            events += self.report([deferred.notice] if deferred.notice else [])
        return events

    def tell_due_notices(self) -> list[Event]:
        """Those that no row still to be taken comes before."""
        readings = self.readings
        if not readings.notices:
            return []
        if readings.waiting:
            return self.tell_notices(int(readings.rows.numbers[readings.taken]))
        return [] if len(self.buffer.waiting) else self.tell_notices(math.inf)

    def take(self, due: slice, references: "PlantReferences") -> list[Event]:
        """Go through these readings, in runs that no silence and no notice interrupts."""
        readings, events, start = self.readings, [], due.start
        numbers, times_ns = readings.rows.numbers, readings.rows.times_ns
        while start < due.stop:
            row, time_ns = int(numbers[start]), int(times_ns[start])
            events += self.tell_notices(row) + self.check_silence(int(readings.due_ns[start]))
            if row >= self.silent_at_row:
                events += self.end_silence(row, time_ns)
            self.opened_ns = time_ns if self.opened_ns is None else self.opened_ns
            run = slice(start, self._end_of_run(start, due.stop))
            events += self.guarded(self.update, run, readings.hours(run), references)
            start, self.last_ns = run.stop, int(times_ns[run.stop - 1])
            self.move_to(int(numbers[start - 1]), self.last_ns)
        return events

    def update(self, run: slice, hours: Floats, references: "PlantReferences") -> list[Event]:
        rows, events = self.readings.rows, []
        for index, decision in self.update_weather(run, hours):
            self.move_to(
                int(rows.numbers[run.start + index]), int(rows.times_ns[run.start + index])
            )
            events += self.report([decision])
        return events

    def update_weather(self, run: slice, hours: Floats) -> list[tuple[int, Decision]]:
        if not (self.sensor or self.thermometer):
            return []
        columns, due_ns, values = (
            self.columns,
            self.readings.due_ns[run],
            self.readings.rows.values[run],
        )
        if self.thermometer and (at := columns.temperature) is not None and at < values.shape[1]:
            self.thermometer.history.add(due_ns, hours, self.thermometer.celsius(values[:, at]))
        if not self.sensor or (at := columns.irradiance) is None or at >= values.shape[1]:
            return []
        name, span_ns = self.assembler.names[at], self.readings.span_ns
        return self.sensor.update(
            name, due_ns, hours, values[:, at], span_ns, set(self.tracker.standing)
        )

    def guarded(self, step: Callable[..., list[Event]], *arguments: Any) -> list[Event]:
        """An error stops this stream alone. A caller would blame whichever sent the last block."""
        try:
            return step(*arguments)
        except Exception as error:
            if self.state == "failed":
                return []
            logging.getLogger(__name__).exception("Stream %r failed", self.tracker.stream)
            return self.fail(f"Stopped until `relearn`, after {error!r}"[:500])

    def queue(self, ordered: Iterable[Ordered], watermark_ns: int) -> None:
        for item in ordered:
            if isinstance(item, Rows):
                self._queue_rows(item, watermark_ns)
            elif isinstance(item, SetAside):
                self.readings.notices.append(
                    DeferredNotice(item.by_row, self.counts(), item.notice)
                )
            elif not isinstance(item, Gap):
                row = self.assembler.rows_seen - 1
                self.readings.notices.append(DeferredNotice(row, self.counts(), item))

    def _take_in(self, new: list[str]) -> list[Notice]:
        self._find_sensors()
        return []

    def _find_sensors(self) -> None:
        if self.settings.solar is None:
            return
        columns = self.columns
        if columns.irradiance is not None and self.sensor is None:
            self.sensor = IrradianceSensor()
        if columns.temperature is not None:
            meter = self.thermometer = self.thermometer or Thermometer(False, False)
            meter.of_module, meter.fahrenheit = columns.of_module, columns.fahrenheit

    def _end_of_run(self, start: int, stop: int) -> int:
        if stop - start == 1 or NO_DATA in self.tracker.standing:
            return start + 1
        return self.readings.end_of_run(start, stop)

    def _queue_rows(self, rows: Rows, watermark_ns: int) -> None:
        """Until a stream is known, nobody waits for it, so its first rows might be late or not.

        They are emptied in either case, and the events do not depend on the order of arrival.
        """
        readings, buffer = self.readings, self.buffer
        first_row = _tidy(rows.values, rows.numbers)
        first_ns, newest_ns = int(rows.times_ns[0]), readings.newest_ns
        if newest_ns is None or first_ns - newest_ns > AWAY_NS + 2 * readings.span_ns:
            readings.joins_ns = first_ns + self.lateness_ns
        if first_ns <= readings.joins_ns or first_row < buffer.settled_row:
            joining = (rows.times_ns <= readings.joins_ns) | (rows.numbers < buffer.settled_row)
            joined = int(np.flatnonzero(joining)[-1]) + 1
            rows.values[:joined] = np.nan
            readings.add(rows[:joined], buffer.period_ns)
            rows = rows[joined:]
        if len(rows) and rows.times_ns[0] <= watermark_ns:
            late = int(
                due_times(rows.times_ns, buffer.period_ns).searchsorted(watermark_ns, "right")
            )
            if late:
                why = "came after its time had been judged (see `lateness`)"
                self._set_aside("late", why, int(rows.numbers[late - 1]), late)
                readings.newest_ns = int(rows.times_ns[late - 1])
                rows = rows[late:]
        if len(rows):
            readings.add(rows, buffer.period_ns)

    def _trim(self) -> None:
        """Bound what still waits once the plant has taken what it can."""
        readings = self.readings
        readings.trim_notices()
        if (excess := readings.waiting - most_waiting(len(self.assembler.names))) > 0:
            # The weather may run ahead and lose its oldest rows. An inverter that does is misdated.
            newest = int(readings.rows.numbers[-1])
            readings.drop(excess, oldest=self.state == "context")
            self._set_aside(
                "ahead", "is dated far ahead of the plant's other streams", newest, excess
            )

    def _set_aside(self, cause: str, why: str, row: int, rows: int) -> None:
        notice = self.buffer.count(cause, why, row, rows)
        self.readings.notices.append(DeferredNotice(row, self.counts(), notice))


@compiled_in_place
def _tidy(values: Floats, numbers: Ints) -> int:
    """Sets tiny values to zero, and returns the lowest of the rows' numbers."""
    lowest = numbers[0]
    for row in range(len(values)):
        lowest = min(lowest, numbers[row])
        for column in range(values.shape[1]):
            if abs(values[row, column]) < _TINY:
                values[row, column] = 0.0
    return int(lowest)


@dataclass
class WeatherStream(AlignedStream):
    """It is read by the inverters, which also tell when its irradiance is wrong."""

    name = "weather"
