"""A stream's latest alarms, each with its causes."""

from dataclasses import replace
from typing import Any, Generic, TypeVar

from knm.events import Alarm, Contribution, Event
from knm_agents.console.streams import StreamView

MOST_ALARMS = 100
_MOST_SHARES = 20
_CELLS_OF_AN_ALARM = 1_000  # its memory, with that of its contribution

_EventT = TypeVar("_EventT", Alarm, Contribution)


class _LatestById(Generic[_EventT]):
    """The highest revision of each alarm id, for the `MOST_ALARMS` with the highest offsets."""

    def __init__(self) -> None:
        self._newest: dict[str, tuple[int, _EventT]] = {}

    def of(self, alarm_id: str) -> _EventT | None:
        return self._newest[alarm_id][1] if alarm_id in self._newest else None

    def end_range(self) -> None:
        latest = sorted(self._newest.items(), key=lambda each: -each[1][0])
        self._newest = dict(latest[:MOST_ALARMS])

    def fullness(self) -> float:
        return len(self._newest) / MOST_ALARMS

    def _keep(self, event: _EventT, offset: int) -> None:
        if (known := self.of(event.id)) is None or event.revision > known.revision:
            self._newest[event.id] = offset, event
        if len(self._newest) > 2 * MOST_ALARMS:
            self.end_range()


class RecentContributions(_LatestById[Contribution]):
    def __init__(self) -> None:
        super().__init__()
        self.first: dict[str, Contribution] = {}

    def end_range(self) -> None:
        super().end_range()
        self.first = {key: each for key, each in self.first.items() if key in self._newest}

    def add(self, event: Event, offset: int, written_at: float) -> None:
        if isinstance(event, Contribution):
            variables, features = event.variables[:_MOST_SHARES], event.features[:_MOST_SHARES]
            event = replace(event, variables=variables, features=features)
            if event.revision <= self.first.get(event.id, event).revision:
                self.first[event.id] = event
            self._keep(event, offset)


class RecentAlarms(_LatestById[Alarm]):
    def __init__(self) -> None:
        super().__init__()
        # The earliest revision and when it was written: the raise, unless that has left the topic.
        self._first: dict[str, tuple[Alarm, float]] = {}
        self._before_clear: dict[str, Alarm] = {}  # a clear's summary does not name the fault

    @property
    def cells(self) -> int:
        return len(self._newest) * _CELLS_OF_AN_ALARM

    def add(self, event: Event, offset: int, written_at: float) -> None:
        if not isinstance(event, Alarm):
            return
        first, first_at = self._first.setdefault(event.id, (event, written_at))
        if (event.revision, written_at) < (first.revision, first_at):
            self._first[event.id] = event, written_at
        known = self._before_clear.get(event.id)
        if event.state != "cleared" and (known is None or event.revision > known.revision):
            self._before_clear[event.id] = event
        self._keep(event, offset)

    def end_range(self) -> None:
        super().end_range()
        for dropped in self._first.keys() - self._newest.keys():
            del self._first[dropped]
            self._before_clear.pop(dropped, None)

    def raised_at(self, alarm_id: str) -> float | None:
        return self._first[alarm_id][1] if alarm_id in self._first else None

    def listed(self, stream: StreamView, causes: RecentContributions) -> list[dict[str, Any]]:
        """Standing alarms, most urgent first, and then the others, newest first."""
        standing = {alarm.id: stream.up_to_date(alarm) for alarm in stream.alarms}
        entries = [self._entry(alarm, True, causes) for alarm in standing.values()]
        for _, alarm in sorted(self._newest.values(), key=lambda each: -each[0]):
            # `stream` knows what stands; this search may not have read an alarm's clear yet.
            is_over = alarm.state == "cleared" or alarm.id in stream.uncleared
            if is_over and alarm.id not in standing:
                entries.append(self._entry(alarm, False, causes))
        return entries

    def _entry(self, newest: Alarm, standing: bool, causes: RecentContributions) -> dict[str, Any]:
        is_cleared = newest.state == "cleared"
        first = self._first[newest.id][0] if newest.id in self._first else newest
        alarm = self._before_clear.get(newest.id, newest) if is_cleared else newest
        contribution = causes.of(newest.id)
        earliest = causes.first.get(newest.id)
        return {
            "id": alarm.id,
            "standing": standing,
            "kind": alarm.kind,
            "cause": newest.cause,
            "severity": alarm.severity,
            "summary": alarm.summary,
            "began": alarm.began,
            "updated": newest.time,
            "raised": first.time if first.state == "raised" else None,
            "cleared": newest.time if is_cleared else None,
            "resolution": newest.summary if is_cleared else None,
            "acknowledged": newest.acknowledged,
            "acknowledged_by": newest.acknowledged_by,
            "first": {
                "time": first.time,
                "details": first.details,
                "variables": earliest.variables if earliest else [],
                "features": earliest.features if earliest else [],
            },
            "details": newest.details,
            "variables": contribution.variables if contribution else [],
            "features": contribution.features if contribution else [],
        }
