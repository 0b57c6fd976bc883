"""librdkafka's in-process broker, which lets `knm demo` run with no Java and no Docker.

It speaks the Kafka protocol on loopback. It has no disk and no compaction, and it silently drops
a partition's oldest data past 5 MiB, so every writer must wait for its reader.
"""

import contextlib
from collections.abc import Iterator

from confluent_kafka import Producer

from knm_schemas.kafka.settings import KafkaSettings


@contextlib.contextmanager
def embedded_broker() -> Iterator[KafkaSettings]:
    """Runs a broker until the block ends, and gives the settings that reach it."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    try:
        (broker,) = owner.list_topics(timeout=30).brokers.values()
        yield KafkaSettings.model_validate({"brokers": f"{broker.host}:{broker.port}"})
    finally:
        del owner
