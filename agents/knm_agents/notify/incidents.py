"""Groups alarms into incidents, one set for each destination, and queues their notices."""

import hashlib
import json
import math
import re
import sqlite3
from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

from knm.alarms.findings import NO_DATA
from knm.events import Alarm, Contribution
from knm_agents.notify.alarm_records import AlarmRecord, AlarmRecords
from knm_agents.notify.channels import CHANNELS
from knm_agents.notify.channels.base import Destination
from knm_agents.notify.notice import IncidentNotice
from knm_agents.notify.outbox import Outbox
from knm_agents.notify.settings import NotifySettings
from knm_agents.notify.steps import NotifiedState, is_acknowledged, next_step
from knm_agents.notify.store import Store

_CONTRIBUTION_WAIT_S = 5.0
_REPLAY_LIFE_S = 86_400.0  # the end of a replay clears nothing
_MOST_AT_ONCE = 500
_FLEET_SILENCE = "fleet silence"  # in the place of a `group_key`
_LIVE_SILENCES = f"""family LIKE '%, false, "{NO_DATA}"]'"""


class _Group(NamedTuple):
    """Alarms that go into one incident."""

    key: str
    began: float
    members: list[AlarmRecord]
    incident: str | None = None  # the open one that they join


class Incidents:
    """It is given the time, and reads no clock. Change it only inside a transaction."""

    def __init__(self, store: Store, settings: NotifySettings) -> None:
        self._store, self._settings = store, settings
        self._execute = store.execute
        self._records, self._outbox = AlarmRecords(store), Outbox(store)
        self._takes_replays = any(route.replayed for route in settings.routes)

    def start(self, now: float) -> None:
        """Marks all standing alarms and incidents as due, since the settings may have changed."""
        if self._store.fact("first start") is None:
            self._store.set_fact("first start", now)
        self._execute("UPDATE cases SET due = ? WHERE cleared_at IS NULL", (now,))
        self._execute("UPDATE incidents SET due = ?", (now,))

    def record(self, event: Alarm | Contribution, written_at: float, now: float) -> None:
        if self._takes_replays or not event.replayed or self._records.get(event.id):
            self._records.record(event, written_at, now)

    def advance(self, now: float) -> bool:
        """Reviews a batch of the alarms and incidents that are due. True if more may be due."""
        records = self._records.where("due <= ? ORDER BY due LIMIT ?", now, _MOST_AT_ONCE)
        for alarm in records:
            self._review_alarm(alarm, now)
        rows = self._execute(
            "SELECT * FROM incidents WHERE due <= ? ORDER BY due, rowid LIMIT ?",
            (now, _MOST_AT_ONCE),
        ).fetchall()
        for row in rows:
            self._review_incident(row, now)
        return _MOST_AT_ONCE in (len(records), len(rows))

    def standing(self, destination: str, now: float, page: int) -> Iterator[list[IncidentNotice]]:
        """The open incidents whose opening has gone out. Each page is read when it is asked for."""
        after = ""
        while rows := self._execute(
            "SELECT * FROM incidents WHERE destination = ?1 AND id > ?2 AND told IS NOT NULL"
            " AND NOT EXISTS (SELECT 1 FROM outbox WHERE outbox.destination = ?1"
            " AND incident = incidents.id AND step = 'opened') ORDER BY id LIMIT ?3",
            (destination, after, page),
        ).fetchall():
            after = rows[-1]["id"]
            yield [
                IncidentNotice.of(row["id"], "updated", now, row["opened_at"], self._members(row))
                for row in rows
            ]

    def counts(self) -> dict[str, int]:
        """The open incidents of each destination."""
        return dict(self._execute("SELECT destination, count(*) FROM incidents GROUP BY 1"))

    def resolve(self, name: str, resolution: str, now: float) -> int:
        """Closes the standing alarm or alarms of this id or incident, and returns how many."""
        records = self._records.where(
            "cleared_at IS NULL"
            " AND (id = ?1 OR id IN (SELECT alarm FROM members WHERE incident = ?1))",
            name,
        )
        for alarm in records:
            self._records.close(alarm, resolution, now, now)
        return len(records)

    def abandon(self, destination: str) -> None:
        for table in ("incidents", "members"):
            self._execute(f"DELETE FROM {table} WHERE destination = ?", (destination,))

    def _review_alarm(self, alarm: AlarmRecord, now: float) -> None:
        later: list[float] = []
        if alarm.stands and alarm.replayed:
            if (end := alarm.written_at + _REPLAY_LIFE_S) <= now:
                alarm = self._records.close(
                    alarm, "Nothing has come of this replay for a day.", end, now
                )
            else:
                later.append(end)
        told = dict(
            self._execute("SELECT destination, incident FROM members WHERE alarm = ?", (alarm.id,))
        )
        for destination, incident in told.items():
            self._mark_due(destination, incident, now)
        for each in self._settings.destinations_of(alarm):
            if each.name in told:
                continue
            if not self._may_page(alarm, now):
                if alarm.stands and (quiet := self._settings.quiet_until(alarm, now)):
                    later.append(quiet)
            elif (ready := self._ready_at(alarm, each)) > now:
                later.append(ready)
            else:
                self._add_to_incident(alarm, each, now)
        self._execute("UPDATE cases SET due = ? WHERE id = ?", (min(later, default=None), alarm.id))

    def _may_page(self, alarm: AlarmRecord, now: float) -> bool:
        """A cleared alarm pages too, unless it ended in a quiet time or before the first start."""
        if alarm.cleared_at is not None:
            now = alarm.cleared_at
            if now < self._store.fact("first start"):
                return False
        return not alarm.acknowledged and not self._settings.quiet_until(alarm, now)

    def _ready_at(self, alarm: AlarmRecord, destination: Destination) -> float:
        for_others = self._settings.group_wait if CHANNELS[destination.type].groups_alarms else 0.0
        for_causes = _CONTRIBUTION_WAIT_S if alarm.kind == "fault" and not alarm.causes else 0.0
        return alarm.arrived_at + max(for_others, for_causes)

    def _add_to_incident(self, alarm: AlarmRecord, destination: Destination, now: float) -> None:
        """Joins an open incident that began at about the same time, or else opens one."""
        name, group = destination.name, _Group(alarm.group_key, alarm.began, [alarm])
        if CHANNELS[destination.type].groups_alarms and self._settings.group_within:
            group = self._fleet_silence(alarm, destination, now) or self._plant_group(
                alarm, destination, now
            )
        key = group.incident
        if key is None:
            key = _incident_id(min(group.members, key=lambda each: (each.began, each.id)).id)
            self._execute(
                "INSERT INTO incidents VALUES (?, ?, ?, ?, ?, NULL, NULL)",
                (name, key, group.key, group.began, now),
            )
        for member in group.members:
            self._execute("INSERT INTO members VALUES (?, ?, ?)", (member.id, name, key))
        self._mark_due(name, key, now)

    def _plant_group(self, alarm: AlarmRecord, destination: Destination, now: float) -> _Group:
        within = self._settings.group_within
        together = (alarm.group_key, alarm.began - within, alarm.began + within)
        incident = self._joinable_incident(destination.name, *together)
        members = self._untold(destination, now, "family = ? AND began BETWEEN ? AND ?", *together)
        if incident:
            members = [each for each in members if abs(each.began - incident["began"]) <= within]
        others = [each for each in members if each.id != alarm.id]
        return _Group(
            alarm.group_key, alarm.began, [alarm, *others], incident["id"] if incident else None
        )

    def _fleet_silence(
        self, alarm: AlarmRecord, destination: Destination, now: float
    ) -> _Group | None:
        """Many plants that fall silent together have one cause, such as a feed or a network.

        This goes by the notifier's clock, since those of different plants need not agree.
        """
        if not alarm.is_live_silence:
            return None
        since = alarm.arrived_at - self._settings.group_within
        incident = self._joinable_incident(destination.name, _FLEET_SILENCE, since, math.inf)
        recent = f"{_LIVE_SILENCES} AND json_extract(cases.body, '$.arrived_at') >= ?"
        if incident is None:
            (plants,) = self._execute(
                "SELECT count(DISTINCT family) FROM cases"
                f" WHERE (cleared_at IS NULL OR due NOT NULL) AND {recent}",
                (since,),
            ).fetchone()
            if plants < self._settings.group_plants:
                return None
        others = [a for a in self._untold(destination, now, recent, since) if a.id != alarm.id]
        return _Group(_FLEET_SILENCE, now, [alarm, *others], incident["id"] if incident else None)

    def _untold(
        self, destination: Destination, now: float, condition: str, *values: object
    ) -> list[AlarmRecord]:
        """The alarms that meet an SQL condition, and that the destination has yet to get."""
        found = self._records.where(
            f"{condition} AND (cleared_at IS NULL OR due NOT NULL)"
            " AND NOT EXISTS (SELECT 1 FROM members WHERE alarm = id AND destination = ?)",
            *values,
            destination.name,
        )
        return [
            each
            for each in found
            if destination in self._settings.destinations_of(each) and self._may_page(each, now)
        ]

    def _joinable_incident(
        self, destination: str, group_key: str, earliest: float, latest: float
    ) -> sqlite3.Row | None:
        """A new alarm must not hide in an incident that someone has acknowledged."""
        rows: list[sqlite3.Row] = self._execute(
            "SELECT * FROM incidents INDEXED BY incidents_family"
            " WHERE destination = ? AND family = ? AND began BETWEEN ? AND ? ORDER BY began",
            (destination, group_key, earliest, latest),
        ).fetchall()
        return next((row for row in rows if not is_acknowledged(self._members(row))), None)

    def _review_incident(self, row: sqlite3.Row, now: float) -> None:
        where, records = (row["destination"], row["id"]), self._members(row)
        told = NotifiedState(**json.loads(row["told"])) if row["told"] else None
        due = None
        while upcoming := next_step(records, told, self._settings, now):
            step, at = upcoming
            if at > now:
                due = at
                break
            self._outbox.add(
                where[0], IncidentNotice.of(row["id"], step, now, row["opened_at"], records)
            )
            if step == "resolved":
                self._execute("DELETE FROM incidents WHERE destination = ? AND id = ?", where)
                return
            told = NotifiedState.of(records, now, told)
        self._execute(
            "UPDATE incidents SET due = ?, told = ? WHERE destination = ? AND id = ?",
            (due, told and json.dumps(asdict(told)), *where),
        )

    def _members(self, incident: sqlite3.Row) -> list[AlarmRecord]:
        return self._records.where(
            "id IN (SELECT alarm FROM members WHERE destination = ? AND incident = ?)",
            incident["destination"],
            incident["id"],
        )

    def _mark_due(self, destination: str, incident: str, now: float) -> None:
        self._execute(
            "UPDATE incidents SET due = ? WHERE destination = ? AND id = ?",
            (now, destination, incident),
        )


def _incident_id(alarm_id: str) -> str:
    """The id of its first alarm, so that a notifier that lost its state finds the same id."""
    if re.fullmatch(r"[\w-]{1,64}", alarm_id, re.ASCII):
        return alarm_id
    return hashlib.sha256(alarm_id.encode()).hexdigest()[:24]
