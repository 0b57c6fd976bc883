"""Slow losses, which a model that is refitted would follow: soiling, and degradation."""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from knm.arrays import Floats, Singles
from knm.compiled import compiled, insert_sorted
from knm.solar.profile import sorted_ratios
from knm.solar.season import declination
from knm.state.tree import require

UNSURE_DROP = 0.03  # by so much, two indexes of one inverter may differ

_BRIGHT = 0.35  # of the peak; dimmer half hours depend on the efficiency in low light
_FEWEST_BINS = 5
_SMOOTHING_DAYS = 5
_LONGEST_PAUSE = 10  # days without a ratio, after which the last ones are of another season
_ANCHOR_DECAY = 0.0002  # a day, for the seasons and for ageing
_WARMING_DECAY = 0.001  # with no thermometer: a spring warms the modules by up to 0.2 K a day
_UNEVEN_MEMORY, _NOISE_MEMORY = 0.9, 0.93  # a day
_USUAL_NOISE, _LARGEST_CHANGE = 0.018, 0.15  # the first is that of a sensor beside the arrays
_BY_CHANCE = 3.5  # times the noise beyond it
# How far the ratio may vary through the day and with the sky. It may vary more once it is trusted.
SAME_PLANE, LIKE_PLANE, _ONCE_TRUSTED = 0.023, 0.05, 1.4
_YEAR = 365
_MOST_DAYS = 6 * _YEAR
_BLOCK_DAYS = 30
_OTHER_PASS_DAYS, _PASS_DAYS = 45, 2 * _YEAR + 30  # the ages of days that can show the season
_SEASON_ERROR = 0.01  # of the ratio that those days show
_WASHED = 0.025  # no season moves it so far in a day
_SAME_SUN, _FEWEST_DAYS = 0.1, 3  # in declination, which is six days at an equinox


