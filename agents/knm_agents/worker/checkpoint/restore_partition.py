"""Rebuilds partitions from the contents of the state table. `records` has the layout."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from knm.errors import DataError
from knm.state.snapshot import FORMAT_VERSION
from knm_agents.worker.checkpoint.planner import CheckpointPlanner
from knm_agents.worker.checkpoint.records import PARTITION_HEAD, Key, WriterId, stream_snapshot
from knm_agents.worker.checkpoint.restore_plant import report_losses, restore_plant
from knm_agents.worker.clock import TickClock
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.partition import Partition, WorkerContext
from knm_agents.worker.plants import PlantKey, roster_cost
from knm_schemas.errors import NewerFormatError
from knm_schemas.origins import SeenOrigins
from knm_schemas.state import StateRecord, decode_state

log = logging.getLogger(__name__)

_PlantRecords = dict[tuple[str | None, int], bytes]  # by stream and slot


def by_partition(contents: dict[bytes, bytes]) -> defaultdict[int, dict[Key, bytes]]:
    """Empties `contents`, so that each record is freed as soon as it has been used."""
    found: defaultdict[int, dict[Key, bytes]] = defaultdict(dict)
    while contents:
        raw_key, value = contents.popitem()
        try:
            key = Key.decode(raw_key)
        except DataError:
            _decode(value)
            log.warning("The state topic holds a record that is not knm's: %r", raw_key[:80])
        else:
            found[key.partition][key] = value
    return found


class PartitionRestorer:
    """Takes the newest writer that finished a checkpoint. Its records are whole by themselves."""

    def __init__(
        self, number: int, partitions: int, stored: dict[Key, bytes], context: WorkerContext
    ) -> None:
        self._partition = partition = Partition(number, context)
        writers: defaultdict[WriterId, defaultdict[PlantKey, _PlantRecords]]
        writers = defaultdict(lambda: defaultdict(dict))
        for key, value in stored.items():
            writers[WriterId(key.epoch, key.token)][key.plant, key.run][key.stream, key.slot] = (
                value
            )
        inherited = [key.encode() for key in stored]
        stored.clear()

        self._plants: dict[PlantKey, _PlantRecords] = {}
        finished = []
        for writer, plants in writers.items():
            if slots := plants.pop(PARTITION_HEAD, None):
                head = _newest_head(slots)
                # Two owners share an epoch if one was cut off before its first checkpoint.
                finished.append((writer.epoch, head.offset if head else -1, writer, head))
            elif plants:  # passed over, but a newer release's are refused
                _decode(next(iter(next(iter(plants.values())).values())))
        if finished:
            *_, writer, head = max(finished, key=lambda each: each[:3])
            self._plants = dict(sorted(writers[writer].items(), reverse=True))
            if head:  # without it the log is read from its start, and each plant skips its past
                _check_partitions(head.checkpoint["partitions"], partitions)
                partition.next_offset = head.offset
                partition.clock = TickClock(**head.checkpoint["clock"])
                partition.origins = SeenOrigins(head.checkpoint["origins"])
        epoch = max((writer.epoch for writer in writers), default=0)
        self.planner = CheckpointPlanner(partition, partitions, WriterId.after(epoch), inherited)

    def restore_plants(self) -> Iterator[None]:
        """Yields after each plant, so that the caller can stay responsive."""
        while self._plants:
            key, stored = self._plants.popitem()
            self._partition.check_may_hold(key)
            if head := _newest_head(stored):
                self._restore(key, head, stored)
            elif any(name is None for name, _ in stored):
                self._begin_again(key, stored)
            yield

    def _restore(self, key: PlantKey, head: StateRecord, stored: _PlantRecords) -> None:
        partition, kept = self._partition, head.checkpoint
        snapshots, heard_s, damaged = {}, {}, {}
        columns = (kept[name].tolist() for name in ("slots", "offsets", "heard_s"))
        for name, slot, offset, at_s in zip(kept["streams"], *columns, strict=True):
            record = _decode(stored.pop((name, int(slot)), None))
            if record is not None and record.offset == offset:
                snapshots[name], heard_s[name] = stream_snapshot(record), at_s
            else:
                damaged[name] = stream_snapshot(record) if record else None
        plant = replace(
            restore_plant(partition, key, head.tree, snapshots),
            offset=head.offset,
            serial=kept["serial"],
            active_s=kept["active_s"],
            heard_s=heard_s,
            retired_s=kept["retired_s"],
            expired=kept["expired"],
            roster_bytes=sum(map(roster_cost, (*heard_s, *kept["retired_s"]))),
        )
        if partition.next_offset is None:  # the partition's clock was lost with its head
            partition.clock.watched_s = max(partition.clock.watched_s, plant.active_s)
        partition.add(plant)
        report_losses(partition, plant, damaged)

    def _begin_again(self, key: PlantKey, stored: _PlantRecords) -> None:
        """Without its head, nothing says which of a plant's snapshots belong together."""
        partition, remains = self._partition, {}
        for (name, _), value in stored.items():
            if name is not None:
                remains[name] = stream_snapshot(record) if (record := _decode(value)) else None
        plant = partition.fresh(key)
        # Past any that it has used, or readers would take its events for repeats.
        plant.serial = (partition.next_offset or 0) << 16
        partition.add(plant)
        report_losses(partition, plant, remains)


def _decode(value: bytes | None) -> StateRecord | None:
    if value is None:
        return None
    try:
        return decode_state(value, FORMAT_VERSION)
    except NewerFormatError as error:
        raise WorkerError(f"{error}; the state has been left as it is") from None
    except DataError as error:
        log.error("A state record is damaged: %s", error)
        return None


def _newest_head(stored: _PlantRecords) -> StateRecord | None:
    heads = [head for slot in (0, 1) if (head := _decode(stored.get((None, slot))))]
    return max(heads, key=lambda head: head.checkpoint["number"], default=None)


def _check_partitions(saved: int, found: int) -> None:
    if saved != found:
        raise WorkerError(partitions_changed(saved, found))


def partitions_changed(before: int, now: int) -> str:
    return (
        f"the samples topic has {now} partitions but its state was saved with {before}, so plants "
        "would lose their state: stop the workers, set a new prefix and the partitions you want "
        "under [kafka], and start them again to learn anew or load saved baselines"
    )
