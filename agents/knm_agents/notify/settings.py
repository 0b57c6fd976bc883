"""The `[notify]` table of the settings file."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from knm.config.section import Seconds, Section
from knm_agents.notify.alarm_records import AlarmRecord
from knm_agents.notify.channels import CHANNELS
from knm_agents.notify.channels.base import AnyChannel, Destination, secret_variable
from knm_agents.notify.channels.http import Url
from knm_agents.notify.heartbeat import Heartbeat, HeartbeatSettings
from knm_agents.notify.routes import Maintenance, Route


def _parse_destination(table: object) -> object:
    """Validates a destination with the model of its channel."""
    if not isinstance(table, dict):
        return table
    kind = str(table.get("type"))
    if (channel := CHANNELS.get(kind)) is None:
        *others, last = map(repr, CHANNELS)
        raise ValueError(f"its type must be {', '.join(others)} or {last}")
    table, fields = {"name": kind, **table}, channel.destination_model.model_fields
    advice = channel.secret_advice(str(table["name"]))
    if secrets := table.keys() & {"secret", "token", "password", "key", "routing_key"}:
        raise ValueError(f"a {min(secrets)} does not belong in the settings: {advice}")
    if stray := table.keys() - fields.keys():
        raise ValueError(f"type {kind} takes no {min(stray)}" + f"; {advice}" * ("url" in stray))
    if missing := {name for name, field in fields.items() if field.is_required()} - table.keys():
        raise ValueError(f"type {kind} needs a {min(missing)}")
    return channel.destination_model.model_validate(table)


_AnyDestination = Annotated[Destination, BeforeValidator(_parse_destination)]


class NotifySettings(Section):
    """`docs/notify.md` describes each field."""

    state: Path | None = None
    http: str | None = None
    console: Url = "http://127.0.0.1:8750"
    group_wait: Seconds = Field(default=30.0, ge=0, le=3600)
    group_within: Seconds = Field(default=1800.0, ge=0)
    group_plants: int = Field(default=10, ge=2)
    update_every: Seconds = Field(default=300.0, ge=0)
    timeout: Seconds = Field(default=15.0, ge=0.1, le=600)
    longest_retry: Seconds = Field(default=60.0, ge=0.1, le=3600)
    destination: list[_AnyDestination] = Field(default_factory=list)
    route: list[Route] = Field(default_factory=list)
    maintenance: list[Maintenance] = Field(default_factory=list)
    heartbeat: HeartbeatSettings | None = None

    @field_validator("destination", "route", "maintenance", mode="before")
    @classmethod
    def _is_list(cls, given: object, field: ValidationInfo) -> object:
        if not isinstance(given, list):
            raise ValueError(f"it is a list of tables: write [[notify.{field.field_name}]]")
        return given

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [each.name for each in self.destination]
        variables = [secret_variable(name) for name in names]
        for name in names:
            if variables.count(secret_variable(name)) > 1:
                raise ValueError(f"two destinations are named {name}: give each its own name")
        routed = {name for route in self.route for name in route.to}
        if unknown := routed - set(names):
            raise ValueError(
                f"a route goes to {min(unknown)!r}, but the destinations are: "
                f"{', '.join(names) or 'none'}"
            )
        return self

    def new_channel(self, destination: Destination) -> AnyChannel:
        """Raises `SettingsError` for a secret that is missing or malformed."""
        return CHANNELS[destination.type](destination, self.console, self.timeout)

    def new_heartbeat(self) -> Heartbeat | None:
        return Heartbeat(self.heartbeat, self.console, self.timeout) if self.heartbeat else None

    def state_path(self, prefix: str) -> Path:
        home = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state")
        return Path(os.path.expanduser(self.state or home / "knm" / f"notify-{prefix}.db"))

    @cached_property
    def routes(self) -> list[Route]:
        """With none given, every live alarm above `info` goes to every destination."""
        return self.route or [Route(to=[each.name]) for each in self.destination]

    def destinations_of(self, alarm: AlarmRecord) -> list[Destination]:
        names = {name for route in self.routes if route.takes(alarm) for name in route.to}
        return [each for each in self.destination if each.name in names]

    def quiet_until(self, alarm: AlarmRecord, now: float) -> float | None:
        """The end of the mute or maintenance that covers `alarm` at `now`, if one does."""
        ends = [each.end_after(now) for each in self.maintenance if each.covers(alarm)]
        return max((end for end in (*ends, alarm.muted_until) if end and end > now), default=None)
