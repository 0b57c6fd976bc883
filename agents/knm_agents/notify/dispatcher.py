"""Sends one destination's notices, with retries. Each runs apart, so that none delays another."""

import asyncio
import contextlib
import logging
import random
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from knm_agents.notify import wording
from knm_agents.notify.channels.base import AnyChannel, DeliveryError
from knm_agents.notify.incidents import Incidents
from knm_agents.notify.notice import IncidentNotice
from knm_agents.notify.outbox import Outbox, OutboxEntry
from knm_agents.notify.settings import NotifySettings
from knm_agents.notify.store import Store

log = logging.getLogger(__name__)

_IDLE_S = 0.2
_FIRST_RETRY_S = 1.0
_LONGEST_REPEAT_S = 60.0  # a destination that restarts may have forgotten its incidents
_DISABLED = DeliveryError("not sent, since the endpoint has answered 410 Gone", final=True)


async def try_sending(channel: AnyChannel, notices: list[IncidentNotice]) -> DeliveryError | None:
    try:
        await channel.send(notices)
    except DeliveryError as error:
        return replace(error, reason=channel.redact(error.reason))
    except Exception as error:  # a bug in a channel must not stop the other notices
        log.exception("%s: unexpected error", channel.name)
        return DeliveryError(f"unexpected {type(error).__name__}: see the log", final=True)
    return None


async def sleep_or_stop(stop: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), seconds)


class Dispatcher:
    def __init__(self, channel: AnyChannel, store: Store, settings: NotifySettings) -> None:
        self.name = channel.name
        self.outcomes: Counter[str] = Counter(delivered=0, retried=0, failed=0)  # of notices
        self.is_up = True  # the last try went through
        self.down_since: float | None = None  # on the monotonic clock
        self._channel, self._store = channel, store
        self._outbox, self._incidents = Outbox(store), Incidents(store, settings)
        self._longest_retry_s = settings.longest_retry
        self._backoff_s = 0.0
        self._pause_s = 0.0  # before the next try
        self._repeat_at = 0.0
        self._repeats: Iterator[list[IncidentNotice]] = iter(())

    async def run(self, stop: asyncio.Event) -> None:
        """A try that is under way at `stop` is finished, so that it is not sent twice."""
        while not stop.is_set():
            most, failed = self._channel.batch_size, not self.is_up
            if entries := self._outbox.next(self.name, most, time.time(), after_failure=failed):
                await self._deliver(entries)
                await self._pause(stop)
            # A page at a time, so that new notices do not wait for thousands of repeats.
            if page := None if stop.is_set() else self._next_repeats():
                await self._repeat(page)
                await self._pause(stop)
            if not entries and not page:
                await sleep_or_stop(stop, _IDLE_S)

    async def _pause(self, stop: asyncio.Event) -> None:
        await sleep_or_stop(stop, max(self._pause_s, 0.001))
        self._pause_s = 0.0

    async def _deliver(self, entries: list[OutboxEntry]) -> None:
        error = _DISABLED if self._outbox.is_disabled(self.name) else None
        error = error or await self._try([entry.notice for entry in entries])
        if error and error.final and len(entries) > 1:  # find the one that is refused
            for entry in entries:
                await self._deliver([entry])
            return
        with self._store.transaction():
            for entry in entries:
                if error:
                    self._outbox.not_delivered(entry, error.reason, final=error.final)
                else:
                    self._outbox.delivered(entry)
                    if entry.notice.step == "opened" and (hold_s := self._channel.shortest_open_s):
                        self._outbox.hold_resolution(entry, time.time() + hold_s)
            if error and error.disables:
                self._outbox.set_disabled(self.name, True)
        self._report(entries, error)

    def _next_repeats(self) -> list[IncidentNotice] | None:
        page = next(self._repeats, None)
        channel = self._channel
        if page is None and channel.expire_s and time.monotonic() >= self._repeat_at:
            self._repeat_at = time.monotonic() + min(_LONGEST_REPEAT_S, channel.expire_s / 4)
            self._repeats = self._incidents.standing(self.name, time.time(), channel.batch_size)
        return page

    async def _repeat(self, page: list[IncidentNotice]) -> None:
        if error := await self._try(page):
            log.warning("%s: cannot repeat its firing alerts: %s", self.name, error.reason)
            if not error.final:
                self._repeat_at = 0.0

    async def _try(self, notices: list[IncidentNotice]) -> DeliveryError | None:
        error = await try_sending(self._channel, notices)
        self.is_up = error is None
        self.down_since = None if error is None else self.down_since or time.monotonic()
        pause_s = self._channel.interval_s
        if error is None or error.final:
            self._backoff_s = 0.0
        else:
            self._backoff_s = min(max(2 * self._backoff_s, _FIRST_RETRY_S), self._longest_retry_s)
            pause_s = max(pause_s, self._backoff_s * random.uniform(0.75, 1), error.retry_after_s)
        self._pause_s = max(self._pause_s, pause_s)
        return error

    def _report(self, entries: list[OutboxEntry], error: DeliveryError | None) -> None:
        outcome = "delivered" if error is None else "failed" if error.final else "retried"
        self.outcomes[outcome] += len(entries)
        if error is None:
            for notice in (entry.notice for entry in entries):
                log.info("%s: %s [%s]", self.name, wording.title(notice), notice.incident)
        elif error.final:
            log.error(
                "%s refused a notice, which is kept for `knm notify --resend`: %s",
                *(self.name, error.reason),
            )
        else:
            log.warning("%s: %s; trying again in %.1f s", self.name, error.reason, self._pause_s)
