"""A loss that began with a step and then held, so that it can show the season to a model.

A model is not fitted through a loss. The season moves some hours of the day against it, as shade
and the sun's angle do. A fault that grows or heals moves all of them, and must not be followed.
"""

from dataclasses import dataclass, field
from statistics import median

from knm.scalars import clamp
from knm.solar.energy import EnergyLoss
from knm.solar.expected_power import ExpectedPowerModel

_FEWEST_DAYS, _MOST_DAYS = 3, 9  # that tell its depth
_LEAST_STEP, _DEEP, _DEEPEST = 0.07, 0.3, 0.9
_CLEAR_STEP, _DEVIATIONS = 4.0, 2.0  # times the scatter
_FEWEST_HALF_HOURS = 4
_ANY_HOUR = 0.5  # of the model's mismatch: so far the season may move all hours alike
_RATE, _LARGEST_CHANGE, _CHANGED = 0.2, 0.05, 0.015


@dataclass(slots=True)
class SteadyLoss:
    scatter: float  # of a day's energy about the model, when the loss began
    depths: list[float] = field(default_factory=list)  # of its first days that could tell
    lost: float = 0.0  # as of the last such day, like the next
    expected_energy: float = 0.0
    change: float = 0.0  # an EWMA of how far nearly all hours lie to one side of its depth

    def close_day(self, loss: EnergyLoss, ratios: list[float], model: ExpectedPowerModel) -> None:
        """`ratios` are the day's half hours in good light, as output over expected, in order."""
        lost, expected = loss.lost - self.lost, loss.expected_energy - self.expected_energy
        self.lost, self.expected_energy = loss.lost, loss.expected_energy
        if not expected > 0 or abs(self.change) > _CHANGED:
            return
        depth, count = lost / expected, len(self.depths)
        if count < _FEWEST_DAYS:
            self.depths.append(depth)
            return
        usual, first = median(self.depths), self.depths[:_FEWEST_DAYS]
        is_step = max(_LEAST_STEP, _CLEAR_STEP * self.scatter) < usual < _DEEPEST
        if not is_step or max(first) - min(first) > 0.4 * usual:
            return
        if len(ratios) >= _FEWEST_HALF_HOURS:
            self._add_change([each * model.drift / (1 - usual) for each in ratios], model.mismatch)
        if abs(self.change) > _CHANGED:
            model.drift_by(1 / model.drift)
        elif abs(depth - usual) < 0.6 * min(usual, _DEEP):
            self.depths += [depth] * (count < _MOST_DAYS)
            # Within its usual error, the model is a better guide than the depth of a few days.
            off, error = depth - usual, _DEVIATIONS * self.scatter * _FEWEST_DAYS / count
            model.follow_season(1 - (off - clamp(off, -error, error)) / (1 - usual))

    def _add_change(self, ratios: list[float], mismatch: float) -> None:
        """`ratios` are over what the loss left at first."""
        edge, margin = len(ratios) // 7, _ANY_HOUR * mismatch
        nearest = clamp(1.0, ratios[edge] - margin, ratios[-1 - edge] + margin)
        self.change += _RATE * (clamp(nearest - 1, -_LARGEST_CHANGE, _LARGEST_CHANGE) - self.change)
