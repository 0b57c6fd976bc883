"""The slots of the clock into which fast rows are averaged, and how many readings may wait."""

from knm.arrays import NS_PER_S, Ints

SLOT_NS = 300 * NS_PER_S
FAST_NS = 0.75 * SLOT_NS  # rows that come more often are averaged

_CELLS_WAITING = 60_000


def due_times(times_ns: Ints, period_ns: int) -> Ints:
    """When each row is judged: at its own time, or at the end of its slot if rows come fast."""
    return times_ns if period_ns >= FAST_NS else (times_ns // SLOT_NS + 1) * SLOT_NS


def most_waiting(width: int) -> int:
    """How many readings of so many variables may wait, so that a snapshot still fits a message."""
    return _CELLS_WAITING // (width + 3)
