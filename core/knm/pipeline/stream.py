"""What every kind of stream does: it orders its rows, tracks its alarms, and reports its status."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, get_args

import numpy as np

from knm.alarms.findings import NO_DATA, Clear, Finding, Notice, Progress, Raise, Scored
from knm.alarms.tracker import AlarmTracker
from knm.arrays import NS_PER_S, Tree
from knm.config.lengths import format_duration
from knm.config.settings import Settings
from knm.errors import DataError
from knm.events import Event, Scores, Status, StreamState
from knm.features.framing import same_rate
from knm.ingest.assembler import BlockAssembler
from knm.ingest.reorder import Ordered, ReorderBuffer
from knm.ingest.rows import Rows
from knm.messages import Block
from knm.methods.kernel_norm.chart import NormChart
from knm.pipeline.detector import Detector
from knm.quality.silence import SilenceLimit
from knm.state.baseline import Baseline
from knm.state.registry import Component, Registry

if TYPE_CHECKING:
    from knm.pipeline.aligner import PlantAligner

PIPELINES: Registry["StreamPipeline"] = Registry(
    {
        "plain": "knm.pipeline.plain:PlainStream",
        "solar": "knm.pipeline.solar:SolarStream",
        "weather": "knm.pipeline.aligned:WeatherStream",
    }
)
EVERY_KIND: tuple[type, ...] = get_args(Event)
_STATES_BY_REASON: dict[str, StreamState] = {
    "learned": "monitoring",
    "day": "monitoring",
    "night": "paused",
}


@dataclass
class StreamPipeline(Component):
    registry = PIPELINES
    aligned: ClassVar[bool] = False  # it is compared with its plant's other streams
    chart_path: ClassVar[tuple[str, ...]] = ("detector", "model", "method", "chart")  # in its tree

    tracker: AlarmTracker
    learned_with: Tree  # see `model_settings`
    state: StreamState = "learning"
    assembler: BlockAssembler = field(default_factory=BlockAssembler)
    buffer: ReorderBuffer = field(default_factory=ReorderBuffer)
    silence: SilenceLimit = field(default_factory=SilenceLimit)
    detector: Detector | None = None
    first_ns: int | None = None
    started: bool = False  # past the rows that `skip` leaves out
    blocks_lost: int = 0
    failure: str = ""
    rate_unchecked: bool = False  # a baseline was loaded before the stream's period was known
    awaits_settings: bool = False  # it has said that new settings wait for an alarm to clear
    resumed_row: int = 0  # the first row after it went back to an earlier model
    settings: Settings = field(init=False)
    kinds: tuple[type, ...] = field(init=False, default=EVERY_KIND)  # of events, that are wanted

    @abstractmethod
    def handle(self, block: Block, aligner: "PlantAligner") -> list[Event]:
        """The events that follow from a block, at this stream and at those that waited for it."""

    @abstractmethod
    def drain(self, aligner: "PlantAligner") -> list[Event]:
        """At the end of the data: the events of the rows that were still held back."""

    def configure(self, settings: Settings) -> None:
        """Must follow a restore."""
        self.settings = settings
        if self.detector:
            self.detector.configure(settings)

    def accept(self) -> None:
        """Take the present state as normal."""
        if self.detector and self.detector.model:
            self.detector.model.accept(self.tracker.standing)

    def accept_too(self) -> None:
        """As `accept`, but the old state stays normal as well. Raises `DataError` if it cannot."""
        raise DataError("a solar stream has one normal state")

    def load(self, baseline: Baseline) -> None:
        assert baseline.detector
        self.detector, self.state, self.rate_unchecked = baseline.detector, "monitoring", True
        self.assembler.names = list(baseline.detector.names)

    def learn_now(self, settings: Settings) -> Tree:
        """A baseline from the rows so far. Raises `DataError` if they are too few."""
        raise DataError(self.failure or "too little data to learn from: no row is usable")

    def shortfall(self) -> str:
        """Why nothing is learned yet."""
        if self.detector:
            return self.detector.shortfall()
        return f"too little data to learn from: {self.assembler.rows_seen:,} rows, none usable"

    @property
    def replayed(self) -> bool:
        return self.tracker.replayed

    @property
    def has_learned(self) -> bool:
        return bool(self.detector and self.detector.model)

    def norm_chart(self) -> NormChart | None:
        return self.detector.model.method.chart if self.detector and self.detector.model else None

    def admit(self, block: Block) -> Iterator[Ordered]:
        """A block's rows in time order, with the gaps and notices between them."""
        missed = self.assembler.blocks_missed(block)
        if missed < 0 or not len(block.times_ns):
            return
        is_first = not self.assembler.has_begun
        new = self.assembler.match(block.names, None if self.state == "context" else self.settings)
        if is_first:
            self.tracker.time_ns = int(block.times_ns[0])
            yield Notice("started", self._greeting())
        if missed:
            self.blocks_lost += missed
            yield Notice(
                "rows-lost", f"Blocks that never came before number {block.sequence}: {missed:,}."
            )
            if self.detector:
                self.detector.framer.interrupt()
        if new:
            self.buffer.waiting = self.buffer.waiting.widened(len(self.assembler.names))
            yield from self._take_in(new)
        yield from self._order(
            self.assembler.rows(block, self.buffer.period_ns, self.settings.hold_ns)
        )

    def flush(self) -> Iterator[Ordered]:
        yield from self._order(self.assembler.flush(self.settings.hold_ns))
        yield from self.buffer.flush(int(self.silence_limit_s() * NS_PER_S))

    def move_to(self, row: int, time_ns: int) -> None:
        """Date the next events at this row."""
        self.tracker.row, self.tracker.time_ns = row, time_ns

    def report(self, findings: Iterable[Finding], events: list[Event] | None = None) -> list[Event]:
        """Each finding takes effect before the next is asked for, and is added to `events`."""
        events = [] if events is None else events
        for finding in findings:
            if isinstance(finding, Scored):
                events.append(self._scores(finding))
            elif isinstance(finding, Progress):
                self.move_to(finding.row, finding.time_ns)
            elif isinstance(finding, Raise | Clear):
                events += self._alarm(finding)
            else:
                self.state = _STATES_BY_REASON.get(finding.reason, self.state)
                if Status in self.kinds:
                    events.append(self.status(finding.reason, finding.message))
        return events

    def fail(self, message: str) -> list[Event]:
        """Park the stream until it is told to learn again. Its alarms stand."""
        self.state, self.failure, self.detector = "failed", message, None
        return [self.status("failed", message)]

    def silence_limit_s(self) -> float:
        return self.silence.seconds(self.settings.silence, self.buffer)

    def overdue_after_s(self) -> float:
        """How long after its newest row the stream is silent, by the wall clock."""
        return self.silence_limit_s()

    def time_out(self, silent_s: float, aligner: "PlantAligner") -> list[Event]:
        """The wall clock has passed `overdue_after_s`."""
        return self.report_silence(silent_s)

    def report_silence(self, silent_s: float) -> list[Event]:
        if NO_DATA in self.tracker.standing or self.tracker.row < self.resumed_row:
            return []
        last_ns, summary = (
            self.tracker.time_ns,
            f"No rows have come for {format_duration(silent_s)}.",
        )
        self.tracker.time_ns += int(silent_s * NS_PER_S)
        events = self._alarm(
            Raise(key=NO_DATA, kind=NO_DATA, severity="warning", summary=summary, began_ns=last_ns)
        )
        self.tracker.time_ns = last_ns
        return events

    def end_silence(self, row: int, time_ns: int) -> list[Event]:
        if NO_DATA not in self.tracker.standing:
            return []
        silent_s = time_ns / NS_PER_S - self.tracker.standing[NO_DATA].began
        self.silence.catching_up = silent_s * NS_PER_S < 2 * self.buffer.period_ns
        self.move_to(row, time_ns)
        summary = f"Rows are coming again, after a gap of {format_duration(max(silent_s, 0))}."
        return self._alarm(Clear(NO_DATA, summary))

    def status(self, reason: str, message: str) -> Status:
        status = Status(
            **self.tracker.header(),
            state=self.state,
            reason=reason,
            message=message,
            method=self.settings.method,
            progress=self.detector.progress if self.detector else 0.0,
            counts={"rows": self.tracker.row + 1, **self.counts()},
            open_alarms=[alarm.id for alarm in self.tracker.standing.values()],
            muted_until=self.tracker.muted_until,
        )
        if self.detector and self.detector.model:
            self.detector.model.describe(status)
        return status

    def counts(self) -> dict[str, int]:
        """Of what was set aside or lost, by cause."""
        lost = {"blocks_lost": self.blocks_lost} if self.blocks_lost else {}
        return self.buffer.counts | lost

    def clear_model_alarms(self, summary: str) -> list[Event]:
        """Clear the alarms that rest on what was learned."""
        keys = [key for key in self.tracker.standing if key != NO_DATA]
        return self.tracker.clear_all(summary, keys)

    def after_start_up(self, rows: Rows) -> Rows:
        """Those of `rows` that `skip` does not leave out."""
        if self.started:
            return rows
        if self.first_ns is None:
            self.first_ns = int(rows.times_ns[0])
        skip = self.settings.skip
        if skip.is_duration:
            end_ns = self.first_ns + skip.amount * NS_PER_S - self.buffer.period_ns / 2
            past = rows.times_ns >= end_ns
        else:
            past = rows.numbers >= skip.amount
        self.started = bool(past.any())
        return rows[int(past.argmax()) if self.started else len(rows) :]

    def check_rate(self, period_ns: int) -> None:
        """Raises `DataError` if a loaded baseline was learned at another rate."""
        assert self.detector
        self.rate_unchecked, learned_ns = False, self.detector.framer.period_ns
        if not same_rate(period_ns, learned_ns):
            raise DataError(
                f"the baseline has a row every {format_duration(learned_ns / NS_PER_S)}, but the "
                f"stream has one every {format_duration(period_ns / NS_PER_S)}: load a baseline "
                "of the same rate, or send `relearn`"
            )

    def _take_in(self, new: list[str]) -> list[Notice]:
        """A block has brought new variables."""
        return []

    def _alarm(self, decision: Raise | Clear) -> list[Event]:
        """A status follows each raise and clear, so that the newest lists the standing alarms."""
        tracker, before = self.tracker, len(self.tracker.standing)
        if isinstance(decision, Raise):
            events = tracker.raise_or_update(decision)
        else:
            events = tracker.clear(decision)
        if (count := len(tracker.standing)) != before:
            message = {0: "No alarm stands.", 1: "One alarm stands."}.get(count)
            events.append(self.status("alarms", message or f"{count} alarms stand."))
        return events

    def _order(self, rows: Rows) -> Iterable[Ordered]:
        return self.buffer.admit(rows, self.settings.reorder, in_plant=self.aligned)

    def _greeting(self) -> str:
        if self.state == "context":
            return "Read as the plant's weather."
        if self.state == "monitoring":
            return "Monitoring against a loaded baseline."
        length = self.settings.baseline
        unit = "" if length and length.is_duration else " rows"
        return f"Learning from the first {f'{length}{unit}' if length else '1,000 frames'}."

    def _scores(self, scored: Scored) -> Scores:
        assert self.detector and self.detector.model
        frames = scored.frames
        tracker = self.tracker
        tracker.row, tracker.time_ns = frames.numbers.item(-1), frames.times_ns.item(-1)
        if len(frames.numbers) == 1:  # NumPy's division is slow to start
            times = np.empty(1)
            times[0] = float(tracker.time_ns) / NS_PER_S
        else:
            times = frames.times_ns / NS_PER_S
        return Scores(  # with no `header()`, which costs as much as all the rest
            plant=tracker.plant,
            stream=tracker.stream,
            run=tracker.run,
            replayed=tracker.replayed,
            time=tracker.time_ns / NS_PER_S,
            row=tracker.row,
            rows=frames.numbers,
            times=times,
            norms=scored.norms,
            lower=scored.lower,
            upper=scored.upper,
            ratios=scored.ratios,
            names=tuple(self.detector.model.layout.variables),
            values=frames.values,
        )
