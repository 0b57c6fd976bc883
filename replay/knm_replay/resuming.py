"""Takes up a run where the samples topic shows that it stopped.

A plant's records are stored in order and without gaps, so all before its last block are there too.
A plant whose last block is not found is sent again from its start: workers drop the repeats.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, suppress

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka import Message as Record

from knm.errors import DataError, SettingsError
from knm.messages import Block, PlantMessage
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import REQUEST_TIMEOUT_S, new_consumer
from knm_schemas.kafka.offsets import Partition, end_offsets, offsets_at
from knm_schemas.kafka.settings import KafkaSettings

_FIRST_DEPTH = 16
_SEARCHED_BYTES = 200 * 2**20
_RECORD_BYTES = 1_000  # what looking at a record costs beyond its value
_PATIENCE_S = 10.0


def last_blocks(settings: KafkaSettings, run: str, plants: Collection[str]) -> dict[str, Block]:
    """The newest stored block of each plant in `run`, as far as a bounded search finds one."""
    codec, keys = Codec(settings), {plant.encode() for plant in plants}
    found: dict[str, tuple[int, Block]] = {}
    searched = 0
    with (
        closing(new_consumer(settings, enable_partition_eof=True)) as consumer,
        suppress(BrokerError, KafkaException),  # a producer may lack the right to read
    ):
        for window in _windows_backwards(consumer, settings.topic("samples")):
            for record in _records(consumer, window):
                searched += len(record) + _RECORD_BYTES
                if searched > _SEARCHED_BYTES:
                    break
                if record.key() in keys and (block := _block_of(run, codec, record)):
                    offset = record.offset() or 0
                    if offset > found.get(block.plant, (-1,))[0]:
                        found[block.plant] = offset, block
            if len(found) == len(keys) or searched > _SEARCHED_BYTES:
                break
    return {plant: block for plant, (_, block) in found.items()}


def after(
    last: Block, source: Iterable[PlantMessage], skipped: Callable[[int], None]
) -> Iterator[PlantMessage]:
    """The messages of `source` that follow `last`. `skipped` is told the rows of the others."""
    messages = iter(source)
    for message in messages:
        if isinstance(message, Block):
            skipped(len(message.times_ns))
            if (message.stream, message.sequence) == (last.stream, last.sequence):
                if not _same_rows(message, last):
                    break
                yield from messages
                return
    raise SettingsError(
        f"run {last.run!r} already holds other rows of plant {last.plant!r}: "
        "resume with the same data and flags, or choose another --run"
    )


def _same_rows(one: Block, other: Block) -> bool:
    return (
        tuple(one.names) == tuple(other.names)
        and np.array_equal(one.times_ns, other.times_ns)
        # A simulator's last digits may differ on another machine.
        and np.allclose(one.values, other.values, equal_nan=True)
    )


def _block_of(run: str, codec: Codec, record: Record) -> Block | None:
    try:
        message, _ = codec.decode_sample(record.value())
    except DataError:
        return None
    return message if isinstance(message, Block) and message.run == run else None


def _windows_backwards(consumer: Consumer, topic: str) -> Iterator[dict[Partition, range]]:
    """Ever longer stretches of offsets, from the partitions' ends to their beginnings."""
    numbers = consumer.list_topics(topic, timeout=REQUEST_TIMEOUT_S).topics[topic].partitions
    ends = end_offsets(consumer, [(topic, number) for number in numbers])
    firsts, depth = offsets_at(consumer, ends, OFFSET_BEGINNING), _FIRST_DEPTH
    while window := {
        where: range(max(firsts[where], end - depth), end)
        for where, end in ends.items()
        if end > firsts[where]
    }:
        yield window
        ends, depth = {where: offsets.start for where, offsets in window.items()}, 4 * depth


def _records(consumer: Consumer, window: dict[Partition, range]) -> Iterator[Record]:
    unread = dict(window)
    consumer.assign([TopicPartition(*where, offsets.start) for where, offsets in window.items()])
    while unread:
        if (record := consumer.poll(_PATIENCE_S)) is None:
            raise BrokerError("Kafka has stopped answering")
        where, error = (record.topic() or "", record.partition() or 0), record.error()
        if error and error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            continue  # it needs no group
        if error and error.code() != KafkaError._PARTITION_EOF:
            raise KafkaException(error)
        if where not in unread:
            continue
        if not error:
            yield record
        if error or (record.offset() or 0) >= unread[where][-1]:
            del unread[where]
            consumer.incremental_unassign([TopicPartition(*where)])
