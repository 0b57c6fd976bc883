"""What a stream does when it is restored under settings that its model does not fit.

While an alarm stands, it goes on with its model under the settings that shaped it: learning then
would resolve the alarm, and take the fault for normal. Afterwards it learns again, and its old
snapshot is kept, so that going back to the old settings costs no baseline.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, TypeAlias

from knm.alarms.findings import NO_DATA
from knm.arrays import NS_PER_S
from knm.config.settings import Settings
from knm.errors import KnmError
from knm.events import Event
from knm.methods.base import changed_settings
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.commands import hand_on_ledger, relearn
from knm.pipeline.stream import StreamPipeline
from knm.solar.columns import is_weather
from knm.state.snapshot import StreamSnapshot
from knm.state.streams import restore_stream, salvage_tracker, snapshot_of

Change: TypeAlias = Literal["learns", "waits", "resumes"]

_PREVIOUS_KEPT_NS = 30 * 86_400 * NS_PER_S  # on the data's clock; an older model has gone stale


def must_wait(stream: StreamPipeline, plant: Iterable[StreamPipeline]) -> bool:
    """Aligned streams are each other's references, so one's warning holds them all."""
    if any(key != NO_DATA for key in stream.tracker.standing):
        return True
    return stream.aligned and any(
        key != NO_DATA and alarm.severity != "info"
        for each in plant
        if each.aligned
        for key, alarm in each.tracker.standing.items()
    )


def announce_wait(stream: StreamPipeline, settings: Settings) -> list[Event]:
    stream.awaits_settings = True
    message = (
        f"It keeps its model while an alarm stands, though {_cause(stream, settings)}. "
        "They apply once the alarm has cleared, or after `accept` or `relearn`."
    )
    return [stream.status("settings-pending", message)]


def adopt_settings(
    stream: StreamPipeline,
    settings: Settings,
    names: Iterable[str],
    previous: StreamSnapshot | None,
    day_began_ns: int | None,
) -> tuple[StreamPipeline, StreamSnapshot | None, list[Event]]:
    """The stream from now on, the snapshot to keep, and the events. `names` are its variables."""
    cause, kept = _cause(stream, settings), previous
    if stream.has_learned or (stream.state == "context" and previous is None):
        stream.awaits_settings = False
        kept = snapshot_of(stream)
    if resumed := resume(previous, stream, settings):
        if isinstance(resumed, AlignedStream) and (resumed.last_ns or 0) < (day_began_ns or 0):
            resumed.leave_day()
        hand_on_ledger(stream, resumed)
        message = f"It goes on with its earlier model, since {cause} back."
        return resumed, None if kept is previous else kept, [resumed.status("settings", message)]
    changed = changed_settings(stream.learned_with, settings)
    context = "solar" in changed and is_weather(names, settings)
    successor, events = relearn(stream, settings, "settings", cause, context)
    return successor, kept, events


def is_fresh(previous: StreamSnapshot, stream: StreamPipeline) -> bool:
    tracker = salvage_tracker(previous)
    return tracker is not None and stream.tracker.time_ns - tracker.time_ns <= _PREVIOUS_KEPT_NS


def resume(
    previous: StreamSnapshot | None, stream: StreamPipeline, settings: Settings
) -> StreamPipeline | None:
    """The earlier stream in the place of `stream`, if it fits the settings."""
    if previous is None or not is_fresh(previous, stream):
        return None
    try:
        earlier = restore_stream(previous, settings)
    except (KnmError, LookupError, TypeError, ValueError):
        return None
    if changed_settings(earlier.learned_with, settings):
        return None
    # The rows in between are a gap to it, but they came, so they raise no alarm of silence.
    earlier.tracker, earlier.resumed_row = stream.tracker, stream.assembler.rows_seen
    own = earlier.assembler
    earlier.assembler = replace(stream.assembler, names=own.names, unfinished=own.unfinished)
    earlier.buffer.counts, earlier.blocks_lost = stream.buffer.counts, stream.blocks_lost
    return earlier


def _cause(stream: StreamPipeline, settings: Settings) -> str:
    return f"the settings changed ({', '.join(changed_settings(stream.learned_with, settings))})"
