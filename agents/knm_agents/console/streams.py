"""What the console remembers of one stream: its newest status and its standing alarms."""

import re
import sys
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from knm.events import SEVERITIES, Alarm, Status, VariableRange

# Worst first: the highest severity of a standing alarm, or else the stream's state.
Condition: TypeAlias = Literal[
    "critical",
    "warning",
    "failed",
    "info",
    "learning",
    "monitoring",
    "paused",
    "context",
    "finished",
    "retired",
]
CONDITIONS: tuple[Condition, ...] = get_args(Condition)
_NEEDS_ATTENTION = CONDITIONS[: CONDITIONS.index("learning")]
_DIGITS = re.compile(r"[0-9]+")


class StreamKey(NamedTuple):
    plant: str
    stream: str
    run: str


@dataclass(slots=True, eq=False)
class StreamView:
    """Times named `_at` are when an event was written, in Unix seconds on the wall clock."""

    key: StreamKey
    status: Status = field(init=False)
    status_at: float = 0.0
    condition: Condition = "learning"
    alarms: tuple[Alarm, ...] = ()  # those that stand, most urgent first
    rank: tuple[Any, ...] = ()  # sorts the worst stream first
    text: str = ""  # what a search looks through
    uncleared: dict[str, tuple[Alarm, float]] = field(default_factory=dict)
    # The variables of the status, packed, since a console holds up to 200,000 streams.
    _names: tuple[str, ...] = ()
    _units: tuple[str, ...] = ()
    _ranges: bytes = b""

    def set_status(self, status: Status, written_at: float) -> None:
        self._names = _interned(tuple(each.name for each in status.variables))
        self._units = _interned(tuple(each.unit for each in status.variables))
        self._ranges = np.array([(each.low, each.high) for each in status.variables]).tobytes()
        plant, stream, run = self.key
        self.status = replace(status, plant=plant, stream=stream, run=run, variables=[])
        self.status_at = written_at

    def set_alarm(self, alarm: Alarm, written_at: float) -> None:
        if alarm.state == "cleared":
            self.uncleared.pop(alarm.id, None)
        else:
            self.uncleared[alarm.id] = alarm, written_at

    def update_rank(self) -> None:
        """Works out the condition and rank. The stream must have a status."""
        status = self.status
        standing = [alarm for alarm, at in self.uncleared.values() if self._stands(alarm, at)]
        self.alarms = tuple(sorted(standing, key=_urgency))
        state = status.state if status.state in CONDITIONS else "info"  # from a newer worker
        conditions: list[Condition] = [state, *(each.severity for each in standing)]
        self.condition = min(conditions, key=CONDITIONS.index)
        needs_attention = self.condition in _NEEDS_ATTENTION
        self.rank = (
            # The alarms of live plants come before those of replays.
            int(status.replayed) if needs_attention else 2,
            CONDITIONS.index(self.condition),
            _urgency(self.alarms[0])[1:] if self.alarms else (),
            _DIGITS.sub(lambda digits: digits[0].zfill(12), "\0".join(self.key).casefold()),
        )
        words = [*self.key, *(f"{each.kind} {each.summary}" for each in self.alarms)]
        self.text = " ".join(words).casefold()

    def _stands(self, alarm: Alarm, written_at: float) -> bool:
        """A worker that has lost its state never clears the alarm, but stops listing it."""
        outdated = self.status.time > alarm.time and self.status_at > written_at
        return not outdated or alarm.id in self.status.open_alarms

    def full_status(self) -> Status:
        bounds = np.frombuffer(self._ranges).reshape(-1, 2).tolist()
        ranges = [
            VariableRange(name, low, high, unit)
            for name, (low, high), unit in zip(self._names, bounds, self._units, strict=True)
        ]
        return replace(self.status, variables=ranges)

    def summary(self) -> dict[str, Any]:
        status = self.status
        return self.key._asdict() | {
            "replayed": status.replayed,
            "condition": self.condition,
            "state": status.state,
            "progress": status.progress,
            "message": status.message,
            "muted_until": status.muted_until,
            "standing_alarms": len(self.alarms),
            "alarm": self.alarms[0] if self.alarms else None,
        }


def key_of(plant: str, stream: str, run: str) -> StreamKey:
    return StreamKey(sys.intern(plant), stream, sys.intern(run))


def _urgency(alarm: Alarm) -> tuple[int, bool, float]:
    return -SEVERITIES.index(alarm.severity), alarm.acknowledged, -alarm.began


@lru_cache(maxsize=256)
def _interned(names: tuple[str, ...]) -> tuple[str, ...]:
    """Streams with the same variables share one tuple, to save memory."""
    return names
