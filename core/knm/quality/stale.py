"""Tells a link that repeats its last value from a clipped noon and from a night of zeros."""

from dataclasses import dataclass

from knm.alarms.findings import Clear, Raise, Standing
from knm.arrays import HOUR_NS, NS_PER_S
from knm.config.lengths import format_duration
from knm.solar.profile import DARK, DiurnalProfile

_AT_PEAK = 0.9  # of the peak, like the next two
_STANDBY = 0.03
_DUSK_VALUE = 0.2  # many small inverters keep their last value through the night
_LONGEST_PLATEAU_NS = 10 * HOUR_NS
_NO_DAY_IS_LONGER_NS = 20 * HOUR_NS
_LIGHT_MOVED = 0.2
_DAYLIGHT_HOURS = 2.0
_FEWEST_REPEATS = 3


@dataclass(slots=True)
class StaleValueCheck:
    value: float | None = None
    since_ns: int = 0
    repeats: int = 0
    dark_hours: float = 0.0
    unfit_hours: float = 0.0  # of daylight that the value does not go with

    def update(
        self, value: float, time_ns: int, hours: float, light: float, capped: bool, peak: float
    ) -> bool:
        """Returns whether the value is a repeat. `light` is a share of full sun, or NaN.

        A value that can be `capped` may lie under the light, as a limit would hold it there.
        """
        # The mean of equal rows is equal only up to rounding.
        if self.value is None or not abs(value - self.value) <= 1e-11 * abs(value):
            self.value, self.since_ns, self.repeats = value, time_ns, 0
            self.dark_hours = self.unfit_hours = 0.0
            return False
        self.repeats += 1
        if peak and value > _STANDBY * peak:
            above = value / peak - light
            at_dusk = value < _DUSK_VALUE * peak
            self.dark_hours += hours * (light < DARK)
            self.unfit_hours += hours * (
                (above > 2 * _LIGHT_MOVED) or (-above > _LIGHT_MOVED and (at_dusk or not capped))
            )
        return True

    def doubts(self, time_ns: int, profile: DiurnalProfile) -> bool:
        """Whether the last value may be a stale copy. A plateau at the peak by day is clipping."""
        if self.repeats < 2 or self.value is None or self.value <= _STANDBY * profile.peak:
            return False
        clipped = self.value >= _AT_PEAK * profile.peak and not self.dark_hours
        return not clipped or time_ns - self.since_ns > _LONGEST_PLATEAU_NS

    def decide(
        self, key: str, name: str, time_ns: int, peak: float, alarms: Standing
    ) -> Raise | Clear | None:
        if key in alarms:
            return None if self.repeats else Clear(key, f"{name} is moving again.")
        if self.repeats < _FEWEST_REPEATS or self.value is None or self.value <= _STANDBY * peak:
            return None
        held_ns = time_ns - self.since_ns
        if (
            self.dark_hours >= 1 and self.value >= _DUSK_VALUE * peak
        ) or held_ns >= _NO_DAY_IS_LONGER_NS:
            when = "into the night"
        elif self.unfit_hours >= _DAYLIGHT_HOURS and self.value < _AT_PEAK * peak:
            when = "while the light changed"
        else:
            return None
        held = format_duration(held_ns / NS_PER_S)
        summary = (
            f"{name} has stayed at {self.value:.6g} for {held}, {when}: "
            "its link or logger repeats the last value."
        )
        return Raise(
            key=key, kind="stuck", severity="warning", summary=summary, began_ns=self.since_ns
        )
