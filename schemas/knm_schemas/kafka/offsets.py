"""Looks up offsets in many partitions at once."""

import time
from collections.abc import Iterable
from typing import TypeAlias

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)

from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe

Partition: TypeAlias = tuple[str, int]  # topic and number

_RETRY_S = 0.2
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError._AUTHENTICATION)


def end_offsets(
    consumer: Consumer, partitions: Iterable[Partition], timeout_s: float = 12.0
) -> dict[Partition, int]:
    """The offset that each partition's next record will get, in one request a broker."""
    return offsets_at(consumer, partitions, OFFSET_END, timeout_s)  # the protocol's "time -1"


def oldest_offsets(consumer: Consumer, partitions: Iterable[Partition]) -> dict[Partition, int]:
    return offsets_at(consumer, partitions, OFFSET_BEGINNING)  # the protocol's "time -2"


def offsets_at(
    consumer: Consumer, partitions: Iterable[Partition], time_ms: int, timeout_s: float = 12.0
) -> dict[Partition, int]:
    """The first offset of each partition from `time_ms` on; negative where there is none.

    It waits for a partition that has no leader yet, as after its creation or in an election.
    """
    partitions, deadline = list(partitions), time.monotonic() + timeout_s
    while True:
        asked = [TopicPartition(topic, number, time_ms) for topic, number in partitions]
        try:
            left_s = max(deadline - time.monotonic(), _RETRY_S)
            answers = consumer.offsets_for_times(asked, timeout=left_s) if asked else []
            for answer in answers:
                if answer.error:
                    raise KafkaException(answer.error)
            return {(answer.topic, answer.partition): answer.offset for answer in answers}
        except KafkaException as error:
            if error.args[0].code() in _REFUSALS or time.monotonic() + _RETRY_S > deadline:
                cause = describe(error)
                raise BrokerError(f"Kafka does not give the topics' offsets: {cause}") from None
        time.sleep(_RETRY_S)
