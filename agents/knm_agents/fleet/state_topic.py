"""Reads a fleet's checkpoints while its workers run."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, KafkaError, Message, TopicPartition

from knm.errors import SettingsError
from knm_agents.worker.checkpoint.stored import StoredCheckpoint, by_partition
from knm_agents.worker.faust.group import Group, describe_group
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import REQUEST_TIMEOUT_S, connect, describe, new_consumer
from knm_schemas.kafka.settings import KafkaSettings, TopicKind


def partition_count(kafka: KafkaSettings, kind: TopicKind) -> int:
    if (topic := connect(kafka).topics.get(kafka.topic(kind))) is None:
        raise SettingsError(f"there is no topic {kafka.topic(kind)}: check --config and --broker")
    return len(topic.partitions)


def records(
    kafka: KafkaSettings, kind: TopicKind, partition: int, start: int = OFFSET_BEGINNING
) -> Iterator[Message]:
    """Until the reader has caught up with the partition's writers."""
    with closing(new_consumer(kafka, enable_partition_eof=True)) as consumer:
        consumer.assign([TopicPartition(kafka.topic(kind), partition, start)])
        heard_at = time.monotonic()
        while time.monotonic() - heard_at < REQUEST_TIMEOUT_S:
            if (record := consumer.poll(0.2)) is None:
                continue
            if (error := record.error()) is None:
                yield record
                heard_at = time.monotonic()
            elif error.code() == KafkaError._PARTITION_EOF:
                return
            elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise BrokerError(f"cannot read {kafka.topic(kind)}: {describe(error)}")
    raise BrokerError(f"Kafka at {kafka.brokers} has stopped answering")


def read_checkpoint(kafka: KafkaSettings, partition: int) -> StoredCheckpoint:
    """Workers write in such an order that the log holds a whole checkpoint wherever it is cut."""
    contents: dict[bytes, bytes] = {}
    for record in records(kafka, "state", partition):
        if (value := record.value()) is None:
            contents.pop(record.key() or b"", None)
        else:
            contents[record.key() or b""] = value
    return StoredCheckpoint.among(by_partition(contents)[partition])


def read_group(kafka: KafkaSettings) -> Group:
    """It waits out a rebalance, in which Kafka does not show the members' settings."""
    deadline = time.monotonic() + REQUEST_TIMEOUT_S / 2
    while True:
        is_last = time.monotonic() > deadline
        try:
            group = asyncio.run(describe_group(kafka))
            if is_last or not group.members or group.state == "Stable":
                return group
        except BrokerError:  # a new cluster has yet to choose the group's coordinator
            if is_last:
                raise
        time.sleep(0.5)
