"""The end of a lasting loss: a CUSUM of the output above a boundary between that loss and none."""

from dataclasses import dataclass

from knm.scalars import greater, lesser
from knm.solar.energy import EnergyLoss
from knm.solar.observation import Observation

_DEEP = 0.3  # a deeper loss must still fall under half of this
_LARGEST_SURPLUS = 0.1  # of one reading
_NEEDED = 0.6  # of the limit for a loss
_AGEING, _OLDEST = 0.02, 40  # by which that grows each day of a model's age, for so many days


@dataclass(slots=True)
class Recovery:
    onset_depth: float = 0.0
    total: float = 0.0  # in usual days
    lost_before: float = 0.0  # by the loss, when the total left zero

    def boundary(self, allowance: float) -> float:
        """The shortfall that speaks neither way."""
        return greater(lesser(self.onset_depth, _DEEP) / 2, allowance)

    def add(self, each: Observation, loss: EnergyLoss, boundary: float, day: float) -> None:
        """The reading is in the `loss` already. `day` is a usual day's energy."""
        short = each.expected - each.power
        if not self.total:
            self.lost_before = loss.lost - short * each.hours
        short = greater(short, -_LARGEST_SURPLUS * each.expected)
        self.total = greater(
            self.total + (boundary * each.expected - short) * each.hours / day, 0.0
        )

    def is_sure(self, limit: float, model_age: int) -> bool:
        """An old model misses the hours of shade, which must not pass for the end of the loss."""
        return self.total > (_NEEDED + _AGEING * lesser(model_age, _OLDEST)) * limit
