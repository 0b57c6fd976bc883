"""Zero-order hold: regular rows from a device that sends a value only when it changes."""

from dataclasses import dataclass, field

import numpy as np

from knm.arrays import DAY_NS, Flags, Floats, Ints
from knm.errors import DataError
from knm.state.tree import require_shapes

LONGEST_HOLD_NS = DAY_NS  # longer than a night; after it, the silence is taken for a dead link
_MOST_CELLS = 10_000_000  # that one block may become
_NEVER = -(2**62)


def check_size(times_ns: Ints, width: int, interval_ns: int) -> None:
    """Refuses a block of a few rows that would become millions."""
    steps_ns = np.diff(times_ns.astype(float))
    rows = steps_ns[(steps_ns > 0) & (steps_ns <= LONGEST_HOLD_NS)].sum() / interval_ns
    if rows * (width + 2) > _MOST_CELLS:
        raise DataError(f"with `hold`, this block would become {rows:,.0f} rows: send shorter ones")


@dataclass(slots=True)
class HeldValues:
    """Makes a row at each multiple of an interval, from every variable's latest value."""

    names: list[str] = field(default_factory=list)
    values: Floats = field(default_factory=lambda: np.empty(0))
    heard_ns: int = _NEVER  # the time of the last row that the device sent
    made_ns: int = _NEVER  # of the last row that was made

    def check(self) -> None:
        require_shapes(self, values=(len(self.names),))

    def arrange(self, names: list[str]) -> None:
        """Follow the stream's variables, which `relearn` or a loaded baseline may change."""
        if names != self.names:
            known = dict(zip(self.names, self.values.tolist(), strict=True))
            self.names, self.values = list(names), np.array([known.get(n, np.nan) for n in names])

    def next_ns(self, interval_ns: int) -> int | None:
        """The time of the next row to make, or None if the values have been held too long."""
        next_ns = (max(self.made_ns, self.heard_ns - 1) // interval_ns + 1) * interval_ns
        is_held = self.heard_ns > _NEVER and next_ns <= self.heard_ns + LONGEST_HOLD_NS
        return next_ns if is_held else None

    def until(self, time_ns: int, interval_ns: int) -> tuple[Ints, Floats]:
        """The rows that are due, given that nothing has changed up to this time."""
        times_ns = np.array(self._take_due(time_ns, interval_ns), np.int64)
        return times_ns, np.tile(self.values, (len(times_ns), 1))

    def resample(
        self, times_ns: Ints, values: Floats, sent: Flags, interval_ns: int
    ) -> tuple[Ints, Floats]:
        """Take in rows, and return those that are due before the last of them.

        `sent` marks the cells that were sent, so a NaN among them ends its variable's hold.
        """
        made_ns: list[int] = []
        made: list[Floats] = []
        for time_ns, row, cells in zip(times_ns.tolist(), values, sent, strict=True):
            # A leap may be a wrong date, so it is left as a gap for the reorder buffer to judge.
            if time_ns - self.heard_ns <= LONGEST_HOLD_NS:
                due_ns = self._take_due(time_ns - 1, interval_ns)
                made_ns += due_ns
                made += [self.values] * len(due_ns)
            if self.made_ns - time_ns > LONGEST_HOLD_NS:
                self.made_ns = _NEVER
            self.values, self.heard_ns = np.where(cells, row, self.values), time_ns
        return np.array(made_ns, np.int64), np.array(made).reshape(len(made), len(self.names))

    def _take_due(self, time_ns: int, interval_ns: int) -> range:
        if (next_ns := self.next_ns(interval_ns)) is None:
            return range(0)
        end_ns = min(time_ns, self.heard_ns + LONGEST_HOLD_NS, 2**63 - 1)
        if due_ns := range(next_ns, end_ns + 1, interval_ns):
            self.made_ns = due_ns[-1]
        return due_ns
