"""Tells a link that repeats its last value from a clipped noon and from a night of zeros."""

import math
from dataclasses import dataclass

from knm.alarms.findings import Clear, Decision, Raise, Standing
from knm.config.lengths import format_duration
from knm.solar.profile import DARK, HOUR_NS, DiurnalProfile

STUCK = "frozen"

_AT_PEAK = 0.9
_LEAST_VALUE = 0.03  # of the peak; standby readings lie below
_LONGEST_PLATEAU_NS = 10 * HOUR_NS
_NO_DAY_IS_LONGER_NS = 20 * HOUR_NS
_DARK_NS = HOUR_NS
_DAYLIGHT_NS = 2 * HOUR_NS
_LIGHT_MOVED = 0.2
_FEWEST_REPEATS = 3


@dataclass(slots=True)
class StaleValueCheck:
    value: float | None = None
    since_ns: int = 0
    repeats: int = 0
    dark_ns: int = 0
    least_light: float = 0.0
    most_light: float = 0.0

    def doubts(self, value: float, time_ns: int, diary: DiurnalProfile) -> bool:
        """Whether a value may be a stale copy. A plateau at the peak, by day, is clipping."""
        if not self.is_repeat(value) or value <= _LEAST_VALUE * diary.peak:
            return False
        clipped = value >= _AT_PEAK * diary.peak and not diary.share(time_ns, best=True) < 0.5
        return (
            self.dark_ns >= _DARK_NS or not clipped or time_ns - self.since_ns > _LONGEST_PLATEAU_NS
        )

    def update(
        self,
        key: str,
        alarms: Standing,
        name: str,
        value: float,
        time_ns: int,
        span_ns: int,
        light: float,
        diary: DiurnalProfile,
    ) -> Decision | None:
        """`light` is a share of full sun that does not rest on `value`; NaN if there is none."""
        if not self.is_repeat(value):
            self.value, self.since_ns, self.repeats, self.dark_ns = value, time_ns, 0, 0
            self.least_light, self.most_light = 1.0, 0.0
            return Clear(key, f"{name} is moving again.") if key in alarms else None
        self.repeats += 1
        if key in alarms or value <= _LEAST_VALUE * diary.peak:
            return None
        if not math.isnan(light):
            self.dark_ns += span_ns * (light < DARK)
            self.least_light = min(self.least_light, light)
            self.most_light = max(self.most_light, light)
        held_ns = time_ns - self.since_ns
        moved = self.most_light - self.least_light > _LIGHT_MOVED
        if self.repeats < _FEWEST_REPEATS:
            return None
        if self.dark_ns >= _DARK_NS or held_ns >= _NO_DAY_IS_LONGER_NS:
            cause = "into the night: its link or logger repeats the last value"
        elif moved and held_ns >= _DAYLIGHT_NS and value < _AT_PEAK * diary.peak:
            cause = "while the light changed: a link repeats the last value, or a limit holds it"
        else:
            return None
        held = format_duration(held_ns * 1e-9)
        summary = f"{name} has stayed at {value:.6g} for {held}, {cause}."
        return Raise(
            key=key, kind="stuck", severity="warning", summary=summary, began_ns=self.since_ns
        )

    def is_repeat(self, value: float) -> bool:
        # The mean of equal rows is equal only up to rounding.
        return self.value is not None and math.isclose(value, self.value, rel_tol=1e-11)
