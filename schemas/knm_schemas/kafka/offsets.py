"""Looks up offsets in many partitions at once."""

from collections.abc import Iterable
from typing import TypeAlias

from confluent_kafka import OFFSET_END, Consumer, KafkaException, TopicPartition

from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe

Partition: TypeAlias = tuple[str, int]  # topic and number


def end_offsets(
    consumer: Consumer, partitions: Iterable[Partition], timeout_s: float = 12.0
) -> dict[Partition, int]:
    """The offset that each partition's next record will get, in one request a broker."""
    return offsets_at(consumer, partitions, OFFSET_END, timeout_s)  # the protocol's "time -1"


def offsets_at(
    consumer: Consumer, partitions: Iterable[Partition], time_ms: int, timeout_s: float = 12.0
) -> dict[Partition, int]:
    """The first offset of each partition from `time_ms` on; negative where there is none."""
    asked = [TopicPartition(topic, number, time_ms) for topic, number in partitions]
    try:
        answers = consumer.offsets_for_times(asked, timeout=timeout_s) if asked else []
        for answer in answers:
            if answer.error:
                raise KafkaException(answer.error)
    except KafkaException as error:
        raise BrokerError(f"Kafka does not give the topics' offsets: {describe(error)}") from None
    return {(answer.topic, answer.partition): answer.offset for answer in answers}
