"""The messages that open and close a run."""

from collections.abc import Iterable, Iterator

from knm.config.policy import Policy
from knm.messages import Command, EndOfRun, PlantMessage


def whole_run(
    plant: str, run: str, policy: Policy | None, body: Iterable[PlantMessage]
) -> Iterator[PlantMessage]:
    """The run's settings if it has any, then `body`, then the end of the run."""
    if policy is not None and policy.layers:
        payload = policy.to_tree()
        yield Command(
            id=f"configure-{run}", action="configure", plant=plant, run=run, payload=payload
        )
    yield from body
    yield EndOfRun(plant=plant, run=run)
