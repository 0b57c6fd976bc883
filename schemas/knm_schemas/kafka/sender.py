"""A producer that never loses a record quietly."""

import time
from collections.abc import Callable
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message

from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe, new_producer
from knm_schemas.kafka.settings import KafkaSettings

DELIVERY_TIMEOUT_S = 60.0  # outlasts a broker's restart


class Sender:
    """Once a record has failed, every call raises `BrokerError`. `timeout_s=0` waits for ever."""

    def __init__(
        self,
        settings: KafkaSettings,
        *,
        timeout_s: float = DELIVERY_TIMEOUT_S,
        delivered: Callable[[Message], None] | None = None,
        **extra: Any,
    ) -> None:
        self._brokers = settings.brokers
        self._delivered = delivered
        self._failure: str | None = None
        self._producer = new_producer(
            settings,
            delivery_timeout_ms=round(timeout_s * 1000),
            queue_buffering_max_kbytes=32_768,
            enable_gapless_guarantee=True,  # nothing is stored behind a record that was refused
            delivery_report_only_error=delivered is None,
            **extra,
        )

    def send(self, topic: str, key: bytes | None, value: bytes, partition: int = -1) -> None:
        """Queues a record, and waits if the queue is full."""
        self.poll()
        self.queue(topic, key, value, partition)

    def queue(self, topic: str, key: bytes | None, value: bytes, partition: int = -1) -> None:
        """As `send`, for a caller that polls after a batch: each poll gives up the GIL."""
        while True:
            try:
                self._producer.produce(topic, value, key, partition, on_delivery=self._report)
                return
            except BufferError:
                self.poll(0.05)
            except KafkaException as error:
                self._fail(topic, describe(error))
                self.poll()

    def poll(self, timeout_s: float = 0.0) -> None:
        """Takes in the brokers' answers, waiting up to `timeout_s` for one."""
        try:
            self._producer.poll(timeout_s)
        except KafkaException as error:
            self._fail("its topic", describe(error))
        if self._failure:
            raise BrokerError(self._failure)

    def flush(self, timeout_s: float = float("inf")) -> bool:
        """Waits until the brokers hold all that was sent; false if `timeout_s` ran out."""
        deadline = time.monotonic() + timeout_s
        while len(self._producer) and time.monotonic() < deadline:
            self.poll(0.1)  # short waits let Ctrl-C through
        self.poll()
        return not len(self._producer)

    def _report(self, error: KafkaError | None, record: Message) -> None:
        if error:
            self._fail(record.topic() or "its topic", describe(error))
        elif self._delivered:
            self._delivered(record)

    def _fail(self, topic: str, cause: str) -> None:
        self._failure = (
            self._failure or f"a message was not delivered to {topic} at {self._brokers}: {cause}"
        )
