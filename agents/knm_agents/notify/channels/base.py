"""The interface of a channel: the settings that it takes, and how it sends notices."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from pydantic import Field

from knm.config.section import Section
from knm.errors import SettingsError
from knm_agents.notify.notice import IncidentNotice
from knm_agents.notify.wording import clipped, one_line

_LONGEST_REASON = 300
_SHORTEST_SECRET = 6  # a shorter piece, such as `hooks`, is a common word


class Destination(Section):
    """One `[[notify.destination]]`, which a channel may extend. It holds no secret."""

    type: str
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=64)
    secret_file: Path | None = None


@dataclass
class DeliveryError(Exception):
    """A failed `send`. It is retried with backoff, unless it is `final`."""

    reason: str  # stored and logged, after `Channel.redact`
    final: bool = False  # the same request would fail again
    disables: bool = False  # the destination wants nothing more
    retry_after_s: float = 0.0


DestinationT = TypeVar("DestinationT", bound=Destination)


class Channel(ABC, Generic[DestinationT]):
    """Formats notices for one kind of system, and sends them. The dispatcher does the rest."""

    destination_model: ClassVar[type[Destination]] = Destination
    secret_name: ClassVar[str] = "secret"  # what error messages call it
    groups_alarms: ClassVar[bool] = True  # if not, each alarm is an incident of its own
    batch_size = 1  # the most notices in one `send`
    interval_s = 0.0  # from the end of one `send` to the next
    shortest_open_s = (
        0.0  # an incident that was over before it went out is resolved this much later
    )
    expire_s: float | None = None  # if set, open incidents are sent again well within this time

    def __init__(self, destination: DestinationT, console_url: str, timeout_s: float) -> None:
        self.name, self.destination = destination.name, destination
        self.console_url, self.timeout_s = console_url, timeout_s
        self._secrets: list[str] = []
        self.configure()

    def configure(self) -> None:
        """Reads and checks its secret at the start, and raises `settings_error` for a bad one."""

    @abstractmethod
    async def send(self, notices: list[IncidentNotice]) -> None:
        """Returns once the destination has taken them all, or raises `DeliveryError`."""

    async def probe(self) -> None:
        """Raises `DeliveryError` if the destination is out of reach. It must page nobody."""

    async def close(self) -> None:
        """Closes its connections."""

    def read_secret(self, required: bool = True) -> str:
        """The text of `secret_file`, or else of the environment variable. `redact` hides it."""
        path, variable = self.destination.secret_file, secret_variable(self.name)
        try:
            secret = (path.read_text("utf-8-sig") if path else os.environ.get(variable, "")).strip()
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise self.settings_error(f"cannot read secret_file {path}: {cause}") from None
        if not secret and (required or path):
            advice = self.secret_advice(self.name)
            raise self.settings_error(f"secret_file {path} is empty" if path else advice)
        if not secret.isprintable():
            raise self.settings_error(f"its {self.secret_name} must be one line of text")
        self.hide(secret)
        return secret

    @classmethod
    def secret_advice(cls, name: str) -> str:
        return f"give its {cls.secret_name} in {secret_variable(name)}, or in a secret_file"

    def settings_error(self, problem: str) -> SettingsError:
        return SettingsError(f"destination {self.name}: {problem}")

    def hide(self, *secrets: str) -> None:
        self._secrets += [each for each in secrets if len(each) >= _SHORTEST_SECRET]

    def redact(self, text: str) -> str:
        """One short line without what `hide` was given: a server may echo the request."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return clipped(" ".join(one_line(text).split()), _LONGEST_REASON)


AnyChannel = Channel[Any]


def secret_variable(name: str) -> str:
    return f"KNM_NOTIFY_{name.upper().replace('-', '_')}_SECRET"
