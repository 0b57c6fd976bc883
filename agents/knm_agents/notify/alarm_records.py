"""The latest state of each alarm. Repeated and reordered events do not change it."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from knm.alarms.findings import NO_DATA
from knm.events import SEVERITIES, Alarm, Contribution, Severity, Share
from knm_agents.notify.store import Store

_LONGEST_TEXT = 1000
_CAUSES_KEPT = 5
_DETAILS_KEPT = 20
# A worker can repeat an event as long as the samples topic keeps its rows. This is longer.
_REMEMBERED_S = 14 * 86_400.0


@dataclass(slots=True, kw_only=True)
class AlarmRecord:
    """Stored as JSON under these field names. Times that end in `_at` are on the wall clock."""

    id: str
    revision: int
    plant: str
    stream: str
    run: str
    replayed: bool
    kind: str
    cause: str = ""
    severity: Severity  # once cleared, the highest that it had
    peak: Severity
    summary: str
    began: float
    details: dict[str, float] = field(default_factory=dict)
    acknowledged: bool = False
    muted_until: float | None = None
    arrived_at: float  # when the notifier first read of it, or of its rise from `info`
    written_at: float  # of its newest event
    cleared_at: float | None = None
    resolution: str = ""
    causes: list[Share] = field(default_factory=list)

    @property
    def stands(self) -> bool:
        return self.cleared_at is None

    @property
    def group_key(self) -> str:
        """Alarms with the same key may share an incident."""
        return json.dumps([self.plant, self.run, self.replayed, self.kind])

    @property
    def known_cause(self) -> str:
        """Empty if no more is known than that something changed."""
        return "" if self.cause == "change" else self.cause

    @property
    def is_live_silence(self) -> bool:
        return self.kind == NO_DATA and not self.replayed

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "AlarmRecord":
        return replace(cls(**fields), causes=[Share(**each) for each in fields["causes"]])


def highest_severity(severities: Iterable[Severity]) -> Severity:
    return max(severities, key=SEVERITIES.index, default="info")


class AlarmRecords:
    """The tables `cases` and `causes`. Change them only inside a transaction."""

    def __init__(self, store: Store) -> None:
        self._execute = store.execute

    def where(self, condition: str, *values: object) -> list[AlarmRecord]:
        rows = self._execute(
            "SELECT cases.body, causes.body FROM cases LEFT JOIN causes USING (id) "
            f"WHERE {condition}",
            values,
        )
        return [
            AlarmRecord.from_dict(json.loads(alarm) | {"causes": json.loads(causes or "[]")})
            for alarm, causes in rows
        ]

    def get(self, alarm_id: str) -> AlarmRecord | None:
        return next(iter(self.where("id = ?", alarm_id)), None)

    def record(self, event: Alarm | Contribution, written_at: float, now: float) -> None:
        if isinstance(event, Contribution):
            self._save_causes(event, now)
            return
        before = self.get(event.id)
        if before and (event.revision <= before.revision or not before.stands):
            return
        details = [each for each in event.details.items() if math.isfinite(each[1])]
        began = next((each for each in (event.began, event.time) if math.isfinite(each)), 0.0)
        now_matters = before and before.peak == "info" and event.severity != "info"
        alarm = AlarmRecord(
            id=event.id,
            revision=event.revision,
            plant=event.plant[:_LONGEST_TEXT],
            stream=event.stream[:_LONGEST_TEXT],
            run=event.run[:_LONGEST_TEXT],
            replayed=event.replayed,
            kind=event.kind[:_LONGEST_TEXT],
            cause=event.cause[:_LONGEST_TEXT],
            severity=event.severity,
            peak=highest_severity([event.severity, before.peak if before else "info"]),
            summary=event.summary[:_LONGEST_TEXT],
            began=began,
            details={name[:_LONGEST_TEXT]: value for name, value in details[:_DETAILS_KEPT]},
            acknowledged=event.acknowledged,
            muted_until=event.muted_until,
            arrived_at=before.arrived_at if before and not now_matters else now,
            written_at=written_at,
        )
        if event.state == "cleared":
            last_standing = replace(alarm, summary=before.summary) if before else alarm
            self.close(last_standing, alarm.summary, written_at, now)
        else:
            self._save(alarm, now)

    def close(
        self, alarm: AlarmRecord, resolution: str, cleared_at: float, now: float
    ) -> AlarmRecord:
        alarm = replace(alarm, severity=alarm.peak, resolution=resolution, cleared_at=cleared_at)
        self._save(alarm, now)
        return alarm

    def forget_old(self, now: float) -> None:
        self._execute(
            "DELETE FROM cases WHERE cleared_at < ? AND due IS NULL AND id NOT IN ("
            " SELECT alarm FROM incidents JOIN members"
            " ON members.destination = incidents.destination AND incident = incidents.id)",
            (now - _REMEMBERED_S,),
        )
        self._execute(
            "DELETE FROM causes WHERE at < ? AND id NOT IN (SELECT id FROM cases)",
            (now - _REMEMBERED_S,),
        )

    def _save(self, alarm: AlarmRecord, now: float) -> None:
        body = json.dumps(asdict(replace(alarm, causes=[])))
        self._execute(
            "INSERT INTO cases VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET"
            " cleared_at = excluded.cleared_at, due = excluded.due, body = excluded.body",
            (alarm.id, alarm.group_key, alarm.began, alarm.cleared_at, now, body),
        )

    def _save_causes(self, contribution: Contribution, now: float) -> None:
        """Stored apart from their alarm, since they come by another topic and may come first."""
        causes = [
            asdict(Share(each.name[:_LONGEST_TEXT], each.share, each.change[:_LONGEST_TEXT]))
            for each in contribution.variables[:_CAUSES_KEPT]
            if 0 <= each.share <= 1.001
        ]
        self._execute(
            "INSERT INTO causes VALUES (?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET"
            " revision = excluded.revision, body = excluded.body"
            " WHERE excluded.revision > revision",
            (contribution.id, contribution.revision, now, json.dumps(causes)),
        )
        self._execute(
            "UPDATE cases SET due = ? WHERE id = ? AND cleared_at IS NULL", (now, contribution.id)
        )
