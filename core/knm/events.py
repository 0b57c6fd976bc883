"""What a monitor emits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from knm.arrays import Floats, Ints, Samples

AlarmState: TypeAlias = Literal["raised", "updated", "cleared"]
Severity: TypeAlias = Literal["info", "warning", "critical"]
StreamState: TypeAlias = Literal[
    "learning", "monitoring", "paused", "context", "finished", "failed", "retired"
]

SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
# With these causes a summary quotes one reading. A daily update may quote one at dusk, so the
# alarm's record keeps the summary that gave it its cause or its highest severity.
QUOTES_A_READING = ("outage", "late-start", "string", "loss", "shade", "snow", "curtailment")


@dataclass(slots=True, kw_only=True)
class _StreamEvent:
    type: ClassVar[str]

    plant: str
    stream: str
    run: str
    replayed: bool
    time: float  # seconds on the data's own clock
    row: int  # the last input row that the decision used, from 0

    def to_dict(self) -> dict[str, Any]:
        """The event as `--json` prints it."""
        return {"type": self.type, **_as_dict(self)}


_SCALARS = frozenset((str, float, int, bool, type(None)))


def _as_dict(record: Any) -> dict[str, Any]:
    """As `dataclasses.asdict`, whose deep copy of each number took a tenth of a back-test."""
    found = {each.name: getattr(record, each.name) for each in fields(record)}
    for name, value in found.items():
        if type(value) in _SCALARS:
            continue
        if isinstance(value, list):
            are_records = value and is_dataclass(value[0])
            found[name] = [_as_dict(each) for each in value] if are_records else value.copy()
        elif isinstance(value, (dict, np.ndarray)):
            found[name] = value.copy()
    return found


@dataclass(slots=True, kw_only=True)
class Alarm(_StreamEvent):
    """One step in an alarm's life. `id` and `revision` together identify a repeat."""

    type: ClassVar[str] = "alarm"

    id: str
    revision: int  # 0 when raised, one more with each update and with the clear
    state: AlarmState
    kind: str  # fault, stuck, no-data, ...
    severity: Severity
    summary: str
    began: float  # the estimated onset, on the clock of `time`
    details: dict[str, float] = field(default_factory=dict)  # such as expected and actual power
    acknowledged: bool = False
    muted_until: float | None = None  # Unix seconds on the wall clock
    cause: str = ""  # of a fault: outage, string, soiling, ..., or change if no more is known
    acknowledged_by: str = ""


@dataclass(slots=True)
class Share:
    """The part that one variable or feature has in an alarm."""

    name: str
    share: float
    change: str = ""  # such as "fell from 143.7 to 139.4, spread up 2.9×"


@dataclass(slots=True, kw_only=True)
class Contribution(_StreamEvent):
    """The causes of the alarm with this `id` and `revision`, largest first."""

    type: ClassVar[str] = "contribution"

    id: str
    revision: int
    variables: list[Share]
    features: list[Share] = field(default_factory=list)


@dataclass(slots=True)
class VariableRange:
    """Where a variable lay in the baseline."""

    name: str
    low: float
    high: float
    unit: str = ""  # of these and of its values in the scores, where it is not the variable's own


@dataclass(slots=True, kw_only=True)
class Status(_StreamEvent):
    """A stream's whole state. The newest one supersedes the others."""

    type: ClassVar[str] = "status"

    state: StreamState
    reason: str  # why it was sent: started, progress, learned, refitted, command, rows-lost, ...
    message: str
    method: str
    progress: float = 0.0  # of learning, 0 to 1
    sigma_opt: float | None = None
    mu: float | None = None
    sigma_hat: float | None = None
    lower: float | None = None  # the limits of the kernel norm
    upper: float | None = None
    false_alarms_per_day: float | None = None  # the budget
    caveat: str = ""  # what the baseline cannot vouch for
    variables: list[VariableRange] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)  # rows, and those set aside by cause
    open_alarms: list[str] = field(default_factory=list)
    muted_until: float | None = None


@dataclass(slots=True, kw_only=True)
class Scores(_StreamEvent):
    """The scores of consecutive windows, packed. `time` and `row` are those of the last."""

    type: ClassVar[str] = "scores"

    rows: Ints
    times: Floats
    norms: Floats
    lower: float
    upper: float
    ratios: Floats  # the deciding statistic over its limit: above 1 is outside
    names: tuple[str, ...]
    values: Samples  # windows × names: each variable's mean over the window's last frame

    def to_dicts(self) -> Iterator[dict[str, Any]]:
        """One `score` event a window, as `--json --scores` prints them."""
        columns = (self.rows, self.times, self.norms, self.ratios)
        for row, time, norm, ratio in zip(*(column.tolist() for column in columns), strict=True):
            yield {
                "type": "score",
                "plant": self.plant,
                "stream": self.stream,
                "run": self.run,
                "replayed": self.replayed,
                "time": time,
                "row": row,
                "norm": norm,
                "lower": self.lower,
                "upper": self.upper,
                "ratio": ratio if math.isfinite(ratio) else None,
            }


@dataclass(slots=True, kw_only=True)
class Day(_StreamEvent):
    """One inverter's energy on one of its plant's days.

    A loss is booked on the day on which it is told. The days before may hold it in their
    remainder, and that day's remainder is then negative. Summed over the days, the losses equal
    the alarms' final costs.
    """

    type: ClassVar[str] = "day"

    date: str  # the plant's own, such as 2022-07-01
    began: float  # the start of that day and of its curves, on the clock of `time`
    unit: str  # kWh where it is known, or else the power's name followed by ·h
    power_unit: str  # kW where it is known, or else empty
    energy: float
    expected_energy: float | None = None  # over the times that have data
    lost: dict[str, float] = field(default_factory=dict)  # by cause
    remainder: float = 0.0  # expected less actual less the losses
    availability: float | None = None  # 1 less the share that outages and late starts took
    missing: float = 0.0  # the share of the day's expected energy in times with no data
    insolation: float | None = None  # kWh/m²
    power: list[float | None] = field(default_factory=list)  # 48 half-hour means; None is a gap
    expected_power: list[float | None] = field(default_factory=list)
    degradation: float | None = None  # a share a year, once there are two years
    degradation_uncertainty: float | None = None


Event: TypeAlias = Alarm | Contribution | Status | Scores | Day
