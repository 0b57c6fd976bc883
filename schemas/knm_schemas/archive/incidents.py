"""A plant's archived alarms, with those that tell of one event joined into one incident."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime, time, tzinfo
from typing import Any

import sqlalchemy as sa

from knm.events import SEVERITIES, Severity
from knm_schemas.archive import tables
from knm_schemas.archive.ledger import KWH
from knm_schemas.archive.spans import Span

# These come from the weather or the grid, and each inverter shows them at a time of its own.
_SHARED_CAUSES = ("snow", "soiling", "curtailment")
_SAME_ONSET_S = 3600.0
_ONSET_ERROR = 0.05  # of an alarm's length: the onset of a long, slight loss is less certain


@dataclass(frozen=True, slots=True)
class Note:
    at: float  # Unix seconds on the wall clock
    by: str
    text: str


@dataclass(slots=True)
class ArchivedAlarm:
    id: str
    stream: str
    kind: str
    cause: str
    severity: Severity  # the highest that it reached
    summary: str
    began: float
    raised: float | None
    updated: float
    cleared: float | None
    resolution: str | None
    acknowledged_by: str | None
    acknowledged_at: float | None
    energy_lost: float | None
    energy_lost_kwh: float | None
    details: dict[str, float]
    first_details: dict[str, float]
    notes: list[Note] = field(default_factory=list)
    closed: Note | None = None  # with what was found

    @property
    def end(self) -> float:
        return math.inf if self.cleared is None else self.cleared

    def cost(self, unit: str) -> float | None:
        """In the plant's unit; None if the alarm has no cost in that."""
        if unit == KWH:
            return self.energy_lost_kwh
        return self.energy_lost if self.energy_lost_kwh is None else None


@dataclass(slots=True)
class Incident:
    kind: str
    cause: str
    severity: Severity
    began: float
    ended: float | None  # None while any of its alarms stands
    energy_lost: float | None
    streams: list[str]  # the one that lost most first
    alarms: list[ArchivedAlarm]  # likewise


def read_alarms(
    connection: sa.Connection, plant: str, run: str, *conditions: Any, latest: int | None = None
) -> list[ArchivedAlarm]:
    """The run's alarms that meet `conditions`, newest first, each with its notes."""
    alarms, actions = tables.alarms.c, tables.actions.c
    columns = [alarms[each.name] for each in fields(ArchivedAlarm) if each.name in alarms]
    query = sa.select(*columns).where(alarms.plant == plant, alarms.run == run, *conditions)
    query = query.where(alarms.began.is_not(None)).order_by(alarms.began.desc(), alarms.id)
    found = {row.id: ArchivedAlarm(*row) for row in connection.execute(query.limit(latest))}
    written = sa.select(tables.actions).where(
        actions.plant == plant, actions.run == run, actions.action.in_(("note", "close"))
    )
    for row in connection.execute(written.order_by(actions.issued, actions.id)):
        if alarm := found.get(row.alarm_id):
            note = Note(row.issued, row.issued_by, row.text or "")
            if row.action == "note":
                alarm.notes.append(note)
            else:  # a finding that is corrected stays on record
                alarm.notes += [alarm.closed] if alarm.closed else []
                alarm.closed = note
    return list(found.values())


def during(span: Span, zone: tzinfo = UTC) -> list[Any]:
    """The conditions for `read_alarms` that an alarm stood at some time in `span`."""
    alarms = tables.alarms.c
    start = datetime.combine(span.first, time.min, zone).timestamp()
    end = datetime.combine(span.last, time.max, zone).timestamp()
    return [alarms.began <= end, sa.or_(alarms.cleared.is_(None), alarms.cleared >= start)]


def incidents_of(alarms: Iterable[ArchivedAlarm], unit: str) -> list[Incident]:
    """The costliest first, and then the newest."""
    groups: defaultdict[tuple[str, str], list[list[ArchivedAlarm]]] = defaultdict(list)
    for alarm in sorted(alarms, key=lambda each: (each.began, each.stream)):
        alike = groups[alarm.kind, alarm.cause]
        if alike and _belongs(alarm, alike[-1]):
            alike[-1].append(alarm)
        else:
            alike.append([alarm])
    found = [_incident(group, unit) for alike in groups.values() for group in alike]
    return sorted(found, key=lambda each: (-(each.energy_lost or 0), -each.began))


def _belongs(alarm: ArchivedAlarm, group: list[ArchivedAlarm]) -> bool:
    """Whether it tells of the same event as `group`, whose alarms began no later."""
    first = group[0]
    if alarm.cause in _SHARED_CAUSES:
        return any(alarm.began <= each.end + _SAME_ONSET_S for each in group)
    length_s = min(each.updated - each.began for each in (alarm, first))
    is_near = alarm.began - first.began <= max(_SAME_ONSET_S, _ONSET_ERROR * length_s)
    return is_near and any(alarm.began <= each.end for each in group)


def _incident(group: list[ArchivedAlarm], unit: str) -> Incident:
    alarms = sorted(group, key=lambda each: -(each.cost(unit) or 0))
    costs = [cost for each in alarms if (cost := each.cost(unit)) is not None]
    end = max(each.end for each in alarms)
    return Incident(
        kind=group[0].kind,
        cause=group[0].cause,
        severity=max((each.severity for each in alarms), key=SEVERITIES.index),
        began=group[0].began,
        ended=end if math.isfinite(end) else None,
        energy_lost=sum(costs) if costs else None,
        streams=list(dict.fromkeys(each.stream for each in alarms)),
        alarms=alarms,
    )
