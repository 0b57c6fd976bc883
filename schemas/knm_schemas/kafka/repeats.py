"""Drops the events that a worker sends again after a crash, in bounded memory."""

from collections import OrderedDict
from typing import Any

from knm.events import Alarm, Contribution, Day, Event, Scores, Status

REMEMBERED = 200_000


class RepeatFilter:
    """Remembers the newest event of each alarm and stream, for the `size` most recent of them."""

    def __init__(self, size: int = REMEMBERED) -> None:
        self._size = size
        self._newest: OrderedDict[int, tuple[int, float]] = OrderedDict()

    def is_repeat(self, event: Event, serial: int | None = None) -> bool:
        """Whether `event`, or a later one of its alarm or stream, has been seen."""
        if isinstance(event, Alarm | Contribution):
            return self._is_behind((event.type, event.id), event.revision, 0.0)
        key = (event.type, event.plant, event.stream, event.run)
        if isinstance(event, Scores):
            return self._is_behind(key, event.row, event.time)
        # Two statuses may share a row, so only the worker's serial number tells them apart.
        return serial is not None and self._is_behind(key, serial, event.time)

    def forget(self, plant: str, stream: str, run: str) -> None:
        for kind in (Status, Scores, Day):
            self._newest.pop(hash((kind.type, plant, stream, run)), None)

    def _is_behind(self, key: tuple[Any, ...], number: int, time: float) -> bool:
        digest = hash(key)  # 64 bits in place of names of any length
        newest = self._newest.get(digest)
        # A low number at a later time is no repeat: the stream has started afresh.
        if newest is not None and number <= newest[0] and time <= newest[1]:
            return True
        self._newest[digest] = (number, time)
        self._newest.move_to_end(digest)
        if len(self._newest) > self._size:
            self._newest.popitem(last=False)
        return False
