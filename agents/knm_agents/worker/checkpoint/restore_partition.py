"""Restores a partition from its stored checkpoint."""

from collections.abc import Iterator
from dataclasses import replace

from knm_agents.worker.checkpoint.planner import CheckpointPlanner
from knm_agents.worker.checkpoint.records import Key, WriterId, stream_snapshot
from knm_agents.worker.checkpoint.restore_plant import report_losses, restore_plant
from knm_agents.worker.checkpoint.stored import (
    PlantRecords,
    StoredCheckpoint,
    decode,
    newest_head,
    stored_streams,
)
from knm_agents.worker.clock import TickClock
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.partition import Partition, WorkerContext
from knm_agents.worker.plants import PlantKey, roster_cost
from knm_schemas.kafka.layout import MORE_PARTITIONS
from knm_schemas.origins import SeenOrigins
from knm_schemas.state import StateRecord


class PartitionRestorer:
    def __init__(
        self, number: int, partitions: int, stored: dict[Key, bytes], context: WorkerContext
    ) -> None:
        self._partition = partition = Partition(number, context)
        found = StoredCheckpoint.among(stored)
        inherited = [key.encode() for key in stored]
        stored.clear()
        self.has_checkpoint, self._plants = found.exists, found.plants
        self.damaged: set[tuple[str, str, str]] = set()  # plant, stream and run
        self._is_new_topic = False
        # Without a head the log is read from its start, and each plant skips its past.
        if head := found.head:
            if head.checkpoint["partitions"] != partitions:
                raise WorkerError(partitions_changed(head.checkpoint["partitions"], partitions))
            partition.next_offset = head.offset
            partition.clock = TickClock(**head.checkpoint["clock"])
            partition.origins = SeenOrigins(head.checkpoint["origins"])
            ids = head.checkpoint.get("topic_id"), context.topic_id
            self._is_new_topic = all(ids) and ids[0] != ids[1]
        writer = WriterId.after(found.epoch)
        self.planner = CheckpointPlanner(partition, partitions, writer, inherited)

    def restore_plants(self) -> Iterator[None]:
        """Yields after each plant, so that the caller can stay responsive."""
        while self._plants:
            key, stored = self._plants.popitem()
            self._partition.check_may_hold(key)
            if head := newest_head(stored):
                self._restore(key, head, stored)
            elif any(name is None for name, _ in stored):
                self._begin_again(key, stored)
            yield
        if self._is_new_topic:
            self._partition.report_jump(0)
            self._partition.next_offset, self.planner.saved_offset = 0, None

    def _restore(self, key: PlantKey, head: StateRecord, stored: PlantRecords) -> None:
        partition, kept = self._partition, head.checkpoint
        snapshots, heard_s, damaged = {}, {}, {}
        streams = zip(stored_streams(head, stored), kept["heard_s"].tolist(), strict=True)
        for (name, snapshot, is_whole), at_s in streams:
            if snapshot and is_whole:
                snapshots[name], heard_s[name] = snapshot, at_s
            else:
                damaged[name] = snapshot
        plant = replace(
            restore_plant(partition, key, head.tree, snapshots),
            offset=head.offset,
            serial=kept["serial"],
            active_s=kept["active_s"],
            ahead_s=kept.get("ahead_s", 0.0),
            heard_s=heard_s,
            retired_s=kept["retired_s"],
            expired=kept["expired"],
            roster_bytes=sum(map(roster_cost, (*heard_s, *kept["retired_s"]))),
        )
        if partition.next_offset is None:  # the partition's clock was lost with its head
            partition.clock.watched_s = max(partition.clock.watched_s, plant.active_s)
        partition.add(plant)
        report_losses(partition, plant, damaged)
        self.damaged |= {(key[0], name, key[1]) for name in damaged}

    def _begin_again(self, key: PlantKey, stored: PlantRecords) -> None:
        """Without its head, nothing says which of a plant's snapshots belong together."""
        partition, remains = self._partition, {}
        for (name, slot), value in stored.items():
            if name is not None and slot in (0, 1):
                remains[name] = stream_snapshot(record) if (record := decode(value)) else None
        plant = partition.fresh(key)
        partition.add(plant)
        report_losses(partition, plant, remains)
        self.damaged |= {(key[0], name, key[1]) for name in remains}


def partitions_changed(before: int, now: int) -> str:
    return (
        f"the samples topic has {now} partitions but its state was saved with {before}, so plants "
        f"would lose their state: {MORE_PARTITIONS}"
    )
