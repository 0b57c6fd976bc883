"""Follows the event topics. It joins no group, so any number of readers each see everything."""

import json
import logging
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

from confluent_kafka import OFFSET_BEGINNING, KafkaError, Message, TopicPartition

from knm.errors import DataError
from knm.events import Event
from knm.messages import Command
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe, is_embedded, new_consumer
from knm_schemas.kafka.offsets import Partition, end_offsets, offsets_at
from knm_schemas.kafka.repeats import RepeatFilter
from knm_schemas.kafka.settings import KafkaSettings, TopicKind
from knm_schemas.kafka.topics import ensure_present
from knm_schemas.rejected import Rejected

SERIAL_HEADER = "knm-serial"
LAST_HEADER = "knm-last"
_BATCH = 2_000

log = logging.getLogger("knm.reader")


@dataclass(frozen=True, slots=True)
class Removed:
    """The stream's status has been withdrawn: its run expired, or it was retired."""

    plant: str
    stream: str
    run: str


Item: TypeAlias = Event | Rejected | Removed | Command


@dataclass(frozen=True, slots=True)
class Received:
    """An item and the record that held it."""

    item: Item
    topic: str
    partition: int
    offset: int
    written_at: float  # Unix seconds on the wall clock
    serial: int | None = None  # orders one plant's and run's events across the topics
    last: bool = False  # of a finished run


class EventReader:
    """Reads from `positions` where they are given, and otherwise from the start or the end.

    `from_start` may name some of the kinds, and `since` (Unix seconds) skips older records.
    Missing topics are created, so a reader may start before the first worker.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        kinds: Sequence[TopicKind] = ("alarms", "contributions", "status"),
        *,
        from_start: bool | Sequence[TopicKind] = True,
        positions: Mapping[Partition, int] | None = None,
        since: float | None = None,
    ) -> None:
        self._settings = settings
        self._since = since
        self._codec = Codec(settings)
        self._repeats = RepeatFilter()
        self._unread: deque[Message] = deque()
        self._ends: dict[Partition, int] = {}  # of the partitions not yet read that far
        self.positions: dict[Partition, int] = {}  # the next offset of each (topic, partition)
        self.unreadable = 0  # records that were no event

        names = [settings.topic(kind) for kind in kinds]
        cluster = ensure_present(settings, kinds)
        topics = cluster.topics
        self._partitions = [(name, number) for name in names for number in topics[name].partitions]
        whole = kinds if from_start is True else from_start or ()
        whole_topics = {settings.topic(kind) for kind in whole}

        self._consumer = new_consumer(settings, enable_partition_eof=True)
        try:
            ends = end_offsets(self._consumer, self._partitions)
            starts = dict.fromkeys((where for where in ends if where[0] in whole_topics), 0)
            if since is not None and not is_embedded(cluster):  # which cannot search by time
                found = offsets_at(self._consumer, starts, max(0, round(since * 1000)))
                starts = {where: min(at, ends[where]) for where, at in found.items() if at >= 0}
            for partition, end in ends.items():
                start = (positions or {}).get(partition, starts.get(partition, end))
                # A position past the end belongs to a topic that has since been made anew.
                self.positions[partition] = start if start <= end else 0
            self._consumer.assign(
                [
                    TopicPartition(*partition, offset or OFFSET_BEGINNING)
                    for partition, offset in self.positions.items()
                ]
            )
        except BaseException:
            self.close()
            raise
        self._set_ends(ends)

    @property
    def caught_up(self) -> bool:
        """Whether all has been returned that was there at the start, or at the last `mark_end`."""
        return not self._ends

    def mark_end(self) -> None:
        """Asks the brokers where the topics end now. Raises `BrokerError` if they do not say."""
        self._set_ends(end_offsets(self._consumer, self._partitions))

    def poll(self, timeout_s: float = 0.2) -> list[Received]:
        """What has arrived, as soon as anything has. A broker that is down gives nothing."""
        if not self._unread and (first := self._consumer.poll(timeout_s)) is not None:
            self._unread.extend([first, *self._consumer.consume(_BATCH, 0)])
        received: list[Received] = []
        while self._unread:
            try:
                received += self._take(self._unread[0])
            except BrokerError:  # the record stays for the next call
                if received:
                    break
                raise
            self._unread.popleft()
        return received

    def backlog(self, patience_s: float = 15.0) -> list[Received]:
        """One more batch towards being caught up, or `BrokerError` if none comes."""
        deadline, before = time.monotonic() + patience_s, dict(self.positions)
        while not (received := self.poll()) and self.positions == before and not self.caught_up:
            if time.monotonic() > deadline:
                raise BrokerError(f"Kafka at {self._settings.brokers} has stopped answering")
        return received

    def close(self) -> None:
        self._consumer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _set_ends(self, ends: dict[Partition, int]) -> None:
        self._ends = {where: end for where, end in ends.items() if end > self.positions[where]}

    def _take(self, record: Message) -> list[Received]:
        where, offset = (record.topic() or "", record.partition() or 0), record.offset() or 0
        if error := record.error():
            if error.code() == KafkaError._PARTITION_EOF:
                self._advance(where, offset)
            elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise BrokerError(f"cannot read {where[0]}: {describe(error)}")
            return []
        try:
            item = self._decode(record)
        except DataError as problem:
            self.unreadable += 1
            log.warning("skipped %s[%d]@%d: %s", *where, offset, problem)
            item = None
        self._advance(where, offset + 1)
        return [] if item is None else self._received(item, record, where, offset)

    def _received(
        self, item: Item, record: Message, where: Partition, offset: int
    ) -> list[Received]:
        headers = dict(record.headers() or ())
        number = headers.get(SERIAL_HEADER) or b""
        serial = int(number) if number.isdigit() and len(number) < 20 else None
        if isinstance(item, Removed):
            self._repeats.forget(item.plant, item.stream, item.run)
        elif isinstance(item, Event) and self._repeats.is_repeat(item, serial):
            return []
        written_at = record.timestamp()[1] / 1000
        if self._since is not None and written_at < self._since:
            return []
        return [Received(item, *where, offset, written_at, serial, LAST_HEADER in headers)]

    def _decode(self, record: Message) -> Item:
        if record.topic() == self._settings.topic("rejected"):
            return self._codec.decode_rejected(record.value())
        if record.topic() == self._settings.topic("control"):
            if not isinstance(command := self._codec.decode_sample(record.value())[0], Command):
                raise DataError("the control topic takes only commands")
            return command
        if record.value() is None and record.topic() == self._settings.topic("status"):
            try:
                return Removed(*map(str, json.loads(record.key() or b"")))
            except (ValueError, TypeError, RecursionError):
                raise DataError("the tombstone's key names no stream") from None
        return self._codec.decode_event(record.value())

    def _advance(self, where: Partition, position: int) -> None:
        self.positions[where] = position
        if position >= self._ends.get(where, 0):
            self._ends.pop(where, None)
