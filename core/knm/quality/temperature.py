"""Vets the temperature that an inverter is judged by, and stands in for a faulty or missing one."""

from dataclasses import dataclass

from knm.alarms.findings import Notice
from knm.solar.observation import Irradiance, Temperature
from knm.solar.profile import DAY_NS, HOUR_NS

_DAYLIGHT = 0.1  # of full sun, like the next
_LIGHT_MOVED = 0.2
_STILL = 0.5  # kelvin, like the next
_LEAP = 35.0
_MEMORY_NS = 8 * HOUR_NS  # of daylight
_OUTDATED_NS = 3 * DAY_NS
_TOLD_AFTER_NS = 2 * HOUR_NS  # of daylight


@dataclass(slots=True)
class TemperatureCheck:
    air: float | None = None  # by day, of late
    air_ns: int = 0
    held: float = 0.0  # the reading has kept close to this since `held_ns`
    held_ns: int = 0
    least_light: float = 1.0
    most_light: float = 0.0
    doubted_ns: int = 0

    def vet(
        self,
        read: Temperature | None,
        last: Temperature,
        sun: Irradiance,
        time_ns: int,
        span_ns: int,
    ) -> tuple[Temperature, Notice | None]:
        """The temperature to judge by. `last` is the one that this gave before."""
        if not sun.proven:
            return read or last, None
        estimate = last
        if self.air is not None:
            estimate = Temperature(self.air + last.warming(sun), last.of_module)
        if read is None:
            return estimate, None
        air, was_told = read.celsius - read.warming(sun), self.doubted_ns >= _TOLD_AFTER_NS
        usual = air if self.air is None or time_ns - self.air_ns > _OUTDATED_NS else self.air
        if self._is_stuck(read, sun, time_ns) or abs(air - usual) > _LEAP:
            self.doubted_ns += span_ns * (sun.share >= _DAYLIGHT)
            if was_told or self.doubted_ns < _TOLD_AFTER_NS:
                return estimate, None
            message = f"The temperature of {read.celsius:.0f} °C is not believed, and is estimated."
            return estimate, Notice("variables", message)
        if sun.share >= _DAYLIGHT and self.held_ns == time_ns:
            self.air, self.air_ns = usual + (air - usual) * min(span_ns / _MEMORY_NS, 1), time_ns
        self.doubted_ns = 0
        return read, Notice("variables", "The temperature is used again.") if was_told else None

    def _is_stuck(self, read: Temperature, sun: Irradiance, time_ns: int) -> bool:
        """Modules warm and cool with the light. The air need not."""
        if abs(read.celsius - self.held) > _STILL or not self.held_ns:
            self.held, self.held_ns = read.celsius, time_ns
            self.least_light = self.most_light = sun.share
        self.least_light = min(self.least_light, sun.share)
        self.most_light = max(self.most_light, sun.share)
        moved = self.most_light - self.least_light > _LIGHT_MOVED
        return read.of_module and moved and time_ns - self.held_ns >= HOUR_NS
