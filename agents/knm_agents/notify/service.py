"""The running notifier: reads the topics, reviews what is due, and runs the dispatchers."""

import asyncio
import logging
import math
import time

from knm.errors import SettingsError
from knm.events import Alarm, Contribution
from knm_agents.notify.alarm_records import AlarmRecords
from knm_agents.notify.channels.base import AnyChannel
from knm_agents.notify.dispatcher import Dispatcher, sleep_or_stop
from knm_agents.notify.heartbeat import Heartbeat
from knm_agents.notify.incidents import Incidents
from knm_agents.notify.outbox import Outbox
from knm_agents.notify.settings import NotifySettings
from knm_agents.notify.store import Store
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import connect
from knm_schemas.kafka.reader import EventReader, Received
from knm_schemas.kafka.settings import KafkaSettings, TopicKind
from knm_schemas.kafka.topics import TopicIds, ensure_present

log = logging.getLogger(__name__)

_TOPICS: tuple[TopicKind, ...] = ("alarms", "contributions")
_TICK_S = 0.1
_PROBE_EVERY_S = 10.0  # a reader cannot tell a quiet broker from a dead one
_RECONNECT_S = 3.0
_FORGET_EVERY_S = 3600.0
_LAST_TRY_S = 3.0
_LONGEST_OUTAGE_S = 300.0  # of a destination, before the heartbeat stops


