"""Keeps the rows of a live stream coming while its device has no change to send.

The wall clock shows that time has passed, and so do the rows of the plant's other streams, which
matters when a backlog is read faster than the clock runs.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from knm.arrays import NS_PER_S
from knm.messages import Block
from knm.pipeline.stream import StreamPipeline

_STEP_NS = 60 * NS_PER_S  # the other streams are looked at no more often


@dataclass(slots=True)
class HoldPacer:
    """A plant's time, as far as its rows show it."""

    claimed_ns: int = 0  # by the last block
    reached_ns: int = 0

    def follow(self, block: Block, streams: Mapping[str, StreamPipeline]) -> list[Block]:
        """After a live block: blocks that bring the held streams up to the plant's time."""
        if not len(block.times_ns):
            return []
        # It takes two blocks to move the time, so that one wrong date does not.
        time_ns = min(self.claimed_ns, claimed_ns := block.times_ns.item(0))
        self.claimed_ns = claimed_ns
        if abs(time_ns - self.reached_ns) < _STEP_NS:
            return []
        self.reached_ns = time_ns
        due = [name for name, each in streams.items() if (_next_ns(each) or time_ns) < time_ns]
        return [_unchanged_until(streams[name], time_ns - 1) for name in sorted(due)]


def next_row_after_s(stream: StreamPipeline) -> float | None:
    """How long after the device's last row the next one is to be made, if one is."""
    held, next_ns = stream.assembler.held, _next_ns(stream)
    # Half a second more, so that rounding leaves it due.
    return None if held is None or next_ns is None else (next_ns - held.heard_ns) / NS_PER_S + 0.5


def held_for_s(stream: StreamPipeline) -> float:
    """The part of the device's silence for which rows were made."""
    held = stream.assembler.held
    return max(0, held.made_ns - held.heard_ns) / NS_PER_S if held else 0.0


def unchanged_for(stream: StreamPipeline, silent_s: float) -> Block:
    assert stream.assembler.held
    return _unchanged_until(stream, stream.assembler.held.heard_ns + int(silent_s * NS_PER_S))


def _next_ns(stream: StreamPipeline) -> int | None:
    held = stream.assembler.held
    if not held or not stream.settings.hold or stream.replayed or stream.state == "finished":
        return None
    return held.next_ns(stream.settings.hold_ns)


def _unchanged_until(stream: StreamPipeline, time_ns: int) -> Block:
    tracker, times_ns = stream.tracker, np.array([min(time_ns, 2**63 - 1)], np.int64)
    return Block(
        plant=tracker.plant,
        stream=tracker.stream,
        run=tracker.run,
        names=(),
        times_ns=times_ns,
        values=np.empty((1, 0)),
    )
