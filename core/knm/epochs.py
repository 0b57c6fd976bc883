"""Times that are written as a count since 1970, or as Windows writes them."""

from knm.arrays import NS_PER_S

EPOCH_UNIT_NS = {"s": NS_PER_S, "ms": 10**6, "us": 10**3, "ns": 1}
# .NET's ticks count 100 ns from the year 1, and a Windows FILETIME does from 1601.
TICK_NS = 100
TICKS_OF_1970 = {"ticks": 621_355_968 * 10**9, "filetime": 116_444_736 * 10**9}
_LATEST_NS = 1e20  # As seconds this count is the year 5138, and as milliseconds 1973.
# From 1995 to 2100. As nanoseconds, such counts are in 1973 to 1975, or around 1990.
_LIKELY_TICKS = (7.9e15, 4.1e16)


def epoch_unit(count: float) -> str:
    """The unit that the size of a count implies: s, ms, us, ns, ticks or filetime."""
    if abs(count) * NS_PER_S < _LATEST_NS:
        return "s"
    for unit, zero in TICKS_OF_1970.items():
        if _LIKELY_TICKS[0] < count - zero < _LIKELY_TICKS[1]:
            return unit
    fitting = (unit for unit, ns in EPOCH_UNIT_NS.items() if abs(count) * ns < _LATEST_NS)
    return next(fitting, "ns")