class Notifier:
    def __init__(
        self,
        kafka: KafkaSettings,
        settings: NotifySettings,
        channels: list[AnyChannel],
        store: Store,
        heartbeat: Heartbeat | None = None,
    ) -> None:
        self.heartbeat = heartbeat
        self.incidents, self.outbox = Incidents(store, settings), Outbox(store)
        self.dispatchers = [Dispatcher(channel, store, settings) for channel in channels]
        self.is_ready = False  # Kafka answers, and its backlog has been read
        self.events_read = 0
        self.reader: EventReader | None = None
        self._kafka, self._settings, self._store = kafka, settings, store
        self._topic_ids = TopicIds(kafka, _TOPICS)
        self._has_caught_up = False

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set, or something fails that a retry cannot mend."""
        with self._store.transaction():
            if self._store.fact("source") is None:  # no earlier start has reached Kafka
                self._store.set_fact("first start", None)
            self.incidents.start(time.time())
        self._warn_of_unused_destinations()
        jobs = [self._follow, self._process_due, *(each.run for each in self.dispatchers)]
        tasks = [asyncio.create_task(job(stop)) for job in jobs]
        if self.heartbeat:
            tasks.append(asyncio.create_task(self.heartbeat.run(self._kafka, self._trouble)))
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        stop.set()
        if self.heartbeat:
            tasks[-1].cancel()
        await asyncio.wait(tasks, timeout=_LAST_TRY_S)
        for task in tasks:
            task.cancel()
        for task in ended:
            task.result()

    def _trouble(self) -> str | None:
        """Why an alarm might reach nobody now."""
        if not self.is_ready:
            return "the notifier is catching up, or cut off from Kafka"
        undelivered = self.outbox.totals("waiting") | self.outbox.totals("failed")
        for each in self.dispatchers:
            down_s = time.monotonic() - (each.down_since or math.inf)
            if self.outbox.is_disabled(each.name) or (
                each.name in undelivered and down_s > _LONGEST_OUTAGE_S
            ):
                return f"{each.name} does not take its notices"
        return None

    def _warn_of_unused_destinations(self) -> None:
        names = {dispatcher.name for dispatcher in self.dispatchers}
        for name in sorted(self._store.destinations() - names):
            log.warning(
                "%s is no destination any more, but has open incidents or notices: "
                "put it back, or drop them with `knm notify --discard --to %s`",
                *(name, name),
            )
        for name in sorted(names - {to for route in self._settings.routes for to in route.to}):
            log.warning("No route goes to %s, so it gets no new incident.", name)

    async def _follow(self, stop: asyncio.Event) -> None:
        probe_at = time.monotonic() + _PROBE_EVERY_S
        answers = True
        while not stop.is_set():
            try:
                reader = self.reader = self.reader or await self._connect()
                if self._has_caught_up and (not answers or time.monotonic() > probe_at):
                    if await self._forget_replaced_topics():
                        self.reader = None
                        await asyncio.to_thread(reader.close)
                        continue
                    await asyncio.to_thread(reader.mark_end)
                    probe_at = time.monotonic() + _PROBE_EVERY_S
                before = dict(reader.positions)
                received = await asyncio.to_thread(reader.poll)
            except BrokerError as error:
                # At a first start the settings are probably wrong. Later ones wait for Kafka,
                # since they have alerts to keep firing and notices to deliver.
                if self._store.fact("source") is None:
                    raise
                self.is_ready = answers = False
                log.warning("%s; trying again", error)
                await sleep_or_stop(stop, _RECONNECT_S)
                continue
            answers = True
            if reader.positions != before:
                self._take(received, reader)
            if reader.caught_up and not self.is_ready:
                self.is_ready = self._has_caught_up = True
                names = ", ".join(dispatcher.name for dispatcher in self.dispatchers)
                log.info("Following %s, for %s.", self._kafka.topic("alarms"), names)
        if self.reader:
            await asyncio.to_thread(self.reader.close)

    async def _connect(self) -> EventReader:
        cluster = await asyncio.to_thread(connect, self._kafka)
        source = f"{self._kafka.topic('alarms')} of cluster {cluster.cluster_id}"
        if (known := self._store.fact("source")) not in (None, source):
            raise SettingsError(
                f"{self._store.path} follows {known}, not {source}: name another with --state, "
                "or run `knm notify --moved` once if the fleet was restored there"
            )
        await asyncio.to_thread(ensure_present, self._kafka, _TOPICS)
        await self._forget_replaced_topics()
        stored = self._store.fact("positions") or []
        positions = {(topic, number): offset for topic, number, offset in stored}
        reader = await asyncio.to_thread(EventReader, self._kafka, _TOPICS, positions=positions)
        self._store.set_fact("source", source)
        return reader

    async def _forget_replaced_topics(self) -> bool:
        """A position in a deleted topic says nothing of the one that now has its name."""
        found = await asyncio.to_thread(self._topic_ids.read)
        ids = {self._kafka.topic(kind): each for kind, each in found.items() if each}
        known = self._store.fact("topic ids") or {}
        replaced = {name for name, each in ids.items() if known.get(name, each) != each}
        if known | ids != known:
            with self._store.transaction():
                kept = [p for p in self._store.fact("positions") or [] if p[0] not in replaced]
                self._store.set_fact("positions", kept)
                self._store.set_fact("topic ids", known | ids)
        for name in sorted(replaced):
            log.warning("%s was made anew, so it is read from its start.", name)
        return bool(replaced)

    def _take(self, received: list[Received], reader: EventReader) -> None:
        now = time.time()
        with self._store.transaction():
            for each in received:
                if isinstance(each.item, Alarm | Contribution):
                    written_at = each.written_at if 0 < each.written_at < now else now
                    self.incidents.record(each.item, written_at, now)
            positions = [[*where, offset] for where, offset in reader.positions.items()]
            self._store.set_fact("positions", positions)
        self.events_read += len(received)

    async def _process_due(self, stop: asyncio.Event) -> None:
        forget_at = 0.0
        while not stop.is_set():
            more = False
            # Midway through the backlog, an alarm may seem to stand that was muted or cleared.
            if self._has_caught_up:
                with self._store.transaction():
                    more = self.incidents.advance(now := time.time())
                    if not more and now > forget_at:
                        AlarmRecords(self._store).forget_old(now)
                        forget_at = now + _FORGET_EVERY_S
            await sleep_or_stop(stop, 0.001 if more else _TICK_S)
