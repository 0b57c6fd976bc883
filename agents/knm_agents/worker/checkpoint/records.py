"""The layout of the state table.

Whoever takes over a partition becomes a new *writer* and saves all of it under keys of its own,
so a worker that has lost the partition without knowing can overwrite nothing that matters.

A writer keeps three kinds of record: a stream's snapshot; a plant's head, which names the
snapshots that belong together; and the partition's head, which says where to go on reading. Each
alternates between two slots, and the old slot is deleted only once the new one is in use. The
snapshot from before a change of settings has two more slots, and is written only when it changes.
"""

import json
import secrets
from typing import NamedTuple

import numpy as np

from knm.arrays import Tree
from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.errors import DataError
from knm.state.snapshot import FORMAT_VERSION, StreamSnapshot
from knm_agents.worker.plants import PlantKey, PlantState
from knm_schemas.state import StateRecord, encode_state

PARTITION_HEAD: PlantKey = ("", "")  # no plant has an empty name
PREVIOUS_SLOTS = (2, 3)


class WriterId(NamedTuple):
    epoch: int  # higher than that of every writer before it
    token: str  # sets apart two that started at once

    @classmethod
    def after(cls, epoch: int) -> "WriterId":
        return cls(epoch + 1, secrets.token_hex(4))


class Key(NamedTuple):
    partition: int
    epoch: int
    token: str
    plant: str
    run: str
    stream: str | None  # None for a head
    slot: int

    def encode(self) -> bytes:
        return json.dumps(self, separators=(",", ":")).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Key":
        try:
            key = cls(*json.loads(data))
        except (ValueError, TypeError, RecursionError):
            raise DataError("this is not the key of a state record") from None
        kinds = (int, int, str, str, str, str | None, int)
        if not all(map(isinstance, key, kinds)):
            raise DataError("this is not the key of a state record")
        return key


class SnapshotRef(NamedTuple):
    """Where a stream's snapshot is, and the offset that it must show."""

    slot: int
    offset: int


def end_marker(partition: int) -> bytes:
    """A key that no writer uses, for a tombstone that changes nothing."""
    return Key(partition, 0, "", *PARTITION_HEAD, None, 0).encode()


def stream_record(plant: PlantState, name: str, snapshot: StreamSnapshot) -> bytes:
    record = StateRecord(
        format_version=snapshot.version,
        plant=plant.monitor.plant,
        run=plant.monitor.run,
        stream=name,
        offset=plant.offset,
        sigma_opt=snapshot.sigma_opt,
        mu=snapshot.mu,
        sigma_hat=snapshot.sigma_hat,
        window=snapshot.window,
        tree=snapshot.tree,
    )
    return _encode(record)


def stream_snapshot(record: StateRecord) -> StreamSnapshot:
    return StreamSnapshot(
        record.sigma_opt,
        record.mu,
        record.sigma_hat,
        record.window,
        record.tree,
        record.format_version,
    )


def plant_head(
    plant: PlantState, places: dict[str, SnapshotRef], previous_slots: dict[str, int], number: int
) -> bytes:
    """`number` counts the writer's checkpoints, and tells the newer of two slots."""
    names = list(plant.monitor.streams)
    bookkeeping: Tree = {
        "number": number,
        "serial": plant.serial,
        "active_s": plant.active_s,
        "ahead_s": plant.ahead_s,
        "expired": plant.expired,
        "streams": names,
        "slots": np.array([places[name].slot for name in names], dtype=np.bool_),
        "offsets": np.array([places[name].offset for name in names], dtype=np.int64),
        "heard_s": np.array([plant.heard_s[name] for name in names], dtype=np.float64),
        "retired_s": plant.retired_s,
    }
    if previous_slots:
        slots = [previous_slots.get(name, 0) for name in names]
        bookkeeping["previous"] = np.array(slots, dtype=np.int64)
    return head(plant.key, plant.offset, bookkeeping, plant.monitor.snapshot())


def head(key: PlantKey, offset: int, bookkeeping: Tree, tree: Tree) -> bytes:
    record = StateRecord(
        format_version=FORMAT_VERSION,
        plant=key[0],
        run=key[1],
        offset=offset,
        tree=tree,
        checkpoint=bookkeeping,
    )
    return _encode(record)


def _encode(record: StateRecord) -> bytes:
    data = encode_state(record)
    if len(data) > MAX_MESSAGE_BYTES:
        raise DataError(
            f"its state takes {len(data):,} bytes, over the limit of {MAX_MESSAGE_BYTES:,}: "
            "monitor fewer variables, or use a shorter window"
        )
    return data
