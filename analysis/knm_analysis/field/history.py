"""A solar plant's recording, which can be played in parts and on copies of its monitor."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from knm.config.policy import Policy
from knm.errors import SettingsError
from knm.events import SEVERITIES, Alarm, Event
from knm.ingest.interleave import interleave
from knm.messages import Block
from knm.pipeline.plant import PlantMonitor
from knm.solar.inverter import Inverter
from knm_analysis.datasets import RUN, Dataset, TimeSeries


@dataclass
class Incident:
    """An alarm's whole life. Times are seconds."""

    stream: str
    kind: str
    began: float
    raised: float
    ended: float | None = None
    paged: float | None = None  # when it first reached `warning`
    severity: str = "info"  # the highest
    causes: list[str] = field(default_factory=list)  # in the order told
    energy_lost: float = 0.0  # in the power's unit × hours, as last told
    energy_as_of: float = 0.0
    summary: str = ""  # when it paged, or else when it was raised

    @property
    def is_page(self) -> bool:
        return self.kind == "fault" and self.paged is not None

    def update(self, alarm: Alarm) -> None:
        if self.paged is None and alarm.severity != "info":
            self.paged, self.summary = alarm.time, alarm.summary
        self.summary = self.summary or alarm.summary
        self.severity = max(self.severity, alarm.severity, key=SEVERITIES.index)
        if alarm.cause and alarm.cause not in self.causes[-1:]:
            self.causes.append(alarm.cause)
        self.energy_lost = alarm.details.get("energy_lost", self.energy_lost)
        self.energy_as_of = alarm.details.get("energy_as_of", self.energy_as_of)
        self.ended = alarm.time if alarm.state == "cleared" else None


@dataclass
class Playback:
    """A monitor at some point of a recording, and the incidents so far by their ids."""

    history: "PlantHistory"
    monitor: PlantMonitor
    time_ns: int
    incidents: dict[str, Incident] = field(default_factory=dict)

    def play(self, until_ns: int, changed: Mapping[str, TimeSeries] | None = None) -> None:
        """`changed` takes the place of those streams' recordings."""
        history = self.history
        blocks = history.blocks(self.time_ns, until_ns, changed or {})
        for block in interleave(blocks, history.policy.for_stream(history.plant, "")):
            self._note(self.monitor.handle(block))
        self.time_ns = until_ns

    def finish(self) -> None:
        self.play(self.history.end_ns)
        self._note(self.monitor.drain())

    def fork(self) -> "Playback":
        """A copy through a snapshot, as a restart would make. It knows the standing incidents."""
        monitor, policy = self.monitor, self.history.policy
        streams = {name: monitor.snapshot_stream(name) for name in monitor.streams}
        copy = PlantMonitor.restore(monitor.plant, RUN, policy, monitor.snapshot(), streams)
        standing = {
            key: replace(each, causes=[*each.causes])
            for key, each in self.incidents.items()
            if each.ended is None
        }
        return Playback(self.history, copy, self.time_ns, standing)

    def inverters(self) -> dict[str, Inverter]:
        """Those that have learned."""
        found = {
            name: getattr(each, "inverter", None) for name, each in self.monitor.streams.items()
        }
        return {name: each for name, each in sorted(found.items()) if each and each.chart}

    def _note(self, events: Iterable[Event]) -> None:
        for alarm in events:
            if isinstance(alarm, Alarm):
                new = Incident(alarm.stream, alarm.kind, alarm.began, alarm.time)
                self.incidents.setdefault(alarm.id, new).update(alarm)


class PlantHistory:
    def __init__(self, data: Dataset, policy: Policy) -> None:
        self.plant, self.policy = data.plant, policy
        if any(policy.for_stream(data.plant, name).solar is None for name in data.streams):
            raise SettingsError("--field scores solar plants: add --preset pv-scada")
        self.weather = list(dict.fromkeys(each.stream for each in data.blocks if each.context))
        self.series = data.streams | {
            name: TimeSeries.of([each for each in data.blocks if each.stream == name])
            for name in self.weather
        }
        self.start_ns = min(int(each.times_ns.min()) for each in self.series.values())
        self.end_ns = max(int(each.times_ns.max()) for each in self.series.values()) + 1

    def start(self) -> Playback:
        return Playback(self, PlantMonitor(self.plant, RUN, self.policy), self.start_ns)

    def blocks(self, from_ns: int, until_ns: int, changed: Mapping[str, TimeSeries]) -> list[Block]:
        """One for each stream that has rows then, the weather first."""
        found = []
        for name in sorted(self.series, key=lambda each: each not in self.weather):
            part = changed.get(name, self.series[name]).between(from_ns, until_ns)
            if len(part):
                found.append(part.block(self.plant, name, context=name in self.weather))
        return found
