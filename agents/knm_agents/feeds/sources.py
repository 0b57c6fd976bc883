"""The users' topics: their partitions, how far they are forwarded, and whether that lags."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Mapping

from confluent_kafka import OFFSET_BEGINNING, KafkaError, TopicPartition

from knm_schemas.kafka.clients import describe, new_consumer
from knm_schemas.kafka.offsets import Partition, end_offsets, offsets_at
from knm_schemas.kafka.settings import KafkaSettings

_REQUEST_S = 2.0  # short, so that a worker can stop promptly during an outage
_DISCOVER_EVERY_S = 5.0
_LAG_ALLOWED_S = 8.0
_STALL_KEPT_S = 60.0

log = logging.getLogger("knm.feeds")


class SourceTopics:
    """Offsets are kept in the group `PREFIX.feeds`, which Kafka's own tools can show and reset."""

    def __init__(self, kafka: KafkaSettings, topics: Iterable[str]) -> None:
        self.consumer = new_consumer(
            kafka,
            group_id=f"{kafka.prefix}.feeds",
            enable_partition_eof=True,
            # A fetch is unpacked whole, and may grow a thousandfold.
            max_partition_fetch_bytes=128 << 10,
        )
        self.partitions: set[Partition] = set()
        self._topics = sorted(topics)
        self._missing: set[str] = set()
        self._unanswered_since: float | None = None
        self._stall: tuple[float, float] | None = None
        self._discovered = self._forwarded_until = float("-inf")
        self._ends: deque[tuple[float, dict[Partition, int]]] = deque(maxlen=16)

    def caught_up(self) -> bool:
        return time.monotonic() - self._forwarded_until < _LAG_ALLOWED_S

    def discover(self) -> None:
        """Finds topics and partitions that have been added."""
        if time.monotonic() - self._discovered < _DISCOVER_EVERY_S:
            return
        found: set[Partition] = set()
        for name in self._topics:
            topic = self.consumer.list_topics(name, timeout=_REQUEST_S).topics[name]
            found |= {(name, number) for number in topic.partitions}
            if topic.partitions:
                self._missing.discard(name)
            elif name not in self._missing:
                self._missing.add(name)
                cause = describe(topic.error or KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
                log.warning("waiting for the feed topic %s (%s)", name, cause)
        self.partitions, self._discovered = found, time.monotonic()

    def ends(self) -> dict[Partition, int]:
        self._unanswered_since = since = self._unanswered_since or time.monotonic()
        ends = end_offsets(self.consumer, self.partitions, _REQUEST_S)
        self._unanswered_since, now = None, time.monotonic()
        if now - since >= _REQUEST_S:
            self._stall = since, now
        return ends

    def take_stall_s(self) -> float:
        """For how long the brokers have lately not told the ends, or 0. A stall is told once."""
        stall, self._stall = self._stall, None
        is_recent = stall and time.monotonic() - stall[1] < _STALL_KEPT_S
        return stall[1] - stall[0] if stall and is_recent else 0.0

    def beginnings(self) -> dict[Partition, int]:
        return offsets_at(self.consumer, self.partitions, OFFSET_BEGINNING, _REQUEST_S)

    def committed(self) -> dict[Partition, int]:
        """Leaves out the partitions that have never been forwarded."""
        asked = [TopicPartition(*partition) for partition in self.partitions]
        answers = self.consumer.committed(asked, timeout=_REQUEST_S) if asked else []
        return {(each.topic, each.partition): each.offset for each in answers if each.offset >= 0}

    def commit(self, positions: Mapping[Partition, int]) -> None:
        offsets = [TopicPartition(*partition, offset) for partition, offset in positions.items()]
        self.consumer.commit(offsets=offsets, asynchronous=False)

    def measure_lag(self) -> None:
        """Works from the brokers' offsets, so every worker knows, whichever of them forwards."""
        self._ends.append((time.monotonic(), self.ends()))
        committed = self.committed()
        for asked, ends in self._ends:
            if all(committed.get(partition, 0) >= end for partition, end in ends.items()):
                self._forwarded_until = asked
