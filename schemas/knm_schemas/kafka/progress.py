"""How far the workers have come. They report it in the metadata of their group's offsets."""

import json
from contextlib import closing
from dataclasses import dataclass

from confluent_kafka import KafkaException, TopicPartition

from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe, new_consumer
from knm_schemas.kafka.settings import KafkaSettings

_TIMEOUT_S = 10.0


@dataclass(frozen=True, slots=True)
class Progress:
    """Of one partition of the samples topic."""

    saved: int = 0  # the offset of its last checkpoint
    read: int = 0  # the offset up to which its events have been sent
    at: float | None = None  # when its worker was last at work, in Unix seconds on its clock

    @property
    def metadata(self) -> str:
        # confluent-kafka reads metadata up to a NUL, and past its end if it has none.
        return json.dumps({"read": self.read, "at": self.at}) + "\0"


def worker_group(settings: KafkaSettings) -> str:
    return f"{settings.prefix}.worker"


def read_progress(settings: KafkaSettings) -> dict[int, Progress]:
    """For every partition. Raises `BrokerError` if Kafka does not say, or the topic is missing."""
    topic, group = settings.topic("samples"), worker_group(settings)
    try:
        with closing(new_consumer(settings, group_id=group)) as consumer:
            found = consumer.list_topics(topic, timeout=_TIMEOUT_S).topics[topic]
            if found.error or not found.partitions:
                raise KafkaException(found.error or "no partitions")
            asked = [TopicPartition(topic, number) for number in found.partitions]
            answers = consumer.committed(asked, timeout=_TIMEOUT_S)
            if refusal := next((each.error for each in answers if each.error), None):
                raise KafkaException(refusal)
    except KafkaException as error:
        raise BrokerError(f"cannot tell how far {group} is in {topic}: {describe(error)}") from None
    return {each.partition: _progress(each) for each in answers}


def _progress(committed: TopicPartition) -> Progress:
    saved = max(committed.offset, 0)
    try:
        report = json.loads((committed.metadata or "").rstrip("\0"))
        return Progress(saved, int(report["read"]), float(report["at"]))
    except (ValueError, LookupError, TypeError):  # an older worker's, or another tool's
        return Progress(saved, saved)
