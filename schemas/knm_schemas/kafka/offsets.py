"""Where partitions end."""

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
    # In Kafka's protocol, the offset "for the time -1" is the end.
    asked = [TopicPartition(topic, number, OFFSET_END) for topic, number in partitions]
    try:
        answers = consumer.offsets_for_times(asked, timeout=timeout_s) if asked else []
        for answer in answers:
            if answer.error:
                raise KafkaException(answer.error)
    except KafkaException as error:
        raise BrokerError(f"cannot find where the topics end: {describe(error)}") from None
    return {(answer.topic, answer.partition): answer.offset for answer in answers}
