"""A stream's identity and standing alarms: makes findings into events."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any

from knm.alarms.findings import Clear, Raise
from knm.arrays import NS_PER_S
from knm.events import SEVERITIES, Alarm, Contribution, Event


@dataclass(slots=True)
class AlarmTracker:
    """The one place that knows which of a stream's alarms stand."""

    plant: str
    stream: str
    run: str
    replayed: bool
    row: int = 0  # where the next event is dated
    time_ns: int = 0
    alarms_raised: int = 0
    standing: dict[str, Alarm] = field(default_factory=dict)  # by key, as last sent
    muted_until: float | None = None

    def header(self) -> dict[str, Any]:
        """The fields that every event has."""
        return {
            "plant": self.plant,
            "stream": self.stream,
            "run": self.run,
            "replayed": self.replayed,
            "time": self.time_ns / NS_PER_S,
            "row": self.row,
        }

    def raise_or_update(self, decision: Raise) -> list[Event]:
        if decision.key in self.standing:
            # A graver alarm needs a fresh look, so it is no longer acknowledged.
            before = self.standing[decision.key]
            graver = SEVERITIES.index(decision.severity) > SEVERITIES.index(before.severity)
            alarm = self.revise(
                decision.key,
                severity=decision.severity,
                summary=decision.summary,
                details=decision.details,
                acknowledged=before.acknowledged and not graver,
                acknowledged_by="" if graver else before.acknowledged_by,
                cause=decision.cause or before.cause,
            )
        else:
            alarm = self.standing[decision.key] = Alarm(
                **self.header(),
                id=self._next_id(decision.key),
                revision=0,
                state="raised",
                kind=decision.kind,
                severity=decision.severity,
                summary=decision.summary,
                began=decision.began_ns / NS_PER_S,
                details=decision.details,
                muted_until=self.muted_until,
                cause=decision.cause or ("change" if decision.kind == "fault" else ""),
            )
        if not decision.variables:
            return [alarm]
        contribution = Contribution(
            **self.header(),
            id=alarm.id,
            revision=alarm.revision,
            variables=decision.variables,
            features=decision.features,
        )
        return [alarm, contribution]

    def clear(self, decision: Clear) -> list[Event]:
        if decision.key not in self.standing:
            return []
        before = self.standing[decision.key]
        alarm = self.revise(
            decision.key,
            state="cleared",
            summary=decision.summary,
            details=decision.details or before.details,
            cause=decision.cause or before.cause,
        )
        del self.standing[decision.key]
        return [alarm]

    def clear_all(self, summary: str, keys: list[str] | None = None) -> list[Event]:
        chosen = list(self.standing) if keys is None else keys
        return [event for key in chosen for event in self.clear(Clear(key, summary))]

    def revise(self, key: str, **changes: Any) -> Alarm:
        before = self.standing[key]
        fields = self.header()
        fields.update({"state": "updated", "muted_until": self.muted_until}, **changes)
        self.standing[key] = replace(before, revision=before.revision + 1, **fields)
        return self.standing[key]

    def _next_id(self, key: str) -> str:
        """From the data alone, so that an alarm raised again after a crash has the same id."""
        self.alarms_raised += 1
        identity = [self.plant, self.stream, self.run, key, self.time_ns, self.alarms_raised]
        return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:24]
