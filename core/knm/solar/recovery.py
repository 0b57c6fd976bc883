"""The end of a lasting loss: a CUSUM of the output above a boundary between that loss and none."""

from dataclasses import dataclass

from knm.arrays import DAY_NS
from knm.scalars import greater, lesser
from knm.solar.energy import EnergyLoss
from knm.solar.observation import Observation

_DEEP = 0.3  # a deeper loss must still fall under half of this
_LARGEST_SURPLUS = 0.1  # of one reading
_NEEDED = 0.6  # of the limit for a loss
_AGEING, _OLDEST = 0.02, 40  # by which that grows each day of a model's age, for so many days
_SOON_NS, _WAIT_NS = 10 * DAY_NS, 5 * DAY_NS
_CLEAR_LOSS = 0.15  # a slighter one may come back by its model's error, and must not be held
_UNEVEN = 0.8  # of a day's energy: a loss that is spread over less goes with the direct sun
_SUNNY = 0.7  # of a clear day


@dataclass(slots=True)
class Recovery:
    onset_depth: float = 0.0
    total: float = 0.0  # in usual days
    lost_before: float = 0.0  # by the loss, when the total left zero
    since_ns: int = 0  # that time
    ended_ns: int = 0  # when the last loss did
    is_relapse: bool = False  # it came soon after that
    needs_sun: bool = False  # clouds may hide the loss, as that of a tracker that is stuck
    is_waiting: bool = False  # the output is back, but the loss may come again

    def begin(self, time_ns: int, depth: float) -> None:
        self.is_relapse = depth > _CLEAR_LOSS and time_ns - self.ended_ns < _SOON_NS
        self.onset_depth, self.total, self.is_waiting = depth, 0.0, False

    def boundary(self, allowance: float) -> float:
        """The shortfall that speaks neither way."""
        return greater(lesser(self.onset_depth, _DEEP) / 2, allowance)

    def add(self, each: Observation, loss: EnergyLoss, boundary: float, day: float) -> None:
        """The reading is in the `loss` already. `day` is a usual day's energy."""
        short = each.expected - each.power
        if not self.total:
            self.lost_before, self.since_ns = loss.lost - short * each.hours, each.time_ns
        short = greater(short, -_LARGEST_SURPLUS * each.expected)
        self.total = greater(
            self.total + (boundary * each.expected - short) * each.hours / day, 0.0
        )
        self.is_waiting = self.is_waiting and self.total > 0

    def is_sure(self, limit: float, model_age: int, time_ns: int) -> bool:
        """A loss that keeps coming back must stay away for days, so that it is one alarm."""
        # An old model misses the hours of shade, which must not pass for the end of the loss.
        needed = (_NEEDED + _AGEING * lesser(model_age, _OLDEST)) * limit
        if not self.total > needed:
            return False
        self.total = needed  # so that a relapse soon brings it to zero
        may_return = self.is_relapse or self.needs_sun
        self.is_waiting = may_return and time_ns - self.since_ns < _WAIT_NS
        return not self.is_waiting

    def close_day(self, fine: bool | None, spread: float, clearness: float) -> None:
        """While the loss stands. `spread` is that of `ShortfallShape`."""
        if clearness > _SUNNY and fine is not None:
            # One that has ended during the day is uneven too, but is not short at dusk.
            self.needs_sun = not fine and spread < _UNEVEN and not self.total

    def summary(self) -> str:
        """While it waits."""
        if self.is_relapse:
            return "Output is back. The alarm waits some days, since this loss has recurred."
        return "Output is back. The alarm waits for a sunny day, since clouds may hide this loss."

    def reset(self) -> None:
        self.total, self.needs_sun, self.is_waiting = 0.0, False, False
