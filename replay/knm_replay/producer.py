"""Publishes the messages of many plants at once, at a chosen speed."""

import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from confluent_kafka import Message

from knm.messages import Block, PlantMessage
from knm_replay.pacing import interleaved
from knm_schemas.codec import Codec
from knm_schemas.kafka.sender import Sender
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import ensure_topics, message_key

# The embedded broker drops a partition's oldest data past 5 MiB.
MOST_UNREAD_BYTES = 2 * 2**20
_RECORD_OVERHEAD_BYTES = 100


@dataclass(slots=True)
class Published:
    """What the brokers have confirmed."""

    rows: int = 0
    messages: int = 0


def publish(
    settings: KafkaSettings,
    sources: Sequence[Iterable[PlantMessage]],
    *,
    speed: float | None = None,
    consumed: Callable[[int], int] | None = None,
    progress: Callable[[int], None] | None = None,
    stop: threading.Event | None = None,
) -> Published:
    """Send every source's messages in order, or raise `BrokerError`.

    `speed` is a factor on real time; None is flat out. `consumed(partition)` gives the next offset
    that the worker will read, and keeps the replay within `MOST_UNREAD_BYTES` of it.
    `progress(rows)` is told of each block. Setting `stop` ends the replay early.
    """
    ensure_topics(settings, ("samples",))
    codec, topic, stop = Codec(settings), settings.topic("samples"), stop or threading.Event()
    unread = _Unread(consumed) if consumed else None
    sender = Sender(settings, delivered=unread.delivered if unread else None)
    published, started = Published(), None
    for data_s, message in interleaved(sources):
        key, value = message_key(message), codec.encode_sample(message)
        started = started or time.monotonic()
        if speed is not None:
            while (wait_s := started + data_s / speed - time.monotonic()) > 0:
                sender.poll()
                if stop.wait(min(wait_s, 0.5)):
                    break
        while unread and unread.is_full() and not stop.wait(0.005):
            sender.poll()
        if stop.is_set():
            break
        if unread:
            unread.sent(key, value)
        sender.send(topic, key, value)
        published.messages += 1
        if isinstance(message, Block):
            published.rows += len(message.times_ns)
            if progress:
                progress(len(message.times_ns))
    sender.flush()
    return published


class _Unread:
    """The bytes that have been sent and that the worker has yet to read."""

    def __init__(self, consumed: Callable[[int], int]) -> None:
        self._consumed = consumed
        self._in_flight = 0  # their partition is not known yet
        self._records: dict[int, deque[tuple[int, int]]] = defaultdict(deque)  # offset, size
        self._sizes: Counter[int] = Counter()

    def sent(self, key: bytes | None, value: bytes) -> None:
        self._in_flight += _size(key, value)

    def delivered(self, record: Message) -> None:
        size, partition = _size(record.key(), record.value()), record.partition() or 0
        self._in_flight -= size
        self._sizes[partition] += size
        self._records[partition].append((record.offset() or 0, size))

    def is_full(self) -> bool:
        room = MOST_UNREAD_BYTES - self._in_flight
        for partition, records in self._records.items():
            if self._sizes[partition] >= room:
                position = self._consumed(partition)
                while records and records[0][0] < position:
                    self._sizes[partition] -= records.popleft()[1]
        return max(self._sizes.values(), default=0) >= room


def _size(key: bytes | None, value: bytes | None) -> int:
    return len(key or b"") + len(value or b"") + _RECORD_OVERHEAD_BYTES
