"""Learns baselines from the whole of a healthy recording."""

from collections.abc import Iterable

from knm.arrays import Tree
from knm.config.policy import Policy
from knm.errors import DataError
from knm.messages import Block, PlantMessage
from knm.pipeline.plant import PlantMonitor

_ENDLESS = 10**15


def learn_baselines(messages: Iterable[PlantMessage], policy: Policy) -> dict[str, Tree]:
    """The baseline of each of one plant's streams, for `load-baseline` commands.

    The `skip` setting applies, and `baseline` does not.
    """
    plant = None
    for message in messages:
        if isinstance(message, Block):
            if plant is None:
                plant = PlantMonitor(
                    message.plant, message.run, policy.then(Policy.of(baseline=_ENDLESS))
                )
            plant.handle(message)
    if plant is None:
        raise DataError("too little data to learn from: there are no rows")
    plant.drain()
    return {
        name: stream.learn_now(policy.for_stream(plant.plant, name))
        for name, stream in plant.streams.items()
        if stream.state != "context"
    }
