"""Finds the checkpoint that counts among a partition's records. `records` has the layout."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from knm.errors import DataError
from knm.state.snapshot import FORMAT_VERSION, StreamSnapshot
from knm_agents.worker.checkpoint.records import PARTITION_HEAD, Key, WriterId, stream_snapshot
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.plants import PlantKey
from knm_schemas.errors import NewerFormatError
from knm_schemas.state import StateRecord, decode_state

log = logging.getLogger(__name__)

PlantRecords = dict[tuple[str | None, int], bytes]  # by stream and slot


def by_partition(contents: dict[bytes, bytes]) -> defaultdict[int, dict[Key, bytes]]:
    """Empties `contents`, so that each record is freed as soon as it has been used."""
    found: defaultdict[int, dict[Key, bytes]] = defaultdict(dict)
    while contents:
        raw_key, value = contents.popitem()
        try:
            key = Key.decode(raw_key)
        except DataError:
            decode(value)
            log.warning("The state topic holds a record that is not knm's: %r", raw_key[:80])
        else:
            found[key.partition][key] = value
    return found


@dataclass(slots=True)
class StoredCheckpoint:
    """That of the newest writer that finished one. Its records are whole by themselves."""

    exists: bool
    head: StateRecord | None  # None if it is damaged
    plants: dict[PlantKey, PlantRecords]
    epoch: int  # the highest of any writer

    @classmethod
    def among(cls, stored: dict[Key, bytes]) -> "StoredCheckpoint":
        writers: defaultdict[WriterId, defaultdict[PlantKey, PlantRecords]]
        writers = defaultdict(lambda: defaultdict(dict))
        for key, value in stored.items():
            plant = writers[WriterId(key.epoch, key.token)][key.plant, key.run]
            plant[key.stream, key.slot] = value
        finished = []
        for writer, plants in writers.items():
            if slots := plants.pop(PARTITION_HEAD, None):
                head = newest_head(slots)
                # Two owners share an epoch if one was cut off before its first checkpoint.
                finished.append((writer.epoch, head.offset if head else -1, writer, head))
            elif plants:  # passed over, but a newer release's are refused
                decode(next(iter(next(iter(plants.values())).values())))
        epoch = max((writer.epoch for writer in writers), default=0)
        if not finished:
            return cls(False, None, {}, epoch)
        *_, writer, head = max(finished, key=lambda each: each[:3])
        return cls(True, head, dict(sorted(writers[writer].items(), reverse=True)), epoch)


def stored_streams(
    head: StateRecord, stored: PlantRecords
) -> Iterator[tuple[str, StreamSnapshot | None, bool]]:
    """Each stream that a plant's head names, what is left of it, and whether that is whole."""
    kept = head.checkpoint
    columns = [kept[name].tolist() for name in ("slots", "offsets")]
    previous_slots = kept["previous"].tolist() if "previous" in kept else [0] * len(columns[0])
    for name, slot, offset, previous in zip(kept["streams"], *columns, previous_slots, strict=True):
        record = decode(stored.pop((name, int(slot)), None))
        snapshot = stream_snapshot(record) if record else None
        if snapshot and previous and (earlier := decode(stored.pop((name, previous), None))):
            snapshot.previous = stream_snapshot(earlier)
        yield name, snapshot, record is not None and record.offset == offset


def decode(value: bytes | None) -> StateRecord | None:
    if value is None:
        return None
    try:
        return decode_state(value, FORMAT_VERSION)
    except NewerFormatError as error:
        raise WorkerError(f"{error}; the state has been left as it is") from None
    except DataError as error:
        log.error("A state record is damaged: %s", error)
        return None


def newest_head(stored: PlantRecords) -> StateRecord | None:
    heads = [head for slot in (0, 1) if (head := decode(stored.get((None, slot))))]
    return max(heads, key=lambda head: head.checkpoint["number"], default=None)
