"""What the console remembers of one stream: its newest status and its standing alarms."""

import re
import sys
import time
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from knm.config.lengths import format_duration
from knm.events import SEVERITIES, Alarm, Status, VariableRange
from knm.messages import LIVE_RUN
from knm.solar.columns import units_of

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
_FAILED_ENDINGS = ("failed", "too-little-data")
_SILENCE = "No rows have come for "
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
    _ended_badly: bool = False  # which a later status, after a command, no longer says
    _silent_since: float | None = None
    # The variables of the status, packed, since a console holds up to 200,000 streams.
    _names: tuple[str, ...] = ()
    _units: tuple[str, ...] = ()
    _ranges: bytes = b""

    @classmethod
    def gone(cls, key: StreamKey, time_s: float) -> "StreamView":
        """Stands in for a stream that only the archive knows."""
        view, message = cls(key), "Kafka no longer holds this stream. Its history is archived."
        header: dict[str, Any] = {"replayed": key.run != LIVE_RUN, "time": time_s, "row": 0}
        status = Status(
            **key._asdict(),
            **header,
            state="retired",
            reason="archived",
            message=message,
            method="",
        )
        view.set_status(status, 0.0)
        view.update_rank()
        return view

    def set_status(self, status: Status, written_at: float) -> None:
        has_failed = self._ended_badly or status.reason in _FAILED_ENDINGS
        self._ended_badly = has_failed and status.state == "finished"
        self._names = _interned(tuple(each.name for each in status.variables))
        self._units = _interned(tuple(each.unit for each in status.variables))
        self._ranges = np.array([(each.low, each.high) for each in status.variables]).tobytes()
        plant, stream, run = self.key
        self.status = replace(status, plant=plant, stream=stream, run=run, variables=[])
        self.status_at = written_at

    def set_alarm(self, alarm: Alarm, written_at: float) -> None:
        if alarm.state == "raised" and alarm.summary.startswith(_SILENCE):
            self._silent_since = written_at - (alarm.time - alarm.began)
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
        conditions: list[Condition] = [
            "failed" if self._ended_badly else state,
            *(each.severity for each in standing),
        ]
        self.condition = min(conditions, key=CONDITIONS.index)
        needs_attention = self.condition in _NEEDS_ATTENTION
        self.rank = (
            # The alarms of live plants come before those of replays.
            int(status.replayed) if needs_attention else 2,
            CONDITIONS.index(self.condition),
            _urgency(leading)[1:] if (leading := self.leading_alarm) else (),
            _DIGITS.sub(lambda digits: digits[0].zfill(12), "\0".join(self.key).casefold()),
        )
        words = [*self.key, *(f"{each.kind} {each.cause} {each.summary}" for each in self.alarms)]
        self.text = " ".join(words).casefold()

    @property
    def leading_alarm(self) -> Alarm | None:
        """The most urgent one that nobody has acknowledged, or else the most urgent of all."""
        return min(self.alarms, key=lambda each: each.acknowledged, default=None)

    def muted_until(self, now: float) -> float | None:
        """A worker has no wall clock, so its status still names a mute that has ended."""
        until = self.status.muted_until
        return until if until is not None and until > now else None

    def up_to_date(self, alarm: Alarm) -> Alarm:
        """A silence is told once, when it is found, and has grown since."""
        if alarm.replayed or self._silent_since is None or not alarm.summary.startswith(_SILENCE):
            return alarm
        silent_s = max(time.time() - self._silent_since, alarm.time - alarm.began)
        return replace(alarm, summary=f"{_SILENCE}{format_duration(round(silent_s))}.")

    def power(self) -> dict[str, str] | None:
        """The name and unit of a solar stream's power, which is its first variable."""
        if not any(self._units):
            return None
        return {"name": self._names[0], "unit": units_of(self._names[0])[0]}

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
        status, alarms = self.status, [self.up_to_date(each) for each in self.alarms]
        return self.key._asdict() | {
            "replayed": status.replayed,
            "condition": self.condition,
            "state": status.state,
            "progress": status.progress,
            "message": status.message,
            "reason": status.reason,
            "muted_until": self.muted_until(time.time()),
            "standing_alarms": len(self.alarms),
            "alarm": alarms[0] if alarms else None,
            "unacknowledged": next((each for each in alarms if not each.acknowledged), None),
        }


def key_of(plant: str, stream: str, run: str) -> StreamKey:
    return StreamKey(sys.intern(plant), stream, sys.intern(run))


def _urgency(alarm: Alarm) -> tuple[int, bool, float]:
    return -SEVERITIES.index(alarm.severity), alarm.acknowledged, -alarm.began


@lru_cache(maxsize=256)
def _interned(names: tuple[str, ...]) -> tuple[str, ...]:
    """Streams with the same variables share one tuple, to save memory."""
    return names
