"""What a quantity that follows the sun usually does at each time of day."""

import math
from dataclasses import dataclass, field

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, Flags, Floats, Singles
from knm.compiled import compiled, compiled_in_place, insert_sorted
from knm.solar.history import BIN_NS, BINS, RECENT_DAYS, History, bin_of
from knm.state.tree import require_shapes

DARK = 0.02  # of the peak, like the next two
_DAYLIGHT = 0.15
_HIGH_SUN = 0.3
_LONGEST_NIGHT_NS = 18 * HOUR_NS
_FEWEST_DAYS, _USUAL_DAYS = 3, 7
_DAY_OVER_NIGHT = 5.0
_NIGHT_BINS = 10  # the shortest night
_TOP_BINS = 4  # a level must last so long to be the peak, so that a glitch does not set the scale
_SMOOTH = 0.04  # the most that a clear day's curve strays from the shape of the best days


def _unknown() -> Floats:
    return np.full(BINS, np.nan)


@dataclass(slots=True)
class DiurnalProfile:
    """It changes only when a day is closed. A time of day with no sound reading keeps its past."""

    usual: Floats = field(default_factory=_unknown)  # the median of the last seven sound days
    best: Floats = field(default_factory=_unknown)  # the highest of the recent ones: a clear sky
    peak: float = 0.0
    usual_day: float = 0.0  # the mean energy of the recent sound days, in power × hours
    hours_seen: float = 0.0
    sunlike: bool = False  # it has days and nights

    def check(self) -> None:
        require_shapes(self, usual=(BINS,), best=(BINS,))

    @property
    def is_known(self) -> bool:
        """Whether it has seen a whole day and night."""
        return self.hours_seen >= 22

    def update(self, history: History, gain: float, hours: float) -> None:
        """After the history has closed a day that lasted so many hours."""
        self.hours_seen += hours
        day, days = _summarise(history.curves, history.sound, gain, self.usual, self.best)
        # After a gap, the first days may have been dull, or have had rows only at night.
        if day > (0.0 if days >= _FEWEST_DAYS else self.usual_day):
            self.usual_day = day
        if highest(self.best) > self.peak:
            ranked = np.sort(np.fmax(self.best, 0))
            self.peak = max(self.peak, min(float(ranked[-1]), 1.25 * float(ranked[-_TOP_BINS])))
        if not self.sunlike and self.peak > 0:
            # After a whole day, a time without values is one at which the device sleeps.
            levels = np.nan_to_num(self.best) if self.is_known else self.best
            spells = levels[(np.arange(BINS)[:, None] + np.arange(_NIGHT_BINS)) % BINS]
            darkest = np.fmin.reduce(np.abs(spells).sum(axis=1))
            self.sunlike = bool(np.fmax.reduce(spells.sum(axis=1)) > _DAY_OVER_NIGHT * darkest)

    def share(self, time_ns: int, *, best: bool = False) -> float:
        """Of the peak, that is usual at this time of day; NaN if that is not known."""
        levels = self.best if best else self.usual
        return levels.item(bin_of(time_ns)) / self.peak if self.sunlike else math.nan

    def is_broad_day(self, time_ns: int) -> bool:
        """Whether the sun is usually high at this time, an hour or more from dawn and dusk."""
        around = (self.share(time_ns - HOUR_NS), self.share(time_ns + HOUR_NS))
        return self.share(time_ns) >= _HIGH_SUN and all(share > DARK for share in around)

    def daylight_hours(self) -> float:
        return np.count_nonzero(self.best > DARK * self.peak) / 2

    def clearness(self, curve: Floats) -> tuple[float, bool]:
        """How high a day's brighter hours were against a clear sky, and whether it was even."""
        ratios = sorted_ratios(curve, self.best, 0.5 * highest(self.best), -math.inf).tolist()
        if len(ratios) < _TOP_BINS:
            return math.nan, False
        low, top = ratios[len(ratios) // 4], ratios[3 * len(ratios) // 4]
        return top, top - low < _SMOOTH

    def overdue_at(self, start_ns: int, daylight_ns: int) -> int:
        """The time by which so much daylight has passed. A device may sleep at night."""
        if not self.sunlike or self.hours_seen < 47:  # one day may have had gaps
            return start_ns + max(daylight_ns, _LONGEST_NIGHT_NS)
        if daylight_ns >= DAY_NS:
            return start_ns + daylight_ns
        sunny = _DAYLIGHT * min(self.peak, highest(self.best))
        return start_ns + _time_for_daylight(self.usual, sunny, start_ns % DAY_NS, daylight_ns)


@compiled_in_place
def highest(curve: Floats) -> float:
    """NaN only if all of it is."""
    found = np.nan
    for value in curve:
        if value > found or math.isnan(found):
            found = value
    return found


@compiled
def sorted_ratios(curve: Floats, reference: Floats, bright: float, least: float) -> Floats:
    """Of the half hours in which the reference is above `bright`, and the curve above `least`."""
    ratios, count = np.empty(len(curve)), 0
    for index in range(len(curve)):
        if reference[index] > bright and curve[index] > least:
            insert_sorted(ratios, count, curve[index] / reference[index])
            count += 1
    return ratios[:count]


@compiled_in_place
def _time_for_daylight(usual: Floats, sunny: float, start_ns: int, daylight_ns: int) -> int:
    """How long it takes, from this time of day, until it has usually been `sunny` for so long."""
    count = 0
    for index in range(BINS):
        count += usual[index] >= sunny
    days = (daylight_ns - 1) // (max(count, 1) * BIN_NS)
    time_ns, left_ns = start_ns + days * DAY_NS, daylight_ns - days * max(count, 1) * BIN_NS
    for _ in range(BINS + 1):
        step_ns = BIN_NS - time_ns % BIN_NS
        if usual[time_ns % DAY_NS // BIN_NS] >= sunny:
            if left_ns <= step_ns:
                return time_ns + left_ns - start_ns
            left_ns -= step_ns
        time_ns += step_ns
    return time_ns - start_ns


@compiled
def _summarise(
    curves: Singles, sound: Flags, gain: float, usual: Floats, best: Floats
) -> tuple[float, int]:
    """Fills `usual` and `best`. Returns the mean energy of a day, and how many had output."""
    ranked, energy, days = np.empty(_USUAL_DAYS), 0.0, 0
    for index in range(BINS):
        count, total, highest = 0, 0.0, -np.inf
        for row in range(RECENT_DAYS):
            value = gain * curves[row, index]
            if not sound[row] or math.isnan(value):
                continue
            if count < _USUAL_DAYS:
                insert_sorted(ranked, count, value)
            count, total, highest = count + 1, total + value, max(highest, value)
        if count:
            usual[index] = ranked[(min(count, _USUAL_DAYS) - 1) // 2]
            # A few days may all have been dull, so they cannot lower what a clear sky gives.
            best[index] = (
                highest if count >= _USUAL_DAYS or not best[index] > highest else best[index]
            )
            if total > 0:
                energy, days = energy + total / count / 2, max(days, count)
    return energy, days
