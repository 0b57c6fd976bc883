"""A plant's recording in memory, beside the truth about it. Detectors see only the blocks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from knm.arrays import NS_PER_S, Flags, Floats, Ints
from knm.messages import Block
from knm_replay.files.parsing.names import find_name
from knm_replay.recordings import Part, Recording

RUN = "evaluate"


@dataclass(frozen=True)
class TimeSeries:
    """All the rows of one stream, in the order in which a monitor numbers them."""

    names: tuple[str, ...]
    times_ns: Ints
    values: Floats

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "TimeSeries":
        names = tuple(dict.fromkeys(name for block in blocks for name in block.names))
        times_ns = np.concatenate([block.times_ns for block in blocks])
        values, start = np.full((len(times_ns), len(names)), np.nan), 0
        for block in blocks:
            columns = [names.index(name) for name in block.names]
            values[start : start + len(block.values), columns] = block.values
            start += len(block.values)
        return cls(names, times_ns, values)

    def __len__(self) -> int:
        return len(self.times_ns)

    @cached_property
    def period_ns(self) -> int:
        steps = np.diff(self.times_ns)
        return int(np.median(steps[steps > 0])) if (steps > 0).any() else NS_PER_S

    @cached_property
    def clock_s(self) -> Floats:
        """Seconds that never run backwards, so that a wrongly dated row adds no time."""
        times = self.times_ns / NS_PER_S
        if len(times) > 3 and (np.diff(times) < 0).any():
            times[1:-1] = np.median([times[:-2], times[1:-1], times[2:]], axis=0)
            times[0] = min(times[:2])
        return np.maximum.accumulate(times)

    def only(self, names: Sequence[str]) -> "TimeSeries":
        columns = [self.names.index(name) for name in names]
        return TimeSeries(tuple(names), self.times_ns, self.values.take(columns, axis=1))

    def part(self, start: int, stop: int | None = None) -> "TimeSeries":
        return TimeSeries(self.names, self.times_ns[start:stop], self.values[start:stop])

    def between(self, from_ns: int, until_ns: int) -> "TimeSeries":
        return self.part(*self.clock_s.searchsorted((from_ns / NS_PER_S, until_ns / NS_PER_S)))

    def block(self, plant: str, stream: str, context: bool = False) -> Block:
        return Block(
            plant=plant,
            stream=stream,
            run=RUN,
            replayed=True,
            names=self.names,
            times_ns=self.times_ns,
            values=self.values,
            context=context,
        )


@dataclass(frozen=True)
class Dataset:
    plant: str
    blocks: list[Block]
    faulty: dict[str, Flags] = field(default_factory=dict)  # by stream; an absent one is healthy

    @classmethod
    def of_series(cls, name: str, series: TimeSeries, faulty: Flags | None = None) -> "Dataset":
        return cls(name, [series.block(name, name)], {} if faulty is None else {name: faulty})

    @cached_property
    def streams(self) -> dict[str, TimeSeries]:
        """The streams that are monitored: all but the weather."""
        blocks = defaultdict(list)
        for block in self.blocks:
            if not block.context:
                blocks[block.stream].append(block)
        return {stream: TimeSeries.of(own) for stream, own in blocks.items()}

    def truth(self, stream: str) -> Flags:
        return self.faulty.get(stream, np.zeros(len(self.streams[stream]), bool))


def load_dataset(
    recording: Recording, labels: str | None = None, healthy_label: float = 0
) -> Dataset:
    """Read a recording. The column `labels` is taken out of its blocks, and becomes the truth."""
    if labels is not None:
        parts = tuple(_with_labels(part, labels) for part in recording.parts)
        recording = replace(recording, parts=parts)
    blocks, marks, labelled = [], defaultdict(list), set()
    for message in recording.messages(RUN):
        if not isinstance(message, Block):
            continue
        faulty = np.zeros(len(message.values), bool)
        if message.names[-1] == _LABEL:
            given = message.values[:, -1]
            faulty = (given != healthy_label) & ~np.isnan(given)
            values = np.ascontiguousarray(message.values[:, :-1])
            message = replace(message, names=message.names[:-1], values=values)
            labelled.add(message.stream)
        marks[message.stream].append(faulty)
        blocks.append(message)
    return Dataset(
        recording.plant, blocks, {name: np.concatenate(marks[name]) for name in labelled}
    )


_LABEL = "\0label"  # no column can be named so


def _with_labels(part: Part, labels: str) -> Part:
    place = find_name(labels, part.stream.names)
    if place is None:
        return part
    columns = {name: at for name, at in part.columns.items() if at != place}
    return replace(part, columns=columns if part.context else columns | {_LABEL: place})
