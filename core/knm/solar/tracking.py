"""Hours that an inverter spends below its maximum power point (MPP), as its DC voltage shows.

Some trackers take hours to find that point after dawn or after shade. The array is then a current
source, so the power falls with the voltage. That habit is no fault, and neighbours do not share it.
A drop is the share by which the voltage is low, and a lag is the part put down to the tracker.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled, compiled_in_place, compiled_step
from knm.solar.observation import ObservationBatch
from knm.state.tree import require_shapes

_LOADS = 10  # bins from no load to full load, since a tracker lags only in weak light
_HARMLESS, _DEEPEST = 0.03, 0.45  # of the voltage: near its maximum the power hardly changes
_SLOPE = 0.75  # beyond that. It is under 1, since the current rises a little as the voltage falls
_DOUBTFUL, _SURE = 0.15, 0.35  # fitted slopes, which are low while the models hold part of the lag
_RIDGE = 0.02  # in hours × lag²: half an hour at a fifth under the MPP's voltage
_RARE = 5e-4  # and for each hour, so that a rare lag is no habit
_MEMORY = 0.99  # a day
_TELLING_HOURS = 1.5
_RECOVERED = 0.05  # of the voltage


@dataclass(slots=True)
class MppTracking:
    """For each load, a ridge regression of the shortfall on the lag tells if it has that habit."""

    # For the sound days so far and for today: lag × shortfall, and lag² with the ridge.
    sums: Floats = field(default_factory=lambda: np.zeros((2, 2, _LOADS)))
    slopes: Floats = field(default_factory=lambda: np.zeros(_LOADS))
    has_habit: bool = False
    lasting_drop: float = 0.0  # through whole days: that is no lag, but may be a fault
    last_least_drop: float = 0.0  # of the last day that could tell
    least_drop: float = math.inf  # today, like the next two
    brightest: float = 0.0  # as a load
    hours: float = 0.0

    def check(self) -> None:
        require_shapes(self, sums=(2, 2, _LOADS), slopes=(_LOADS,))

    def efficiency(self, voltages: Floats, residuals: Floats, loads: Floats) -> Floats:
        """The share of the MPP's power that is left. The first two are trackers × readings."""
        return _efficiency(voltages, residuals, loads, self.slopes, self.lasting_drop)

    def add(self, batch: ObservationBatch, residuals: Floats, rating: float) -> None:
        """`residuals` are of the variables after the power, and NaN where they say nothing."""
        self.least_drop, self.brightest, self.hours = _add(
            batch.values,
            residuals,
            batch.inverter.voltages,
            batch.hours,
            batch.powers,
            batch.efficiency,
            rating,
            self.lasting_drop,
            self.least_drop,
            self.brightest,
            self.hours,
            self.sums[1],
        )

    def accept(self) -> None:
        """The lasting drop has become the usual voltage."""
        self.lasting_drop = self.last_least_drop = 0.0
        self._start_day()

    def close_day(self, sound: bool) -> None:
        if self.hours >= _TELLING_HOURS:
            least = max(self.least_drop, 0.0)
            # A lag may outlast one dull day, but no bright one.
            is_sure = not sound or not self.slopes[_bin(self.brightest)]
            self.lasting_drop = least if is_sure else min(least, self.last_least_drop)
            self.last_least_drop = least
            if sound and least < _RECOVERED:
                self.has_habit = _refit(self.sums, self.slopes)
        self._start_day()

    def _start_day(self) -> None:
        self.sums[1], self.least_drop, self.brightest, self.hours = 0.0, math.inf, 0.0, 0.0


@compiled_step
def _drop(values: Floats, residuals: Floats, columns: Ints) -> float:
    """Of the voltages' sum, as a share of the usual one, so an unused input counts for nothing."""
    low, usual = 0.0, 0.0
    for each in columns:
        if not math.isnan(residuals[each]):
            low, usual = low - residuals[each], usual + values[each] - residuals[each]
    return low / usual


@compiled_step
def _lag(drop: float, lasting_drop: float) -> float:
    lag = drop - lasting_drop - _HARMLESS
    return min(lag, _DEEPEST) if lag > 0 else 0.0


@compiled_in_place
def _bin(light: float) -> int:
    """`light` is the load at the usual voltage. The lowest is not learned, and goes by the next."""
    return int(min(max(light * _LOADS, 1), _LOADS - 1))


@compiled
def _efficiency(
    voltages: Floats, residuals: Floats, loads: Floats, slopes: Floats, lasting_drop: float
) -> Floats:
    found, columns = np.ones(len(loads)), np.arange(len(voltages))
    for row in range(len(loads)):
        drop = _drop(voltages[:, row], residuals[:, row], columns)
        if loads[row] > 0 and 0 < drop < 1:
            found[row] -= slopes[_bin(loads[row] / (1 - drop))] * _lag(drop, lasting_drop)
    return found


@compiled_in_place
def _add(
    values: Floats,
    residuals: Floats,
    columns: Ints,
    hours: Floats,
    powers: Floats,
    efficiency: Floats,
    rating: float,
    lasting_drop: float,
    least_drop: float,
    brightest: float,
    seen_hours: float,
    sums: Floats,
) -> tuple[float, float, float]:
    for row in range(len(hours)):
        drop = _drop(values[row, 1:], residuals[row], columns)
        if not -1 < drop < 1:
            continue
        least_drop, seen_hours = min(least_drop, drop), seen_hours + hours[row]
        light = powers[0, row] / rating / (1 - drop)
        brightest = light if light > brightest else brightest
        lag, short = _lag(drop, lasting_drop), 1 - efficiency[row] * powers[0, row] / powers[1, row]
        if not math.isnan(short):
            at = _bin(light)
            sums[0, at] += hours[row] * lag * min(max(short, -lag), 2 * lag)
            sums[1, at] += hours[row] * (lag**2 + _RARE)
    return least_drop, brightest, seen_hours


@compiled_in_place
def _refit(sums: Floats, slopes: Floats) -> bool:
    """Takes today's sums in. Returns whether any slope is above zero."""
    has_habit = False
    for at in range(_LOADS):
        for each in range(2):
            sums[0, each, at] = _MEMORY * sums[0, each, at] + sums[1, each, at]
        trust = (sums[0, 0, at] / (sums[0, 1, at] + _RIDGE) - _DOUBTFUL) / (_SURE - _DOUBTFUL)
        slopes[at], has_habit = _SLOPE * min(max(trust, 0.0), 1.0), has_habit or trust > 0
    return has_habit
