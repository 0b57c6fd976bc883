"""A stream's latest alarms, each with its causes."""

from dataclasses import dataclass, replace
from typing import Any

from knm.events import Alarm, Contribution, Event
from knm_agents.console.streams import Stream

MOST_ALARMS = 100
_MOST_SHARES = 20
_CELLS_OF_AN_ALARM = 1_000  # with its contribution, as a weight in memory


@dataclass(slots=True)
class _Story:
    newest: Alarm
    first: Alarm  # the earliest revision found: the raise, unless it has left the topic
    first_at: float
    offset: int  # of the newest revision


class Alarms:
    def __init__(self) -> None:
        self._stories: dict[str, _Story] = {}
        self._before_clear: dict[str, Alarm] = {}  # a clear's summary does not name the fault

    @property
    def cells(self) -> int:
        return len(self._stories) * _CELLS_OF_AN_ALARM

    def add(self, event: Event, offset: int, written_at: float) -> None:
        if not isinstance(event, Alarm):
            return
        story = self._stories.setdefault(event.id, _Story(event, event, written_at, offset))
        if event.revision > story.newest.revision:
            story.newest, story.offset = event, offset
        if (event.revision, written_at) < (story.first.revision, story.first_at):
            story.first, story.first_at = event, written_at
        known = self._before_clear.get(event.id)
        if event.state != "cleared" and (known is None or event.revision > known.revision):
            self._before_clear[event.id] = event
        if len(self._stories) > 2 * MOST_ALARMS:
            self.end_run()

    def end_run(self) -> None:
        stories = sorted(self._stories.values(), key=lambda each: -each.offset)
        for story in stories[MOST_ALARMS:]:
            del self._stories[story.newest.id]
            self._before_clear.pop(story.newest.id, None)

    def fullness(self) -> float:
        return len(self._stories) / MOST_ALARMS

    def raised_at(self, alarm_id: str) -> float | None:
        return self._stories[alarm_id].first_at if alarm_id in self._stories else None

    def listed(self, stream: Stream, causes: "Causes") -> list[dict[str, Any]]:
        """Standing alarms, gravest first, and then the others, newest first."""
        standing = {alarm.id: alarm for alarm in stream.alarms}
        entries = [self._entry(alarm, True, causes) for alarm in standing.values()]
        for story in sorted(self._stories.values(), key=lambda each: -each.offset):
            alarm = story.newest
            # The fleet knows what stands; here, an alarm's clear may be yet to be read.
            is_over = alarm.state == "cleared" or alarm.id in stream.uncleared
            if is_over and alarm.id not in standing:
                entries.append(self._entry(alarm, False, causes))
        return entries

    def _entry(self, newest: Alarm, standing: bool, causes: "Causes") -> dict[str, Any]:
        story, is_cleared = self._stories.get(newest.id), newest.state == "cleared"
        first = story.first if story else newest
        alarm = self._before_clear.get(newest.id, newest) if is_cleared else newest
        contribution = causes.of(newest.id)
        return {
            "id": alarm.id,
            "standing": standing,
            "kind": alarm.kind,
            "severity": alarm.severity,
            "summary": alarm.summary,
            "began": alarm.began,
            "raised": first.time if first.state == "raised" else None,
            "cleared": newest.time if is_cleared else None,
            "resolution": newest.summary if is_cleared else None,
            "acknowledged": newest.acknowledged,
            "details": newest.details,
            "variables": contribution.variables if contribution else [],
            "features": contribution.features if contribution else [],
        }


class Causes:
    """The newest contribution of each of the latest alarms."""

    def __init__(self) -> None:
        self._newest: dict[str, tuple[int, Contribution]] = {}

    def of(self, alarm_id: str) -> Contribution | None:
        return self._newest[alarm_id][1] if alarm_id in self._newest else None

    def add(self, event: Event, offset: int, written_at: float) -> None:
        if not isinstance(event, Contribution):
            return
        known = self.of(event.id)
        if known is None or event.revision > known.revision:
            variables, features = event.variables[:_MOST_SHARES], event.features[:_MOST_SHARES]
            self._newest[event.id] = offset, replace(event, variables=variables, features=features)
        if len(self._newest) > 2 * MOST_ALARMS:
            self.end_run()

    def end_run(self) -> None:
        latest = sorted(self._newest.items(), key=lambda each: -each[1][0])
        self._newest = dict(latest[:MOST_ALARMS])

    def fullness(self) -> float:
        return len(self._newest) / MOST_ALARMS
