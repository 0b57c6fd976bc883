"""Applies one partition of the samples topic to its plants.

What happens here depends on the log alone, so a replay after a crash repeats it exactly. Plants
are saved at different offsets: each passes over the records that it already holds.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from knm.config.policy import Policy
from knm.errors import DataError, KnmError
from knm.events import Event
from knm.messages import LIVE_RUN, Block, Command, EndOfRun, Message, PlantMessage, Tick
from knm.pipeline.plant import PlantMonitor
from knm_agents.worker.clock import TickClock
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.plants import MAX_ROSTER_BYTES, PlantKey, PlantState, roster_cost
from knm_agents.worker.settings import WorkerSettings
from knm_schemas.errors import BrokerError
from knm_schemas.origins import Origin, SeenOrigins

log = logging.getLogger(__name__)


class EventSink(Protocol):
    def emit(self, events: Sequence[Event], serial: int, last: bool = False) -> int:
        """Send all events or none, numbered from `serial`. Returns the next number."""

    def forget(self, plant: str, stream: str, run: str) -> None:
        """Remove a stream's status."""


class Rebuilding(Protocol):
    saved: int  # the offset of the checkpoint that was lost

    def reach(self, offset: int) -> None:
        """Comes before the record at `offset`."""


@dataclass(slots=True)
class WorkerCounters:
    """Counts since the worker started, a replay's repeats included."""

    rows: int = 0
    forwarded_repeats: int = 0
    stream_errors: int = 0
    offsets_lost: int = 0
    plants_lost: int = 0


@dataclass(slots=True)
class WorkerContext:
    """What the partitions of a worker share."""

    policy: Policy
    settings: WorkerSettings
    sink: EventSink
    counters: WorkerCounters
    streams: int = 0  # held now, as `PlantState.weight` counts them
    topic_id: str = ""  # of the samples topic, if Kafka gives one
    replays_only: bool = False  # a demo's worker, whose settings may not be the fleet's


