"""What the parts of a monitor find. The tracker gives each an identity and makes it an event."""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import TypeAlias

from knm.arrays import Floats
from knm.events import Severity, Share
from knm.ingest.rows import Rows


@dataclass(slots=True, kw_only=True)
class Raise:
    """Raises the alarm named `key`, or updates it if it stands."""

    key: str
    kind: str = "fault"
    severity: Severity
    summary: str
    began_ns: int
    variables: list[Share] = field(default_factory=list)
    features: list[Share] = field(default_factory=list)
    details: dict[str, float] = field(default_factory=dict)
    cause: str = ""  # if empty, an update keeps the cause that the alarm has


@dataclass(slots=True)
class Clear:
    """Clears the alarm named `key`, if it stands."""

    key: str
    summary: str
    details: dict[str, float] = field(default_factory=dict)
    cause: str = ""


@dataclass(slots=True)
class Notice:
    """Asks for a status event."""

    reason: str
    message: str


@dataclass(slots=True)
class Progress:
    """The findings that follow were made at this row."""

    row: int
    time_ns: int


@dataclass(slots=True)
class Scored:
    frames: Rows  # with one value a variable
    norms: Floats
    ratios: Floats
    lower: float
    upper: float


Standing: TypeAlias = Container[str]  # the keys of a stream's standing alarms, always up to date
Decision: TypeAlias = Raise | Clear | Notice
Finding: TypeAlias = Decision | Progress | Scored

CHANGE = "change"  # the key of the detector's own fault alarm
NO_VALUES = "no-values"  # of the alarm for rows that come empty
NO_DATA = "no-data"  # and of the alarm for rows that do not come
