"""Whether snow may lie on an array: after a dark day near freezing, until it thaws or is shed."""

import math
from dataclasses import dataclass

from knm.arrays import Floats
from knm.compiled import compiled_in_place
from knm.solar.observation import Observation
from knm.solar.profile import highest

_FREEZING = 3.0  # °C by day
_DARK_DAY = 0.4  # of a clear sky
_THAW = 35.0  # degree-days above freezing
_WINTER_HOURS = 11.0  # of daylight; with no thermometer, a short day stands in for the cold
_UNMEASURED_THAW = 5.0  # degree-days a day
_SEVERAL = 0.2  # of the neighbours
_BY_DAY = 0.3  # of a clear noon
_UNLIKELY_KELVIN = 30.0  # from the usual


@dataclass(slots=True)
class SnowCover:
    thaw: float | None = None  # degree-days since it fell; None if none did
    seen: bool = False  # it has explained a loss since it fell, and may be the last to go

    @property
    def lies(self) -> bool:
        return self.thaw is not None

    def explains(
        self, observation: Observation, was_normal_today: bool, peers: int, darkest: float = 1.0
    ) -> bool:
        """Snow covers several arrays at once, and does not fall on one that is working well.

        `darkest` is the least clearness of the sky since the output ended.
        """
        dark = min(darkest, observation.sun_clearness) < _DARK_DAY
        # Falling snow lets a trickle through, which an inverter that is down would not give.
        trickle = observation.power > 0 and observation.sun_clearness < 2 * _DARK_DAY
        falling = observation.air < _FREEZING - 1 and (dark or trickle or self.seen)
        several = (
            peers < 2
            or not observation.low_peers < _SEVERAL
            or observation.sun_clearness < _DARK_DAY
        )
        explained = (self.lies or falling) and (several or self.seen) and not was_normal_today
        self.seen = self.seen or explained
        return explained

    def is_in_sight(self, observation: Observation) -> bool:
        """Whether an array has shown it. The weather alone only says that it may lie."""
        return self.seen or observation.low_peers >= _SEVERAL

    def close_day(
        self,
        air: float | None,
        mean: float | None,
        clearness: float,
        daylight_hours: float,
        normal: bool,
        produced: bool,
    ) -> None:
        """`clearness` is the day's light over a clear sky's.

        `air` is the temperature by day, and `mean` that of day and night; None with no thermometer.
        """
        cold = daylight_hours < _WINTER_HOURS if air is None else air < _FREEZING
        dark = clearness < (_DARK_DAY / 2 if air is None else _DARK_DAY)
        if cold and ((dark and not (air is None and self.lies)) or (self.seen and not self.lies)):
            self.thaw = 0.0
        elif self.thaw is not None:
            self.thaw += _UNMEASURED_THAW if mean is None else max(mean - 1, 0)
            # An array that is still covered lets a trickle through, which shows that it is cold.
            waits = air is None and (dark or (self.seen and produced)) and self.thaw < 2 * _THAW
            # While it freezes, what is left on an array can still slide over its cells.
            frozen = air is not None and mean is not None and mean < _FREEZING
            if (self.thaw > _THAW and not waits) or (normal and not frozen):
                self.thaw = None
        self.seen = self.seen and self.lies and not normal


@compiled_in_place
def mean_air(
    celsius: Floats, light: Floats, best: Floats, warming: float, usual: float
) -> tuple[float, float]:
    """By day, and over day and night, from half-hour means. Full sun adds `warming` to them."""
    least, by_day, days, total, count = _BY_DAY * highest(best), 0.0, 0, 0.0, 0
    for index in range(len(best)):
        air = celsius[index] - (0.0 if math.isnan(light[index]) else warming * light[index])
        if abs(air - usual) < _UNLIKELY_KELVIN:
            total, count = total + air, count + 1
            if best[index] > least:
                by_day, days = by_day + air, days + 1
    return by_day / days, total / count


@compiled_in_place
def light_over_best(light: Floats, best: Floats) -> float:
    """The ratio of two curves' sums by day. NaN if the light is not known then."""
    least, seen, clear = _BY_DAY * highest(best), 0.0, 0.0
    for index in range(len(best)):
        if best[index] > least and not math.isnan(light[index]):
            seen, clear = seen + light[index], clear + best[index]
    return seen / clear
