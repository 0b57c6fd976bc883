"""Times that are written as a count since 1970."""

from knm.arrays import NS_PER_S

EPOCH_UNIT_NS = {"s": NS_PER_S, "ms": 10**6, "us": 10**3, "ns": 1}
_LATEST_NS = 1e20  # As seconds this count is the year 5138, and as milliseconds 1973.


def epoch_unit(count: float) -> str:
    """The unit that the size of a count since 1970 implies: s, ms, us or ns."""
    fitting = (unit for unit, ns in EPOCH_UNIT_NS.items() if abs(count) * ns < _LATEST_NS)
    return next(fitting, "ns")
