"""Learns baselines from the whole of a healthy recording."""

from collections.abc import Iterable

from knm.arrays import Tree
from knm.config.policy import Policy
from knm.errors import DataError
from knm.messages import Block, PlantMessage
from knm.pipeline.plant import PlantMonitor
from knm.state.baseline import pack_baseline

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
    baselines = {}
    for name, stream in plant.streams.items():
        if stream.state == "context":
            continue
        settings = policy.for_stream(plant.plant, name)
        if stream.solar and (inverter := stream.solar.inverter) and not stream.failure:
            span_ns = stream.solar.readings.span_ns
            try:
                detector, _ = inverter.finish_learning(stream.reporter.time_ns, span_ns, settings)
            except DataError as error:
                raise DataError(f"too little data to learn from for {name}: {error}") from None
            baselines[name] = pack_baseline(detector, settings, inverter)
            continue
        if stream.detector is None:
            raise DataError(stream.failure or "too little data to learn from: no row is usable")
        stream.detector.apply(settings)
        stream.detector.finish_learning()
        baselines[name] = pack_baseline(stream.detector, settings)
    return baselines
