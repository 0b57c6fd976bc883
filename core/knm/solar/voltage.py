"""The mark of a shorted substring: the DC voltage and the power are low alike, day after day."""

import math
from dataclasses import dataclass

from knm.scalars import clamp, lesser

_MIDWAY = 0.7  # in tolerances, like the next two: a drop of this size votes neither way
_SURE_BY = 0.5  # so far from there, a vote is whole
_LEAST_SHORT = 0.5  # by which the power must be short too
_BEYOND_POWER = 0.04  # a drop that exceeds the power's by this share is shade
_LIMIT = 3.0  # hours of good light
_IN_ONE_DAY = 0.75  # of the limit, so that it takes two
_USUAL_RATE = 0.08  # a day


@dataclass(slots=True)
class VoltageDrop:
    """A CUSUM of votes: each reading lies nearer to the usual voltage, or to a lower one."""

    total: float = 0.0
    carried: float = 0.0  # the total at the start of the day
    # Since the total left zero: the readings' weight, and the weighted sums of the next two.
    weight: float = 0.0
    drop: float = 0.0  # of the usual voltage
    short: float = 0.0  # of the expected power
    usual: float = 0.0  # an EWMA of the sound days' drop: the fit leaves out light shade too
    day_hours: float = 0.0
    day_drop: float = 0.0

    @property
    def is_suspect(self) -> bool:
        return self.total > _LIMIT / 6

    @property
    def has_lasted(self) -> bool:
        return self.total > 0.9 * _IN_ONE_DAY * _LIMIT

    @property
    def share(self) -> float:
        """The mean drop, once it has lasted."""
        return self.drop / self.weight if self.has_lasted else 0.0

    def add(self, drop: float, hours: float, load: float, short: float, tolerance: float) -> float:
        """Above 1 there is a fault. `short` is that of the reading's power, or NaN if unknown."""
        # Partial shade lowers the voltage far more than the power, so such a reading has no vote.
        if drop < _BEYOND_POWER or drop < short + _BEYOND_POWER:
            vote = ((drop - self.usual) / tolerance - _MIDWAY) / _SURE_BY
            self.day_hours += hours
            self.day_drop += hours * clamp(drop, -tolerance, tolerance)
            if vote <= 0.0 and not self.total:
                return 0.0
            vote = clamp(vote, -1.0, 1.0)
            self.total = lesser(self.total + hours * vote, self.carried + _IN_ONE_DAY * _LIMIT)
            self.weight += hours * load
            self.drop += hours * load * clamp(drop, -0.3, 0.3)
            self.short += hours * load * clamp(drop if math.isnan(short) else short, -0.1, 0.15)
        if self.total <= 0.0:
            self.reset()
            return 0.0
        borne_out = self.short / (self.weight * _LEAST_SHORT * tolerance)
        return clamp(borne_out, 0.0, self.total / _LIMIT)

    def reset(self) -> None:
        self.total = self.carried = self.weight = self.drop = self.short = 0.0

    def close_day(self) -> None:
        if self.day_hours and self.total <= _LIMIT:
            rate = _USUAL_RATE * min(self.day_hours / _LIMIT, 1)
            self.usual = max(self.usual + rate * (self.day_drop / self.day_hours - self.usual), 0.0)
        self.day_hours = self.day_drop = 0.0
        self.carried = self.total = min(self.total, 2 * _LIMIT)
        if self.weight > _LIMIT:
            self.weight, self.drop, self.short = self.weight / 2, self.drop / 2, self.short / 2
