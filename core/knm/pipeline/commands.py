"""What happens to a stream between rows: its start, commands, and its end."""

from dataclasses import replace

from knm.alarms.tracker import AlarmTracker
from knm.config.settings import Settings
from knm.errors import DataError
from knm.events import Event
from knm.ingest.assembler import BlockAssembler
from knm.ingest.reorder import ReorderBuffer
from knm.messages import Command
from knm.methods.base import model_settings
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.stream import PIPELINES, StreamPipeline
from knm.state.baseline import unpack_baseline

# The stream from now on, which may be a new object, and the events.
Outcome = tuple[StreamPipeline, list[Event]]


def new_stream(tracker: AlarmTracker, settings: Settings, context: bool = False) -> StreamPipeline:
    """The one place where a stream's kind is chosen."""
    context = context or settings.context
    kind = "plain" if settings.solar is None else "weather" if context else "solar"
    stream = PIPELINES[kind](
        tracker, model_settings(settings), "context" if context else "learning"
    )
    stream.configure(settings)
    return stream


def apply_command(stream: StreamPipeline, command: Command, settings: Settings) -> Outcome:
    """Carry out a command, and record it in a status. A new model is shaped by `settings`."""
    tracker = stream.tracker
    who = f"{command.issued_by or 'an operator'} (command {command.id})"
    events: list[Event] = []
    match command.action:
        case "relearn":
            return relearn(stream, settings, "command", f"{who} asked for it")
        case "load-baseline":
            baseline = unpack_baseline(command.payload or {}, settings)
            message = f"A saved baseline was loaded by {who}."
            old, stream = stream, _successor(stream, settings, context=False)
            events += old.clear_model_alarms(message)
            stream.load(baseline)
            if not stream.assembler.rows_seen:  # no time to date it by; its first row announces it
                return stream, events
        case "accept" if stream.has_learned and (command.payload or {}).get("keep"):
            try:
                stream.accept_too()
            except DataError as error:  # the plant's other streams may still accept
                message = f"Nothing was accepted for {who}: {error}."
            else:
                message = f"The present state was accepted as normal, beside the old, by {who}."
                events += stream.clear_model_alarms(message)
        case "accept" if stream.has_learned:
            stream.accept()
            message = f"The present state was accepted as normal by {who}."
            events += stream.clear_model_alarms(message)
        case "accept":
            message = f"Nothing is learned yet, so there was nothing to accept for {who}."
        case "mute" | "unmute":
            tracker.muted_until = command.until if command.action == "mute" else None
            events += [tracker.revise(key) for key in list(tracker.standing)]
            message = f"{command.action.capitalize()}d by {who}."
        case "acknowledge":
            events += [
                tracker.revise(key, acknowledged=True, acknowledged_by=command.issued_by)
                for key, alarm in list(tracker.standing.items())
                if command.alarm_id in (None, alarm.id) and not alarm.acknowledged
            ]
            message = f"Acknowledged by {who}." if events else f"Nothing to acknowledge for {who}."
        case "retire":
            stream.state = "retired"
            message = f"Retired by {who}."
            events += tracker.clear_all(message)
        case _:
            raise DataError(f"a stream cannot carry out the action {command.action!r}")
    return stream, [*events, stream.status("command", message)]


def finish(stream: StreamPipeline) -> list[Event]:
    """The last status. The stream has been drained; its alarms stand."""
    reason, message = "finished", f"The data ended after {stream.assembler.rows_seen:,} rows."
    if stream.state == "failed":
        reason, message = "failed", stream.failure
    elif stream.state != "context" and not stream.has_learned:
        reason, message = "too-little-data", stream.shortfall()
    stream.state = "finished"
    stream.tracker.row = max(stream.assembler.rows_seen - 1, 0)
    return [stream.status(reason, message)]


def relearn(
    stream: StreamPipeline, settings: Settings, reason: str, cause: str, context: bool = False
) -> Outcome:
    was_context = stream.state == "context" and not stream.learned_with.get("context")
    new = _successor(stream, settings, context or was_context)
    events = stream.clear_model_alarms(f"Cleared, since {cause}.")
    return new, [*events, new.status(reason, f"Learning again, since {cause}.")]


def hand_on_ledger(old: StreamPipeline, new: StreamPipeline) -> None:
    """The day's energy and losses outlast the model."""
    if isinstance(old, AlignedStream) and isinstance(new, AlignedStream):
        new.inherited = old.ledger_so_far()


def _successor(old: StreamPipeline, settings: Settings, context: bool) -> StreamPipeline:
    """It forgets the model, the variables and the clock, but not how far the stream has come."""
    new = new_stream(old.tracker, settings, context)
    new.assembler = replace(old.assembler, names=[], unfinished=BlockAssembler().unfinished)
    new.buffer, new.silence = ReorderBuffer(counts=old.buffer.counts), old.silence
    new.first_ns, new.started, new.blocks_lost = old.first_ns, old.started, old.blocks_lost
    if isinstance(new, AlignedStream):
        new.told_counts = new.counts()
    hand_on_ledger(old, new)
    return new
