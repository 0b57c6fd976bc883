"""Adds to a stream's latest alarms what only the archive knows."""

from typing import Any

import sqlalchemy as sa

from knm_agents.console.recent_alarms import MOST_ALARMS
from knm_agents.console.streams import StreamKey
from knm_schemas.archive import tables
from knm_schemas.archive.incidents import ArchivedAlarm, read_alarms

Entry = dict[str, Any]


def alarms_of(connection: sa.Connection, key: StreamKey, ids: list[str]) -> list[ArchivedAlarm]:
    """The stream's latest alarms, and those with these `ids` however old they are."""
    alarms, (plant, stream, run) = tables.alarms.c, key
    latest = read_alarms(connection, plant, run, alarms.stream == stream, latest=MOST_ALARMS)
    if older := set(ids) - {each.id for each in latest}:
        latest += read_alarms(connection, plant, run, alarms.stream == stream, alarms.id.in_(older))
    return latest


def merged(entries: list[Entry], archived: list[ArchivedAlarm]) -> list[Entry]:
    """`entries` come from Kafka. The alarms that it no longer holds follow them."""
    by_id = {each.id: each for each in archived}
    listed = {entry["id"] for entry in entries}
    gone = [_entry(each) for each in archived if each.id not in listed and each.cleared is not None]
    return [entry | _record(by_id.get(entry["id"])) for entry in (*entries, *gone)]


def _record(alarm: ArchivedAlarm | None) -> Entry:
    if alarm is None:
        return {"acknowledged_at": None, "notes": [], "closed": None}
    record = {
        "acknowledged_at": alarm.acknowledged_at,
        "notes": alarm.notes,
        "closed": alarm.closed,
    }
    if alarm.cleared is None:
        return record
    return record | {"summary": alarm.summary, "severity": alarm.severity}


def _entry(alarm: ArchivedAlarm) -> Entry:
    same = ("id", "kind", "cause", "severity", "summary", "began", "raised", "cleared")
    return {name: getattr(alarm, name) for name in (*same, "resolution", "details")} | {
        "standing": False,
        "updated": alarm.updated,
        "acknowledged": alarm.acknowledged_at is not None,
        "acknowledged_by": alarm.acknowledged_by or "",
        "variables": [],
        "features": [],
        "first": {
            "time": alarm.raised,
            "details": alarm.first_details,
            "variables": [],
            "features": [],
        },
    }
