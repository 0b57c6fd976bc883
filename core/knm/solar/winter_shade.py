"""Shade that lasts all day while the sun is low, as when each row shades the next.

It is as even through the day as a fault, so three other marks must tell it. It grows while the sun
sinks. It takes only direct light, so an overcast day does not show it. And it returns each year.
"""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from knm.arrays import Floats
from knm.solar.profile import highest
from knm.solar.season import declination

SHADE_SCATTER = 0.08  # of a day's energy, about a model of the weather that trails such shade

_SHORT_DAY_HOURS = 11.0
_PAST_EQUINOX = 0.1  # in declination, like the next two
_EARLIER = 0.08  # the shade was there before it showed
_LATER = 0.25  # in spring the models trail it, and neighbours may be slower to come out of it
_BY_LIFTING = 40.0  # of the expected power, for a unit of declination in a day
_REMEMBERED_DAYS = 500  # through the next winter
_HIGH_SUN = 0.6  # of a clear noon
_DARK, _OVERCAST, _SUNNY = 0.04, 0.25, 0.6  # of a clear sky
_FEWEST_HALF_HOURS = 3
# Shares of the expected power.
_SLIGHT, _GROWN, _UNDER_CLOUDS = 0.03, 0.04, 0.06
_BY_CHANCE, _A_DAY, _STEP = 0.11, 0.03, 0.3  # what shade can add between two sunny days
_GROWTH = 1.5  # times the first shortfall
_BY_HAZE, _AS_DEEP = 0.3, 0.7  # of the shortfall in the sun; clouds let some direct light through


@dataclass(slots=True)
class SkyShortfall:
    """Against one model, in the sun and under clouds, since the last sunny day that had none."""

    first_day: int
    first: float  # on a sunny day, like the next
    last: float
    is_proven: bool  # to be a fault: by a step, or by being as deep under clouds
    overcast: list[float] = field(default_factory=list)  # on the last two such days

    @property
    def is_fault(self) -> bool | None:
        """None until a step or the overcast days have told."""
        shown = {each > max(_UNDER_CLOUDS, _BY_HAZE * self.last) for each in self.overcast}
        return self.is_proven or (shown.pop() if len(shown) == 1 else None)

    @property
    def is_growing_shade(self) -> bool:
        has_grown = self.last > max(_GROWTH * self.first, self.first + _GROWN)
        return has_grown and self.is_fault is False and min(self.overcast) < self.first / 2

    @property
    def is_as_deep_under_clouds(self) -> bool:
        least = max(_UNDER_CLOUDS, _AS_DEEP * self.last)
        return len(self.overcast) > 1 and min(self.overcast) > least

    def add_overcast(self, short: float) -> None:
        """In the darkest light a model errs by much, which must not undo what two days showed."""
        self.overcast = [*self.overcast[-1:], short]
        self.is_proven |= self.is_as_deep_under_clouds


@dataclass(slots=True)
class WinterShade:
    begins: float = 0.0  # the sun's declination when it first showed; 0 if it is not known to come
    grown_day: int = 0  # the last on which it was seen to grow
    lies: bool = False  # the sun stands as low as it did then
    surplus: float = 0.0  # the most that an array may gain on its model, as the shade lifts
    days_since_sun: int = 0
    shortfalls: dict[str, SkyShortfall] = field(default_factory=dict)  # by model

    def is_fault(self, model: str) -> bool | None:
        """Whether a shortfall against that model is more than this shade. None if that is open."""
        if not self.lies:
            return True
        return self.shortfalls[model].is_fault if model in self.shortfalls else None

    def hides_fault(self, model: str) -> bool:
        """Whether two overcast days show one, which a model that follows the shade would learn."""
        known = self.shortfalls.get(model)
        return bool(self.lies and known and known.is_as_deep_under_clouds)

    def may_explain(self, model: str, short: float) -> bool:
        """A loss that begins now, before the day's end can judge it."""
        return not (self.is_fault(model) or self._is_step(model, short))

    def is_watched(self, model: str, day_short: float) -> bool:
        return self.lies or model in self.shortfalls or day_short > _SLIGHT

    def add_day(self, day: int, ratios: dict[str, Floats], clearness: Floats) -> None:
        """By half hour: the output over what each model expects, and `high_sun_clearness`."""
        is_sunny, is_overcast = clearness > _SUNNY, (clearness > _DARK) & (clearness < _OVERCAST)
        for model, ratio in ratios.items():
            known, overcast = self.shortfalls.get(model), _shortfall(ratio[is_overcast])
            if known and overcast is not None:
                known.add_overcast(overcast)
            if (sunny := _shortfall(ratio[is_sunny])) is not None:
                self._add_sunny(model, day, sunny)
        for known in self.shortfalls.values():
            if known.is_growing_shade:
                self.begins = self.begins if self.lies else declination(known.first_day)
                self.grown_day, self.lies = day, True
        if np.count_nonzero(is_sunny) >= _FEWEST_HALF_HOURS:
            self.days_since_sun = 0

    def advance(self, day: int, elapsed: int) -> None:
        """Moves on to that day's sun."""
        self.days_since_sun += elapsed
        if day - self.grown_day > _REMEMBERED_DAYS:
            self.begins, self.lies, self.surplus = 0.0, False, 0.0
            return
        side = math.copysign(1.0, self.begins)
        now, before = (side * (declination(each) - self.begins) for each in (day, day - 1))
        self.lies = bool(self.begins) and now > -(_EARLIER if now > before else _LATER)
        self.surplus = _BY_LIFTING * max(before - now, 0.0) * self.lies

    def _is_step(self, model: str, short: float) -> bool:
        before = self.shortfalls[model].last if model in self.shortfalls else 0.0
        most = _BY_CHANCE + _A_DAY * self.days_since_sun if self.lies else _STEP
        return short > before + min(most, _STEP)

    def _add_sunny(self, model: str, day: int, short: float) -> None:
        if short < _SLIGHT:
            self.shortfalls.pop(model, None)
            return
        is_step = self._is_step(model, short)
        known = self.shortfalls.setdefault(model, SkyShortfall(day, short, short, is_step))
        if short > known.last + _UNDER_CLOUDS:
            known.overcast = []  # they cannot vouch for what has come since
        known.last, known.is_proven = short, known.is_proven or is_step


def is_sun_sinking(day: int, daylight_hours: float) -> bool:
    """Short days tell the winter, in either hemisphere."""
    if daylight_hours > _SHORT_DAY_HOURS:
        return False
    return abs(declination(day)) > max(abs(declination(day - 1)), _PAST_EQUINOX)


def high_sun_clearness(light: Floats, best: Floats) -> Floats:
    """Each half hour's light over a clear sky's. It is NaN where the sun is low."""
    clearness: Floats = light / np.where(best > _HIGH_SUN * highest(best), best, np.nan)
    return clearness


def _shortfall(ratios: Floats) -> float | None:
    known = [each for each in ratios.tolist() if each > 0]
    return 1 - median(known) if len(known) >= _FEWEST_HALF_HOURS else None
