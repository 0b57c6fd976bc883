"""An inverter's stream: each reading is compared with the weather and the other inverters."""

import math
from dataclasses import dataclass

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import Tree
from knm.config.lengths import Length
from knm.config.settings import Settings
from knm.errors import DataError, KnmError
from knm.events import Event, Status
from knm.ingest.readings import Reading
from knm.ingest.rows import Rows
from knm.pipeline.aligned import AlignedStream
from knm.solar.baseline import BaselineBuffer
from knm.solar.inverter import Inverter
from knm.solar.observation import Irradiance, Observation
from knm.solar.profile import DiurnalProfile
from knm.solar.survey import Conditions
from knm.state.baseline import Baseline, pack_baseline
from knm.text import listed


@dataclass
class SolarStream(AlignedStream):
    name = "solar"

    inverter: Inverter | None = None

    @property
    def profile(self) -> DiurnalProfile:
        return self.inverter.diary if self.inverter else super().profile

    def positions(self, inverter: Inverter) -> list[int]:
        return [self.assembler.names.index(name) for name in inverter.names]

    def accept(self) -> None:
        if self.inverter and self.inverter.watch and self.detector and self.detector.model:
            self.detector.model.accept(self.inverter.watch.detector_alarms)
            self.inverter.accept()
        super().accept()

    def load(self, baseline: Baseline) -> None:
        assert baseline.inverter
        super().load(baseline)
        self.inverter, self.assembler.names = baseline.inverter, list(baseline.inverter.names)

    def learn_now(self, settings: Settings) -> Tree:
        if self.inverter is None or self.failure:
            return super().learn_now(settings)
        time_ns, span_ns = self.tracker.time_ns, self.readings.span_ns
        try:
            detector, _ = self.inverter.finish_learning(time_ns, span_ns, settings)
        except DataError as error:
            name = self.tracker.stream
            raise DataError(f"too little data to learn from for {name}: {error}") from None
        return pack_baseline(detector, settings, self.inverter.as_baseline())

    def shortfall(self) -> str:
        if self.inverter is None:
            return super().shortfall()
        unfilled = f"the data ended before a baseline of {self.settings.baseline} was full"
        lack = self.inverter.why_unlearned(self.tracker.time_ns) or unfilled
        return f"too little data to learn from: {lack}"

    def status(self, reason: str, message: str) -> Status:
        status = super().status(reason, message)
        if self.inverter:
            status.progress = self.inverter.progress
            if self.has_learned:
                status.caveat = f"{self.inverter.caveat()} {status.caveat}".strip()
        return status

    def update(self, reading: Reading, conditions: Conditions) -> list[Event]:
        events = super().update(reading, conditions)
        inverter, name, suns = self.inverter, self.tracker.stream, conditions.suns
        if inverter is None or self.state == "failed" or self._skips(reading):
            return events
        events += self.report(inverter.choose_sensor(name, suns, reading.due_ns))
        if inverter.lesson and conditions.unread:
            inverter.lesson.unread = listed(conditions.unread)
        moment = Observation(
            reading.row,
            reading.time_ns,
            reading.due_ns,
            self.readings.covered_ns,
            [reading.value(position) for position in self.positions(inverter)],
            suns.get(inverter.sensor or "") or Irradiance(),
            inverter.warmth,
            conditions.crowd.around(name),
            conditions.crowd.level,
            self.tracker.standing,
        )
        try:
            events += self.report(inverter.vet_weather(moment, conditions.warmth_at(name)))
            if self.rate_unchecked:
                self.check_rate(self.readings.span_ns)
            limit_ns = self.daylight_limit_ns() if math.isnan(moment.power) else 0
            if decision := inverter.watch_values(moment, limit_ns):
                events += self.report([decision])
            for finding in inverter.update(moment, self.detector, self.settings):
                events += self.report([finding])
            notice, detector = inverter.learn(moment, self.settings)
        except KnmError as error:
            return events + self.fail(str(error))
        self.detector = detector or self.detector
        return events + self.report([notice] if notice else [])

    def _skips(self, reading: Reading) -> bool:
        if not self.started:
            row, time_ns = np.array([reading.row]), np.array([reading.time_ns])
            self.after_start_up(Rows(row, time_ns, np.empty((1, 0))))
        return not self.started

    def _widen(self, reading: Reading) -> list[Event]:
        super()._widen(reading)
        if self.state == "failed":
            return []
        inverter = self.inverter
        names = [self.assembler.names[index] for index in self.columns.monitored]
        if not names and inverter is None:
            known = listed(self.assembler.names[: self.width])
            return self.fail(
                f"no variable is a power among {known}: name one with `power` under "
                "[detector.solar], or mark the stream as weather with `context = true`"
            )
        if self.settings.frame != Length(1):
            return self.fail("a solar plant is judged reading by reading: leave `frame` at 1")
        new = [name for name in names if inverter and name not in inverter.names]
        if inverter and (not new or inverter.progress >= 0.5):
            message = f"New, and not monitored until `relearn`: {listed(new)}."
            return self.report([Notice("variables", message)] if new else [])
        if inverter:
            self.first_row, self.first_reading_ns = reading.row, reading.time_ns
        buffer = BaselineBuffer.begin(len(names), self.first_row or 0, self.first_reading_ns)
        self.inverter = Inverter(names, buffer)
        if inverter is None:
            return []
        message = f"Learning starts again, to take in {listed(new)}."
        return self.clear_model_alarms(message) + self.report([Notice("variables", message)])
