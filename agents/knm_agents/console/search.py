"""Reads one stream's events out of a topic, outward from a point in time."""

import json
import time
from collections.abc import Iterator

from aiokafka.partitioner import murmur2
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from knm.errors import DataError
from knm_agents.console.recent_alarms import RecentAlarms, RecentContributions
from knm_agents.console.scores import ScoreBuffer
from knm_agents.console.streams import StreamKey
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import connect, describe, is_embedded, new_consumer
from knm_schemas.kafka.offsets import Partition, offsets_at
from knm_schemas.kafka.settings import KafkaSettings, TopicKind

# A partition holds other streams too. The search for older events stops after this much of it.
MOST_RECORDS = 2_000_000
MOST_BYTES = 512 * 2**20
_FIRST_STEP, _LONGEST_STEP = 2_000, 100_000
_BATCH = 500
_TIMEOUT_S = 8.0


class RangeReader:
    """A consumer that reads any range of offsets. One thread at a time may use it."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self.codec = Codec(kafka)
        self._kafka = kafka
        self._can_search_by_time = not is_embedded(connect(kafka))
        self._partitions: dict[str, int] = {}
        self._consumer = new_consumer(kafka, enable_partition_eof=True)

    def locate(self, kind: TopicKind, plant: str) -> Partition | None:
        """None until a worker has made the topic."""
        topic = self._kafka.topic(kind)
        if not self._partitions.get(topic):
            found = self._consumer.list_topics(topic, timeout=_TIMEOUT_S).topics[topic]
            if found.error and found.error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise BrokerError(f"cannot read {topic}: {describe(found.error)}")
            self._partitions[topic] = len(found.partitions)
        count = self._partitions[topic]
        return (topic, (murmur2(plant.encode()) & 0x7FFFFFFF) % count) if count else None

    def bounds(self, partition: Partition) -> tuple[int, int]:
        return self._consumer.get_watermark_offsets(TopicPartition(*partition), timeout=_TIMEOUT_S)

    def offset_at(self, partition: Partition, written_at: float) -> int | None:
        if not self._can_search_by_time:
            return None
        time_ms = max(0, int(written_at * 1000))
        offset = offsets_at(self._consumer, [partition], time_ms, _TIMEOUT_S)[partition]
        return offset if offset >= 0 else None

    def read(self, partition: Partition, start: int, end: int) -> Iterator[Message]:
        self._consumer.assign([TopicPartition(*partition, start)])
        try:
            while (first := self._consumer.poll(_TIMEOUT_S)) is not None:
                for record in (first, *self._consumer.consume(_BATCH, 0)):
                    if error := record.error():
                        if error.code() == KafkaError._PARTITION_EOF:
                            return
                        raise KafkaException(error)
                    offset = record.offset() or 0
                    if offset < end:
                        yield record
                    if offset >= end - 1:
                        return
            raise BrokerError(f"Kafka at {self._kafka.brokers} has stopped answering")
        finally:
            self._consumer.unassign()

    def close(self) -> None:
        self._consumer.close()


class TopicSearch:
    """A search of a topic for one stream's events. Each `advance` goes on where the last ended.

    It starts at the topic's end and follows it. With `around`, it starts at that time on the
    wall clock, and goes forward only until the fullness of `results` is `ahead`. It goes
    back until that fullness is 1. `results` gets ranges of rising offsets, in any order.
    """

    def __init__(
        self,
        kind: TopicKind,
        key: StreamKey,
        results: ScoreBuffer | RecentAlarms | RecentContributions,
        around: float | None = None,
        ahead: float = 0.0,
    ) -> None:
        self._kind, self._key, self._results = kind, key, results
        self._around, self._ahead = around, ahead
        self._newer: int | None = None  # the next offset forward
        self._oldest = 0
        self._older = range(0)  # what is left of the step back that began at `_oldest`
        self._step = _FIRST_STEP
        self._budget_used = {True: 0.0, False: 0.0}  # forward and back, from 0 to 1

    def advance(self, reader: RangeReader, deadline: float) -> bool:
        """Reads on until the monotonic `deadline`. True if there is no more to read for now."""
        if (partition := reader.locate(self._kind, self._key.plant)) is None:
            return True
        low, high = reader.bounds(partition)
        if self._newer is None:
            found = None if self._around is None else reader.offset_at(partition, self._around)
            if found is None:
                self._around = None
            self._newer = self._oldest = high if found is None else found
        if self._newer < high and self._wants_newer():
            self._newer = self._scan(reader, partition, range(self._newer, high), deadline, True)
            if self._newer < high and self._wants_newer():
                return False
        while self._older or (self._oldest > low and self._wants_older()):
            if not self._older:
                self._older = range(max(low, self._oldest - self._step), self._oldest)
                self._oldest, self._step = self._older.start, min(4 * self._step, _LONGEST_STEP)
            if time.monotonic() > deadline:
                return False
            reached = self._scan(reader, partition, self._older, deadline, False)
            self._older = range(reached, self._older.stop)
        return True

    def _wants_newer(self) -> bool:
        if self._around is None:
            return True
        return self._results.fullness() < self._ahead and self._budget_used[True] < 1

    def _wants_older(self) -> bool:
        return self._results.fullness() < 1 and self._budget_used[False] < 1

    def _scan(
        self,
        reader: RangeReader,
        partition: Partition,
        offsets: range,
        deadline: float,
        forward: bool,
    ) -> int:
        """Returns the offset after the last record read."""
        plant, name = self._key.plant.encode(), self._key.stream
        in_avro, in_json = name.encode(), json.dumps(name).encode()
        try:
            for record in reader.read(partition, offsets.start, offsets.stop):
                self._budget_used[forward] += max(1 / MOST_RECORDS, len(record) / MOST_BYTES)
                # Most records are other streams', and are passed over without decoding.
                value = record.key() == plant and record.value()
                if value and (in_avro in value or in_json in value):
                    self._add_if_matching(reader.codec, record)
                if time.monotonic() > deadline or (forward and not self._wants_newer()):
                    return (record.offset() or 0) + 1
            return offsets.stop
        finally:
            self._results.end_range()

    def _add_if_matching(self, codec: Codec, record: Message) -> None:
        try:
            event = codec.decode_event(record.value())
        except DataError:
            return
        if (event.plant, event.stream, event.run) == self._key:
            self._results.add(event, record.offset() or 0, record.timestamp()[1] / 1000)
