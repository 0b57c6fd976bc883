"""A quantity's half-hour means: each of the last days, and one day a week of the year before."""

import math
from dataclasses import dataclass, field

import numpy as np

from knm.arrays import DAY_NS, Flags, Floats, Ints, Singles
from knm.compiled import compiled
from knm.state.tree import require_shapes

BINS = 48
BIN_NS = DAY_NS // BINS
DIAL = np.exp(2j * np.pi * np.arange(BINS) / BINS)  # the times of day, as angles
RECENT_DAYS, WEEKS = 24, 52
ROWS = RECENT_DAYS + WEEKS

_AGES: list[Ints] = [
    np.r_[:RECENT_DAYS, RECENT_DAYS + shift + 7 * np.arange(WEEKS)] for shift in range(7)
]


def bin_of(time_ns: int) -> int:
    """Bins lie on the data's own clock, so they need no time zone and no position."""
    return time_ns % DAY_NS // BIN_NS


def ages(day: int) -> Ints:
    """How many days before `day` each row of a history lies, once `day` is closed."""
    return _AGES[(day - RECENT_DAYS) % 7]


@dataclass(slots=True)
class History:
    """A plant's streams close their days together, so the rows of their histories line up."""

    curves: Singles = field(default_factory=lambda: np.full((ROWS, BINS), np.nan, np.float32))
    sound: Flags = field(default_factory=lambda: np.zeros(ROWS, np.bool_))  # fit to learn from
    today: Floats = field(default_factory=lambda: np.zeros((2, BINS)))  # sums, and their hours
    last_day: int | None = None  # the number of the last one that it closed

    def check(self) -> None:
        require_shapes(self, curves=(ROWS, BINS), sound=(ROWS,), today=(2, BINS))

    def add(self, times_ns: Ints, hours: Floats, values: Floats) -> None:
        add_to_bins(self.today, times_ns, hours, values)

    def leave_out(self, times_ns: Ints) -> None:
        """The whole half hours. What is left of one, as the dips under a cap, is no fair mean."""
        self.today[0, times_ns % DAY_NS // BIN_NS] = np.nan

    def curve(self) -> Floats:
        """Today's, so far."""
        return bin_means(self.today)

    def close_day(self, day: int, sound: bool) -> None:
        """Days that it has missed get empty rows, though its plant may have closed them."""
        curves, flags = self.curves, self.sound
        elapsed, self.last_day = 1 if self.last_day is None else day - self.last_day, day
        for passed in range(day - min(elapsed, RECENT_DAYS + 7 * WEEKS) + 1, day + 1):
            rows = RECENT_DAYS if (passed - RECENT_DAYS) % 7 else ROWS
            curves[1:rows], flags[1:rows] = curves[: rows - 1], flags[: rows - 1]
            curves[0], flags[0] = np.nan, False
        curves[0], flags[0] = self.curve(), sound
        self.today[:] = 0.0

    def doubt(self, days: int) -> None:
        """The last days turned out to be part of a fault."""
        self.sound[: min(days, RECENT_DAYS)] = False

    def sound_curves(self) -> Floats:
        return _sound_curves(self.curves, self.sound)


@compiled
def _sound_curves(curves: Singles, sound: Flags) -> Floats:
    found = np.empty((ROWS, BINS))
    for row in range(ROWS):
        for index in range(BINS):
            found[row, index] = curves[row, index] if sound[row] else np.nan
    return found


@compiled
def add_to_bins(bins: Floats, times_ns: Ints, hours: Floats, values: Floats) -> None:
    """A reading that is longer than a bin is spread over the bins that follow."""
    for row in range(len(values)):
        if not math.isnan(values[row]):
            count = max(1, min(round(2 * hours[row]), BINS))
            for offset in range(count):
                index = (times_ns[row] % DAY_NS // BIN_NS + offset) % BINS
                bins[0, index] += values[row] * hours[row] / count
                bins[1, index] += hours[row] / count


@compiled
def at_times(curve: Floats, times_ns: Ints) -> Floats:
    found = np.empty(len(times_ns))
    for row in range(len(times_ns)):
        found[row] = curve[times_ns[row] % DAY_NS // BIN_NS]
    return found


@compiled
def bin_means(bins: Floats) -> Floats:
    means = np.empty(BINS)
    for index in range(BINS):
        means[index] = bins[0, index] / bins[1, index]
    return means
