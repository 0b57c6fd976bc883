"""Runs candidates over recordings and scores them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from knm.config.policy import Policy
from knm.errors import DataError
from knm.messages import Command, EndOfRun, PlantMessage
from knm.pipeline.plant import PlantMonitor
from knm_analysis.candidates import Candidate
from knm_analysis.datasets import RUN, Dataset, TimeSeries
from knm_analysis.event_log import EventLog
from knm_analysis.injection import Injection
from knm_analysis.metrics import Counts, Decisions, score
from knm_analysis.onsets import TimePoint
from knm_analysis.rivals import rival_decisions
from knm_analysis.tables import stream_name


@dataclass(frozen=True)
class StreamScore:
    """One detector's score on one stream."""

    plant: str
    stream: str
    detector: str
    setting: str
    injected: str
    counts: Counts


@dataclass(frozen=True)
class Trial:
    """One stream under one setting and one injected fault, with every detector's decisions."""

    data: Dataset
    stream: str
    setting: str
    injected: str
    history: EventLog  # of the first detector
    decisions: dict[str, Decisions]

    @property
    def first_row(self) -> int:
        return next(iter(self.decisions.values())).first_row

    def beside(self, untouched: "Trial", onset: int) -> "Trial":
        """An alarm that the untouched recording raises too has not found an injected fault."""
        decisions = dict(self.decisions)
        for name in decisions.keys() & untouched.decisions.keys():
            raises = untouched.decisions[name].raises
            decisions[name] = replace(decisions[name], spurious=raises[raises >= onset])
        return replace(self, decisions=decisions)

    def outcomes(self) -> list[StreamScore]:
        faulty, clock_s = self.data.truth(self.stream), self.data.streams[self.stream].clock_s
        where = self.data.plant, self.stream
        return [
            StreamScore(*where, name, self.setting, self.injected, score(each, faulty, clock_s))
            for name, each in self.decisions.items()
        ]


@dataclass(frozen=True)
class OtherBaseline:
    """A baseline from another recording, in place of each stream's first rows."""

    commands: Callable[[Policy], Mapping[str, Sequence[Command]]]  # by plant
    series: Callable[[str], TimeSeries]  # by stream, for the rivals


@dataclass(frozen=True)
class Evaluation:
    groups: Sequence[Sequence[Candidate]]  # see `candidates.choose`
    injections: Sequence[Injection] = ()
    inject_at: TimePoint | None = None  # halfway through the rows after the baseline
    baseline: OtherBaseline | None = None
    notes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # -> streams

    def trials(self, data: Dataset) -> Iterator[Trial]:
        """A fault is put into one stream at a time, so that its peers stay healthy."""
        onsets: dict[str, int] = {}
        for group in self.groups:
            for untouched in self._run(group, data, list(data.streams)):
                if not self.injections:
                    yield untouched
                    continue
                stream = untouched.stream
                onset = onsets.setdefault(stream, self._injection_row(untouched))
                for injection in self.injections:
                    changed = injection.into(data, stream, onset)
                    for trial in self._run(group, changed, [stream], str(injection)):
                        yield trial.beside(untouched, onset)

    def _injection_row(self, trial: Trial) -> int:
        series, first = trial.data.streams[trial.stream], trial.first_row
        row = self.inject_at.row_in(series) if self.inject_at else (first + len(series)) // 2
        if not first <= row < len(series):
            raise DataError(
                f"{trial.stream}: --inject-at is row {row:,}, and must lie after the baseline, "
                f"in rows {first:,} to {len(series) - 1:,}"
            )
        return row

    def _run(
        self, group: Sequence[Candidate], data: Dataset, streams: Iterable[str], injected: str = ""
    ) -> Iterator[Trial]:
        runs = {each.name: self._backtest(each, data) for each in group if not each.is_rival}
        leader = group[0]
        for stream in streams:
            history = runs[leader.name][stream]
            leading = self._decisions(leader, data, stream, history)
            if leading is None:
                continue
            if data.truth(stream)[: leading.first_row].any() and not self.baseline:
                self._note("the baseline holds faulty rows, which are not scored", data, stream)
            decided = {leader.name: leading}
            for each in group[1:]:
                decisions = (
                    self._rival(each, data, stream, leading.first_row)
                    if each.is_rival
                    else self._decisions(each, data, stream, runs[each.name][stream])
                )
                if decisions:
                    decided[each.name] = decisions
            # One split for all: the rows that every detector had finished learning before.
            first_row = max(decisions.first_row for decisions in decided.values())
            if first_row > leading.first_row and not self.baseline:
                self._note("some detectors learn for longer, so scoring starts later", data, stream)
            same = {name: replace(each, first_row=first_row) for name, each in decided.items()}
            yield Trial(data, stream, leader.setting, injected, history, same)

    def _backtest(self, candidate: Candidate, data: Dataset) -> dict[str, EventLog]:
        commands = self.baseline.commands(candidate.policy)[data.plant] if self.baseline else ()
        return backtest(data, candidate.policy, commands)

    def _decisions(
        self, candidate: Candidate, data: Dataset, stream: str, history: EventLog
    ) -> Decisions | None:
        decisions = history.decisions(len(data.streams[stream]))
        if decisions is None:
            unlearned = history.status and not history.learned
            why = history.status.message if history.status and unlearned else _NOTHING_LEFT
            self._not_scored(candidate, why, data, stream)
        return decisions

    def _rival(
        self, candidate: Candidate, data: Dataset, stream: str, first_row: int
    ) -> Decisions | None:
        settings = candidate.policy.for_stream(data.plant, stream)
        healthy = self.baseline.series(stream) if self.baseline else None
        try:
            return rival_decisions(
                candidate.name, data.streams[stream], settings, first_row, healthy
            )
        except DataError as error:
            self._not_scored(candidate, str(error), data, stream)
            return None

    def _not_scored(self, candidate: Candidate, why: str, data: Dataset, stream: str) -> None:
        name = f"{candidate.name} {candidate.setting}".strip()
        self._note(f"{name} is not scored: {why}", data, stream)

    def _note(self, text: str, data: Dataset, stream: str) -> None:
        name = stream_name(data.plant, stream)
        if name not in self.notes[text]:
            self.notes[text].append(name)


_NOTHING_LEFT = "no row comes after the baseline; give more data or a shorter baseline"


def backtest(
    data: Dataset, policy: Policy, commands: Iterable[Command] = ()
) -> dict[str, EventLog]:
    """Feed a dataset to the monitor that a worker runs."""
    monitor = PlantMonitor(data.plant, RUN, policy)
    histories = {stream: EventLog.under(policy, data.plant, stream) for stream in data.streams}
    messages: list[PlantMessage] = [*commands, *data.blocks, EndOfRun(plant=data.plant, run=RUN)]
    for message in messages:
        for event in monitor.handle(message):
            if event.stream in histories:
                histories[event.stream].add(event)
    return histories
