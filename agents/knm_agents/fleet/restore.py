"""Writes a backup into a fleet's topics, as the checkpoint of a new writer.

On the samples topic that it was made from, a backup keeps its offsets, and workers read on from
there. On any other, each plant goes to its new partition with the records that it had yet to read.
"""

from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from knm.errors import SettingsError
from knm.state.snapshot import FORMAT_VERSION
from knm_agents.fleet.backup_file import Part, read_parts, read_source
from knm_agents.fleet.state_topic import read_checkpoint, read_group
from knm_agents.worker.checkpoint import records
from knm_agents.worker.checkpoint.records import PARTITION_HEAD, Key, WriterId
from knm_agents.worker.clock import TickClock
from knm_agents.worker.plants import partition_of
from knm_schemas.codec import Codec
from knm_schemas.kafka.clients import new_consumer
from knm_schemas.kafka.offsets import end_offsets, oldest_offsets
from knm_schemas.kafka.sender import Sender
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import TopicIds, ensure_topics, event_route
from knm_schemas.state import StateRecord, decode_state, encode_state


@dataclass(slots=True)
class Restored:
    partitions: int
    is_moved: bool  # to another samples topic
    streams: int = 0
    records_left_out: int = 0  # since newer ones were in the samples topic already


def restore(kafka: KafkaSettings, path: Path, replace_state: bool) -> Restored:
    source = read_source(path)
    for part in read_parts(path):  # so that nothing is written from a file that is refused
        if part.kind in ("partition", "snapshot", "plant"):
            decode_state(part.value, FORMAT_VERSION)
    partitions = ensure_topics(kafka)
    if members := read_group(kafka).members:
        raise SettingsError(
            f"{members} of the workers of {kafka.prefix} still run: stop them first"
        )
    epoch = 0
    for number in range(partitions):
        present = read_checkpoint(kafka, number)
        epoch = max(epoch, present.epoch)
        if present.plants and not replace_state:
            raise SettingsError(
                f"{kafka.topic('state')} holds state already: set a new prefix under [kafka], "
                "or give --replace"
            )
    topic_id = TopicIds(kafka, ("samples",)).read().get("samples", "")
    is_same = bool(topic_id) and (topic_id, partitions) == (
        source["topic_id"],
        source["partitions"],
    )
    restorer = _Restorer(kafka, Restored(partitions, not is_same), WriterId.after(epoch), topic_id)
    for part in read_parts(path):
        restorer.take(part)
    restorer.commit()
    return restorer.result


class _Restorer:
    def __init__(
        self, kafka: KafkaSettings, result: Restored, writer: WriterId, topic_id: str
    ) -> None:
        self.result = result
        self._kafka, self._writer, self._topic_id = kafka, writer, topic_id
        self._sender, self._reading, self._writing = Sender(kafka), Codec(), Codec(kafka)
        self._heads: dict[int, StateRecord] = {}  # by their partition in the backup
        places = [(kafka.topic("samples"), number) for number in range(result.partitions)]
        with closing(new_consumer(kafka)) as consumer:
            oldest, ends = oldest_offsets(consumer, places), end_offsets(consumer, places)
        self._oldest = [oldest[each] for each in places]
        self._has_samples = [ends[each] > oldest[each] for each in places]

    def take(self, part: Part) -> None:
        is_moved = self.result.is_moved
        number = partition_of(part.plant, self.result.partitions) if is_moved else part.partition
        match part.kind:
            case "partition":
                self._heads[part.partition] = decode_state(part.value, FORMAT_VERSION)
            case "snapshot":
                self.result.streams += part.slot not in records.PREVIOUS_SLOTS
                self._write_state(number, part, part.value)
            case "plant" if is_moved:
                value = moved_head(part.value, self._heads.get(part.partition))
                self._write_state(number, part, value)
            case "plant":
                self._write_state(number, part, part.value)
            case "sample" if is_moved and self._has_samples[number]:
                self.result.records_left_out += 1
            case "sample" if is_moved:
                value = self._writing.encode_sample(self._reading.decode_sample(part.value)[0])
                self._sender.send(self._kafka.topic("samples"), part.plant.encode(), value)
            case "event" if is_moved:
                event = self._reading.decode_event(part.value)
                kind, key = event_route(event)
                self._sender.send(self._kafka.topic(kind), key, self._writing.encode_event(event))

    def commit(self) -> None:
        """Until the partitions' heads are written, workers pass over all the rest."""
        self._sender.flush()
        for number, oldest in enumerate(self._oldest):
            if not self.result.is_moved and number in self._heads:
                value = encode_state(self._heads[number])
            else:
                bookkeeping = {
                    "number": 1,
                    "partitions": self.result.partitions,
                    "clock": asdict(TickClock()),
                    "origins": {},
                    "topic_id": self._topic_id,
                }
                value = records.head(PARTITION_HEAD, oldest, bookkeeping, {})
            self._write_state(number, Part("partition", value), value)
        self._sender.flush()

    def _write_state(self, number: int, part: Part, value: bytes) -> None:
        key = Key(number, *self._writer, part.plant, part.run, part.stream, part.slot)
        self._sender.send(self._kafka.topic("state"), key.encode(), value, partition=number)


def moved_head(value: bytes, partition: StateRecord | None) -> bytes:
    """A plant's times were on its old partition's clock, and the new one starts from zero."""
    head = decode_state(value, FORMAT_VERSION)
    kept = head.checkpoint
    now_s = max(kept["active_s"], partition.checkpoint["clock"]["watched_s"] if partition else 0.0)
    times = {
        "ahead_s": kept.get("ahead_s", 0.0) + now_s,
        "active_s": kept["active_s"] - now_s,
        "heard_s": kept["heard_s"] - now_s,
        "retired_s": {name: at_s - now_s for name, at_s in kept["retired_s"].items()},
    }
    return encode_state(replace(head, offset=-1, checkpoint=kept | times))
