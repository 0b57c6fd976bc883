"""Decides whether a change in an incident is worth a notice, and when."""

from dataclasses import dataclass
from typing import Self

from knm.events import SEVERITIES, Severity
from knm_agents.notify.alarm_records import AlarmRecord, highest_severity
from knm_agents.notify.notice import Step
from knm_agents.notify.settings import NotifySettings


@dataclass(frozen=True, slots=True)
class NotifiedState:
    """An incident as of its last notice. Stored as JSON, under these field names."""

    at: float
    peak: Severity
    acknowledged: bool
    gists: dict[str, str]  # each alarm's `_signature`, by id

    @classmethod
    def of(cls, records: list[AlarmRecord], now: float, before: Self | None) -> Self:
        severities = [alarm.severity for alarm in records if alarm.stands]
        peak = highest_severity([*severities, before.peak if before else "info"])
        return cls(now, peak, is_acknowledged(records), {a.id: _signature(a) for a in records})


def is_acknowledged(records: list[AlarmRecord]) -> bool:
    standing = [alarm for alarm in records if alarm.stands]
    return bool(standing) and all(alarm.acknowledged for alarm in standing)


def next_step(
    records: list[AlarmRecord], told: NotifiedState | None, settings: NotifySettings, now: float
) -> tuple[Step, float] | None:
    """The next notice, and the time from which it may be due. None if nothing has changed."""
    if told is None:
        return "opened", now
    if not any(alarm.stands for alarm in records):
        return "resolved", now
    if is_acknowledged(records):
        return None if told.acknowledged else ("acknowledged", now)
    times = []
    for alarm in records:
        if told.gists.get(alarm.id) == _signature(alarm) and not (
            told.acknowledged and alarm.stands and not alarm.acknowledged
        ):
            continue
        has_escalated = SEVERITIES.index(alarm.severity) > SEVERITIES.index(told.peak)
        urgent = alarm.stands and (has_escalated or told.acknowledged)
        usual = now if urgent else told.at + settings.update_every
        times.append(max(usual, settings.quiet_until(alarm, now) or now))
    return ("updated", min(times)) if times else None


def _signature(alarm: AlarmRecord) -> str:
    """What must change for an update to be sent. It leaves out the figures."""
    leading = alarm.causes[0].name if alarm.causes else ""
    cause = f" {alarm.known_cause}" if alarm.known_cause else ""
    return f"{alarm.severity} {leading}{cause}" if alarm.stands else "cleared"
