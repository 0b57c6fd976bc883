"""Sends an operator's commands, and records what the workers answer."""

import re
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from pydantic import Field, model_validator

from knm.config.section import Seconds, Section
from knm.events import Alarm, Status
from knm.messages import LIVE_RUN, RECORD_ONLY, Command
from knm_agents.console.streams import Condition
from knm_schemas.kafka.control import MOST_TEXT, new_command_id, send_commands
from knm_schemas.kafka.reader import Received
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.rejected import Rejected

_REMEMBERED = 1_000
_LONGEST_MUTE_S = 366 * 86_400
_COMMAND_ID = re.compile(r"\(command (\w+)\)")


class AlarmFilter(Section):
    q: str = Field(default="", max_length=500)
    condition: list[Condition] = Field(default_factory=list)


class CommandRequest(Section):
    """The body of `POST /api/v1/commands`."""

    action: Literal["acknowledge", "mute", "unmute", "accept", "relearn", "note", "close"]
    plant: str
    stream: str | None = None
    run: str = LIVE_RUN
    alarm: str | None = None
    matching: AlarmFilter | None = None
    duration: Seconds | None = Field(default=None, gt=0, le=_LONGEST_MUTE_S)
    text: str = Field(default="", max_length=MOST_TEXT)
    by: str = Field(default="", max_length=100)

    @model_validator(mode="after")
    def _check_arguments(self) -> Self:
        is_record = self.action in RECORD_ONLY
        if not self.by.isprintable():
            raise ValueError("by: give a name on one line")
        if (self.action == "mute") != (self.duration is not None):
            raise ValueError("mute needs a duration such as 2h, and no other action takes one")
        if is_record != bool(self.text.strip()) or (is_record and self.alarm is None):
            raise ValueError("note and close need an alarm and a text, and no other takes a text")
        takes_alarm = (is_record or self.action == "acknowledge") and self.stream is not None
        if self.alarm is not None and not takes_alarm:
            raise ValueError("alarm goes with the action acknowledge, note or close, and a stream")
        if self.matching is not None and (self.action != "acknowledge" or self.stream is not None):
            raise ValueError("matching goes with the action acknowledge and no stream")
        return self


@dataclass(frozen=True, slots=True)
class CommandResult:
    id: str
    state: Literal["queued", "done", "refused"]
    message: str


@dataclass(slots=True)
class _Order:
    """One request, and the workers' answers to its commands."""

    request: CommandRequest
    ids: list[str]
    answers: dict[tuple[str, str], str] = field(default_factory=dict)  # by command and stream
    refusals: dict[str, str] = field(default_factory=dict)  # by command

    def result(self) -> CommandResult:
        name, request = self.ids[0], self.request
        if request.action in RECORD_ONLY:
            return CommandResult(name, "done", "Noted." if request.action == "note" else "Closed.")
        if len({each for each, _ in self.answers} | set(self.refusals)) < len(self.ids):
            return CommandResult(name, "queued", "It takes effect when a worker reaches it.")
        if not self.answers:
            return CommandResult(name, "refused", next(iter(self.refusals.values())))
        messages = list(self.answers.values())
        if request.action != "acknowledge" or request.stream is not None:
            return CommandResult(name, "done", messages[-1])
        count = sum(each.startswith("Acknowledged") for each in messages)
        if request.matching is None:
            text = f"Acknowledged the alarms of {_counted(count, 'stream')}."
            return CommandResult(name, "done", text if count else messages[-1])
        text = f"Acknowledged {_counted(count, 'alarm')}."
        if rest := len(self.ids) - count:
            text += f" {rest:,} more had cleared or been acknowledged meanwhile."
        return CommandResult(name, "done", text)


class CommandSender:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._lock = threading.Lock()
        self._orders: dict[str, _Order] = {}
        self._by_command: dict[str, _Order] = {}

    def send(self, request: CommandRequest, acknowledged: Sequence[Alarm] = ()) -> CommandResult:
        """Returns once Kafka holds it. `acknowledged` are the alarms that it acknowledges by id."""
        command = Command(
            id=new_command_id(),
            action=request.action,
            plant=request.plant,
            stream=request.stream,
            run=request.run,
            issued_by=f"{request.by.strip() or 'an operator'} at the console",
            until=request.duration and time.time() + request.duration,
            alarm_id=request.alarm,
            payload={"text": request.text.strip()} if request.action in RECORD_ONLY else None,
        )
        commands = [] if request.matching else [command]
        commands += [
            replace(
                command,
                id=new_command_id(),
                action="acknowledge",
                stream=each.stream,
                alarm_id=each.id,
                payload=None,
            )
            for each in acknowledged
        ]
        order = _Order(request, [each.id for each in commands])
        with self._lock:  # before it is sent: a worker may answer before `send_commands` returns
            sent = order.result()
            self._orders[sent.id] = order
            self._by_command |= dict.fromkeys(order.ids, order)
            if len(self._orders) > _REMEMBERED:
                for each in self._orders.pop(next(iter(self._orders))).ids:
                    del self._by_command[each]
        send_commands(self._kafka, commands)
        return sent

    def result(self, command_id: str) -> CommandResult | None:
        with self._lock:
            return order.result() if (order := self._orders.get(command_id)) else None

    def record_results(self, batch: Iterable[Received]) -> None:
        with self._lock:
            for item in (received.item for received in batch):
                if isinstance(item, Status) and item.reason == "command":
                    for each in self._by_command.keys() & _COMMAND_ID.findall(item.message):
                        self._by_command[each].answers.setdefault((each, item.stream), item.message)
                elif isinstance(item, Rejected) and item.value:
                    for each, order in self._by_command.items():
                        if each.encode() in item.value:
                            order.refusals[each] = item.reason


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
