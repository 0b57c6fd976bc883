"""What workers with other settings would do to each stored stream. It changes nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from knm.config.policy import Policy
from knm.pipeline.plant import PlantMonitor
from knm_agents.fleet.state_topic import partition_count, read_checkpoint
from knm_agents.worker.checkpoint.stored import newest_head, stored_streams
from knm_schemas.kafka.settings import KafkaSettings


@dataclass(frozen=True, slots=True, order=True)
class Effect:
    plant: str
    stream: str
    run: str
    outcome: Literal["keeps", "learns", "waits", "resumes", "unreadable"]
    changed: tuple[str, ...] = ()  # the settings that its model does not fit


def effects(kafka: KafkaSettings, policy: Policy) -> Iterator[Effect]:
    """As of the last checkpoint, for each stream that has not finished."""
    for partition in range(partition_count(kafka, "state")):
        for (plant, run), stored in read_checkpoint(kafka, partition).plants.items():
            if (head := newest_head(stored)) is None or head.tree["finished"]:
                continue
            found = list(stored_streams(head, stored))
            whole = {name: each for name, each, is_whole in found if each and is_whole}
            try:
                changes = PlantMonitor.restore(
                    plant, run, policy, head.tree, whole
                ).coming_changes()
            except Exception:  # as in a worker, one plant's fault must not hide the others
                whole = {}
            for name, *_ in found:
                if name not in whole:
                    yield Effect(plant, name, run, "unreadable")
                else:
                    yield Effect(plant, name, run, *changes.get(name, ("keeps", ())))
