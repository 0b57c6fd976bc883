"""Sends an operator's commands, and records what the workers answer."""

import re
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from knm.config.section import Seconds, Section
from knm.events import Status
from knm.messages import LIVE_RUN, Command
from knm_schemas.kafka.control import new_command_id, send_commands
from knm_schemas.kafka.reader import Received
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.rejected import Rejected

_REMEMBERED = 1_000
_LONGEST_MUTE_S = 366 * 86_400
_COMMAND_ID = re.compile(r"\(command (\w+)\)")


class CommandRequest(Section):
    """The body of `POST /api/v1/commands`."""

    action: Literal["acknowledge", "mute", "unmute", "accept", "relearn"]
    plant: str
    stream: str | None = None
    run: str = LIVE_RUN
    alarm: str | None = None
    duration: Seconds | None = Field(default=None, gt=0, le=_LONGEST_MUTE_S)
    by: str = Field(default="", max_length=100)

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        if not self.by.isprintable():
            raise ValueError("by: give a name on one line")
        if (self.action == "mute") != (self.duration is not None):
            raise ValueError("mute needs a duration such as 2h, and no other action takes one")
        if self.alarm is not None and (self.action != "acknowledge" or self.stream is None):
            raise ValueError("alarm goes with the action acknowledge and a stream")
        return self


@dataclass(frozen=True, slots=True)
class CommandResult:
    id: str
    state: Literal["queued", "done", "refused"]
    message: str


class CommandSender:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._lock = threading.Lock()
        self._results: dict[str, CommandResult] = {}

    def send(self, request: CommandRequest) -> CommandResult:
        """Returns once Kafka holds the command."""
        command = Command(
            id=new_command_id(),
            action=request.action,
            plant=request.plant,
            stream=request.stream,
            run=request.run,
            issued_by=f"{request.by.strip() or 'an operator'} at the console",
            until=request.duration and time.time() + request.duration,
            alarm_id=request.alarm,
        )
        queued = CommandResult(command.id, "queued", "It takes effect when a worker reaches it.")
        with self._lock:  # before it is sent: a worker may answer before `send_commands` returns
            self._results[command.id] = queued
            if len(self._results) > _REMEMBERED:
                del self._results[next(iter(self._results))]
        send_commands(self._kafka, [command])
        return queued

    def result(self, command_id: str) -> CommandResult | None:
        return self._results.get(command_id)

    def record_results(self, batch: Iterable[Received]) -> None:
        with self._lock:
            for item in (received.item for received in batch):
                if isinstance(item, Status) and item.reason == "command":
                    for each in self._results.keys() & _COMMAND_ID.findall(item.message):
                        self._results[each] = CommandResult(each, "done", item.message)
                elif isinstance(item, Rejected) and item.value:
                    for each, result in list(self._results.items()):
                        if result.state == "queued" and each.encode() in item.value:
                            self._results[each] = CommandResult(each, "refused", item.reason)
