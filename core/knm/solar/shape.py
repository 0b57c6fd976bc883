"""The shape of a shortfall: its depth, and whether it is even through the day, as a fault's is."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from knm.solar.causes import PASSED, SHADE, Diagnosis
from knm.solar.observation import Observation
from knm.solar.profile import DiurnalProfile
from knm.solar.voltage import VoltageDrop

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_CONCENTRATED = 0.5  # of the day's energy: a loss confined to less than this is not a steady one
_EVEN = 0.88
_DEEP = 0.3
_TELLING_DAY, _MOST_OF_A_DAY = 0.4, 0.6  # of a usual day
_DEPTH_DAYS = 0.6  # the memory of the depth, in usual days


@dataclass(slots=True)
class ShortfallShape:
    """How deep the shortfall is, and how it is spread over the day."""

    depth: float = 0.0  # an EWMA over most of a day
    holds_depth: bool = False  # while the loss seems to be ending
    wobble: float = 0.0  # an EWMA of how far single readings are from the last hour's shortfall
    last_hour: float = 0.0  # an EWMA of the shortfall, like the next of the expected power
    expected: float = 0.0
    voltage: VoltageDrop = field(default_factory=VoltageDrop)
    energy: float = 0.0  # today's expected, and its sums with `last_hour` and with its square
    short: float = 0.0
    short_squares: float = 0.0
    morning_short: float = 0.0
    clipped: float = 0.0  # today's energy that says nothing of the shape
    shaded_days: int = 0  # in a row, on which the loss was confined to some hours
    shaded_morning: bool = False  # the last of them had a good part of it then

    @property
    def spread(self) -> float:
        """The share of the day's energy that the loss is spread over: 1 if it is even."""
        return self.short**2 / (self.energy * self.short_squares) if self.short_squares else 1.0

    def is_even(self, afternoon: bool, usual_day: float) -> bool:
        """A loss that began at noon looked like shade, but that would not come in the morning."""
        may_be_shade = self.shaded_days and (afternoon or self.shaded_morning)
        is_whole_day = self.energy > _MOST_OF_A_DAY * usual_day
        return self.short > 0 and self.spread > _EVEN and (is_whole_day or not may_be_shade)

    def add(self, each: Observation, profile: DiurnalProfile) -> None:
        hours, expected = each.hours, each.expected
        energy, short = expected * hours, 1.0 - each.power / expected
        if short < -_DEEP:
            short = -_DEEP
        # No EWMA may overshoot. `min` is spelled out, since this runs at every reading.
        rate = energy / (_DEPTH_DAYS * profile.usual_day)
        rate = rate if rate < 1.0 else 1.0
        wobble_rate = 3.0 * rate if rate < 1 / 3 else 1.0
        short_rate = 1.5 * hours if 1.5 * hours < 1.0 else 1.0
        expected_rate = hours if hours < 1.0 else 1.0
        self.wobble += wobble_rate * (abs(short - self.last_hour) - self.wobble)
        self.last_hour += short_rate * (short - self.last_hour)
        self.expected += expected_rate * (expected - self.expected)
        if not self.holds_depth:
            self.depth += rate * (short - self.depth)
        if (counted := self.last_hour) > 0.0:
            if self.energy + self.clipped < 0.35 * profile.usual_day:
                self.morning_short += energy * counted
            self.short += energy * counted
            self.short_squares += energy * counted * counted
        self.energy += energy

    def verdict(
        self, each: Observation, inverter: "Inverter", allowance: float
    ) -> Diagnosis | None:
        """For a CUSUM that is over its limit. None if it is better to wait."""
        is_over = self.last_hour < allowance + 0.02
        if self.spread >= _CONCENTRATED and not (is_over and self.shaded_days):
            return Diagnosis()
        if is_over:
            from_dawn = self.morning_short > 0.6 * self.short
            return Diagnosis(SHADE if from_dawn or self.shaded_days else PASSED)
        if inverter.high_sun_hours[each.half_hour]:
            return Diagnosis() if self.last_hour > _DEEP and not self.shaded_days else None
        return Diagnosis(SHADE) if self.shaded_days else None

    def close_day(self, usual_day: float, allowance: float) -> bool | None:
        """Whether the day was fine. None if it was too dull to tell."""
        fine = None
        self.voltage.close_day()
        if self.energy and self.energy + self.clipped > _TELLING_DAY * usual_day > 0:
            fine = self.short < 1.5 * allowance * self.energy
            shaded = not fine and self.spread < _CONCENTRATED
            self.shaded_days = self.shaded_days + 1 if shaded else 0
            self.shaded_morning = self.morning_short > 0.2 * self.short
        self.energy = self.short = self.short_squares = self.morning_short = self.last_hour = 0.0
        self.clipped = 0.0
        return fine
