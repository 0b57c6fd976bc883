"""All streams of one plant and run: the unit that is fed messages, checkpointed and restored."""

from collections.abc import Mapping

from knm.alarms.findings import NO_DATA
from knm.alarms.tracker import AlarmTracker
from knm.arrays import Tree
from knm.config.policy import Policy
from knm.config.settings import Settings
from knm.errors import DataError
from knm.events import Event
from knm.ingest.assembler import check_block
from knm.ingest.hold import check_size
from knm.ingest.watermark import Watermark
from knm.messages import LIVE_RUN, Block, Command, PlantMessage
from knm.methods.base import changed_settings
from knm.pipeline import holding
from knm.pipeline.aligner import PlantAligner
from knm.pipeline.commands import apply_command, finish, new_stream
from knm.pipeline.new_settings import (
    Change,
    adopt_settings,
    announce_wait,
    is_fresh,
    must_wait,
    resume,
)
from knm.pipeline.stream import EVERY_KIND, StreamPipeline
from knm.solar.calendar import PlantCalendar
from knm.solar.columns import is_weather
from knm.state.baseline import unpack_baseline
from knm.state.snapshot import StreamSnapshot
from knm.state.streams import restore_stream, salvage_tracker, snapshot_of
from knm.state.tree import from_tree, to_tree

_COMMANDS_REMEMBERED = 256


