"""Merges the event topics back into the order in which a worker emitted the events."""

import time
from collections import defaultdict
from collections.abc import Iterator

from knm.events import Alarm, Contribution, Day, Event, Scores, Status
from knm_schemas.kafka.reader import EventReader, Received
from knm_schemas.rejected import Rejected

_SETTLE_S = 0.3  # for an event to be overtaken by an earlier one from another topic
_PARTNER_S = 3.0  # for a raised fault and its contribution to meet
_MOST_HELD = 50_000


class OrderedEvents:
    """Holds events briefly, to sort each plant's. Past `_MOST_HELD`, the order is by batch."""

    def __init__(self, reader: EventReader) -> None:
        self._reader = reader
        self._held: list[tuple[float, Received]] = []  # with the time of arrival

    def poll(self, timeout_s: float = 0.1) -> list[Event | Rejected]:
        self._hold(self._reader.poll(timeout_s))
        if len(self._held) >= _MOST_HELD:
            return self._release(everything=True)
        return self._release(everything=False) if self._reader.caught_up else []

    def drain(self) -> Iterator[Event | Rejected]:
        """All that the topics hold now."""
        self._reader.mark_end()
        while not self._reader.caught_up:
            self._hold(self._reader.backlog())
            if len(self._held) >= _MOST_HELD:
                yield from self._release(everything=True)
        yield from self._release(everything=True)

    def _hold(self, batch: list[Received]) -> None:
        now = time.monotonic()
        self._held += [(now, each) for each in batch if isinstance(each.item, Event | Rejected)]

    def _release(self, *, everything: bool) -> list[Event | Rejected]:
        runs: dict[tuple[str, ...], list[tuple[float, Received]]] = defaultdict(list)
        for held in self._held:
            item = held[1].item
            runs[() if isinstance(item, Rejected) else (item.plant, item.run)].append(held)
        self._held = []
        ready: list[tuple[float, Received]] = []
        # By name, so that a tie does not depend on which partition was fetched first.
        for _, run in sorted(runs.items()):
            run.sort(key=lambda held: _place(held[1]))
            count = len(run) if everything else _settled(run)
            self._held += run[count:]
            # Runs interleave by the wall clock, which must not reorder any one of them.
            clock = 0.0
            for _, each in run[:count]:
                if not isinstance(each.item, Contribution):
                    clock = max(clock, each.written_at)
                ready.append((clock, each))
        ready.sort(key=lambda entry: entry[0])
        return [each.item for _, each in ready if isinstance(each.item, Event | Rejected)]


def _place(received: Received) -> tuple[float, ...]:
    item = received.item
    if received.serial is not None:
        return (received.serial,)
    if not isinstance(item, Event):
        return (received.written_at,)
    return (item.time, (Scores, Alarm, Contribution, Day, Status).index(type(item)))


def _settled(run: list[tuple[float, Received]]) -> int:
    """How many of a run's sorted events are unlikely to be overtaken."""
    now, index = time.monotonic(), 0
    while index < len(run):
        arrived, item = run[index][0], run[index][1].item
        following = run[index + 1][1].item if index + 1 < len(run) else None
        paired = (
            isinstance(item, Alarm)
            and isinstance(following, Contribution)
            and (item.id, item.revision) == (following.id, following.revision)
        )
        raised = isinstance(item, Alarm) and (item.kind, item.state) == ("fault", "raised")
        alone = not paired and (raised or isinstance(item, Contribution))
        if now - arrived < (_PARTNER_S if alone else _SETTLE_S):
            break
        index += 2 if paired else 1
    return index
