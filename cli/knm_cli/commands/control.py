"""`knm control`."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from knm.errors import SettingsError
from knm_cli.command_client import WaitFlag, deliver
from knm_cli.flags import BrokerFlag, ConfigFlag, FlagGroup, expand_groups, flag, kafka_settings

if TYPE_CHECKING:
    from knm.events import Alarm, Status
    from knm.messages import Action
    from knm_schemas.kafka.settings import KafkaSettings

control = typer.Typer(no_args_is_help=True, help="Tell a stream, or a whole plant, what to do.")


@dataclass(frozen=True)
class Target(FlagGroup):
    """The streams that a command is for, and the way to them."""

    plant: Annotated[str, typer.Argument(metavar="PLANT")]
    stream: Annotated[
        str | None, typer.Argument(metavar="STREAM", help="All the plant's streams if left out.")
    ] = None
    run: str = flag("A replay's id.", "ID", default="live")
    by: str | None = flag("The name to record; by default your login.", "NAME")
    wait: WaitFlag = "15s"
    broker: BrokerFlag = None
    config: ConfigFlag = None


@control.command()
@expand_groups
def relearn(target: Target) -> None:
    """Forget the baseline, and learn a new one from the rows to come."""
    _issue("relearn", target)


@control.command()
@expand_groups
def accept(
    target: Target,
    keep: Annotated[bool, typer.Option("--keep", help="Keep the old state as normal too.")] = False,
) -> None:
    """Take the present state as normal, and clear its alarm."""
    _issue("accept", target, keep=keep)


@control.command()
@expand_groups
def mute(
    target: Target,
    duration: Annotated[str, typer.Option("--for", metavar="T", help="30min, 2h, 7d.")] = "1h",
) -> None:
    """Page nobody for a time. Alarms are still raised and recorded."""
    from knm.config.lengths import parse_duration_s

    if not (seconds := parse_duration_s(duration)):
        raise SettingsError("--for must be more than 0; `knm control unmute` ends a mute")
    _issue("mute", target, until=time.time() + seconds)


@control.command()
@expand_groups
def unmute(target: Target) -> None:
    """End a mute early."""
    _issue("unmute", target)


@control.command()
@expand_groups
def acknowledge(
    target: Target,
    alarm: Annotated[
        str | None, typer.Option("--alarm", metavar="ID", help="One alarm, not all that stand.")
    ] = None,
) -> None:
    """Record that someone is dealing with an alarm."""
    _issue("acknowledge", target, alarm_id=alarm)


_AlarmFlag = Annotated[
    str | None, typer.Option("--alarm", metavar="ID", help="Needed unless just one alarm stands.")
]


@control.command()
@expand_groups
def note(
    target: Target,
    text: Annotated[str, typer.Option("--text", metavar="TEXT", help="The note.")],
    alarm: _AlarmFlag = None,
) -> None:
    """Add a note to an alarm, standing or past."""
    _record("note", target, alarm, text)


@control.command()
@expand_groups
def close(
    target: Target,
    text: Annotated[str, typer.Option("--found", "--text", metavar="TEXT", help="What was found.")],
    alarm: _AlarmFlag = None,
) -> None:
    """Close an alarm with what was found. One that still stands is acknowledged too."""
    _record("close", target, alarm, text)


@control.command()
@expand_groups
def retire(target: Target) -> None:
    """Forget a stream that is gone for good, and clear its alarms."""
    _issue("retire", target)


def _issue(
    action: "Action",
    target: Target,
    *,
    until: float | None = None,
    alarm_id: str | None = None,
    keep: bool = False,
) -> None:
    from knm.config.lengths import parse_duration_s
    from knm.messages import Command
    from knm_schemas.kafka.control import local_user, new_command_id
    from knm_schemas.kafka.reader import EventReader
    from knm_schemas.kafka.statuses import newest_statuses

    kafka, wait_s = kafka_settings(target.config, target.broker), parse_duration_s(target.wait)
    with EventReader(kafka, ("status", "rejected"), from_start=("status",)) as reader:
        streams = _addressed(target, newest_statuses(reader), alarm_id)
        command = Command(
            id=new_command_id(),
            action=action,
            plant=target.plant,
            stream=streams[0] if alarm_id else target.stream,
            run=target.run,
            issued_by=target.by or local_user(),
            until=until,
            alarm_id=alarm_id,
            payload={"keep": True} if keep else None,
        )
        deliver(kafka, reader, [command], set(streams), wait_s)


def _record(action: "Action", target: Target, alarm_id: str | None, text: str) -> None:
    """No worker answers a note: it is recorded once Kafka holds it."""
    from dataclasses import replace

    from knm.messages import Command
    from knm.text import printable
    from knm_schemas.kafka.control import MOST_TEXT, local_user, new_command_id, send_commands

    if not 0 < len(text.strip()) <= MOST_TEXT:
        raise SettingsError(f"give a text of 1 to {MOST_TEXT:,} characters")
    kafka = kafka_settings(target.config, target.broker)
    alarm = _find_alarm(kafka, target, alarm_id)
    command = Command(
        id=new_command_id(),
        action=action,
        plant=alarm.plant,
        stream=alarm.stream,
        run=alarm.run,
        issued_by=target.by or local_user(),
        alarm_id=alarm.id,
        payload={"text": text.strip()},
    )
    commands, stands = [command], action == "close" and alarm.state != "cleared"
    if stands and not alarm.acknowledged:
        commands.append(replace(command, id=new_command_id(), action="acknowledge", payload=None))
    send_commands(kafka, commands)
    done = f"{'Noted on' if action == 'note' else 'Closed'} alarm {alarm.id}."
    rest = " It stands until the data shows that the fault is gone." * stands
    print(printable(f"{alarm.plant}/{alarm.stream}: {done}{rest}"))


def _find_alarm(kafka: "KafkaSettings", target: Target, alarm_id: str | None) -> "Alarm":
    from knm.events import Alarm
    from knm_schemas.kafka.reader import EventReader

    alarms: dict[str, Alarm] = {}
    with EventReader(kafka, ("alarms",)) as reader:
        while not reader.caught_up:
            for each in (received.item for received in reader.backlog()):
                if not isinstance(each, Alarm) or target.stream not in (None, each.stream):
                    continue
                if (each.plant, each.run) == (target.plant, target.run):
                    alarms[each.id] = each
    standing = [each for each in alarms.values() if each.state != "cleared"]
    if alarm_id in alarms or (alarm_id is None and len(standing) == 1):
        return standing[0] if alarm_id is None else alarms[alarm_id]
    if not alarms:
        raise SettingsError("Kafka holds no alarm of that plant, stream and run: see `knm status`")
    problem = f"there is no alarm {alarm_id!r}" if alarm_id else f"{len(standing)} alarms stand"
    latest = (standing or list(alarms.values()))[-1]
    raise SettingsError(f"{problem} there: name one, such as --alarm {latest.id}")


def _addressed(target: Target, statuses: "list[Status]", alarm_id: str | None) -> list[str]:
    """The streams that the command will reach. A slip of the keyboard is caught here."""
    found = [each for each in statuses if each.state != "retired"]
    for field in ("plant", "stream", "run"):
        if (wanted := getattr(target, field)) is None:
            continue
        names = sorted({getattr(each, field) for each in found})
        if wanted not in names:
            raise SettingsError(_no_such(field, wanted, names))
        found = [each for each in found if getattr(each, field) == wanted]
    if alarm_id is not None:
        found = [each for each in found if alarm_id in each.open_alarms]
        if not found:
            raise SettingsError(f"no alarm {alarm_id!r} stands there: see `knm status --json`")
    return [each.stream for each in found]


def _no_such(field: str, wanted: str, names: list[str]) -> str:
    from difflib import get_close_matches

    if field == "run":
        return f"there is no run {wanted!r} of that stream or plant: try --run {names[-1]}"
    near = get_close_matches(wanted, names, n=1)
    advice = f"did you mean {near[0]}?" if near else "`knm status` lists them"
    return f"no {field} is named {wanted!r}: {advice}"
