"""Turns a partition's state into writes to the state table. `records` has the layout."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from knm.errors import DataError
from knm.state.snapshot import StreamSnapshot
from knm_agents.worker.checkpoint import records
from knm_agents.worker.checkpoint.records import (
    PARTITION_HEAD,
    PREVIOUS_SLOTS,
    Key,
    SnapshotRef,
    WriterId,
)
from knm_agents.worker.partition import Partition
from knm_agents.worker.plants import PlantKey, PlantState


@dataclass(slots=True)
class WriteBatch:
    """Three groups of writes. Each must have arrived before the next is sent."""

    streams: list[tuple[bytes, bytes]] = field(default_factory=list)
    heads: list[tuple[bytes, bytes]] = field(default_factory=list)
    obsolete: list[bytes] = field(default_factory=list)
    size: int = 0

    def extend(self, other: "WriteBatch") -> None:
        self.streams += other.streams
        self.heads += other.heads
        self.obsolete += other.obsolete
        self.size += other.size


class _Previous(NamedTuple):
    slot: int
    snapshot: StreamSnapshot


@dataclass(slots=True)
class _Saved:
    slot: int
    refs: dict[str, SnapshotRef]
    previous: dict[str, _Previous]

    def slots(self) -> set[tuple[str, int]]:
        """Those of its streams."""
        current = {(name, ref.slot) for name, ref in self.refs.items()}
        return current | {(name, each.slot) for name, each in self.previous.items()}


class CheckpointPlanner:
    """Tracks what this writer has stored, so every batch that it yields must be written."""

    def __init__(
        self,
        partition: Partition,
        partitions: int,
        writer: WriterId,
        inherited: Iterable[bytes] = (),
    ) -> None:
        self.partition = partition
        self.saved_offset = partition.next_offset
        self._partitions = partitions
        self._writer = writer
        self._inherited = list(inherited)  # the keys of earlier writers
        self._saved: dict[PlantKey, _Saved] = {}
        self._number = 0
        self._writes_all = False
        self.is_lost = False  # the state topic no longer holds what was written

    @property
    def is_behind(self) -> bool:
        """A partition is not saved while it is rebuilt, so a crash starts the rebuild again."""
        partition = self.partition
        if partition.next_offset is None or partition.rebuild:
            return False
        return self.is_lost or partition.next_offset != self.saved_offset

    def unsaved_streams(self) -> int:
        plants = self.partition.plants
        keys = plants if self.is_lost or not self._number else self.partition.unsaved
        return sum(plants[key].weight for key in keys) if self.is_behind else 0

    def checkpoint(self) -> Iterator[WriteBatch]:
        """A batch for each changed plant, then one for the partition. Work may go on in between.

        The partition's head is taken first and written last: by then every plant is saved at or
        after its offset, and a replay from there finds each plant as it left it.
        """
        partition = self.partition
        offset = partition.next_offset
        assert offset is not None
        self._number += 1
        self._writes_all, self.is_lost = self.is_lost or self._number == 1, False
        last = self._head_batch(PARTITION_HEAD, self._partition_head(offset))
        for key in list(partition.plants if self._writes_all else partition.unsaved):
            partition.unsaved.discard(key)
            yield self._plant_batch(partition.plants[key])
        # An empty batch is a barrier: the plants' heads must arrive before the partition's.
        yield WriteBatch()
        for key, plant in list(partition.plants.items()):
            if plant.expired and plant.offset < offset and key not in partition.unsaved:
                del partition.plants[key]
                last.obsolete.append(self._key(key, None, self._saved.pop(key).slot))
        last.obsolete += self._inherited
        self._inherited = []
        self.saved_offset = offset
        yield last

    def _partition_head(self, offset: int) -> bytes:
        origins = self.partition.origins.to_tree()
        while True:
            bookkeeping = {
                "number": self._number,
                "partitions": self._partitions,
                "clock": asdict(self.partition.clock),
                "origins": origins,
                "topic_id": self.partition.context.topic_id,
            }
            try:
                return records.head(PARTITION_HEAD, offset, bookkeeping, {})
            except DataError:  # thousands of sources with very long names: keep the latest
                origins = dict(list(origins.items())[len(origins) // 2 :])

    def _plant_batch(self, plant: PlantState) -> WriteBatch:
        try:
            return self._snapshot(plant)
        except Exception as error:  # a plant that cannot be saved must not hold up the others
            cause = self.partition.isolate_failure(plant, None, error)
            text = f"Learning starts again, because the plant's state could not be saved: {cause}"
            self.partition.announce(plant, "state-lost", text)
            self.partition.context.counters.plants_lost += 1
            fresh = self.partition.fresh(plant.key)
            fresh.offset, fresh.serial = plant.offset, plant.serial
            self.partition.add(fresh)
            return self._snapshot(fresh)

    def _snapshot(self, plant: PlantState) -> WriteBatch:
        key = plant.key
        before = self._saved.get(key) or _Saved(0, {}, {})
        changed = plant.monitor.take_changed()
        refs, previous, streams = {}, {}, []
        for name in plant.monitor.streams:
            ref, earlier = before.refs.get(name), before.previous.get(name)
            if ref is None or name in changed or self._writes_all:
                ref = SnapshotRef(0 if ref is None else 1 - ref.slot, plant.offset)
                value, wanted = self._stream(plant, name)
                streams.append((self._key(key, name, ref.slot), value))
                if wanted is None:
                    earlier = None
                elif earlier is None or earlier.snapshot is not wanted or self._writes_all:
                    slot = PREVIOUS_SLOTS[bool(earlier and earlier.slot == PREVIOUS_SLOTS[0])]
                    earlier = None
                    with contextlib.suppress(DataError):  # too large, which costs only the way back
                        value = records.stream_record(plant, name, wanted)
                        streams.append((self._key(key, name, slot), value))
                        earlier = _Previous(slot, wanted)
            refs[name] = ref
            if earlier:
                previous[name] = earlier
        slots = {name: each.slot for name, each in previous.items()}
        batch = self._head_batch(key, records.plant_head(plant, refs, slots, self._number))
        saved = self._saved[key]
        saved.refs, saved.previous = refs, previous
        batch.streams = streams
        batch.size += sum(len(value) for _, value in streams)
        batch.obsolete += [self._key(key, *each) for each in sorted(before.slots() - saved.slots())]
        return batch

    def _stream(self, plant: PlantState, name: str) -> tuple[bytes, StreamSnapshot | None]:
        """Its record, and its snapshot from before a change of settings."""
        try:
            snapshot = plant.snapshot_stream(name)
            return records.stream_record(plant, name, snapshot), snapshot.previous
        except Exception as error:
            self.partition.isolate_failure(plant, name, error)
            snapshot = plant.snapshot_stream(name)
            return records.stream_record(plant, name, snapshot), snapshot.previous

    def _head_batch(self, key: PlantKey, value: bytes) -> WriteBatch:
        before = self._saved.get(key)
        slot = 0 if before is None else 1 - before.slot
        self._saved[key] = _Saved(slot, {}, {})
        obsolete = [] if before is None else [self._key(key, None, before.slot)]
        return WriteBatch([], [(self._key(key, None, slot), value)], obsolete, len(value))

    def _key(self, plant: PlantKey, stream: str | None, slot: int) -> bytes:
        return Key(self.partition.number, *self._writer, *plant, stream, slot).encode()
