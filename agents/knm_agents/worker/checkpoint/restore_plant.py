"""Restores a plant, and makes the best of records that are damaged or cannot be restored."""

import logging
from collections.abc import Mapping

from knm.arrays import Tree
from knm.pipeline.plant import PlantMonitor
from knm.state.snapshot import StreamSnapshot
from knm.state.streams import snapshot_of
from knm_agents.worker.partition import Partition
from knm_agents.worker.plants import PlantKey, PlantState

log = logging.getLogger(__name__)

_DAMAGED = "Its stored state is damaged, so it learns again."
_UNREADABLE = (
    "This release cannot restore its state, which is kept: start a release that can, "
    "or send `relearn`."
)


def restore_plant(
    partition: Partition, key: PlantKey, tree: Tree, snapshots: Mapping[str, StreamSnapshot]
) -> PlantState:
    """A stream that cannot be restored gets a placeholder; `unrestored` keeps its snapshot."""
    policy = partition.context.policy

    def restores(tree: Tree, streams: Mapping[str, StreamSnapshot]) -> PlantMonitor | None:
        try:
            return PlantMonitor.restore(*key, policy, tree, streams)
        except Exception:
            log.exception("The state of plant %r could not be restored", key[0])
            return None

    if monitor := restores(tree, snapshots):
        return PlantState(monitor)
    if not restores(tree, {}):
        tree = partition.fresh(key).monitor.snapshot()
    bad = {name: each for name, each in snapshots.items() if not restores(tree, {name: each})}
    fresh = partition.fresh(key).monitor
    placeholders = {name: snapshot_of(fresh.placeholder(name, each)) for name, each in bad.items()}
    return PlantState(
        PlantMonitor.restore(*key, policy, tree, {**snapshots, **placeholders}), unrestored=bad
    )


def report_losses(
    partition: Partition, plant: PlantState, damaged: Mapping[str, StreamSnapshot | None]
) -> None:
    """`damaged` holds whatever is left of each stream that is gone."""
    if not (damaged or plant.unrestored):
        return
    log.error("Plant %r: state is lost or unusable", plant.monitor.plant)
    partition.context.counters.plants_lost += 1
    events = []
    for name, remains in damaged.items():
        stream = plant.monitor.placeholder(name, remains)
        events += [*stream.tracker.clear_all(_DAMAGED), stream.status("state-lost", _DAMAGED)]
        plant.await_rows(name)
        plant.skip_serials()
    for name in plant.unrestored:
        events += plant.monitor.fail(name, _UNREADABLE)
    plant.serial = partition.sink.emit(events, plant.serial)
