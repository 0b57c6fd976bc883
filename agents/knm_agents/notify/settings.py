"""The `[notify]` table of the settings file."""

import os
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from knm.config.section import Seconds, Section
from knm.errors import SettingsError
from knm_agents.notify.cases import Case
from knm_agents.notify.scope import Maintenance, Route

# What each type's secret is, and the settings that it takes besides name, type and secret_file.
_TYPES = {
    "alertmanager": ("token or password", {"url", "ca_file", "username", "labels", "expire"}),
    "pagerduty": ("integration key", {"url", "ca_file"}),
    "slack": ("webhook URL", {"ca_file"}),
    "webhook": ("signing secret", {"url", "ca_file"}),
    "apprise": ("Apprise URL", set()),
}
_OWN_LABELS = ("alertname", "plant", "stream", "kind", "run", "replayed", "alarm_id")


def checked_url(url: str) -> str:
    """Raises `ValueError`, which never repeats the URL: some are secret."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or len(url) > 2000 or re.search(r"[\s<>|]", url) or not url.isprintable():
        raise ValueError("give a URL that starts with http:// or https://")
    if "@" in parts.netloc:
        raise ValueError("a login does not belong in a URL")
    return url


_Url = Annotated[str, AfterValidator(checked_url)]


class Destination(Section):
    """One `[[notify.destination]]`. It holds no secret, so may be logged."""

    type: Literal["alertmanager", "pagerduty", "slack", "webhook", "apprise"]
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=64)
    url: _Url | None = None
    secret_file: Path | None = None
    ca_file: Path | None = None
    username: str | None = Field(None, pattern=r"^[^:]+$")
    labels: dict[str, str] = Field(default_factory=dict)
    expire: Seconds = Field(default=3600.0, ge=1, le=30 * 86_400)

    @model_validator(mode="before")
    @classmethod
    def _named(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if secrets := values.keys() & {"secret", "token", "password", "key", "routing_key"}:
            raise ValueError(
                f"a {min(secrets)} does not belong in the settings: "
                f"set secret_file, or {_variable(str(values.get('name', values.get('type'))))}"
            )
        return {"name": values.get("type"), **values}

    @model_validator(mode="after")
    def _check(self) -> Self:
        taken = _TYPES[self.type][1] | {"type", "name", "secret_file"}
        if stray := self.model_fields_set - taken:
            advice = f"; {self._secret_advice()}" if "url" in stray else ""
            raise ValueError(f"type {self.type} takes no {min(stray)}{advice}")
        if self.type in ("alertmanager", "webhook") and not self.url:
            raise ValueError(f"type {self.type} needs a url")
        for label in self.labels:
            if label in _OWN_LABELS or not re.fullmatch(r"(?!__)[A-Za-z_]\w*", label, re.ASCII):
                raise ValueError(
                    f"{label!r} cannot be a label: use letters, digits and _, "
                    f"and none of {', '.join(_OWN_LABELS)}"
                )
        return self

    @property
    def groups(self) -> bool:
        """Alertmanager groups by itself, and its silences need an alert for each stream."""
        return self.type != "alertmanager"

    def secret(self, required: bool = True) -> str:
        try:
            path, variable = self.secret_file, _variable(self.name)
            secret = (path.read_text("utf-8-sig") if path else os.environ.get(variable, "")).strip()
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise self.error(f"cannot read secret_file {self.secret_file}: {cause}") from None
        if not secret and (required or path):
            raise self.error(f"secret_file {path} is empty" if path else self._secret_advice())
        if not secret.isprintable():
            raise self.error(f"its {_TYPES[self.type][0]} must be one line of text")
        return secret

    def error(self, problem: str) -> SettingsError:
        return SettingsError(f"destination {self.name}: {problem}")

    def _secret_advice(self) -> str:
        return f"give its {_TYPES[self.type][0]} in {_variable(self.name)}, or in a secret_file"


def _variable(name: str) -> str:
    return f"KNM_NOTIFY_{name.upper().replace('-', '_')}_SECRET"


class NotifySettings(Section):
    """`docs/notify.md` describes each field."""

    state: Path | None = None
    http: str | None = None
    console: _Url = "http://127.0.0.1:8750"
    group_wait: Seconds = Field(default=30.0, ge=0, le=3600)
    group_within: Seconds = Field(default=1800.0, ge=0)
    update_every: Seconds = Field(default=300.0, ge=0)
    timeout: Seconds = Field(default=15.0, ge=0.1, le=600)
    longest_retry: Seconds = Field(default=60.0, ge=0.1, le=3600)
    destination: list[Destination] = Field(default_factory=list)
    route: list[Route] = Field(default_factory=list)
    maintenance: list[Maintenance] = Field(default_factory=list)

    @field_validator("destination", "route", "maintenance", mode="before")
    @classmethod
    def _is_list(cls, given: object, field: ValidationInfo) -> object:
        if not isinstance(given, list):
            raise ValueError(f"it is a list of tables: write [[notify.{field.field_name}]]")
        return given

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [each.name for each in self.destination]
        variables = [_variable(name) for name in names]
        for name in names:
            if variables.count(_variable(name)) > 1:
                raise ValueError(f"two destinations are named {name}: give each its own name")
        routed = {name for route in self.route for name in route.to}
        if unknown := routed - set(names):
            raise ValueError(
                f"a route goes to {min(unknown)!r}, but the destinations are: "
                f"{', '.join(names) or 'none'}"
            )
        return self

    def state_path(self, prefix: str) -> Path:
        home = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state")
        return Path(os.path.expanduser(self.state or home / "knm" / f"notify-{prefix}.db"))

    @cached_property
    def routes(self) -> list[Route]:
        """With none given, every live alarm goes to every destination."""
        return self.route or [Route(to=[each.name]) for each in self.destination]

    def destinations_of(self, case: Case) -> list[Destination]:
        names = {name for route in self.routes if route.takes(case) for name in route.to}
        return [each for each in self.destination if each.name in names]

    def quiet_until(self, case: Case, now: float) -> float | None:
        """The end of the mute or maintenance that covers `case` at `now`, if one does."""
        ends = [each.end_after(now) for each in self.maintenance if each.covers(case)]
        return max((end for end in (*ends, case.muted_until) if end and end > now), default=None)
