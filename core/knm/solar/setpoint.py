"""Reads a power limit from a variable, which may be a power or a share, in any unit."""

import math
from dataclasses import dataclass

from knm.solar.observation import DEAD


@dataclass(slots=True)
class Setpoint:
    full: float = 0.0  # the highest seen; infinite once the output has contradicted it

    def holds(self, value: float, power: float, allowed: float, peak: float) -> bool:
        """Whether the power is at this setpoint, though the light `allowed` more."""
        self.full = max(self.full, value)
        if not value < 0.99 * self.full < math.inf:
            return False
        limit = peak * max(value, 0) / self.full
        if power > 1.5 * limit + 0.2 * peak:
            self.full = math.inf
        is_near = 0.8 * limit - DEAD * peak <= power <= 1.5 * limit + DEAD * peak
        return is_near and allowed > 1.03 * power + DEAD * peak
