"""Cuts a plant's blocks into pieces that take turns, so that no stream makes the others late."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from knm.arrays import NS_PER_S
from knm.config.settings import Settings
from knm.messages import Block


def lead_ns(settings: Iterable[Settings]) -> int | None:
    """How far a stream may run ahead: half of `lateness`. The rest is for rows out of order."""
    halves = (int(each.solar.lateness / 2 * NS_PER_S) for each in settings if each.solar)
    return min(halves, default=None)


def interleave(blocks: Sequence[Block], span_ns: int | None) -> Iterator[Block]:
    """Each stream keeps its order. No piece is longer than `span_ns`."""
    if span_ns is None or len(blocks) < 2:
        yield from blocks
        return
    pieces = []
    for number, block in enumerate(blocks):
        # One row with a wrong date must not hold back those behind it.
        padded = np.pad(block.times_ns, 1, mode="edge") if len(block.times_ns) else block.times_ns
        steady = np.sort([padded[:-2], block.times_ns, padded[2:]], axis=0)[1]
        turns = np.maximum.accumulate(steady) // max(span_ns, 1)
        starts = np.flatnonzero(np.diff(turns, prepend=turns[:1] - 1)).tolist()
        stops = [*starts[1:], len(turns)]
        pieces += [(turns[at], number, at, stop) for at, stop in zip(starts, stops, strict=False)]
    for _, number, start, stop in sorted(pieces):
        block = blocks[number]
        yield replace(block, times_ns=block.times_ns[start:stop], values=block.values[start:stop])
