"""Cuts a plant's recorded streams into blocks that take turns, so that none makes the rest late."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, NS_PER_S, Ints, Samples
from knm.config.settings import Settings
from knm.ingest.slots import SLOT_NS, most_waiting
from knm.messages import Block

_LATEST_NS = 2**63 - 1
_LONGEST_NS = 4 * DAY_NS
_AWAY_NS = 20 * HOUR_NS  # longer than a night, and less than a plant waits for a stream
_ROWS_TO_JOIN = 8


@dataclass(frozen=True, slots=True)
class Spans:
    """How long a block may be."""

    short_ns: int = _LATEST_NS  # while a stream joins the plant, since nobody waits for it yet
    long_ns: int = _LATEST_NS

    @classmethod
    def of(cls, settings: Iterable[Settings], width: int, most_ns: int | None = None) -> "Spans":
        """For a plant of several streams, the widest of which has `width` variables."""
        halves = [int(each.solar.lateness / 2 * NS_PER_S) for each in settings if each.solar]
        most_ns = _LATEST_NS if most_ns is None else most_ns
        long_ns = min(_LONGEST_NS, most_waiting(width) // 5 * SLOT_NS) if halves else _LATEST_NS
        return cls(min([*halves, most_ns]), min(long_ns, most_ns))


class Cursor(Protocol):
    """Hands out one stream's rows in their order."""

    @property
    def due_ns(self) -> int | None:
        """When the next row is due, or None at the end."""

    def take(self, before_ns: int) -> tuple[Ints, Samples]:
        """The next rows that are due before this time: at least one."""


def merged(cursors: Sequence[Cursor], spans: Spans) -> Iterator[tuple[int, Ints, Samples]]:
    """Each block's times and values, with its cursor's index, in the order of their beginnings."""
    waiting = [(due, at) for at, each in enumerate(cursors) if (due := each.due_ns) is not None]
    heapq.heapify(waiting)
    joining = {index: due_ns for due_ns, index in waiting}
    rows_sent = dict.fromkeys(joining, 0)
    while waiting:
        due_ns, index = heapq.heappop(waiting)
        before_ns = due_ns + spans.short_ns
        if spans.long_ns > spans.short_ns and index not in joining:
            # Long blocks end at the same times, so that the plant takes them all in one step.
            end_ns = (due_ns // spans.long_ns + 1) * spans.long_ns
            before_ns = max(min([end_ns, *joining.values()]), due_ns + 1)
        times_ns, values = cursors[index].take(min(before_ns, _LATEST_NS))
        yield index, times_ns, values
        joining.pop(index, None)
        if (next_ns := cursors[index].due_ns) is not None:
            heapq.heappush(waiting, (next_ns, index))
            is_away = next_ns - int(times_ns[-1]) > _AWAY_NS
            rows_sent[index] = 0 if is_away else rows_sent[index] + len(times_ns)
            if rows_sent[index] < _ROWS_TO_JOIN:
                joining[index] = next_ns


class _BlockCursor:
    def __init__(self, block: Block) -> None:
        # One row with a wrong date must not hold back those behind it.
        times_ns = block.times_ns
        padded = np.pad(times_ns, 1, mode="edge") if len(times_ns) else times_ns
        steady = np.sort([padded[:-2], times_ns, padded[2:]], axis=0)[1]
        self._block, self._due_ns, self._at = block, np.maximum.accumulate(steady), 0

    @property
    def due_ns(self) -> int | None:
        return int(self._due_ns[self._at]) if self._at < len(self._due_ns) else None

    def take(self, before_ns: int) -> tuple[Ints, Samples]:
        rows = slice(self._at, max(self._at + 1, int(self._due_ns.searchsorted(before_ns))))
        self._at = rows.stop
        return self._block.times_ns[rows], self._block.values[rows]


def interleave(blocks: Sequence[Block], settings: Settings) -> Iterator[Block]:
    """Whole streams, one block each, as blocks that take turns."""
    if len(blocks) < 2:
        yield from blocks
        return
    spans = Spans.of([settings], max(len(each.names) for each in blocks))
    for index, times_ns, values in merged([_BlockCursor(each) for each in blocks], spans):
        yield replace(blocks[index], times_ns=times_ns, values=values)
