"""An inverter's stream: each reading is compared with the weather and the other inverters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import NS_PER_S, Floats, Ints, Tree
from knm.config.lengths import Length
from knm.config.settings import Settings
from knm.errors import DataError
from knm.events import Event, Scores, Status
from knm.features.learning import PROGRESS_STEPS
from knm.ingest.rows import Rows
from knm.methods.kernel_norm.chart import NormChart
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.observing import observe
from knm.pipeline.references import PlantReferences
from knm.solar.inverter import Inverter
from knm.solar.learning import LearningPhase, finish_learning, obstacle
from knm.solar.observation import ObservationBatch
from knm.solar.profile import DiurnalProfile
from knm.state.baseline import Baseline, pack_inverter
from knm.text import listed

_ALONE = "With no irradiance and no neighbour, an outage is found but a partial loss is not."


class _Scored(NamedTuple):
    positions: Ints  # in the batch
    norms: Floats
    ratios: Floats
    values: Floats


@dataclass
class SolarStream(AlignedStream):
    name = "solar"
    chart_path = ("inverter", "chart", "norm_chart")

    inverter: Inverter | None = None

    def configure(self, settings: Settings) -> None:
        super().configure(settings)
        if self.inverter:
            self.inverter.configure(settings)

    def as_peer(self) -> Inverter | None:
        return self.inverter if self.state != "failed" else None

    def norm_chart(self) -> NormChart | None:
        return self.inverter.chart.norm_chart if self.inverter and self.inverter.chart else None

    @property
    def has_learned(self) -> bool:
        return bool(self.inverter and self.inverter.chart and self.state != "failed")

    @property
    def profile(self) -> DiurnalProfile:
        return self.inverter.profile if self.inverter else super().profile

    def accept(self) -> None:
        super().accept()
        if self.inverter:
            self.inverter.accept()

    def start_again(self, time_ns: int) -> list[Event]:
        old, why = self.inverter, "it gives far more than on its first days"
        assert old
        self.inverter = Inverter(
            old.names,
            LearningPhase(self.tracker.row + 1, time_ns),
            span_ns=old.span_ns,
            divisor=old.divisor,
            profile=DiurnalProfile(peak=old.outgrown_by),
        )
        self.inverter.configure(self.settings)
        self.state, self.opened_ns = "learning", None
        events = self.clear_model_alarms(f"Cleared, since {why}.")
        return self.report([Notice("waiting", f"Learning starts again, since {why}.")], events)

    def load(self, baseline: Baseline) -> None:
        assert baseline.inverter
        self.inverter, self.state = baseline.inverter, "monitoring"
        self.assembler.names = list(baseline.inverter.names)

    def learn_now(self, settings: Settings) -> Tree:
        if self.inverter is None or self.failure:
            return super().learn_now(settings)
        self.inverter.configure(settings)
        try:
            finish_learning(self.inverter, self.tracker.time_ns)
        except DataError as error:
            name = self.tracker.stream
            raise DataError(f"too little data to learn from for {name}: {error}") from None
        return pack_inverter(self.inverter, settings)

    def shortfall(self) -> str:
        if self.inverter is None or self.inverter.learning is None:
            return super().shortfall()
        unfilled = f"the data ended before a baseline of {self.settings.baseline} was full"
        lack = obstacle(self.inverter, self.tracker.time_ns) or unfilled
        return f"too little data to learn from: {lack}"

    def status(self, reason: str, message: str) -> Status:
        status, inverter = super().status(reason, message), self.as_peer()
        if inverter and inverter.glitches:
            status.counts["glitches"] = inverter.glitches
        if inverter and inverter.learning:
            status.progress = inverter.learning.steps_told / PROGRESS_STEPS
        elif inverter and inverter.chart:
            status.progress = 1.0
            inverter.chart.describe(status, self.settings)
            per_second = self.settings.false_alarms.per_second(inverter.span_ns / NS_PER_S)
            status.false_alarms_per_day = per_second * 86_400
            if not inverter.models:
                status.caveat = _ALONE
        return status

    def update(self, run: slice, hours: Floats, references: PlantReferences) -> list[Event]:
        rows, due_ns = self.readings.rows[run], self.readings.due_ns[run]
        decisions, events = self.update_weather(run, hours), []
        if self.inverter is None and self.state != "failed":
            self.move_to(int(rows.numbers[0]), int(rows.times_ns[0]))
            events += self._start(rows)
        skipped = len(rows) - len(self.after_start_up(rows))
        scored: _Scored | None = None
        if inverter := self.as_peer():
            if self.inherited:
                if ledger := self.inherited.get(inverter.names[0]):
                    inverter.ledger = ledger.scaled(1 / inverter.divisor)
                self.inherited = None
            if inverter.span_ns != self.readings.span_ns:
                inverter.span_ns = self.readings.span_ns
                inverter.configure(self.settings)
            values = rows.values.take(
                [self.assembler.names.index(each) for each in inverter.names], axis=1
            )
            inverter.normalise(values)
            if skipped:
                values[:skipped] = np.nan
            inverter.silence_ns = self.daylight_limit_ns()
            batch = observe(references, self.tracker.stream, rows.times_ns, due_ns, hours, values)
            decisions += inverter.update(batch, set(self.tracker.standing))
            scored = self._score(inverter, batch)
        start = 0
        for index, decision in sorted(decisions, key=lambda pair: pair[0]):
            if scored and start < (stop := int(scored.positions.searchsorted(index, "right"))):
                events.append(self._scores_of(rows, scored, slice(start, stop)))
                start = stop
            self.move_to(int(rows.numbers[index]), int(rows.times_ns[index]))
            events += self.report([decision])
        if scored and start < len(scored.positions):
            events.append(self._scores_of(rows, scored, slice(start, None)))
        return events

    def _score(self, inverter: Inverter, batch: ObservationBatch) -> _Scored | None:
        if inverter.chart is None or Scores not in self.kinds:
            return None
        chosen, frames = inverter.frames(batch)
        if not len(chosen):
            return None
        norms = inverter.chart.norm_chart.advance(frames.take(inverter.chart.columns, axis=1))
        ratios = np.array([batch.observations[index].ratio for index in chosen.tolist()])
        return _Scored(
            chosen, norms, ratios, frames.take([*inverter.chart.columns, -2, -1], axis=1)
        )

    def _scores_of(self, rows: Rows, scored: _Scored, part: slice) -> Scores:
        chosen = scored.positions[part]
        assert self.inverter and self.inverter.chart
        chart, names = self.inverter.chart, self.inverter.names
        self.move_to(int(rows.numbers[chosen[-1]]), int(rows.times_ns[chosen[-1]]))
        lower, upper = chart.norm_chart.limits(self.settings)
        return Scores(
            **self.tracker.header(),
            rows=rows.numbers[chosen],
            times=rows.times_ns[chosen] / NS_PER_S,
            norms=scored.norms[part],
            lower=lower,
            upper=upper,
            ratios=scored.ratios[part],
            names=(
                *(names[at] for at in chart.columns),
                f"{names[0]} (actual)",
                f"{names[0]} (expected)",
            ),
            values=scored.values[part],
        )

    def _start(self, rows: Rows) -> list[Event]:
        names = [self.assembler.names[index] for index in self.columns.monitored]
        if not names:
            return self.fail(
                f"no variable is a power among {listed(self.assembler.names)}: name one with "
                "`power` under [detector.solar], or mark the stream as weather with "
                "`context = true`"
            )
        if self.settings.frame != Length(1):
            return self.fail("a solar plant is judged reading by reading: leave `frame` at 1")
        self.inverter = Inverter(names, LearningPhase(int(rows.numbers[0]), int(rows.times_ns[0])))
        self.inverter.configure(self.settings)
        return []

    def _take_in(self, new: list[str]) -> list[Notice]:
        """While it is learning, it takes new variables in and keeps what it knows of the power."""
        super()._take_in(new)
        self.readings.rows = self.readings.rows.widened(len(self.assembler.names))
        inverter, monitored = (
            self.inverter,
            [self.assembler.names[at] for at in self.columns.monitored],
        )
        new = [name for name in new if name in monitored]
        if inverter is None or not new:
            return []
        if not inverter.learning or inverter.learning.steps_told >= PROGRESS_STEPS // 2:
            return [Notice("variables", f"New, and not monitored until `relearn`: {listed(new)}.")]
        if monitored[0] != inverter.names[0]:
            self.inverter = None
        else:
            inverter.names, inverter.relations = monitored, None
            inverter.learning.frames = np.empty((0, 0))
            inverter.configure(self.settings)
        return [Notice("variables", f"Learning starts again, to take in {listed(new)}.")]