def bright_ratio(own: Floats, reference: Floats, peak: float = 1.0) -> tuple[float, float]:
    """The median ratio of two curves in good light, and how far it varies. NaN on a dull day."""
    ratios = sorted_ratios(own, reference, _BRIGHT * peak, 0.0).tolist()
    if len(ratios) < _FEWEST_BINS:
        return math.nan, math.nan
    middle, edge = ratios[len(ratios) // 2], len(ratios) // 6
    return middle, (ratios[-1 - edge] - ratios[edge]) / 2 / middle


@dataclass(slots=True)
class PerformanceIndex:
    """Output over one reference, against the highest that it has lately been.

    It means something only if both lie in about one plane. A few degrees of tilt still move it by
    a tenth with the seasons, so it may sink as far as it rose while the sun went the other way.
    """

    latest: list[float] = field(default_factory=list)
    last_day: int = 0  # that gave one of them
    anchor: float = 0.0
    seasonal: float = 0.0  # the ratio when the sun last stood as high
    over_season: float = 0.0  # an anchor too, over that ratio
    unevenness: float = 0.0
    noise: float = 0.0  # an EWMA of the ratio's change from one day to the next
    is_telling: bool = False  # both lie in one plane
    is_held: bool = False  # it was telling when an alarm began, and keeps its anchor
    has_temperature: bool = True  # a thermometer corrects the ratios for heat

    @property
    def drop(self) -> float:
        """Against a loose reference, the highest level and the lowest differ by chance too."""
        chance = _BY_CHANCE * max(self.noise - _USUAL_NOISE, 0.0)
        if not self.anchor or len(self.latest) < _SMOOTHING_DAYS:
            return 0.0
        return max(1 - median(self.latest) / self.anchor - chance, 0.0)

    def add(
        self,
        day: int,
        ratio: float,
        unevenness: float,
        held: bool,
        reference_drop: float = 0.0,
        most: float = 1.0,
        has_temperature: bool = True,
        plane: float = SAME_PLANE,
        seasonal: float = math.nan,
    ) -> None:
        """`held` says that the alarm for a slow loss stands.

        A reference that has sunk by `reference_drop` lifts the ratio, but must not lift the anchor.
        `most` is the largest drop that another index allows. `seasonal` is from `at_same_sun`.
        """
        is_stale = day - self.last_day > _LONGEST_PAUSE
        if not math.isnan(ratio):
            has_moved = abs(seasonal - self.seasonal) > _WASHED * seasonal
            if is_stale and has_moved and self.anchor and not held:
                self.latest, self.seasonal, self.over_season = [], 0.0, self.over_season or 1.0
            self.last_day, is_stale = day, False
            if has_temperature != self.has_temperature:
                self.has_temperature = has_temperature
                self.change_reference(math.nan, ratio)
            kept = _UNEVEN_MEMORY if self.latest else 0.0
            self.unevenness = kept * self.unevenness + (1 - kept) * min(unevenness, 3 * plane)
            change = min(abs(ratio / self.latest[-1] - 1), _LARGEST_CHANGE) if self.latest else 0.0
            self.noise += (1 - _NOISE_MEMORY) * (change - self.noise)
            self.latest = [*self.latest[1 - _SMOOTHING_DAYS :], ratio]
        if len(self.latest) < _SMOOTHING_DAYS:
            return
        level = median(self.latest)
        self.is_telling = self.unevenness < plane * (_ONCE_TRUSTED if self.is_telling else 1)
        self.is_held = held and (self.is_held or self.is_telling)
        if not self.is_held:
            kept = self.is_telling * (1 - (_ANCHOR_DECAY if has_temperature else _WARMING_DECAY))
            self.anchor, self.over_season = kept * self.anchor, kept * self.over_season
        self.anchor = max(self.anchor, level * (1 - reference_drop))
        if seasonal > 0 and not is_stale:
            self._follow_season(level, seasonal)
        if most < 1:
            self.anchor = min(self.anchor, level / (1 - most))

    def _follow_season(self, level: float, seasonal: float) -> None:
        if not self.over_season:
            self.over_season = self.anchor / seasonal
        elif seasonal < (1 - _WASHED) * self.seasonal:  # that was a rain, and not the season
            self.over_season *= self.seasonal / seasonal
        self.over_season, self.seasonal = max(self.over_season, level / seasonal), seasonal
        self.anchor = min(self.anchor, self.over_season * seasonal * (1 + _SEASON_ERROR))

    def change_reference(self, old: float, new: float) -> None:
        """From one day's ratio to each. If the `old` one is NaN, the drop is taken to have held."""
        if self.latest:
            factor = new / (median(self.latest) if math.isnan(old) else old)
            self.latest, self.anchor = [factor * each for each in self.latest], factor * self.anchor
            self.over_season *= factor


@dataclass(slots=True)
class Degradation:
    """The year-on-year method: Jordan, Deline, Kurtz, Kimball and Anderson, 2018."""

    ratios: Singles = field(default_factory=lambda: np.empty(0, np.float32))  # one a day
    rate: float | None = None  # a share a year; below zero is a loss
    uncertainty: float | None = None  # half of a 95% interval

    def check(self) -> None:
        require(self.ratios.ndim == 1, "list of daily ratios")

    def at_same_sun(self, day: int) -> float:
        """The ratio on earlier days with the sun's height of `day`, the last that was added.

        Only those beyond a solstice count, when the sun moved the other way. The season then lifted
        the ratio as it now lowers it, while soiling lowers it at any time. NaN if they are too few.
        """
        return _at_same_sun(self.ratios, day)

    def add(self, ratio: float, elapsed: int, day: int) -> bool:
        """Returns whether there is a new estimate, as there is each month after two years."""
        if not len(self.ratios) and math.isnan(ratio):
            return False
        days = np.array([math.nan] * min(elapsed - 1, _MOST_DAYS) + [ratio], np.float32)
        self.ratios = np.concatenate((self.ratios, days))[-_MOST_DAYS:]
        if len(self.ratios) < 2 * _YEAR - 7 or (day % _BLOCK_DAYS and self.rate is not None):
            return False
        # Days of one month share their soiling and weather, so the months count as the samples.
        changes = self.ratios[_YEAR:] / self.ratios[:-_YEAR] - 1
        blocks = np.array_split(changes, len(changes) // _BLOCK_DAYS)
        known = (each[np.isfinite(each)].tolist() for each in blocks)
        months = [median(each) for each in known if len(each) >= 3]
        if len(months) < 4:
            return False
        self.rate = median(months)
        spread = 1.48 * median(abs(each - self.rate) for each in months)
        self.uncertainty = 2.5 * spread / math.sqrt(len(months))
        return True


@compiled
def _at_same_sun(ratios: Singles, day: int) -> float:
    ranked, count, height = np.empty(_PASS_DAYS), 0, declination(day)
    climb = height - declination(day - 1)
    for age in range(_OTHER_PASS_DAYS, min(len(ratios), _PASS_DAYS)):
        ratio = ratios[len(ratios) - 1 - age]
        then = declination(day - age)
        is_mirrored = climb * (then - declination(day - age - 1)) < 0
        if ratio > 0 and is_mirrored and abs(then - height) < _SAME_SUN:
            insert_sorted(ranked, count, ratio)
            count += 1
    # The upper quartile, since some of them were soiled.
    return ranked[3 * count // 4] if count >= _FEWEST_DAYS else np.nan
