"""Runs the feeds beside a worker.

A stream's rows may lie in any partition, so only a reader of every partition can keep their order.
One worker therefore forwards such topics, and the others stand by. The partitions of a `keyed`
topic are shared among all.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from knm.errors import SettingsError
from knm_agents.feeds.session import ForwardingSession
from knm_agents.feeds.settings import FeedSettings
from knm_agents.feeds.sources import SourceTopics
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe, new_consumer
from knm_schemas.kafka.offsets import Partition
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import LAYOUT

_ROUND_S = 1.0  # between commits
_STOP_S = 3.0
_RETRY_S = 0.5

log = logging.getLogger("knm.feeds")


class Forwarder:
    """Works in a thread of its own. If that fails, `error` is set and the worker must exit."""

    def __init__(
        self, kafka: KafkaSettings, feeds: Sequence[FeedSettings], session_timeout_s: float = 10.0
    ) -> None:
        self.error: Exception | None = None
        self.counts = dict.fromkeys(("records", "rows", "ignored", "rejected", "expired"), 0)
        self._kafka, self._feeds = kafka, _by_topic(kafka, feeds)
        self._session_ms = round(session_timeout_s * 1000)
        self._sources: SourceTopics | None = None
        self._session: ForwardingSession | None = None
        self._keyed = {topic for topic, its in self._feeds.items() if its[0].keyed}
        self._assigned: set[Partition] = set()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="knm-feeds", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_STOP_S)

    def caught_up(self) -> bool:
        """Whether the samples topic has all but the last few seconds of every feed."""
        return self._sources is not None and self._sources.caught_up()

    def _run(self) -> None:
        try:
            self._sources = sources = SourceTopics(self._kafka, self._feeds)
            with closing(sources.consumer), closing(self._join_election()) as election:
                while not self._stopping.is_set():
                    self._round(election, sources)
        except KafkaException as error:
            self.error = BrokerError(f"the feeds have failed: {describe(error)}")
        except Exception as error:
            self.error = error

    def _join_election(self) -> Consumer:
        """The group only deals out partitions. The leader is whoever gets the control topic's."""

        def on_assign(consumer: Consumer, partitions: list[TopicPartition]) -> None:
            consumer.incremental_assign(partitions)
            consumer.pause(partitions)
            self._assigned |= {(each.topic, each.partition) for each in partitions}

        def on_revoke(consumer: Consumer, partitions: list[TopicPartition]) -> None:
            self._assigned -= {(each.topic, each.partition) for each in partitions}

        election = new_consumer(
            self._kafka,
            group_id=f"{self._kafka.prefix}.feeds.election",
            partition_assignment_strategy="cooperative-sticky",
            auto_offset_reset="latest",
            fetch_wait_max_ms=500,
            topic_metadata_refresh_interval_ms=10_000,  # to find a keyed topic that comes later
            session_timeout_ms=self._session_ms,
            heartbeat_interval_ms=min(1000, self._session_ms // 3),
        )
        topics = [self._kafka.topic("control"), *sorted(self._keyed)]
        election.subscribe(topics, on_assign=on_assign, on_revoke=on_revoke)
        return election

    def _own(self, partitions: set[Partition]) -> set[Partition]:
        is_leader = (self._kafka.topic("control"), 0) in self._assigned
        return {
            p for p in partitions if (p in self._assigned if p[0] in self._keyed else is_leader)
        }

    def _round(self, election: Consumer, sources: SourceTopics) -> None:
        self._attempt(sources.discover)
        for record in election.consume(100, 0):
            if (error := record.error()) and error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise KafkaException(error)
        # The next session goes on without a partition that has moved away or been deleted.
        own = self._own(sources.partitions)
        if self._session and not (own and self._session.partitions <= own):
            self._session.end()
            self._session = None
        if own:
            if self._session is None:
                log.info("forwarding the feeds of %s", ", ".join(sorted({p[0] for p in own})))
                self._session = ForwardingSession(self._kafka, self._feeds, sources, self.counts)
            self._attempt(partial(self._session.assign, own))
            self._work(self._session)
        else:
            self._stopping.wait(_ROUND_S / 2)
        if not self._stopping.is_set():
            self._attempt(sources.measure_lag)

    def _work(self, session: ForwardingSession) -> None:
        deadline = time.monotonic() + _ROUND_S
        while time.monotonic() < deadline and not self._stopping.is_set():
            self._attempt(session.fetch)
            self._attempt(session.refresh_ends)
            session.forward()
        if session.flush(_ROUND_S):
            self._attempt(session.commit)

    def _attempt(self, request: Callable[[], None]) -> None:
        """A request that fails, as all do in an outage, is made again in the next round."""
        try:
            request()
        except (BrokerError, KafkaException) as error:
            cause = describe(error) if isinstance(error, KafkaException) else error
            log.warning("the feeds are waiting: %s", cause)
            self._stopping.wait(_RETRY_S)


def _by_topic(kafka: KafkaSettings, feeds: Sequence[FeedSettings]) -> dict[str, list[FeedSettings]]:
    by_topic: dict[str, list[FeedSettings]] = {}
    for feed in feeds:
        if feed.topic in map(kafka.topic, LAYOUT):
            raise SettingsError(f"[[feed]]: {feed.topic} is one of knm's own topics; name yours")
        if feed.format == "avro" and not kafka.registry:
            raise SettingsError(f"[[feed]]: the Avro of {feed.topic} needs registry under [kafka]")
        others = by_topic.setdefault(feed.topic, [])
        if others and (others[0].format, others[0].start) != (feed.format, feed.start):
            raise SettingsError(f"[[feed]]: the feeds of {feed.topic} differ in format or start")
        if others and others[0].keyed != feed.keyed:
            raise SettingsError(f"[[feed]]: only some of the feeds of {feed.topic} are keyed")
        others.append(feed)
    return by_topic
