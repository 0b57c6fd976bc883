"""A stream that is monitored by itself: its rows go straight to its detector."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from knm.alarms.findings import NO_DATA, Finding, Notice
from knm.arrays import NS_PER_S, Tree
from knm.config.settings import Settings
from knm.errors import KnmError
from knm.events import Event
from knm.ingest.reorder import Gap, Ordered, SetAside
from knm.ingest.rows import Rows
from knm.messages import Block
from knm.pipeline.aligner import PlantAligner
from knm.pipeline.detector import Detector
from knm.pipeline.model import Model
from knm.pipeline.stream import StreamPipeline
from knm.state.baseline import pack_baseline


@dataclass
class PlainStream(StreamPipeline):
    name = "plain"

    def handle(self, block: Block, aligner: PlantAligner) -> list[Event]:
        # Live feeds come a row at a time. The general way costs more than scoring such a row.
        if len(block.times_ns) == 1 and (model := self._model_of_raw_rows()):
            time_ns = block.times_ns.item(0)
            if self.assembler.is_routine(block) and self.buffer.pass_row(time_ns):
                return self._update_one(model, block, time_ns)
        return self._update(self.admit(block))

    def drain(self, aligner: PlantAligner) -> list[Event]:
        return self._update(self.flush())

    def accept_too(self) -> None:
        assert self.detector and self.detector.model
        self.detector.model.accept(self.tracker.standing, keep=True)

    def learn_now(self, settings: Settings) -> Tree:
        if self.detector is None:
            return super().learn_now(settings)
        self.detector.configure(settings)
        self.detector.finish_learning()
        return pack_baseline(self.detector, settings)

    def _model_of_raw_rows(self) -> Model | None:
        """The model, if each row goes straight to it."""
        detector = self.detector
        if self.state != "monitoring" or not self.started or self.rate_unchecked or not detector:
            return None
        if detector.framer.length > 1 or self.settings.hold or NO_DATA in self.tracker.standing:
            return None
        return detector.model

    def _update_one(self, model: Model, block: Block, time_ns: int) -> list[Event]:
        tracker = self.tracker
        tracker.row, tracker.time_ns = self.assembler.rows_seen, time_ns
        row = self.assembler.take_row(block, time_ns)
        events: list[Event] = []
        try:
            return self.report(model.update_one(row, tracker.standing), events)
        except KnmError as error:
            return events + self.fail(str(error))

    def _update(self, ordered: Iterable[Ordered]) -> list[Event]:
        events: list[Event] = []
        for item in ordered:
            if isinstance(item, Rows):
                events += self._update_rows(item)
            elif isinstance(item, Gap):
                events += self._update_gap(item)
            elif notice := item.notice if isinstance(item, SetAside) else item:
                events += self.report([notice])
        return events

    def _update_rows(self, rows: Rows) -> list[Event]:
        events = self.end_silence(rows.numbers.item(0), rows.times_ns.item(0))
        if self.state in ("learning", "monitoring"):
            try:
                self.report(self._detect(self.after_start_up(rows)), events)
            except KnmError as error:
                events += self.fail(str(error))
        self.move_to(rows.numbers.item(-1), rows.times_ns.item(-1))
        return events

    def _update_gap(self, gap: Gap) -> list[Event]:
        if self.detector:
            self.detector.framer.interrupt()
        limit_s = self.silence_limit_s()
        overdue = gap.length_ns > limit_s * NS_PER_S and self.state != "failed"
        events = self.report_silence(limit_s) if overdue and not self.silence.catching_up else []
        self.silence.update(gap, overdue, self.buffer)
        return events

    def _detect(self, rows: Rows) -> Iterable[Finding]:
        if not len(rows.numbers):
            return ()
        if self.detector is None:
            self.move_to(int(rows.numbers[0]), int(rows.times_ns[0]))
            names, period_ns = self.assembler.names, self.buffer.period_ns
            self.detector = Detector.start(names, period_ns, self.settings)
        elif self.rate_unchecked:
            self.move_to(int(rows.numbers[0]), int(rows.times_ns[0]))
            self.check_rate(self.buffer.period_ns)
        width = len(self.detector.names)
        if rows.values.shape[1] > width:
            rows = Rows(rows.numbers, rows.times_ns, np.ascontiguousarray(rows.values[:, :width]))
        return self.detector.update(rows, self.tracker.standing)

    def _take_in(self, new: list[str]) -> list[Notice]:
        if self.detector is None:
            return []
        if self.detector.progress < 0.5:
            self.detector = None
            return [Notice("variables", f"Learning starts again, to take in {', '.join(new)}.")]
        return [Notice("variables", f"New, and not monitored until `relearn`: {', '.join(new)}.")]
