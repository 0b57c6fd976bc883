"""Learns baselines from the whole of one healthy recording, or of several."""

from collections.abc import Iterable, Sequence

from knm.arrays import Tree
from knm.config.policy import Policy
from knm.errors import DataError
from knm.messages import Block, PlantMessage
from knm.pipeline.plain import PlainStream
from knm.pipeline.plant import PlantMonitor
from knm.pipeline.stream import StreamPipeline

_ENDLESS = 10**15


def learn_baselines(messages: Iterable[PlantMessage], policy: Policy) -> dict[str, Tree]:
    """The baseline of each of one plant's streams, for `load-baseline` commands.

    The `skip` setting applies, and `baseline` does not.
    """
    return learn_together([gather(messages, policy)], policy)


def gather(messages: Iterable[PlantMessage], policy: Policy) -> dict[str, StreamPipeline]:
    """One plant's streams by name, each holding all its rows to learn from."""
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
    return {name: stream for name, stream in plant.streams.items() if stream.state != "context"}


def learn_together(
    recordings: Sequence[dict[str, StreamPipeline]], policy: Policy
) -> dict[str, Tree]:
    """One baseline for each stream, in which the state of each of its recordings is normal.

    Streams are matched by name, unless each recording holds only one.
    """
    streams: dict[str, StreamPipeline] = {}
    alone = all(len(each) == 1 for each in recordings)
    for name, stream in (item for each in recordings for item in each.items()):
        first = streams.setdefault(next(iter(streams), name) if alone else name, stream)
        if first is stream:
            continue
        if not isinstance(first, PlainStream):
            raise DataError("a solar stream learns from one recording: give one file or folder")
        if not (first.detector and stream.detector):
            raise DataError((stream if first.detector else first).shortfall())
        first.detector.add_recording(stream.detector)
    return {
        name: stream.learn_now(policy.for_stream(stream.tracker.plant, name))
        for name, stream in streams.items()
    }
