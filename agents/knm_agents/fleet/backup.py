"""Backs up a fleet, running or not: its checkpoints, and the records that have come since."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING

from knm.errors import DataError
from knm.events import Contribution, Event
from knm.messages import Tick
from knm.state.streams import salvage_tracker
from knm_agents.fleet.backup_file import Part, write_backup
from knm_agents.fleet.state_topic import partition_count, read_checkpoint, records
from knm_agents.worker.checkpoint.stored import PlantRecords, newest_head, stored_streams
from knm_agents.worker.plants import PlantKey
from knm_schemas.codec import Codec
from knm_schemas.kafka.reader import EventReader
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.statuses import newest_statuses
from knm_schemas.kafka.topics import TopicIds
from knm_schemas.origins import SeenOrigins
from knm_schemas.state import StateRecord, encode_state

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Contents:
    streams: int = 0
    alarms: int = 0  # that stood at the checkpoint
    records: int = 0  # of the samples topic, from after the checkpoint


def back_up(kafka: KafkaSettings, path: Path) -> Contents:
    partitions = partition_count(kafka, "state")
    ids = TopicIds(kafka, ("samples",)).read()
    backup = _Backup(kafka, has_samples="samples" in ids)
    source = {"partitions": partitions, "topic_id": ids.get("samples", ""), "at": time.time()}
    write_backup(path, source, backup.parts(partitions))
    return backup.contents


class _Backup:
    """Every value is framed so that it can be read without a schema registry."""

    def __init__(self, kafka: KafkaSettings, has_samples: bool) -> None:
        self.contents = Contents()
        self._kafka, self._has_samples = kafka, has_samples
        self._reading, self._writing = Codec(kafka), Codec()
        self._streams: set[tuple[str, str, str]] = set()
        self._alarm_ids: set[str] = set()

    def parts(self, partitions: int) -> Iterator[Part]:
        for number in range(partitions):
            checkpoint, offsets = read_checkpoint(self._kafka, number), {}
            if checkpoint.head:
                yield Part("partition", encode_state(checkpoint.head), number)
            for key, stored in checkpoint.plants.items():
                if head := newest_head(stored):
                    offsets[key] = head.offset
                    yield from self._plant(number, head, stored)
            if self._has_samples:
                yield from self._samples(number, checkpoint.head, offsets)
        if not self._streams:  # which must not replace a good backup
            raise DataError(
                f"{self._kafka.topic('state')} holds no stream: wait for a first checkpoint"
            )
        yield from self._descriptions()

    def _plant(self, number: int, head: StateRecord, stored: PlantRecords) -> Iterator[Part]:
        where, unused = (number, head.plant, head.run), dict(stored)
        for name, snapshot, is_whole in stored_streams(head, unused):
            if not is_whole:
                log.warning("The state of %r of plant %r is damaged", name, head.plant)
                continue
            self.contents.streams += 1
            self._streams.add((head.plant, name, head.run))
            tracker = salvage_tracker(snapshot)
            for alarm in tracker.standing.values() if tracker else ():
                self.contents.alarms += 1
                self._alarm_ids.add(alarm.id)
                yield Part("event", self._writing.encode_event(alarm))
        for stream, slot in sorted(stored.keys() - unused.keys()):
            yield Part("snapshot", stored[stream, slot], *where, stream, slot)
        yield Part("plant", encode_state(head), *where)

    def _samples(
        self, number: int, head: StateRecord | None, offsets: dict[PlantKey, int]
    ) -> Iterator[Part]:
        """What the plants have yet to take in. Ticks belong to the partition, and stay behind."""
        origins = SeenOrigins(head.checkpoint["origins"] if head else None)
        for record in records(
            self._kafka, "samples", number, head.offset if head else OFFSET_BEGINNING
        ):
            try:
                message, origin = self._reading.decode_sample(record.value())
            except DataError:  # a worker rejects it too
                continue
            if (origin and origins.is_repeat(origin)) or isinstance(message, Tick):
                continue
            is_new = (record.offset() or 0) > offsets.get((message.plant, message.run), -1)
            if is_new and record.key() == message.plant.encode():
                self.contents.records += 1
                value = self._writing.encode_sample(message)
                yield Part("sample", value, number, message.plant, message.run)

    def _descriptions(self) -> Iterator[Part]:
        """The statuses, and the standing alarms' contributions: new topics would lack them."""
        causes: dict[str, Contribution] = {}
        with EventReader(self._kafka, ("contributions",)) as reader:
            while not reader.caught_up:
                for item in (received.item for received in reader.backlog()):
                    if isinstance(item, Contribution) and item.id in self._alarm_ids:
                        causes[item.id] = item
        with EventReader(self._kafka, ("status",)) as reader:
            statuses = newest_statuses(reader)
        events: list[Event] = [*causes.values(), *statuses]
        for event in events:
            if (event.plant, event.stream, event.run) in self._streams:
                yield Part("event", self._writing.encode_event(event))
