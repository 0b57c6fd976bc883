"""What a quantity that follows the sun did at each time of day, over the last week."""

import math
from dataclasses import dataclass, field

import numpy as np

from knm.arrays import NS_PER_S, Floats

DAY_NS = 86_400 * NS_PER_S
HOUR_NS = DAY_NS // 24
BINS = 48
BIN_NS = DAY_NS // BINS

DARK = 0.02  # of the peak, like the next two
_DAYLIGHT = 0.15
_HIGH_SUN = 0.3
_LONGEST_NIGHT_NS = 18 * HOUR_NS
_DAYS = 7
_PEAK_DECAY = 0.995  # a day
_DAY_OVER_NIGHT = 5.0
_SPELL_BINS = 10  # the shortest night
_TOP_BINS = 6


def bin_of(time_ns: int) -> int:
    """Bins lie on the data's own clock, so they need no time zone and no position."""
    return time_ns % DAY_NS // BIN_NS


def _unknown() -> Floats:
    return np.full(BINS, np.nan)


@dataclass(slots=True)
class DiurnalProfile:
    days: Floats = field(default_factory=lambda: np.full((_DAYS, BINS), np.nan))
    today: Floats = field(default_factory=_unknown)
    usual: Floats = field(default_factory=_unknown)  # the median of the days
    best: Floats = field(default_factory=_unknown)
    days_closed: int = 0
    day_began_ns: int | None = None
    lasting_peak: float = 0.0
    highest: list[float] = field(default_factory=lambda: [0.0, 0.0])  # today's two
    sunlike: bool = False  # it has days and nights

    @property
    def peak(self) -> float:
        """The highest level that was reached twice, so that one spike does not set the scale."""
        ceiling = 2 * self.lasting_peak if self.sunlike and self.days_closed > 2 else math.inf
        return max(self.lasting_peak, min(self.highest[1], ceiling))

    def turn_to(self, time_ns: int) -> bool:
        """Close the day if it is over, and say so."""
        if self.day_began_ns is None:
            self.day_began_ns = time_ns
        days = (time_ns - self.day_began_ns) // DAY_NS
        if days:
            self.day_began_ns += days * DAY_NS
            self._close()
        return bool(days)

    def write(self, time_ns: int, value: float, span_ns: int) -> None:
        first = bin_of(time_ns)
        for index in range(first, first + max(1, min(span_ns // BIN_NS, BINS))):
            if not self.today[index % BINS] >= value:
                self.today[index % BINS] = value
        if value > self.highest[1]:
            self.highest = [max(value, self.highest[0]), min(value, self.highest[0])]

    def share(self, time_ns: int, *, best: bool = False) -> float:
        """Of the peak, that is usual at this time of day; NaN if that is not known."""
        levels = self.best if best else self.usual
        return float(levels[bin_of(time_ns)]) / self.peak if self.sunlike else math.nan

    def is_broad_day(self, time_ns: int) -> bool:
        """Whether the sun is usually high at this time, an hour or more from dawn and dusk."""
        around = (self.share(time_ns - HOUR_NS), self.share(time_ns + HOUR_NS))
        return self.share(time_ns) >= _HIGH_SUN and all(share > DARK for share in around)

    def is_lifeless(self, value: float) -> bool:
        """Whether there has been no daily cycle so far, and `value` is no more than its noise."""
        return bool(self.days_closed) and not self.sunlike and value <= 10 * self.lasting_peak

    def overdue_at(self, start_ns: int, daylight_ns: int) -> int:
        """The time by which so much daylight has passed. A device may sleep at night."""
        if not self.sunlike:
            in_daylight = self.today[bin_of(start_ns)] > _HIGH_SUN * self.highest[0]
            return start_ns + max(daylight_ns, 0 if in_daylight else _LONGEST_NIGHT_NS)
        if daylight_ns >= DAY_NS:
            return start_ns + daylight_ns
        sunny = (self.usual >= _DAYLIGHT * self.peak).tolist()
        a_day_ns = max(sum(sunny), 1) * BIN_NS
        days = (daylight_ns - 1) // a_day_ns
        time_ns, left_ns = start_ns + days * DAY_NS, daylight_ns - days * a_day_ns
        for _ in range(BINS + 1):
            step_ns = BIN_NS - time_ns % BIN_NS
            if sunny[bin_of(time_ns)]:
                if left_ns <= step_ns:
                    return time_ns + left_ns
                left_ns -= step_ns
            time_ns += step_ns
        return time_ns

    def _close(self) -> None:
        # Each bin keeps its own last days, so a long outage or gap does not erase what is usual.
        written = ~np.isnan(self.today)
        self.days[:, written] = np.vstack((self.today, self.days[:-1]))[:, written]
        self.today = _unknown()
        self.days_closed += 1
        ranked, counts = np.sort(self.days, axis=0), (~np.isnan(self.days)).sum(axis=0)
        self.usual = ranked[np.maximum(counts - 1, 0) // 2, np.arange(BINS)]
        self.best = ranked[np.maximum(counts - 1, 0), np.arange(BINS)]
        best = np.nan_to_num(self.best)
        if self.highest[0] > 0:
            # A level that lasted: more than twice the week's typical top is taken for a glitch.
            typical_top = float(np.sort(best)[-_TOP_BINS])
            top = min(self.highest[1] or self.highest[0], 2 * typical_top or math.inf)
            self.lasting_peak = max(self.lasting_peak * _PEAK_DECAY, top)
        self.highest = [0.0, 0.0]
        spells = best[(np.arange(BINS)[:, None] + np.arange(_SPELL_BINS)) % BINS]
        has_nights = spells.sum(axis=1).max() > _DAY_OVER_NIGHT * np.abs(spells).sum(axis=1).min()
        self.sunlike = self.lasting_peak > 0 and (self.sunlike or bool(has_nights))
