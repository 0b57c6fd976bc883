"""A runs rule, as beside a Shewhart chart: two days in a row on which most readings are short.

A CUSUM of energy is slow on dull days, and has wide margins on an array with shade at some hours.
The median of the hours around noon suffers from neither, since it counts each reading alike.
"""

from dataclasses import dataclass, field
from statistics import median

from knm.arrays import Floats
from knm.compiled import compiled_in_place
from knm.solar.history import BINS
from knm.solar.observation import Observation
from knm.solar.profile import DARK, highest

LEAST_LIGHT = 0.04  # of the peak

_HIGH_SUN = 0.5  # of a clear noon
_FEWEST_HOURS = 1.5  # that a day needs, to count
_LEAST_LIMIT = 0.4  # of the `loss` setting
_DEVIATIONS = 3.0
_LOW_VOLTAGE = 0.8  # of its tolerance; such a reading needs only half the shortfall
_SOUND = 0.15  # of the readings may show no shortfall; under broken clouds, far more do
_FEWEST_DAYS, _DAYS_KEPT = 10, 30
_LONGEST_RUN = 4  # days; a longer one was not borne out, and is part of the scatter


@dataclass(slots=True)
class RunsRule:
    """It sees the readings against the mix of references, while the sun is high."""

    medians: list[float] = field(default_factory=list)  # of the last sound days' shortfalls
    limit: float = 1.0  # a reading is short beyond this share
    days: int = 0  # since the run began; 0 if there is none
    shorts: list[float] = field(default_factory=list)  # today's, like the next two
    hours: float = 0.0
    short_hours: float = 0.0
    shown_ns: int = 0  # the last reading that was short

    def add(self, each: Observation, voltage_drop: float) -> None:
        """`voltage_drop` is in tolerances, and may be NaN."""
        short = 1.0 - each.power / each.by_mix
        self.shorts.append(short)
        self.hours += each.hours
        limit = self.limit / 2.0 if voltage_drop > _LOW_VOLTAGE else self.limit
        if short > limit + each.mix_uncertainty / 2.0:
            self.short_hours, self.shown_ns = self.short_hours + each.hours, each.time_ns

    def statistic(self, hours_to_come: float) -> float:
        """Above 1, most of today is short whatever the hours to come may bring."""
        if not self.days or self.hours < _FEWEST_HOURS:
            return 0.0
        ratio = 2 * self.short_hours / (self.hours + hours_to_come)
        return 1.0 if ratio > 1.0 and not self._is_steady() else ratio

    def close_day(self, loss: float, sound: bool) -> None:
        """`loss` is the setting. A day that is too dark to count does not end a run."""
        counts = sound and self.hours >= _FEWEST_HOURS
        if counts:
            self.days = (
                self.days + 1 if 2 * self.short_hours > self.hours and self._is_steady() else 0
            )
            self.medians = [*self.medians[1 - _DAYS_KEPT :], median(self.shorts)]
        else:
            self.days = self.days + 1 if sound and 0 < self.days < _LONGEST_RUN else 0
        if counts and len(self.medians) >= _FEWEST_DAYS and not 0 < self.days < _LONGEST_RUN:
            scatter = 1.48 * median(map(abs, self.medians))
            self.limit = max(_LEAST_LIMIT * loss, _DEVIATIONS * scatter)
        self.start_day()

    def begin(self, loss: float) -> None:
        """Other evidence stands in for a first day, though the scatter may have grown with it."""
        self.days, self.limit = max(self.days, 1), _LEAST_LIMIT * loss

    def start_day(self) -> None:
        self.shorts, self.hours, self.short_hours = [], 0.0, 0.0

    def reset(self) -> None:
        self.days = 0
        self.start_day()

    def _is_steady(self) -> bool:
        """A sign test, since a median that is made of scattered readings is itself unsure."""
        return sum(each <= 0.0 for each in self.shorts) <= _SOUND * len(self.shorts)


@compiled_in_place
def count_high_sun(best: Floats, hours: Floats) -> None:
    """For each half hour of high sun, fills in how much of it the day has from then on."""
    top = highest(best)
    for first in range(BINS):
        hours[first] = 0.0
        for index in range(first, first + BINS * (best[first] > _HIGH_SUN * top)):
            if not best[index % BINS] > DARK * top:
                break
            hours[first] += 0.5 * (best[index % BINS] > _HIGH_SUN * top)
