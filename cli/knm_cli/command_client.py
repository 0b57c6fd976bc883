"""Sends commands to the workers, and waits for their answers."""

import time
from collections.abc import Sequence, Set
from typing import TYPE_CHECKING, Annotated

import typer

from knm.errors import KnmError
from knm.text import printable

if TYPE_CHECKING:
    from knm.messages import Command
    from knm_schemas.kafka.reader import EventReader
    from knm_schemas.kafka.settings import KafkaSettings

WaitFlag = Annotated[
    str, typer.Option("--wait", metavar="T", help="For a worker to confirm; 0 only sends.")
]

_NOT_CONFIRMED = 3  # the exit code
_WAIT_FOR_REFUSAL_S = 3.0  # a stream that has had no row answers only to refuse


def deliver(
    kafka: "KafkaSettings",
    reader: "EventReader",
    commands: "Sequence[Command]",
    streams: Set[str],
    wait_s: float,
) -> None:
    """`reader` follows the status and rejected topics, and `streams` are expected to answer."""
    from knm.config.lengths import format_duration
    from knm_schemas.kafka.control import send_commands

    send_commands(kafka, commands)
    ids = [command.id for command in commands]
    if not wait_s:
        print(f"Sent command {', '.join(ids)}.")
    elif not _confirmed(reader, ids, streams, wait_s):
        typer.echo(
            f"knm: no worker has confirmed command {ids[0]} within {format_duration(wait_s)}; "
            "it stays queued, and takes effect when one reaches it",
            err=True,
        )
        raise typer.Exit(_NOT_CONFIRMED)


def _confirmed(reader: "EventReader", ids: list[str], streams: Set[str], wait_s: float) -> bool:
    """Prints each stream's answer, which names the command by its id."""
    from knm.events import Status
    from knm_schemas.rejected import Rejected

    deadline = time.monotonic() + (wait_s if streams else min(wait_s, _WAIT_FOR_REFUSAL_S))
    waiting, idle = set(streams), []
    while (waiting or not streams) and time.monotonic() < deadline:
        for item in (received.item for received in reader.poll()):
            if isinstance(item, Status) and any(each in item.message for each in ids):
                if len(streams) > 1 and item.message.startswith("Nothing to acknowledge"):
                    idle.append(item)
                else:
                    print(printable(f"{item.plant}/{item.stream}: {item.message}"))
                waiting.discard(item.stream)
            elif isinstance(item, Rejected) and any(
                each.encode() in (item.value or b"") for each in ids
            ):
                raise KnmError(f"the worker refused the command: {item.reason}")
    if idle:
        busy = len(streams) - len(waiting) - len(idle)
        print(f"{busy:,} of {len(streams):,} streams had an alarm to acknowledge.")
    # A worker answers for all of a plant's streams at once; a later status may have hidden one.
    return waiting != streams or not streams
