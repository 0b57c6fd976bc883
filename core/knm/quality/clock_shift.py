"""Whether a reference's clock agrees with an inverter's.

First and last light depend little on orientation, clipping or a loss. A wrong clock moves both the
same way; an outage, a gap or an inverter that wakes late does not. That needs no model, but takes
some nights. Where there is a model, one day's curve shows a clock that has jumped.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, NS_PER_S, Floats, Ints
from knm.compiled import compiled, compiled_in_place
from knm.config.lengths import format_duration
from knm.solar.profile import DARK, DiurnalProfile

_SHORTEST_NIGHT_NS = 4 * HOUR_NS
_HALF_HOUR_NS = HOUR_NS // 2
_SAME_SHIFT_NS = 2 * HOUR_NS  # dawn's and dusk's differ by no more
_DAYS_FOLLOWED = 4
_FARTHEST_LAG, _LEAST_LAG = 5, 2  # half hours
_FEWEST_BINS = 10
_LEFT_BY_LAG, _LARGEST_MISS = 0.45, 0.2  # of the curves' difference, and of their energy
_NIGHTS_TO_OUTVOTE = 7
_SETTLING_DAYS = 3  # after the clocks agree again, in which a model may still hold the old lag
_ALWAYS = 10_000  # days
_NEVER = -(2**63)


@dataclass(slots=True)
class Night:
    dusk_ns: int
    dawn_ns: int
    span_ns: int  # of the readings that showed it


@dataclass(slots=True)
class Nights:
    last: Night | None = None  # that has ended
    lit_ns: int | None = None

    def add(self, times_ns: Ints, values: Floats, span_ns: int, profile: DiurnalProfile) -> None:
        if not profile.sunlike:
            return
        dark, before_ns = DARK * profile.peak, _NEVER if self.lit_ns is None else self.lit_ns
        dusk_ns, dawn_ns, lit_ns = _last_night(times_ns, values, dark, before_ns)
        if dusk_ns != _NEVER:
            self.last = Night(dusk_ns + span_ns // 2, dawn_ns - span_ns // 2, span_ns)
        self.lit_ns = None if lit_ns == _NEVER else lit_ns


@compiled_in_place
def _last_night(times_ns: Ints, values: Floats, dark: float, lit_ns: int) -> tuple[int, int, int]:
    """The times of light on both sides of the last night that ends here, and the newest one."""
    dusk_ns = dawn_ns = _NEVER
    for row in range(len(values)):
        if values[row] > dark:
            if lit_ns != _NEVER and times_ns[row] - lit_ns > _SHORTEST_NIGHT_NS:
                dusk_ns, dawn_ns = lit_ns, times_ns[row]
            lit_ns = times_ns[row]
    return dusk_ns, dawn_ns, lit_ns


class Lag(NamedTuple):
    """The shift at which two curves of a day agree best."""

    later_ns: int  # by which the expected one is
    is_sure: bool  # it is an hour or more, and explains most of their difference


def find_lag(actual: Floats, expected: Floats) -> Lag | None:
    """None if the curves have too little in common to tell."""
    misses = _misses(actual, expected)
    if not np.isfinite(misses).all():
        return None
    bins, least = int(misses.argmin()) - _FARTHEST_LAG, misses.min()
    explains = least < min(_LEFT_BY_LAG * misses[_FARTHEST_LAG], _LARGEST_MISS)
    return Lag(bins * _HALF_HOUR_NS, bool(explains) and abs(bins) >= _LEAST_LAG)


@compiled
def _misses(actual: Floats, expected: Floats) -> Floats:
    """For each lag: the size of their difference, as a share of their energy."""
    found = np.full(2 * _FARTHEST_LAG + 1, np.nan)
    for at in range(len(found)):
        miss, energy, count = 0.0, 0.0, 0
        for index in range(len(actual)):
            other = expected[(index + at - _FARTHEST_LAG) % len(actual)]
            if not math.isnan(actual[index] + other):
                miss, energy = miss + abs(actual[index] - other), energy + actual[index] + other
                count += other > 0
        if count >= _FEWEST_BINS:
            found[at] = 2 * miss / energy
    return found


@dataclass(slots=True)
class ClockShiftCheck:
    compared_ns: int = 0  # the later dawn of the last pair
    usual_ns: int = 0  # by which the reference is later while they agree
    offset_ns: int = 0  # by which it is later; 0 unless they disagree
    suspected_ns: int = 0  # a small shift that the next night has to bear out
    agreed_days: int = _ALWAYS  # since they last disagreed
    agreed_nights: int = 0  # since one last disagreed
    is_in_step: bool = False  # the last day's curves showed no lag

    def complaint(self, whose: str = "its") -> str:
        offset = format_duration(abs(self.offset_ns) / NS_PER_S)
        side = "later" if self.offset_ns > 0 else "earlier"
        return (
            f"{whose} day comes about {offset} {side} than this inverter's. "
            "Give both the same clock and time zone"
        )

    def compare(self, own: Night | None, others: list[Night], lag: Lag | None) -> bool:
        """Once a day, with the closest of the others. Returns whether the verdict has changed."""
        self.agreed_days = 0 if self.offset_ns else min(self.agreed_days + 1, _ALWAYS)
        self.is_in_step = not self.offset_ns and (not lag.later_ns if lag else self.is_in_step)
        if lag and lag.is_sure and not self.offset_ns and self.agreed_days > _SETTLING_DAYS:
            self.offset_ns, self.agreed_days, self.agreed_nights = lag.later_ns, 0, 0
            return True
        if own is None or not others:
            return False
        other = min(
            others, key=lambda each: abs(each.dawn_ns + each.dusk_ns - own.dawn_ns - own.dusk_ns)
        )
        later_ns = max(own.dawn_ns, other.dawn_ns)
        if abs(other.dawn_ns - own.dawn_ns) > DAY_NS // 2 or later_ns == self.compared_ns:
            return False
        self.compared_ns, before_ns, self.suspected_ns = later_ns, self.suspected_ns, 0
        dawn_ns = other.dawn_ns - own.dawn_ns - self.usual_ns
        dusk_ns = other.dusk_ns - own.dusk_ns - self.usual_ns
        if abs(dawn_ns - dusk_ns) > _SAME_SHIFT_NS:
            return False
        tolerance_ns = _HALF_HOUR_NS + max(own.span_ns, other.span_ns) // 2
        shift_ns = (dawn_ns + dusk_ns) // 2
        least_ns = min(abs(dawn_ns), abs(dusk_ns)) if dawn_ns * dusk_ns > 0 else 0
        if least_ns > 0.75 * tolerance_ns and abs(shift_ns) > tolerance_ns:
            self.agreed_nights = 0
            if self.offset_ns and abs(shift_ns - self.offset_ns) < HOUR_NS:
                return False
            # Snow or fog can move one night by as little as summer time does.
            if abs(shift_ns) < _SAME_SHIFT_NS - _HALF_HOUR_NS and shift_ns * before_ns <= 0:
                self.suspected_ns = shift_ns
                return False
            self.offset_ns, self.agreed_days = round(shift_ns / _HALF_HOUR_NS) * _HALF_HOUR_NS, 0
            return True
        if abs(shift_ns) > tolerance_ns / 2:
            return False
        self.agreed_nights += 1
        # One dull dawn can agree by chance. But a model may also have learned the wrong clock.
        is_held = lag and lag.later_ns * self.offset_ns > 0
        if is_held and self.agreed_nights < _NIGHTS_TO_OUTVOTE:
            return False
        usual_ns = self.usual_ns + shift_ns // _DAYS_FOLLOWED
        self.usual_ns = min(max(usual_ns, -_HALF_HOUR_NS), _HALF_HOUR_NS)
        was_off, self.offset_ns = bool(self.offset_ns), 0
        return was_off
