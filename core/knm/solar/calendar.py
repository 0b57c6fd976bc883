"""A plant's own days. They end in its night, which is found from its output."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, Flags, Floats
from knm.solar.history import BIN_NS, BINS, bin_of

_SHORTEST_DAY_NS = 6 * HOUR_NS
_MOVED_NS = 3 * HOUR_NS  # a midnight closer than this to the last is left where it is
_LATEST_MIDNIGHT_NS = 14 * HOUR_NS  # after the clock's: the date line


@dataclass(slots=True)
class PlantCalendar:
    began_ns: int | None = None  # of the day in progress
    ends_ns: int = 0  # its readings are due before this
    dusk_ns: int | None = None  # if it is still to stop then, to judge a suspect sensor
    midnight_ns: int = 0  # on the data's clock
    confirmed: bool = False  # by the plant's output
    last_day: int | None = None  # the number of the last one that was closed

    @property
    def day(self) -> int:
        """The number of the day in progress, from 1970-01-01."""
        day = (self.ends_ns + _LATEST_MIDNIGHT_NS) // DAY_NS - 1
        return day if self.last_day is None else max(day, self.last_day + 1)

    def begin(self, time_ns: int) -> None:
        """Start the day that holds this time."""
        self.began_ns, self.ends_ns = time_ns, self._midnight_after(time_ns)

    def postpone(self) -> bool:
        """The sun is up at the supposed midnight, so wait an hour, unless a day has been waited."""
        assert self.began_ns is not None
        if self.confirmed or self.ends_ns - self.began_ns >= 2 * DAY_NS:
            return False
        self.ends_ns += HOUR_NS
        return True

    def turn(self, profiles: Iterable[Floats], next_ns: float) -> None:
        """Go on to the next day, or to that of the next reading if there is none before it."""
        self.last_day, self.dusk_ns = self.day, None
        if not self.confirmed or self.last_day % 30 == 0:
            self._find_midnight(list(profiles))
        self.began_ns, self.ends_ns = (
            self.ends_ns,
            self._midnight_after(self.ends_ns + _SHORTEST_DAY_NS),
        )
        if self.ends_ns + DAY_NS <= next_ns < math.inf:
            self.ends_ns = self._midnight_after(int(next_ns))
            self.began_ns = self.ends_ns - DAY_NS

    def stop_at_dusk(self, is_lit: Flags) -> None:
        """After the last half hour of the day in progress that `is_lit`."""
        earlier = range(self.ends_ns - BIN_NS, self.began_ns or self.ends_ns, -BIN_NS)
        self.dusk_ns = next((each for each in earlier if is_lit[bin_of(each - 1)]), None)

    def _midnight_after(self, time_ns: int) -> int:
        return ((time_ns - self.midnight_ns) // DAY_NS + 1) * DAY_NS + self.midnight_ns

    def _find_midnight(self, shares: list[Floats]) -> None:
        """It lies opposite the circular mean of the inverters' usual output."""
        if not shares:
            return
        turns = np.exp(2j * np.pi * (np.arange(BINS) + 0.5) / BINS)
        noon = np.angle(np.nansum(shares, axis=0) @ turns) / (2 * np.pi)
        midnight_ns = round((noon + 0.5) * BINS) % BINS * BIN_NS
        if abs((midnight_ns - self.midnight_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2) > _MOVED_NS:
            self.midnight_ns = midnight_ns
        self.confirmed = True
