"""Compares today's events with the release's."""

import math
from collections import defaultdict

from release.recordings import thinned

# Another processor, or another order of a sum, moves the last digits.
_TOLERANCE = {"rel_tol": 1e-5, "abs_tol": 1e-8}
_CLOCK_FIELDS = ("time", "began", "muted_until")


def assert_same_events(found, recorded):
    """Stream by stream, since the order between streams is not promised. New fields may appear."""
    found, recorded = _by_stream(thinned(found)), _by_stream(recorded)
    assert found.keys() == recorded.keys()
    for stream, events in recorded.items():
        for now, then in zip(found[stream], events, strict=False):
            differences = list(_differences(now, then))
            assert not differences, f"{differences}\ntoday: {now}\nrelease: {then}"
        assert len(found[stream]) == len(events), f"{stream} has more or fewer events"


def select(events, type, **fields):
    return [each for each in events if (fields | {"type": type}).items() <= each.items()]


def _by_stream(events):
    streams = defaultdict(list)
    for event in events:
        streams[event["plant"], event["stream"]].append(event)
    return streams


def _differences(now, then, path=""):
    if isinstance(then, dict) and isinstance(now, dict):
        for name, value in then.items():
            yield from _differences(now.get(name, "absent"), value, f"{path}.{name}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for index, pair in enumerate(zip(now, then, strict=True)):
            yield from _differences(*pair, f"{path}[{index}]")
    elif isinstance(then, float) and isinstance(now, float):
        # A relative tolerance on Unix seconds would let an alarm move by hours.
        tolerance = {"rel_tol": 0, "abs_tol": 1e-4} if path[1:] in _CLOCK_FIELDS else _TOLERANCE
        if not (math.isclose(now, then, **tolerance) or (math.isnan(now) and math.isnan(then))):
            yield f"{path}: {now} was {then}"
    elif now != then:
        yield f"{path}: {now!r} was {then!r}"
