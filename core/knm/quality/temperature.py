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
_LEAST_WARMING = 0.4  # of the usual; a gale leaves more
_WARMING_RATE = 0.1  # a day
_LONGEST_LEAP = 3  # days; after that, a temperature that moves is taken as it is
_DULL_DAYS = 6  # in a row; after them, a doubt lapses, as that of a sensor under snow must
_LONG_ABSENCE = 7  # days, in which the estimate parts from the weather


@dataclass(slots=True)
class Thermometer:
    of_module: bool
    fahrenheit: bool
    history: History = field(default_factory=History)
    air: float | None = None  # by day, of late
    warming: float = 0.0  # by which it usually rises from no light to full sun
    days_unused: int = 0  # in a row, without values or in doubt
    is_doubted: bool = False
    detached_days: int = 0  # for which it is still in doubt, since it did not follow the sun

    @property
    def is_long_gone(self) -> bool:
        return self.days_unused >= _LONG_ABSENCE

    def celsius(self, values: Floats) -> Floats:
        celsius = (values - 32) / 1.8 if self.fahrenheit else values - 273.15 * (values > 200)
        return np.where((celsius > -60) & (celsius < 120), celsius, np.nan)

    def air_of(self, celsius: Floats, sun: Floats) -> Floats:
        """NaN where it is not believed. `sun` is a share of full sun."""
        air = celsius - FULL_SUN_WARMING * sun if self.of_module else celsius
        if self.is_doubted:
            return np.full(len(air), np.nan)
        return air if self.air is None else np.where(np.abs(air - self.air) < _LEAP, air, np.nan)

    def curve(self) -> Floats:
        """Today's, as far as it is believed."""
        return self.history.curve() * (np.nan if self.is_doubted else 1.0)

    def review(self, sun: Floats) -> list[Notice]:
        """Before anything else reads the day. `sun` is its curve of light."""
        curve, before = self.history.curve(), self.days_unused
        lit = (sun > _DAYLIGHT) & ~np.isnan(curve)
        if not lit.any():
            lit = ~np.isnan(curve + sun)
        if lit.any():
            self._judge(curve[lit], np.fmax(sun[lit], 0))
        elif (sun > _DAYLIGHT).any():
            self.days_unused += 1
            # When it is back, the models must be fitted to it again before it is used.
            self.is_doubted = self.is_doubted or self.is_long_gone
        if bool(before) == bool(self.days_unused) or self.air is None:
            return []
        if before:
            return [Notice("variables", "The temperature is used again.")]
        why = f"of {curve[lit].mean():.0f} °C is not believed" if lit.any() else "has no values"
        if lit.any() and self.detached_days:
            why += ", since it does not follow the sun"
        return [Notice("variables", f"The temperature {why}. It is estimated.")]

    def accept(self) -> None:
        """Take the way in which it now follows the sun as right."""
        self.warming, self.detached_days = 0.0, 0

    def _judge(self, read: Floats, light: Floats) -> None:
        air = float((read - FULL_SUN_WARMING * light * self.of_module).mean())
        is_still, warming = np.ptp(read) < _STILL, self.warming
        self.detached_days = max(self.detached_days - 1, 0)
        if self.of_module and np.ptp(light) > _LIGHT_MOVED:
            # A sensor that has come off its module reads the air, which the sun hardly warms.
            light = light - light.mean()
            warming = float(light @ read / (light @ light))
            is_detached = is_still or 0 < self.warming > warming / _LEAST_WARMING
            self.detached_days = _DULL_DAYS if is_detached else 0
        leapt = self.air is not None and abs(air - self.air) > _LEAP
        waits = leapt and (self.days_unused < _LONGEST_LEAP or is_still)
        self.is_doubted = bool(self.detached_days or waits)
        if self.is_doubted:
            self.days_unused += 1
            return
        self.air = air if self.air is None or self.days_unused else (self.air + air) / 2
        self.warming += (_WARMING_RATE if self.warming else 1) * (warming - self.warming)
        self.days_unused = 0