class Partition:
    def __init__(self, number: int, context: WorkerContext) -> None:
        self.number = number
        self.context = context
        self.sink = context.sink
        self.rebuild: Rebuilding | None = None
        self.next_offset: int | None = None
        self.plants: dict[PlantKey, PlantState] = {}
        self.unsaved: set[PlantKey] = set()
        self.clock = TickClock()
        self.origins = SeenOrigins()

    def apply(self, offset: int, message: Message, origin: Origin | None = None) -> None:
        """Raises `DataError` if the message is to be rejected."""
        if self.rebuild:
            self.rebuild.reach(offset)
        if origin is not None and self.origins.is_repeat(origin):
            self.context.counters.forwarded_repeats += 1
        elif isinstance(message, Tick):
            self._tick(offset, message)
        else:
            self._handle(offset, message)

    def report_jump(self, offset: int) -> None:
        """Tells each plant that the log goes on at `offset`, and not at the expected one."""
        assert self.next_offset is not None
        if offset > self.next_offset:
            missed = offset - self.next_offset
            self.context.counters.offsets_lost += missed
            text = f"Kafka removed {missed:,} records of this partition before they were read."
        else:
            text = "The samples topic was cut short or made anew: rows may be missing."
            for plant in self.plants.values():
                plant.offset = -1
        log.warning("Partition %d, offset %d: %s", self.number, self.next_offset, text)
        for plant in self.plants.values():
            if plant.offset < offset - 1 or offset == 0:
                self.announce(plant, "offsets-lost", text)
                self._changed(plant, offset - 1)

    def announce(self, plant: PlantState, reason: str, text: str) -> None:
        if not plant.monitor.finished:
            self._emit_from(plant, None, lambda: plant.monitor.announce(reason, text))

    def check_may_hold(self, key: PlantKey) -> None:
        if self.context.replays_only and key[1] == LIVE_RUN:
            raise WorkerError(
                f"these topics hold the live plant {key[0]!r}, which a demo must not touch: "
                "start the fleet's workers, or set another prefix under [kafka]"
            )

    def add(self, plant: PlantState) -> None:
        """Adds `plant`, or replaces the one that has its key."""
        before = self.plants.get(plant.key)
        self.context.streams += plant.weight - (before.weight if before else 0)
        self.plants[plant.key] = plant

    def fresh(self, key: PlantKey) -> PlantState:
        return PlantState(PlantMonitor(*key, self.context.policy), active_s=self.clock.watched_s)

    def isolate_failure(self, plant: PlantState, stream: str | None, error: Exception) -> str:
        """Stops the stream in which an internal error arose. Returns the error's description."""
        self.context.counters.stream_errors += 1
        log.error("Plant %r, stream %r failed", plant.monitor.plant, stream, exc_info=error)
        cause = str(error) if isinstance(error, KnmError) else f"internal error: {error!r}"[:500]
        if stream is not None:
            text = f"Stopped until `relearn`, after this: {cause}"
            self._emit_from(plant, None, lambda: plant.monitor.fail(stream, text))
        return cause

    def _handle(self, offset: int, message: PlantMessage) -> None:
        key = (message.plant, message.run)
        plant = self.plants.get(key)
        if plant is not None and plant.offset >= offset:
            return
        if plant is None or plant.expired:
            self.check_may_hold(key)
            self._check_stream_limit()
            plant = self.fresh(key)
        elif isinstance(message, Block | Command):
            self._check_new_stream(plant, message)
        if isinstance(message, Command):
            self._catch_up(offset, plant)

        stream = None if isinstance(message, EndOfRun) else message.stream
        intake = plant.intake(message.stream) if isinstance(message, Block) else None
        failure = None
        try:
            events = plant.monitor.handle(message, self.clock.watched_s + plant.ahead_s)
        except KnmError as error:  # nothing has changed
            raise DataError(str(error)) from None
        except Exception as error:
            failure = self.isolate_failure(plant, stream, error)
        else:
            failure = self._emit_from(plant, stream, lambda: events, isinstance(message, EndOfRun))

        if self.plants.get(key) is not plant:
            self.add(plant)
        weight = plant.weight
        plant.active_s = now_s = self.clock.watched_s
        if not isinstance(message, Block):
            plant.update_roster(now_s)
        elif message.stream in plant.monitor.streams:
            plant.add_stream(message.stream, now_s)
            if plant.intake(message.stream) != intake:  # discarded rows count as silence
                plant.heard_s[message.stream] = now_s
            self.context.counters.rows += len(message.times_ns)
        self.context.streams += plant.weight - weight
        self._changed(plant, offset)
        if failure:
            raise DataError(failure)

    def _check_new_stream(self, plant: PlantState, message: Block | Command) -> None:
        opens = isinstance(message, Block) or message.action == "load-baseline"
        if not opens or message.stream is None or message.stream in plant.heard_s:
            return
        if plant.heard_s:
            self._check_stream_limit()
        if plant.roster_bytes + roster_cost(message.stream) > MAX_ROSTER_BYTES:
            raise DataError(
                f"plant {message.plant!r} has {len(plant.heard_s):,} streams, and its record "
                "holds no more: divide it into several plants, or use shorter names"
            )

    def _check_stream_limit(self) -> None:
        most = self.context.settings.max_streams
        if self.context.streams >= most:
            raise DataError(
                f"this worker holds its limit of {most:,} streams: add workers, retire streams, "
                "or raise max_streams under [worker]"
            )

    def _emit_from(
        self,
        plant: PlantState,
        stream: str | None,
        step: Callable[[], list[Event]],
        last: bool = False,
    ) -> str | None:
        """Sends the events of `step`. If it fails, stops `stream` alone and returns the cause."""
        try:
            if events := step():
                plant.serial = self.sink.emit(events, plant.serial, last)
        except (BrokerError, WorkerError):
            raise
        except Exception as error:
            return self.isolate_failure(plant, stream, error)
        return None

    def _changed(self, plant: PlantState, offset: int) -> None:
        plant.offset, plant.quiet_until_s = offset, -math.inf
        self.unsaved.add(plant.key)

    def _tick(self, offset: int, tick: Tick) -> None:
        settings = self.context.settings
        self.clock.advance(tick.time_ns, settings.tick)
        plants = [plant for plant in self.plants.values() if plant.offset < offset]
        for plant in plants:
            self._catch_up(offset, plant)
        if not self.clock.is_settled(settings.tick):
            return
        cutoff_s = self.clock.watched_s - settings.expire
        for plant in plants:
            if plant.active_s < cutoff_s and plant.can_expire:
                self._expire(offset, plant)
                continue
            for name in [name for name, at_s in plant.retired_s.items() if at_s < cutoff_s]:
                self.sink.forget(plant.monitor.plant, name, plant.monitor.run)
                del plant.retired_s[name]
                plant.roster_bytes -= roster_cost(name)
                self._changed(plant, offset)
            if not plant.monitor.finished:
                self._report_silences(offset, plant)

    def _catch_up(self, offset: int, plant: PlantState) -> None:
        now_s = self.clock.watched_s + plant.ahead_s
        if plant.monitor.must_catch_up(now_s):
            self._emit_from(plant, None, lambda: plant.monitor.catch_up(now_s))
            self._changed(plant, offset)

    def _report_silences(self, offset: int, plant: PlantState) -> None:
        # A block is dated by the tick before it, so up to one tick of this is not silence.
        now_s = self.clock.watched_s - self.context.settings.tick
        if now_s < plant.quiet_until_s:
            return
        plant.quiet_until_s = math.inf
        for name, heard_s in plant.heard_s.items():
            if heard_s < now_s:
                self._report_silence(offset, plant, name, now_s - heard_s)
            else:
                plant.look_again_at(heard_s)

    def _report_silence(self, offset: int, plant: PlantState, name: str, silent_s: float) -> None:
        def step() -> list[Event]:
            limit_s = plant.monitor.silence_limit_s(name)
            if limit_s is None:
                return []
            if silent_s < limit_s:
                plant.look_again_at(plant.heard_s[name] + limit_s)
                return []
            self._changed(plant, offset)
            return plant.monitor.report_silence(name, silent_s)

        if self._emit_from(plant, name, step):
            self._changed(plant, offset)

    def _expire(self, offset: int, plant: PlantState) -> None:
        for name in (*plant.heard_s, *plant.retired_s):
            self.sink.forget(plant.monitor.plant, name, plant.monitor.run)
        marker = self.fresh(plant.key)
        marker.expired = True
        self.add(marker)
        self._changed(marker, offset)
