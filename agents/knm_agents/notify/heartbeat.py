"""Calls a dead man's switch for as long as the workers and the notifier both work."""

import asyncio
import logging
import time
from collections.abc import Callable

from pydantic import Field

from knm.config.section import Seconds
from knm_agents.notify.channels.base import DeliveryError
from knm_agents.notify.channels.http import HttpChannel, HttpDestination, Url, checked_url
from knm_agents.notify.notice import IncidentNotice
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.progress import Progress, read_progress
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_LONGEST_LOOK_GAP_S = 5.0


class HeartbeatSettings(HttpDestination):
    """`[notify.heartbeat]`. A URL that holds a token is given as the secret."""

    type: str = "heartbeat"
    name: str = Field(default="heartbeat", pattern="^heartbeat$")
    url: Url | None = None
    every: Seconds = Field(default=60.0, ge=0.1, le=86_400)


class Heartbeat(HttpChannel[HeartbeatSettings]):
    secret_name = "URL"

    def configure(self) -> None:
        self.beat_at: float | None = None  # Unix seconds
        try:
            self.set_url(self.destination.url or checked_url(self.read_secret()))
        except ValueError as problem:
            raise self.settings_error(f"its secret is the URL to call: {problem}") from None

    async def send(self, notices: list[IncidentNotice]) -> None:
        await self.post(b"{}")

    async def run(self, kafka: KafkaSettings, trouble: Callable[[], str | None]) -> None:
        """Each beat needs a new report from every partition, so no clocks are compared."""
        every_s = self.destination.every
        seen: dict[int, Progress] | None = None
        due = time.monotonic() + every_s
        while True:
            try:
                reports = await asyncio.to_thread(read_progress, kafka)
                problem = trouble() or _silent_partitions(seen or reports, reports)
                if seen is None:
                    seen = reports
                elif problem is None:
                    await self.send([])
                    seen, self.beat_at = reports, time.time()
                    await asyncio.sleep(every_s)
                    due = time.monotonic() + every_s
                    continue
            except BrokerError as error:
                problem = str(error)
            except DeliveryError as error:
                problem = f"its URL failed: {self.redact(error.reason)}"
            if time.monotonic() > due:
                log.warning("No heartbeat: %s", problem)
                due = time.monotonic() + every_s
            await asyncio.sleep(min(every_s, _LONGEST_LOOK_GAP_S))


def _silent_partitions(before: dict[int, Progress], now: dict[int, Progress]) -> str | None:
    silent = sum(each.at in (None, before.get(number, each).at) for number, each in now.items())
    return f"no worker is at work on {silent} of {len(now)} partitions" if silent else None
