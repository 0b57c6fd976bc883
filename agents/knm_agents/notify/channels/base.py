"""What a courier needs of a channel."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from knm_agents.notify.notice import Notice
from knm_agents.notify.settings import Destination, NotifySettings
from knm_agents.notify.wording import clipped, one_line

_LONGEST_REASON = 300
_SHORTEST_SECRET = 6  # a shorter piece, such as `hooks`, is a common word


@dataclass
class DeliveryError(Exception):
    """A try failed. The reason is stored and logged, so it holds no secret."""

    reason: str
    final: bool = False  # the same request would fail again
    disables: bool = False  # the destination wants nothing more
    retry_after_s: float = 0.0


class Channel(ABC):
    batch = 1  # notices in one `send`
    interval_s = 0.0  # from the end of one `send` to the next
    repeat_s: float | None = None  # how often open incidents must be sent again

    def __init__(self, destination: Destination, settings: NotifySettings) -> None:
        self.name = destination.name
        self._settings = settings
        self._secrets: list[str] = []
        self._configure(destination)

    @abstractmethod
    def _configure(self, destination: Destination) -> None: ...

    @abstractmethod
    async def send(self, notices: list[Notice]) -> None:
        """Returns once the destination has taken them all, or raises `DeliveryError`."""

    async def close(self) -> None:  # noqa: B027
        """Lets go of connections."""

    def _hide(self, secrets: Iterable[str]) -> None:
        self._secrets += [each for each in secrets if len(each) >= _SHORTEST_SECRET]

    def _reason(self, text: str) -> str:
        """An answer may repeat the request, and the secret in it."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return clipped(" ".join(one_line(text).split()), _LONGEST_REASON)
