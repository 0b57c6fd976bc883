"""A plant's thermometer: whether it is believed, and what stands in for it when it is not."""

from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import Floats
from knm.solar.history import History

FULL_SUN_WARMING = 25.0  # of a module over the air, in kelvin, like the next two
_STILL = 1.0
_LEAP = 25.0
_DAYLIGHT = 0.02  # of full sun, like the next
_LIGHT_MOVED = 0.3
_LONGEST_LEAP = 3  # days; after that, a temperature that moves is taken as it is


@dataclass(slots=True)
class Thermometer:
    of_module: bool
    fahrenheit: bool
    history: History = field(default_factory=History)
    air: float | None = None  # by day, of late
    today: float | None = None  # the air by day, on the last day closed, if it was believed
    days_doubted: int = 0

    def celsius(self, values: Floats) -> Floats:
        celsius = (values - 32) / 1.8 if self.fahrenheit else values - 273.15 * (values > 200)
        return np.where((celsius > -60) & (celsius < 120), celsius, np.nan)

    def air_of(self, celsius: Floats, sun: Floats) -> Floats:
        """NaN where it is not believed. `sun` is a share of full sun."""
        air = celsius - FULL_SUN_WARMING * sun if self.of_module else celsius
        if self.days_doubted:
            return np.full(len(air), np.nan)
        return air if self.air is None else np.where(np.abs(air - self.air) < _LEAP, air, np.nan)

    def close_day(self, day: int, sun: Floats) -> list[Notice]:
        """`sun` is the day's curve of light. Modules warm and cool with it; the air need not."""
        curve, was_doubted = self.history.curve(), self.days_doubted
        lit, self.today = (sun > _DAYLIGHT) & ~np.isnan(curve), None
        if not lit.any():
            lit, sun = ~np.isnan(curve) & ~np.isnan(sun), np.fmax(sun, 0)
        if lit.any():
            read, light = curve[lit], sun[lit]
            air = float((read - FULL_SUN_WARMING * light * self.of_module).mean())
            stuck = self.of_module and np.ptp(read) < _STILL and np.ptp(light) > _LIGHT_MOVED
            leapt = self.air is not None and abs(air - self.air) > _LEAP
            if stuck or (leapt and (was_doubted < _LONGEST_LEAP or np.ptp(read) < _STILL)):
                self.days_doubted += 1
            else:
                self.days_doubted, self.today = 0, air
                self.air = air if self.air is None or leapt else (self.air + air) / 2
        self.history.close_day(day, sound=not self.days_doubted)
        if bool(was_doubted) == bool(self.days_doubted):
            return []
        if was_doubted:
            return [Notice("variables", "The temperature is used again.")]
        message = (
            f"The temperature of {np.nanmean(curve):.0f} °C is not believed, and is estimated."
        )
        return [Notice("variables", message)]
