"""Time zones by name."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo


def zone_named(name: str | None) -> tzinfo:
    """A zone such as Europe/Rome or an offset such as +05:30; UTC for None. Raises `ValueError`."""
    if name is None:
        return UTC
    offset = re.fullmatch(r"(?:UTC|GMT)?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?", name.strip().upper())
    try:
        if offset and offset[0]:
            shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
            return timezone(-shift if offset[1] == "-" else shift)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("give a name such as Europe/Rome, or an offset such as +05:30") from None
