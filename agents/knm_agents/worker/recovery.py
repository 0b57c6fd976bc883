"""Rebuilds partitions from the contents of the state table. `records` has the layout."""

import logging
from collections import defaultdict
from collections.abc import Iterator

from knm.errors import DataError
from knm.plant import PlantMonitor
from knm.snapshot import FORMAT_VERSION
from knm_agents.worker.clock import WatchClock
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.ledger import Ledger
from knm_agents.worker.partition import Context, Partition
from knm_agents.worker.plants import Plant, PlantKey, roster_cost
from knm_agents.worker.records import PARTITION_HEAD, Key, Writer, stream_snapshot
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


class Recovery:
    """Takes the newest writer that finished a checkpoint. Its records are whole by themselves."""

    def __init__(
        self, number: int, partitions: int, stored: dict[Key, bytes], context: Context
    ) -> None:
        self._partition = partition = Partition(number, context)
        writers: defaultdict[Writer, defaultdict[PlantKey, _PlantRecords]]
        writers = defaultdict(lambda: defaultdict(dict))
        for key, value in stored.items():
            writers[Writer(key.epoch, key.token)][key.plant, key.run][key.stream, key.slot] = value
        inherited = [key.encode() for key in stored]
        stored.clear()

        self._plants: dict[PlantKey, _PlantRecords] = {}
        for writer in sorted(writers, reverse=True):
            plants = writers[writer]
            if head := _newest_head(plants.pop(PARTITION_HEAD, {})):
                _check_partitions(head.checkpoint["partitions"], partitions)
                partition.next_offset = head.offset
                partition.clock = WatchClock(**head.checkpoint["clock"])
                partition.origins = SeenOrigins(head.checkpoint["origins"])
                self._plants = dict(sorted(plants.items(), reverse=True))
                break
            for unfinished in plants.values():  # passed over, but a newer release's are refused
                _decode(next(iter(unfinished.values())))
        epoch = max((writer.epoch for writer in writers), default=0)
        self.ledger = Ledger(partition, partitions, Writer.after(epoch), inherited)

    def restore_plants(self) -> Iterator[None]:
        """Yields after each plant, so that the caller can stay responsive."""
        while self._plants:
            key, stored = self._plants.popitem()
            if head := _newest_head(stored):
                self._restore(key, head, stored)
            yield

    def _restore(self, key: PlantKey, head: StateRecord, stored: _PlantRecords) -> None:
        partition, kept = self._partition, head.checkpoint
        snapshots, heard_s = {}, {}
        columns = (kept[name].tolist() for name in ("slots", "offsets", "heard_s"))
        for name, slot, offset, at_s in zip(kept["streams"], *columns, strict=True):
            record = _decode(stored.pop((name, int(slot)), None))
            if record is not None and record.offset == offset:
                snapshots[name], heard_s[name] = stream_snapshot(record), at_s
        try:
            monitor = PlantMonitor.restore(*key, partition.context.policy, head.tree, snapshots)
        except Exception:
            log.exception("The state of plant %r could not be restored", key[0])
            monitor, heard_s = partition.fresh(key).monitor, {}
        plant = Plant(
            monitor,
            offset=head.offset,
            serial=kept["serial"],
            active_s=kept["active_s"],
            heard_s=heard_s,
            retired_s=kept["retired_s"],
            expired=kept["expired"],
            roster_bytes=sum(map(roster_cost, (*heard_s, *kept["retired_s"]))),
        )
        partition.add(plant)
        if lost := [name for name in kept["streams"] if name not in heard_s]:
            partition.context.tally.plants_lost += 1
            text = f"Stored state is damaged, so these learn again: {', '.join(lost)[:500]}."
            log.error("Plant %r: %s", key[0], text)
            partition.announce(plant, "state-lost", text)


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
