"""What happens to a stream between rows: its start, commands, a restore, and its end."""

from knm.alarms.tracker import Reporter
from knm.arrays import Tree
from knm.config.settings import Settings
from knm.errors import DataError
from knm.events import Event
from knm.ingest.assembler import Inlet
from knm.ingest.reorder import Timeline
from knm.messages import Command
from knm.methods.kernel_norm.norm import SlidingNorm
from knm.pipeline.stream import StreamMonitor
from knm.solar.member import Member
from knm.state.baseline import unpack_baseline, unpack_inverter
from knm.state.snapshot import StreamSnapshot, from_tree, to_tree


def new_stream(reporter: Reporter, settings: Settings, context: bool = False) -> StreamMonitor:
    stream = StreamMonitor(reporter, settings.shaping_the_model())
    if context or settings.context:
        stream.state = "context"
    stream.settings = settings
    stream.solar = Member() if settings.solar else None
    return stream


def snapshot(stream: StreamMonitor) -> StreamSnapshot:
    tree = to_tree(stream)
    if not (stream.detector and stream.detector.model):
        return StreamSnapshot(None, None, None, None, tree)
    chart = stream.detector.model.method.chart
    stored = _stored_chart(tree)
    # These four stand in the snapshot's named fields, and not a second time in its tree.
    del stored["mu"], stored["sigma_hat"], stored["norm"]["sigma"], stored["norm"]["ring"]
    return StreamSnapshot(chart.norm.sigma, chart.mu, chart.sigma_hat, chart.norm.window(), tree)


def restore(saved: StreamSnapshot, settings: Settings) -> StreamMonitor:
    """The stream as it was. `adopt_settings` must follow before its next rows."""
    tree = to_tree(saved.tree)
    if saved.window is not None:
        stored = _stored_chart(tree)
        ring = SlidingNorm.ring_of(saved.window, stored["norm"]["steps"])
        stored |= {"mu": saved.mu, "sigma_hat": saved.sigma_hat}
        stored["norm"] |= {"sigma": saved.sigma_opt, "ring": ring}
    stream = from_tree(StreamMonitor, tree)
    stream.settings = settings
    if stream.detector:
        stream.detector.apply(settings)
    return stream


def _stored_chart(tree: Tree) -> Tree:
    model = tree["detector"]["model"]
    chart: Tree = (model["paper"] or model["robust"])["chart"]
    return chart


def changed_settings(stream: StreamMonitor) -> list[str]:
    """The settings that are no longer those that the stream's model was shaped by."""
    now = stream.settings.shaping_the_model()
    return [name for name, value in stream.learned_with.items() if now.get(name) != value]


def adopt_settings(stream: StreamMonitor) -> list[Event]:
    """After a restore: learn again where the model no longer fits the settings."""
    changed = changed_settings(stream)
    if not changed or stream.state == "finished":
        return []
    return relearn(stream, "settings", f"the settings changed ({', '.join(changed)})")


def relearn(stream: StreamMonitor, reason: str, cause: str) -> list[Event]:
    events = stream.reporter.clear_all(f"Cleared, since {cause}.", stream.judged_alarms())
    was_context = stream.state == "context" and not stream.learned_with.get("context")
    stream.state = "context" if was_context or stream.settings.context else "learning"
    stream.learned_with = stream.settings.shaping_the_model()
    stream.detector, stream.failure = None, ""
    _reopen(stream, [])
    return [*events, stream.status(reason, f"Learning again, since {cause}.")]


def _reopen(stream: StreamMonitor, names: list[str]) -> None:
    """Forget the stream's variables and clock, but not how far it has come."""
    inlet = stream.inlet
    stream.inlet = Inlet(
        list(names), inlet.rows_seen, inlet.next_sequence, newest_ns=inlet.newest_ns
    )
    stream.timeline = Timeline(counts=stream.timeline.counts)
    stream.solar = Member(counts=stream.counts()) if stream.settings.solar else None
    stream.rate_unchecked = stream.detector is not None


def obey(stream: StreamMonitor, command: Command) -> list[Event]:
    """Carry out a command, and record it in a status."""
    reporter = stream.reporter
    who = f"{command.issued_by or 'an operator'} (command {command.id})"
    events: list[Event] = []
    match command.action:
        case "relearn":
            return relearn(stream, "command", f"{who} asked for it")
        case "load-baseline":
            return _load_baseline(stream, command.payload or {}, who)
        case "accept" if stream.detector and stream.detector.model:
            if stream.solar and stream.solar.inverter:
                stream.solar.accept()
            else:
                stream.detector.accept()
            message = f"The present state was accepted as normal by {who}."
            events += reporter.clear_all(message, stream.judged_alarms())
        case "accept":
            message = f"Nothing is learned yet, so there was nothing to accept for {who}."
        case "mute" | "unmute":
            reporter.muted_until = command.until if command.action == "mute" else None
            events += [reporter.revise(key) for key in list(reporter.standing)]
            message = f"{command.action.capitalize()}d by {who}."
        case "acknowledge":
            events += [
                reporter.revise(key, acknowledged=True)
                for key, alarm in list(reporter.standing.items())
                if command.alarm_id in (None, alarm.id) and not alarm.acknowledged
            ]
            message = f"Acknowledged by {who}." if events else f"Nothing to acknowledge for {who}."
        case "retire":
            stream.state = "retired"
            message = f"Retired by {who}."
            events += reporter.clear_all(message)
        case _:
            raise DataError(f"a stream cannot carry out the action {command.action!r}")
    return [*events, stream.status("command", message)]


def _load_baseline(stream: StreamMonitor, baseline: Tree, who: str) -> list[Event]:
    detector = unpack_baseline(baseline, stream.settings)
    message = f"A saved baseline was loaded by {who}."
    events = stream.reporter.clear_all(message, stream.judged_alarms())
    stream.detector, stream.state, stream.failure = detector, "monitoring", ""
    stream.learned_with = stream.settings.shaping_the_model()
    inverter = unpack_inverter(baseline)
    _reopen(stream, inverter.names if inverter else detector.names)
    if stream.solar:
        stream.solar.inverter = inverter
    # A stream that has had no row has no time to date an event by; its first row announces it.
    return [*events, stream.status("command", message)] if stream.inlet.rows_seen else events


def finish(stream: StreamMonitor) -> list[Event]:
    """The last status. The stream has been drained; its alarms stand."""
    reason, message = "finished", f"The data ended after {stream.inlet.rows_seen:,} rows."
    if stream.state == "failed":
        reason, message = "failed", stream.failure
    elif stream.state != "context" and not (stream.detector and stream.detector.model):
        reason = "too-little-data"
        message = f"too little data to learn from: {stream.inlet.rows_seen:,} rows, none usable"
        if stream.detector:
            message = stream.detector.shortfall()
        elif stream.solar and stream.solar.inverter:
            lack = stream.solar.inverter.why_unlearned(stream.reporter.time_ns)
            lack = (
                lack or f"the data ended before a baseline of {stream.settings.baseline} was full"
            )
            message = f"too little data to learn from: {lack}"
    stream.state = "finished"
    stream.reporter.row = max(stream.inlet.rows_seen - 1, 0)
    return [stream.status(reason, message)]
