"""What is left of each variable once the conditions are accounted for.

One that goes with the power becomes a percentage of its expected value. Any other is corrected
to the baseline's mean load, temperature, and value at the neighbours.
"""

import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Flags, Floats
from knm.solar.cusum import RECENT_HOURS

_IN_STEP = 0.95  # correlation with the power
_LARGEST_INTERCEPT = 0.2  # of the mean
_MOST_STATES = 5
_RIDGE = 0.01
_SMALLEST_CHANGE = 0.02  # of the level
_FEWEST_VALUES = 10


def conditions(power: float, celsius: float, at_neighbours: float) -> list[float]:
    return [power, math.sqrt(max(power, 0)), celsius, at_neighbours]


@dataclass(slots=True)
class Residual:
    position: int  # among the inverter's variables
    gain: float  # its value for a unit of power; 0 if it does not go with the power
    weights: list[float]  # of the conditions
    centres: list[float]
    usual: float = 100.0
    tolerance: float = 0.0
    recent: float = 0.0  # its departure from the usual, over the last hours
    accepted: float = 1.0  # undoes `accept` for the detector, which has accepted the change itself

    @classmethod
    def fit(cls, position: int, values: Floats, terms: Floats) -> "Residual | None":
        """`terms` has the `conditions` of each value. None if there are too few."""
        present = ~np.isnan(values)
        values, terms = values[present], terms[present]
        if len(values) < _FEWEST_VALUES:
            return None
        if position == 0 or _goes_with(values, terms[:, 0]):
            return cls(position, float(np.median(values / terms[:, 0])), [], [])
        usable = (np.isnan(terms).mean(axis=0) < 0.2) & (len(np.unique(values)) > _MOST_STATES)
        terms = np.where(usable, terms, 0.0)
        complete = ~np.isnan(terms).any(axis=1)
        values, terms = values[complete], terms[complete]
        centres, scales = terms.mean(axis=0), terms.std(axis=0)
        scales[scales <= 1e-9 * np.abs(centres)] = np.inf
        scaled = (terms - centres) / scales
        moments = scaled.T @ scaled + _RIDGE * len(values) * np.eye(len(centres))
        weights = np.linalg.solve(moments, scaled.T @ (values - values.mean()))
        left = values - scaled @ weights
        usual = float(np.median(left))
        tolerance = max(2 * np.quantile(np.abs(left - usual), 0.99), _SMALLEST_CHANGE * abs(usual))
        weights /= scales
        return cls(
            position, 0.0, weights.tolist(), centres.tolist(), usual, float(tolerance) or 0.5
        )

    def left(self, value: float, expected_power: float, terms: list[float]) -> float:
        if self.gain:
            return 100 * value / (self.gain * expected_power)
        parts = zip(self.weights, terms, self.centres, strict=True)
        return value - sum(weight * (term - centre) for weight, term, centre in parts if weight)

    def remember(self, left: float, hours: float) -> None:
        if not math.isnan(left):
            reach = self.usual if self.gain else 10 * max(self.tolerance, abs(self.recent))
            departure = min(max(left - self.usual, -reach), reach)
            self.recent += min(hours / RECENT_HOURS, 1) * (departure - self.recent)

    def size(self, loss: float) -> float:
        """Of the recent departure; from 1 on it matters. More output than expected never does."""
        if self.gain:
            return max(-self.recent / 100, 0) / loss
        return abs(self.recent) / self.tolerance

    def change(self) -> str:
        side = "below" if self.recent < 0 else "above"
        if self.gain:
            return f"is {abs(self.recent):.0f}% {side} its expected value"
        return f"is {abs(self.recent):.3g} {side} what the conditions explain"


def accumulates(values: Floats, consecutive: Flags) -> bool:
    """Whether a variable only rises through each day, as an energy counter does."""
    steps = np.diff(values)[consecutive]
    steps = steps[~np.isnan(steps)]
    return len(steps) >= _FEWEST_VALUES and (steps < 0).mean() < 0.05 and (steps > 0).mean() > 0.3


def _goes_with(values: Floats, powers: Floats) -> bool:
    if not values.std() or not powers.std() or np.corrcoef(values, powers)[0, 1] < _IN_STEP:
        return False
    intercept = np.polyfit(powers, values, 1)[1]
    return bool(abs(intercept) < _LARGEST_INTERCEPT * values.mean())