class PlantMonitor:
    """Pure and deterministic: the same messages give the same events, with or without a restore."""

    def __init__(
        self, plant: str, run: str, policy: Policy, kinds: tuple[type, ...] = EVERY_KIND
    ) -> None:
        """Events of other `kinds` may be left out, and then it is not fit for a snapshot."""
        self.plant, self.run, self._kinds = plant, run, kinds
        self.streams: dict[str, StreamPipeline] = {}
        self.finished = False
        self._policy = self._given_policy = policy
        self._run_settings: Tree | None = None
        self._command_ids: list[str] = []
        self._muted_until: float | None = None  # the whole plant's mute, for streams that join
        self._changed: set[str] = set()
        self._unfitting: set[str] = set()  # whose models were shaped by other settings
        self._previous: dict[str, StreamSnapshot | None] = {}  # from before the settings changed
        self._watermark, self._calendar = Watermark(), PlantCalendar()
        self._pacer = holding.HoldPacer()
        self._known_aligner: PlantAligner | None = None

    def handle(self, message: PlantMessage, now_s: float | None = None) -> list[Event]:
        """The events that follow from `message`. One that raises `KnmError` has changed nothing.

        `now_s` is the wall clock. With it, a live plant waits for a backlog: see `CatchUp`.
        """
        if isinstance(message, Block):
            return [] if self.finished else self._block(message, now_s)
        if isinstance(message, Command):
            return self._command(message)
        return [] if self.finished else self._finish()

    def drain(self) -> list[Event]:
        """At the end of the data: score the rows that were still held back."""
        events = self._aligner().handle_gathered() + self._aligner().drain()
        for name in sorted(self.streams):
            events += self._touch(name).drain(self._aligner())
        return events

    def must_catch_up(self, now_s: float) -> bool:
        """Whether `catch_up` has anything to do. Ask at each tick, and before a command."""
        return self._watermark.catch_up.is_over(now_s) or self._aligner().has_gathered

    def catch_up(self, now_s: float) -> list[Event]:
        """Judge the backlog that has come so far, and stop waiting for more if it is time."""
        events = self._aligner().handle_gathered()
        is_over = self._watermark.catch_up.is_over(now_s)
        return events + self._aligner().end_catch_up() if is_over else events

    def silence_limit_s(self, stream: str) -> float | None:
        """How long the stream may be silent before `report_silence`; None if for ever."""
        found = self.streams[stream]
        if (due_s := holding.next_row_after_s(found)) is not None:
            return due_s
        idle = found.state in ("finished", "failed") or not found.assembler.rows_seen
        if idle or found.replayed or NO_DATA in found.tracker.standing:
            return None
        return found.overdue_after_s() + holding.held_for_s(found)

    def report_silence(self, stream: str, silent_s: float) -> list[Event]:
        found = self._touch(stream)
        if holding.next_row_after_s(found) is not None:
            return found.handle(holding.unchanged_for(found, silent_s), self._aligner())
        found.resumed_row = 0  # the wall clock's silence is a true one
        return found.time_out(silent_s - holding.held_for_s(found), self._aligner())

    def announce(self, reason: str, message: str) -> list[Event]:
        return [monitor.status(reason, message) for monitor in self.streams.values()]

    def fail(self, stream: str, message: str) -> list[Event]:
        """Park a stream after an unexpected error, until it is told to learn again."""
        return self._touch(stream).fail(message) if stream in self.streams else []

    def coming_changes(self) -> dict[str, tuple[Change, tuple[str, ...]]]:
        """After a restore: what each stream that its settings do not fit will do, and for which."""
        changes = {}
        for name in self._unfitting:
            stream, settings = self.streams[name], self._settings(name)
            change: Change = "learns"
            if must_wait(stream, self.streams.values()):
                change = "waits"
            elif resume(self._previous.get(name), stream, settings):
                change = "resumes"
            changes[name] = change, tuple(changed_settings(stream.learned_with, settings))
        return changes

    def take_changed(self) -> set[str]:
        """The streams changed since the last call. One that is not in `streams` was retired."""
        changed, self._changed = self._changed, set()
        return changed

    def snapshot(self) -> Tree:
        return {
            "finished": self.finished,
            "run_settings": self._run_settings,
            "command_ids": list(self._command_ids),
            "muted_until": self._muted_until,
            "watermark": to_tree(self._watermark),
            "calendar": to_tree(self._calendar),
            "pacer": to_tree(self._pacer),
        }

    def snapshot_stream(self, name: str) -> StreamSnapshot:
        stream, previous = self.streams[name], self._previous.get(name)
        snapshot = snapshot_of(stream)
        snapshot.previous = previous if previous and is_fresh(previous, stream) else None
        return snapshot

    @classmethod
    def restore(
        cls, plant: str, run: str, policy: Policy, tree: Tree, streams: Mapping[str, StreamSnapshot]
    ) -> "PlantMonitor":
        monitor = cls(plant, run, policy)
        monitor.finished, monitor._command_ids = tree["finished"], list(tree["command_ids"])
        monitor._muted_until = tree.get("muted_until")
        monitor._watermark = from_tree(Watermark, tree.get("watermark", {}))
        monitor._pacer = from_tree(holding.HoldPacer, tree.get("pacer", {}))
        monitor._calendar = from_tree(PlantCalendar, tree.get("calendar", {}))
        if tree["run_settings"] is not None:
            monitor._configure(tree["run_settings"])
        for name, saved in streams.items():
            settings = monitor._settings(name)
            monitor.streams[name] = stream = restore_stream(saved, settings)
            monitor._previous[name] = saved.previous
            if stream.settings is not settings:
                monitor._unfitting.add(name)
        return monitor

    def placeholder(self, name: str, remains: StreamSnapshot | None) -> StreamPipeline:
        """A new stream for one that cannot be restored, with its alarms if they can be read."""
        fresh = AlarmTracker(self.plant, name, self.run, replayed=self.run != LIVE_RUN)
        return new_stream(
            salvage_tracker(remains) or fresh, self._policy.for_stream(self.plant, name)
        )

    def _touch(self, name: str) -> StreamPipeline:
        self._changed.add(name)
        return self.streams[name]

    def _aligner(self) -> PlantAligner:
        if self._known_aligner is None:
            for stream in self.streams.values():
                stream.kinds = self._kinds
            self._known_aligner = PlantAligner(
                self.streams, self._watermark, self._calendar, self._touch
            )
        return self._known_aligner

    def _regroup(self) -> None:
        """After streams were retired or began again. If all inverters did, so does their clock."""
        self._known_aligner = None
        aligned = (each for each in self.streams.values() if each.aligned)
        if all(each.buffer.last_ns is None for each in aligned if each.state != "context"):
            self._watermark, self._calendar = Watermark(), PlantCalendar()

    def _open(self, name: str, replayed: bool, first: Block | None = None) -> None:
        tracker = AlarmTracker(self.plant, name, self.run, replayed, muted_until=self._muted_until)
        settings = self._policy.for_stream(self.plant, name)
        context = first is not None and (first.context or is_weather(first.names, settings))
        self.streams[name] = new_stream(tracker, settings, context)
        self._known_aligner = None

    def _block(self, block: Block, now_s: float | None) -> list[Event]:
        check_block(block)
        known = self.streams.get(block.stream)
        settings = known.settings if known else self._settings(block.stream)
        if settings.hold:
            check_size(block.times_ns, len(block.names), settings.hold_ns)
        if known is None:
            self._open(block.stream, block.replayed, block)
        self._changed.add(block.stream)
        self.streams[block.stream].tracker.replayed = block.replayed
        events: list[Event] = []
        if block.stream in self._unfitting:
            events += self._aligner().handle_gathered() + self._adopt_settings(block)
        if now_s is not None and not block.replayed:
            heard = self._aligner().hear(block, known is None, now_s)
            if heard is not None:
                return events + heard + self._hold_others(block)
        events += self.streams[block.stream].handle(block, self._aligner())
        return events if block.replayed else events + self._hold_others(block)

    def _hold_others(self, block: Block) -> list[Event]:
        events: list[Event] = []
        for unchanged in self._pacer.follow(block, self.streams):
            events += self._touch(unchanged.stream).handle(unchanged, self._aligner())
        return events

    def _settings(self, name: str) -> Settings:
        return self._policy.for_stream(self.plant, name)

    def _adopt_settings(self, block: Block) -> list[Event]:
        """Before a block of a stream whose model does not fit. Aligned streams change together."""
        names = [block.stream]
        if self.streams[block.stream].aligned:
            names = sorted(each for each in self._unfitting if self.streams[each].aligned)
        waiting = {name for name in names if must_wait(self.streams[name], self.streams.values())}
        events: list[Event] = []
        for name in names:
            if name not in waiting:
                old = self._touch(name)
                variables = block.names if name == block.stream else old.assembler.names
                self.streams[name], self._previous[name], told = adopt_settings(
                    old,
                    self._settings(name),
                    variables,
                    self._previous.get(name),
                    self._calendar.began_ns,
                )
                events += told
                self._unfitting.remove(name)
                self._known_aligner = None
            elif not self.streams[name].awaits_settings:
                events += announce_wait(self._touch(name), self._settings(name))
        return events

    def _command(self, command: Command) -> list[Event]:
        if command.id in self._command_ids:
            return []
        events: list[Event] = []
        if command.action == "configure":
            if self.run == LIVE_RUN or self.streams:
                raise DataError("only a replay can bring its own settings, before its first block")
            self._configure(command.payload or {})
        else:
            for name in self._addressed(command):
                old = self._touch(name)
                self.streams[name], told = apply_command(old, command, self._settings(name))
                events += told
                if self.streams[name] is not old or command.action == "retire":
                    self._unfitting.discard(name)
                    self._previous.pop(name, None)
                if command.action == "retire":
                    del self.streams[name]
            self._regroup()
            if command.stream is None and command.action in ("mute", "unmute"):
                self._muted_until = command.until if command.action == "mute" else None
        self._command_ids = [*self._command_ids[1 - _COMMANDS_REMEMBERED :], command.id]
        return events

    def _configure(self, run_settings: Tree) -> None:
        self._policy = self._given_policy.then(Policy.from_tree(run_settings))
        self._run_settings = run_settings

    def _addressed(self, command: Command) -> list[str]:
        names = sorted(self.streams) if command.stream is None else [command.stream]
        if self.finished and command.action in ("relearn", "load-baseline"):
            raise DataError(f"run {self.run!r} of plant {self.plant!r} has finished")
        if command.action == "mute" and command.until is None:
            raise DataError("a mute command needs the time at which it ends")
        if command.action == "load-baseline":
            weather = {name for name, each in self.streams.items() if each.state == "context"}
            if command.stream in weather:
                raise DataError(f"stream {command.stream!r} is weather, and has no baseline")
            names = [name for name in names if name not in weather]
            for name in names:  # so that it is refused before any stream has changed
                unpack_baseline(command.payload or {}, self._policy.for_stream(self.plant, name))
            if command.stream is not None and command.stream not in self.streams:
                self._open(command.stream, replayed=self.run != LIVE_RUN)
        if not names or names[0] not in self.streams:
            wanted = "streams" if command.stream is None else f"stream {command.stream!r}"
            raise DataError(f"plant {self.plant!r} has no {wanted} in run {self.run!r}")
        return names

    def _finish(self) -> list[Event]:
        self.finished = True
        events = self.drain()
        for name in sorted(self.streams):
            events += finish(self.streams[name])
        return events
