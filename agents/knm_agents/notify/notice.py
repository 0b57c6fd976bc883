"""A message to a destination about one step of an incident."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Literal, Self, TypeAlias

from knm.events import SEVERITIES, Severity
from knm_agents.notify.alarm_records import AlarmRecord

Step: TypeAlias = Literal["opened", "updated", "acknowledged", "resolved"]

_ALARMS_LISTED = 20


@dataclass(frozen=True, slots=True, kw_only=True)
class IncidentNotice:
    """It holds the incident's whole state, so the newest one supersedes the others."""

    incident: str
    step: Step
    at: float  # Unix seconds on the wall clock
    opened_at: float
    began: float  # the earliest onset, on the data's clock
    streams: int  # that are or were in alarm
    streams_standing: int
    alarms: int
    plants: int = 1
    records: list[AlarmRecord]  # the worst first; at most `_ALARMS_LISTED`

    @classmethod
    def of(
        cls, incident: str, step: Step, at: float, opened_at: float, records: list[AlarmRecord]
    ) -> Self:
        def order(alarm: AlarmRecord) -> tuple[bool, int, str, str]:
            return not alarm.stands, -SEVERITIES.index(alarm.severity), alarm.stream, alarm.id

        return cls(
            incident=incident,
            step=step,
            at=at,
            opened_at=opened_at,
            began=min(alarm.began for alarm in records),
            streams=len({(alarm.plant, alarm.stream) for alarm in records}),
            streams_standing=len({(a.plant, a.stream) for a in records if a.stands}),
            plants=len({alarm.plant for alarm in records}),
            alarms=len(records),
            records=sorted(records, key=order)[:_ALARMS_LISTED],
        )

    @property
    def worst(self) -> AlarmRecord:
        return self.records[0]

    @property
    def severity(self) -> Severity:
        return self.worst.severity

    @property
    def rank(self) -> int:
        """Its place in a queue, lowest first: the gravest, and of those the bad news."""
        is_relief = self.step in ("acknowledged", "resolved")
        return 2 * SEVERITIES[::-1].index(self.severity) + is_relief

    @property
    def id(self) -> str:
        """The same on every try. An incident is opened and resolved once, so those need no time."""
        at = None if self.step in ("opened", "resolved") else self.at
        return hashlib.sha256(json.dumps([self.incident, self.step, at]).encode()).hexdigest()[:32]

    def to_json(self) -> str:
        fields = asdict(self)
        fields["cases"] = fields.pop("records")  # the state file's name for them
        return json.dumps(fields)

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        records = [AlarmRecord.from_dict(each) for each in fields.pop("cases")]
        return cls(**fields, records=records)
