"""Forwards the feeds from their committed offsets, for as long as their partitions are ours."""

import logging
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

from confluent_kafka import KafkaError, Message, TopicPartition

from knm.errors import DataError
from knm_agents.feeds.mapping import TopicMapper
from knm_agents.feeds.merge import SETTLE_S, PartitionMerger, PendingRecord
from knm_agents.feeds.settings import FeedSettings
from knm_agents.feeds.sources import SourceTopics
from knm_schemas.codec import Codec
from knm_schemas.kafka.offsets import Partition
from knm_schemas.kafka.sender import Sender
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import message_key
from knm_schemas.origins import Origin
from knm_schemas.rejected import Rejected

_BATCH = 500
_STREAM_OF = attrgetter("plant", "stream")
_RECOMMIT_S = 60.0  # Kafka forgets an offset that is not committed for days

log = logging.getLogger("knm.feeds")


class ForwardingSession:
    """Commits offsets after their messages are stored, so a kill can only repeat some.

    Each message carries its origin, by which the worker drops those repeats.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        feeds: Mapping[str, Sequence[FeedSettings]],
        sources: SourceTopics,
        counts: dict[str, int],
    ) -> None:
        self._kafka, self._feeds, self._sources, self._counts = kafka, feeds, sources, counts
        self._codec, self._consumer = Codec(kafka), sources.consumer
        self._mappers = {topic: TopicMapper(its, self._codec) for topic, its in feeds.items()}
        self._samples_topic = kafka.topic("samples")
        self._unread: deque[Message] = deque()
        # No time limit: a message that expired in an outage would leave a gap behind later ones.
        self._sender = Sender(kafka, timeout_s=0)
        self._merger = PartitionMerger()
        self._paused: set[Partition] = set()
        self._committed: dict[Partition, int] = {}
        self._ends_asked = self._committed_at = float("-inf")
        self._first_ends: dict[Partition, int] = {}

    @property
    def partitions(self) -> set[Partition]:
        return set(self._merger.positions())

    def assign(self, own: set[Partition]) -> None:
        """Begins to read the partitions that it does not read yet."""
        if not (new := own - self.partitions):
            return
        committed = self._sources.committed()
        firsts, ends = self._sources.beginnings(), self._sources.ends()
        begun = {topic for topic, _ in committed}
        skipped = {t for t, _ in new if t not in begun and self._feeds[t][0].start == "latest"}
        if skipped:  # all at once, since other workers take the rest of the topic as begun
            past = {partition: end for partition, end in ends.items() if partition[0] in skipped}
            self._sources.commit(past)
            committed |= past
        starts = {}
        for partition in new:
            first, end = firsts[partition], ends[partition]
            start = committed.get(partition, first)
            self._report_expired(partition, start, first)
            self._first_ends[partition] = end
            starts[partition] = start if first <= start <= end else first
        for partition, start in starts.items():
            self._merger.move_to(partition, start)
        self._consumer.incremental_assign([TopicPartition(*each, starts[each]) for each in starts])

    def fetch(self) -> None:
        """If the schema registry is out, the record stays for the next call."""
        if not self._unread and (first := self._consumer.poll(0.1)) is not None:
            self._unread.extend([first, *self._consumer.consume(_BATCH, 0)])
        while self._unread:
            self._take(self._unread[0])
            self._unread.popleft()

    def refresh_ends(self) -> None:
        """Asks where the partitions end, which the merger must know to release its records."""
        now = time.monotonic()
        if not self._merger.is_empty and now - self._ends_asked >= SETTLE_S:
            self._ends_asked = now
            ends = self._sources.ends()
            if stalled_s := self._sources.take_stall_s():
                self._merger.record_stall(time.monotonic(), stalled_s)
            self._merger.record_ends(now, ends)

    def forward(self) -> None:
        for record in self._merger.release():
            for message in record.messages:
                self._sender.queue(*message)
            self._counts["records"] += 1
            self._counts["rows"] += record.rows
            self._counts["rejected"] += record.rejected
            self._counts["ignored"] += not record.messages
        self._sender.poll()
        if (overfull := self._merger.overfull(self._paused)) != self._paused:
            self._consumer.pause([TopicPartition(*each) for each in overfull - self._paused])
            self._consumer.resume([TopicPartition(*each) for each in self._paused - overfull])
            self._paused = overfull

    def flush(self, timeout_s: float) -> bool:
        """Whether the brokers hold all that has been forwarded."""
        return self._sender.flush(timeout_s)

    def commit(self) -> None:
        """Call it only after a `flush` that succeeded."""
        positions, now = self._merger.positions(), time.monotonic()
        if positions and (positions != self._committed or now - self._committed_at > _RECOMMIT_S):
            self._sources.commit(positions)
            self._committed, self._committed_at = positions, now

    def end(self) -> None:
        self._consumer.resume([TopicPartition(*each) for each in self._paused])
        self._consumer.unassign()

    def _take(self, record: Message) -> None:
        partition, offset = (record.topic() or "", record.partition() or 0), record.offset() or 0
        if (error := record.error()) is None:
            origin = Origin(*partition, offset, timestamp_ms=max(0, record.timestamp()[1]))
            pending = self._convert(origin, record.key(), record.value())
            self._check_gap(partition, offset)
            is_new = offset >= self._first_ends[partition]
            age_s = time.time() - origin.timestamp_ms / 1000 if is_new else None
            self._merger.add(partition, pending, age_s)
        elif error.code() == KafkaError._PARTITION_EOF:
            self._check_gap(partition, offset)
            self._merger.move_to(partition, offset)
        else:
            log.warning("reading the feed topic %s: %s", partition[0], error.str())

    def _check_gap(self, partition: Partition, offset: int) -> None:
        """Offsets before the partition's first have expired. Other gaps are no loss."""
        if offset > (expected := self._merger.fetched(partition)):
            # The last fetch has told the consumer where the partition begins.
            first, _ = self._consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)
            self._report_expired(partition, expected, min(offset, first))

    def _report_expired(self, partition: Partition, start: int, end: int) -> None:
        if end > start:
            origin = Origin(*partition, start)
            reason = f"Kafka removed {end - start:,} records from here on before they were read"
            data = self._codec.encode_rejected(Rejected(reason, origin))
            self._sender.send(self._kafka.topic("rejected"), None, data)
            self._counts["expired"] += end - start
            log.warning("%s: %s", origin, reason)

    def _convert(self, origin: Origin, key: bytes | None, value: bytes | None) -> PendingRecord:
        mapped = self._mappers[origin.topic].map(origin, key, value)
        first_row_ns = mapped.blocks[0].times_ns.item(0) if mapped.blocks else 0
        pending = PendingRecord(
            origin.offset, (origin.timestamp_ms, first_row_ns), time.monotonic(), []
        )
        pending.keyed = bool(key)
        pending.streams = tuple({*map(_STREAM_OF, mapped.blocks)})
        problem = mapped.problem
        for part, block in enumerate(mapped.blocks):
            try:
                data = self._codec.encode_sample(
                    block, replace(origin, part=part) if part else origin
                )
            except DataError as error:
                problem = problem or str(error)
                continue
            pending.messages.append((self._samples_topic, message_key(block), data))
            pending.rows += len(block.times_ns)
        if problem:
            data = self._codec.encode_rejected(Rejected(problem, origin, key, value))
            pending.messages.append((self._kafka.topic("rejected"), None, data))
            pending.rejected = True
        return pending
