"""One step of an incident, as a destination is told of it."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Literal, TypeAlias

from knm.events import SEVERITIES, Severity
from knm_agents.notify.cases import Case

Step: TypeAlias = Literal["opened", "updated", "acknowledged", "resolved"]

_CASES_LISTED = 20


@dataclass(frozen=True, slots=True, kw_only=True)
class Notice:
    """It holds the incident's whole state, so the newest one supersedes the others."""

    incident: str
    step: Step
    at: float  # Unix seconds on the wall clock
    opened_at: float
    began: float  # the earliest onset, on the data's clock
    streams: int  # that are or were in alarm
    streams_standing: int
    alarms: int
    cases: list[Case]  # the worst first; at most `_CASES_LISTED`

    @classmethod
    def of(
        cls, incident: str, step: Step, at: float, opened_at: float, cases: list[Case]
    ) -> "Notice":
        ranked = sorted(
            cases,
            key=lambda case: (
                not case.stands,
                -SEVERITIES.index(case.severity),
                case.stream,
                case.id,
            ),
        )
        return cls(
            incident=incident,
            step=step,
            at=at,
            opened_at=opened_at,
            began=min(case.began for case in cases),
            streams=len({case.stream for case in cases}),
            streams_standing=len({case.stream for case in cases if case.stands}),
            alarms=len(cases),
            cases=ranked[:_CASES_LISTED],
        )

    @property
    def worst(self) -> Case:
        return self.cases[0]

    @property
    def severity(self) -> Severity:
        return self.worst.severity

    @property
    def id(self) -> str:
        """The same on every try. An incident is opened and resolved once, so those need no time."""
        at = None if self.step in ("opened", "resolved") else self.at
        return hashlib.sha256(json.dumps([self.incident, self.step, at]).encode()).hexdigest()[:32]

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Notice":
        fields = json.loads(text)
        return cls(**fields | {"cases": [Case.from_dict(each) for each in fields["cases"]]})
