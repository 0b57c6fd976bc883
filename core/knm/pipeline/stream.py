"""One stream, from blocks to events."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import Finding, Notice, Progress, Recovery, Scored, Trouble
from knm.alarms.tracker import Reporter
from knm.arrays import NS_PER_S, Tree
from knm.config.lengths import format_duration
from knm.config.settings import Settings
from knm.errors import DataError, KnmError
from knm.events import Event, Scores, Status, StreamState
from knm.ingest.assembler import Inlet
from knm.ingest.reorder import Gap, Passage, SetAside, Timeline
from knm.ingest.rows import Rows
from knm.messages import Block
from knm.pipeline.detector import Detector
from knm.solar.member import Member

NO_DATA = "no-data"
_STATES_BY_REASON: dict[str, StreamState] = {
    "learned": "monitoring",
    "day": "monitoring",
    "night": "paused",
}
_RATE_TOLERANCE = 0.05
_SILENT_PERIODS = 10
_USUAL_SILENCES = 2
_SHORTEST_SILENCE_S = 600.0
_SILENCE_BEFORE_PERIOD_IS_KNOWN_S = 3 * 3600.0


@dataclass(slots=True)
class StreamMonitor:
    """Works in two stages, so that a plant can compare its streams in between.

    `admit` turns a block into rows in time order, and `judge` turns those into events.
    """

    reporter: Reporter
    learned_with: Tree  # the settings that shape the model; see `knm.pipeline.commands`
    state: StreamState = "learning"
    inlet: Inlet = field(default_factory=Inlet)
    timeline: Timeline = field(default_factory=Timeline)
    detector: Detector | None = None
    first_ns: int | None = None
    started: bool = False  # past the rows that `skip` leaves out
    blocks_lost: int = 0
    failure: str = ""
    rate_unchecked: bool = False  # a baseline was loaded before the stream's period was known
    last_silence: Gap | None = None
    usual_silence_ns: int = 0  # once silences have become the stream's habit
    solar: Member | None = None  # then `knm.pipeline.aligner` judges its rows
    settings: Settings = field(init=False)

    @property
    def replayed(self) -> bool:
        return self.reporter.replayed

    def handle(self, block: Block) -> list[Event]:
        return [event for passage in self.admit(block) for event in self.judge(passage)]

    def admit(self, block: Block) -> Iterator[Passage]:
        missed = self.inlet.blocks_missed(block)
        if missed < 0 or not len(block.times_ns):
            return
        is_first = not self.inlet.rows_seen
        new = self.inlet.match(block.names, None if self.state == "context" else self.settings)
        if is_first:
            self.reporter.time_ns = int(block.times_ns[0])
            yield Notice("started", self._greeting())
        if missed:
            self.blocks_lost += missed
            yield Notice(
                "rows-lost", f"Blocks that never came before number {block.sequence}: {missed:,}."
            )
            if self.detector:
                self.detector.framer.interrupt()
        if new:
            self.timeline.waiting = self.timeline.waiting.widened(len(self.inlet.names))
            if self.detector and not self.solar:
                yield self._welcome(new, self.detector)
        yield from self._order(self.inlet.rows(block))

    def drain(self) -> Iterator[Passage]:
        """At the end of the data: the rows that were still held back."""
        yield from self._order(self.inlet.flush())
        yield from self.timeline.flush(int(self.silence_limit_s() * NS_PER_S))

    def judge(self, passage: Passage) -> list[Event]:
        if isinstance(passage, Notice):
            return self.report([passage])
        if isinstance(passage, SetAside):
            return self.report([passage.notice] if passage.notice else [])
        if isinstance(passage, Gap):
            return self._bridge(passage)
        events = self.end_silence(int(passage.numbers[0]), int(passage.times_ns[0]))
        if self.state in ("learning", "monitoring"):
            try:
                for finding in self._detect(passage):
                    events += self.report([finding])
            except KnmError as error:
                events += self.fail(str(error))
        self.move_to(int(passage.numbers[-1]), int(passage.times_ns[-1]))
        return events

    def move_to(self, row: int, time_ns: int) -> None:
        """Date the next events at this row."""
        self.reporter.row, self.reporter.time_ns = row, time_ns

    def report(self, findings: Iterable[Finding]) -> list[Event]:
        events: list[Event] = []
        for finding in findings:
            if isinstance(finding, Scored):
                events.append(self._scores(finding))
            elif isinstance(finding, Progress):
                self.move_to(finding.row, finding.time_ns)
            elif isinstance(finding, Trouble | Recovery):
                events += self._alarm(finding)
            else:
                self.state = _STATES_BY_REASON.get(finding.reason, self.state)
                events.append(self.status(finding.reason, finding.message))
        return events

    def fail(self, message: str) -> list[Event]:
        """Park the stream until it is told to learn again. Its alarms stand."""
        self.state, self.failure, self.detector = "failed", message, None
        return [self.status("failed", message)]

    def silence_limit_s(self) -> float:
        period_s = self.timeline.period_ns / NS_PER_S
        chosen = self.settings.silence
        if chosen and (chosen.is_duration or period_s):
            return chosen.seconds(period_s)
        if not period_s:
            return _SILENCE_BEFORE_PERIOD_IS_KNOWN_S
        habit_s = _USUAL_SILENCES * self.usual_silence_ns / NS_PER_S if self._keeps_habit() else 0
        return min(max(_SILENT_PERIODS * period_s, _SHORTEST_SILENCE_S, habit_s), 1e9)

    def report_silence(self, silent_s: float) -> list[Event]:
        if NO_DATA in self.reporter.standing:
            return []
        silence = Trouble(
            key=NO_DATA,
            kind=NO_DATA,
            severity="warning",
            summary=f"No rows have come for {format_duration(silent_s)}.",
            began_ns=self.reporter.time_ns,
        )
        last_ns = self.reporter.time_ns
        self.reporter.time_ns += int(silent_s * NS_PER_S)
        events = self._alarm(silence)
        self.reporter.time_ns = last_ns
        return events

    def status(self, reason: str, message: str) -> Status:
        inverter = self.solar.inverter if self.solar else None
        learner = inverter or self.detector
        counts = self.solar.counts if self.solar else self.counts()
        status = Status(
            **self.reporter.header(),
            state=self.state,
            reason=reason,
            message=message,
            method=self.settings.method,
            progress=learner.progress if learner else 0.0,
            counts={"rows": self.reporter.row + 1, **counts},
            open_alarms=[alarm.id for alarm in self.reporter.standing.values()],
            muted_until=self.reporter.muted_until,
        )
        if self.detector and (model := self.detector.model):
            chart = model.method.chart
            status.sigma_opt, status.mu = chart.norm.sigma, chart.mu
            status.sigma_hat = chart.sigma_hat
            status.lower, status.upper = model.method.limits()
            status.caveat, status.variables = model.method.caveat(), list(model.ranges)
            if self.settings.method == "robust":
                status.false_alarms_per_day = self.detector.false_alarms_per_day
            if inverter:
                status.caveat = f"{inverter.caveat()} {status.caveat}".strip()
        return status

    def counts(self) -> dict[str, int]:
        """Of what was set aside or lost, by cause."""
        lost = {"blocks_lost": self.blocks_lost} if self.blocks_lost else {}
        return self.timeline.counts | lost

    def judged_alarms(self) -> list[str]:
        """The keys of the standing alarms that rest on what was learned."""
        return [key for key in self.reporter.standing if key != NO_DATA]

    def end_silence(self, row: int, time_ns: int) -> list[Event]:
        if NO_DATA not in self.reporter.standing:
            return []
        silent_s = time_ns / NS_PER_S - self.reporter.standing[NO_DATA].began
        self.move_to(row, time_ns)
        summary = f"Rows are coming again, after a gap of {format_duration(max(silent_s, 0))}."
        return self._alarm(Recovery(NO_DATA, summary))

    def skips(self, row: int, time_ns: int) -> bool:
        """Whether a row lies in the start-up that `skip` leaves out."""
        if not self.started:
            self._after_start_up(Rows(np.array([row]), np.array([time_ns]), np.empty((1, 0))))
        return not self.started

    def check_rate(self, period_ns: int) -> None:
        """Raises `DataError` if a loaded baseline was learned at another rate."""
        assert self.detector
        self.rate_unchecked, learned_ns = False, self.detector.framer.period_ns
        if abs(period_ns / learned_ns - 1) > _RATE_TOLERANCE:
            raise DataError(
                f"the baseline has a row every {format_duration(learned_ns / NS_PER_S)}, but the "
                f"stream has one every {format_duration(period_ns / NS_PER_S)}: load a baseline "
                "of the same rate, or send `relearn`"
            )

    def _alarm(self, verdict: Trouble | Recovery) -> list[Event]:
        """A status follows each raise and clear, so that the newest lists the standing alarms."""
        reporter, before = self.reporter, len(self.reporter.standing)
        events = (
            reporter.trouble(verdict)
            if isinstance(verdict, Trouble)
            else reporter.recovery(verdict)
        )
        if (count := len(reporter.standing)) != before:
            message = {0: "No alarm stands.", 1: "One alarm stands."}.get(count)
            events.append(self.status("alarms", message or f"{count} alarms stand."))
        return events

    def _order(self, rows: Rows) -> Iterator[Passage]:
        return self.timeline.admit(rows, self.settings.reorder, in_plant=bool(self.solar))

    def _greeting(self) -> str:
        if self.state == "context":
            return "Read as the plant's weather."
        if self.state == "monitoring":
            return "Monitoring against a loaded baseline."
        length = self.settings.baseline
        unit = "" if length and length.is_duration else " rows"
        return f"Learning from the first {f'{length}{unit}' if length else '1,000 frames'}."

    def _welcome(self, new: list[str], detector: Detector) -> Notice:
        if detector.progress < 0.5:
            self.detector = None
            return Notice("variables", f"Learning starts again, to take in {', '.join(new)}.")
        return Notice("variables", f"New, and not monitored until `relearn`: {', '.join(new)}.")

    def _bridge(self, gap: Gap) -> list[Event]:
        if self.detector:
            self.detector.framer.interrupt()
        limit_s = self.silence_limit_s()
        overdue = gap.length_ns > limit_s * NS_PER_S and self.state != "failed"
        events = self.report_silence(limit_s) if overdue else []
        if overdue and (last := self.last_silence) and not self._keeps_habit():
            # Silent for most of the time, twice running: a slower rate, or a logger that sleeps.
            shorter_ns = min(gap.length_ns, last.length_ns)
            recurs = gap.before_ns - last.after_ns < _USUAL_SILENCES * shorter_ns
            self.usual_silence_ns = shorter_ns if recurs else 0
        if overdue or self._keeps_habit():
            self.last_silence = gap
        return events

    def _keeps_habit(self) -> bool:
        last, newest_ns = self.last_silence, self.timeline.last_ns
        if last is None or newest_ns is None:
            return False
        return 0 <= newest_ns - last.after_ns < _USUAL_SILENCES * self.usual_silence_ns

    def _detect(self, rows: Rows) -> Iterator[Finding]:
        if not self.started:
            rows = self._after_start_up(rows)
            if not len(rows):
                return
        if self.detector is None:
            self.move_to(int(rows.numbers[0]), int(rows.times_ns[0]))
            self.detector = Detector.start(self.inlet.names, self.timeline.period_ns, self.settings)
        elif self.rate_unchecked:
            self.move_to(int(rows.numbers[0]), int(rows.times_ns[0]))
            self.check_rate(self.timeline.period_ns)
        width = len(self.detector.names)
        if rows.values.shape[1] > width:
            rows = Rows(rows.numbers, rows.times_ns, np.ascontiguousarray(rows.values[:, :width]))
        yield from self.detector.feed(rows)

    def _after_start_up(self, rows: Rows) -> Rows:
        if self.first_ns is None:
            self.first_ns = int(rows.times_ns[0])
        skip = self.settings.skip
        if skip.is_duration:
            end_ns = self.first_ns + skip.amount * NS_PER_S - self.timeline.period_ns / 2
            past = rows.times_ns >= end_ns
        else:
            past = rows.numbers >= skip.amount
        self.started = bool(past.any())
        return rows[int(past.argmax()) if self.started else len(rows) :]

    def _scores(self, scored: Scored) -> Scores:
        assert self.detector and self.detector.model
        frames = scored.frames
        self.move_to(int(frames.numbers[-1]), int(frames.times_ns[-1]))
        return Scores(
            **self.reporter.header(),
            rows=frames.numbers,
            times=frames.times_ns / NS_PER_S,
            norms=scored.norms,
            lower=scored.lower,
            upper=scored.upper,
            ratios=scored.ratios,
            names=tuple(self.detector.model.layout.variables),
            values=frames.values,
        )
