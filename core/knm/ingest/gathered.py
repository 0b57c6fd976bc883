"""A backlog that comes a row at a time is gathered, since a block costs little more than a row."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from knm.ingest.assembler import LONGEST_JOIN_NS
from knm.messages import Block
from knm.state.tree import require

_MOST_ROWS, _MOST_CELLS = 96, 2_000


@dataclass(slots=True)
class GatheredRows:
    """Consecutive rows of one stream that have not been looked at yet."""

    names: tuple[str, ...]
    partial: bool
    times_ns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # row after row

    def check(self) -> None:
        require(0 < len(self.values) == len(self.names) * len(self.times_ns), "backlog")

    @property
    def is_full(self) -> bool:
        return len(self.times_ns) >= _MOST_ROWS or len(self.values) >= _MOST_CELLS

    def add(self, row: Block) -> bool:
        """False if it must begin a block: the parts of a row are joined only between blocks."""
        time_ns = row.times_ns.item()
        if row.names != self.names or row.partial != self.partial:
            return False
        if self.partial and self.times_ns and time_ns - self.times_ns[-1] <= LONGEST_JOIN_NS:
            return False
        self.times_ns.append(time_ns)
        self.values += row.values.tolist()[0]
        return True

    def block(self, **where: Any) -> Block:
        times_ns, values = np.array(self.times_ns, np.int64), np.array(self.values, float)
        values = values.reshape(len(times_ns), -1)
        return Block(
            names=self.names, times_ns=times_ns, values=values, partial=self.partial, **where
        )
