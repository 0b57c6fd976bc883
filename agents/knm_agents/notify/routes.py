"""The settings that select alarms: routes and maintenance windows."""

from datetime import date, datetime, time, timedelta
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self, TypeVar, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from knm.config.section import Section
from knm.events import SEVERITIES, Severity
from knm_agents.notify.alarm_records import AlarmRecord

_T = TypeVar("_T")
_OneOrMore = Annotated[
    list[_T],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    Field(min_length=1),
]
_Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


class _AlarmFilter(Section):
    """Each field takes names or shell-style patterns."""

    plant: _OneOrMore[str] = Field(default=["*"])
    stream: _OneOrMore[str] = Field(default=["*"])
    kind: _OneOrMore[str] = Field(default=["*"])
    cause: _OneOrMore[str] = Field(default=["*"])

    def covers(self, alarm: AlarmRecord) -> bool:
        # The first release's faults have no cause.
        cause = alarm.cause or ("change" if alarm.kind == "fault" else "")
        pairs = (
            (alarm.plant, self.plant),
            (alarm.stream, self.stream),
            (alarm.kind, self.kind),
            (cause, self.cause),
        )
        return all(
            any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
            for name, patterns in pairs
        )


class Route(_AlarmFilter):
    """One `[[notify.route]]`."""

    to: _OneOrMore[str]
    severity: Severity = "warning"  # this, or higher
    replayed: bool = False

    def takes(self, alarm: AlarmRecord) -> bool:
        severe_enough = SEVERITIES.index(alarm.severity) >= SEVERITIES.index(self.severity)
        return severe_enough and (self.replayed or not alarm.replayed) and self.covers(alarm)


class Maintenance(_AlarmFilter):
    """One `[[notify.maintenance]]`: between two moments, or between two times of day."""

    start: datetime | time
    end: datetime | time
    days: _OneOrMore[_Day] | None = None  # on which it starts
    timezone: ZoneInfo | None = None

    @field_validator("start", "end", mode="plain")
    @classmethod
    def _moment(cls, given: object) -> datetime | time:
        if isinstance(given, datetime | time):
            return given
        if isinstance(given, str) and ":" in given:
            for kind in (datetime, time):
                try:
                    return kind.fromisoformat(given)
                except ValueError:
                    continue
        raise ValueError("give a date and time (2027-03-01T08:00:00), or a time of day (08:00:00)")

    @field_validator("timezone", mode="plain")
    @classmethod
    def _zone(cls, given: object) -> ZoneInfo:
        try:
            return ZoneInfo(str(given))
        except (KeyError, ValueError, OSError):
            raise ValueError("give a zone such as Europe/Madrid or UTC") from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if type(self.start) is not type(self.end):
            raise ValueError("give start and end both with a date, or both without")
        if not self.timezone and not (self.start.tzinfo and self.end.tzinfo):
            raise ValueError("say whose clock start and end are on: give timezone")
        if isinstance(self.start, datetime):
            if self.days:
                raise ValueError("days goes with times of day, not with dates")
            start, end = self._span(self.start.date())
            if end <= start:
                raise ValueError("end must come after start")
        elif self.start == self.end and not self.days:
            raise ValueError("this would never end: give different times, or days")
        return self

    def end_after(self, now: float) -> float | None:
        """When the window closes, if it is open at `now`."""
        today = datetime.fromtimestamp(now, self.start.tzinfo or self.timezone).date()
        for day in (today, today - timedelta(days=1)):
            if self.days is None or get_args(_Day)[day.weekday()] in self.days:
                start, end = self._span(day)
                if start <= now < end:
                    return end
        return None

    def _span(self, day: date) -> tuple[float, float]:
        start, end = (
            each if isinstance(each, datetime) else datetime.combine(day, each)
            for each in (self.start, self.end)
        )
        start, end = (each.replace(tzinfo=each.tzinfo or self.timezone) for each in (start, end))
        if isinstance(self.end, time) and end <= start:  # it passes midnight
            end += timedelta(days=1)
        return start.timestamp(), end.timestamp()
