"""Sends events as soon as they exist, and knows when Kafka has them."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

from confluent_kafka import KafkaError, KafkaException, Message

from knm.events import Event, Status
from knm_agents.worker.errors import WorkerError
from knm_schemas.codec import Codec
from knm_schemas.events import pieces
from knm_schemas.kafka.clients import describe, new_producer
from knm_schemas.kafka.reader import LAST_HEADER, SERIAL_HEADER
from knm_schemas.kafka.settings import KafkaSettings, TopicKind
from knm_schemas.kafka.topics import event_route, status_key
from knm_schemas.rejected import Rejected

_MOST_BYTES_IN_FLIGHT = 16 * 2**20
_RECORD_OVERHEAD_BYTES = 200
_POLL_S = 0.005
_SCORES_LINGER_MS = 100
_TOPIC_GONE = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_TOPIC_ID,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
)


class _PendingSends:
    """The records sent between two calls of `EventProducer.delivered`."""

    def __init__(self, owner: "EventProducer", harmless: Sequence[int] = ()) -> None:
        self.owner, self.harmless = owner, harmless
        self.waiting = 0

    def report(self, error: KafkaError | None, message: Message) -> None:
        self.waiting -= 1
        self.owner.bytes_in_flight -= len(message) + _RECORD_OVERHEAD_BYTES
        if error is not None and error.code() not in self.harmless and self.owner.failure is None:
            self.owner.failure = refused(str(message.topic()), describe(error))


def refused(topic: str, cause: str) -> WorkerError:
    return WorkerError(
        f"Kafka refused a write to {topic} ({cause}): mend that and start the worker again; "
        "it will go on from its last checkpoint"
    )


class EventProducer:
    """Waits out an outage, however long. A write that Kafka refuses ends the worker."""

    def __init__(self, kafka: KafkaSettings, codec: Codec) -> None:
        self.failure: WorkerError | None = None
        self.bytes_in_flight = 0
        self.sent: Counter[str] = Counter()  # records, by the kind of topic
        self.sent_bytes: Counter[str] = Counter()
        self.sequence_gaps = 0
        self.reader_is_behind: Callable[[], bool] = lambda: False
        self._kafka, self._codec = kafka, codec
        self._batches = deque([_PendingSends(self)])
        # Scores are most of the records and wake nobody, so they wait to travel together.
        self._urgent, self._batched = (
            new_producer(
                kafka,
                message_timeout_ms=0,
                linger_ms=linger_ms,
                queue_buffering_max_messages=0,  # `is_full` bounds the queue
            )
            for linger_ms in (2, _SCORES_LINGER_MS)
        )

    @property
    def is_full(self) -> bool:
        return self.bytes_in_flight > _MOST_BYTES_IN_FLIGHT or self.reader_is_behind()

    def emit(self, events: Sequence[Event], serial: int, last: bool = False) -> int:
        encode = self._codec.encode_event
        encoded = [(piece, encode(piece)) for event in events for piece in pieces(event)]
        end = serial + len(encoded)
        for number, (event, value) in enumerate(encoded, serial):
            headers = [(SERIAL_HEADER, b"%d" % number)]
            if last and number == end - 1:
                headers.append((LAST_HEADER, b""))
            if isinstance(event, Status) and event.reason == "rows-lost":
                self.sequence_gaps += 1
            self.send(*event_route(event), value, headers=headers)
        return end

    def forget(self, plant: str, stream: str, run: str) -> None:
        self.send("status", status_key(plant, stream, run), None)

    def reject(self, rejected: Rejected) -> None:
        self.send("rejected", None, self._codec.encode_rejected(rejected))

    async def send_tick(self, tick: bytes, partitions: Iterable[int]) -> None:
        """Returns once Kafka has it. `delivered` does not wait for it.

        If its topic has been deleted, it must not hold up the checkpoint that saves the rows.
        """
        batch = _PendingSends(self, harmless=_TOPIC_GONE)
        for number in partitions:
            self.send("samples", None, tick, partition=number, batch=batch)
        await self._await([batch])

    def send(
        self,
        kind: TopicKind,
        key: bytes | None,
        value: bytes | None,
        *,
        partition: int = -1,
        headers: list[tuple[str, bytes]] | None = None,
        batch: _PendingSends | None = None,
    ) -> None:
        batch, topic = batch or self._batches[-1], self._kafka.topic(kind)
        producer = self._batched if kind == "scores" else self._urgent
        try:
            producer.produce(
                topic,
                value,
                key,
                partition,
                on_delivery=batch.report,
                headers=headers or [],  # type: ignore[arg-type]
            )
        except (KafkaException, BufferError) as error:
            if isinstance(error, KafkaException) and error.args[0].code() in batch.harmless:
                return
            cause = describe(error) if isinstance(error, KafkaException) else str(error)
            raise refused(topic, cause) from None
        size = len(value or b"")
        batch.waiting += 1
        self.bytes_in_flight += size + _RECORD_OVERHEAD_BYTES
        self.sent[kind] += 1
        self.sent_bytes[kind] += size

    def check(self) -> None:
        """Collect Kafka's answers, and raise `WorkerError` if one was a refusal."""
        try:
            self._urgent.poll(0)
            self._batched.poll(0)
        except KafkaException as error:
            self.failure = self.failure or refused("the event topics", describe(error))
        if self.failure:
            raise self.failure

    async def delivered(self) -> None:
        """Returns once Kafka has everything that was sent before the call."""
        earlier = list(self._batches)
        self._batches.append(_PendingSends(self))
        await self._await(earlier)
        while len(self._batches) > 1 and not self._batches[0].waiting:
            self._batches.popleft()

    async def _await(self, batches: Sequence[_PendingSends]) -> None:
        self.check()
        while any(batch.waiting for batch in batches):
            await asyncio.sleep(_POLL_S)
            self.check()

    def close(self) -> None:
        """Drops what is still unsent: it lies after the last checkpoint, so will be made again."""
        for producer in (self._urgent, self._batched):
            producer.purge(blocking=False)
            producer.poll(0)
