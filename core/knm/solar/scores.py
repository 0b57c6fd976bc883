"""What is published of each reading in daylight: its residuals, and their kernel norm."""

import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled
from knm.config.bounds import MAX_CELLS, MAX_WINDOW
from knm.config.settings import Settings
from knm.events import Status, VariableRange
from knm.methods.kernel_norm.chart import NormChart
from knm.solar.observation import SCORED
from knm.solar.relations import LEVEL, PROPORTIONAL
from knm.state.tree import require, require_shapes

PERCENT = "% of expected"


@dataclass(slots=True)
class ResidualChart:
    """The kernel norm of the residuals. It is shown, and the rules decide."""

    norm_chart: NormChart
    columns: list[int]  # the monitored ones among the inverter's variables
    ranges: list[VariableRange]

    @classmethod
    def fit(
        cls,
        frames: Floats,
        names: list[str],
        units: list[str],
        columns: list[int],
        span_s: float,
        settings: Settings,
    ) -> "ResidualChart":
        frames = frames[:, columns]
        most = min(len(frames) // 2, MAX_WINDOW, MAX_CELLS // 8 // len(columns))
        window = max(2, min(settings.window.count(span_s), most))
        lows, highs = np.nanquantile(frames, (0.005, 0.995), axis=0).tolist()
        ranges = [
            VariableRange(names[at], low, high, units[at])
            for at, low, high in zip(columns, lows, highs, strict=True)
        ]
        return cls(NormChart.fit(frames, settings, window, 1), columns, ranges)

    def check(self) -> None:
        require_shapes(self.norm_chart, centres=(len(self.columns),))
        require(len(self.ranges) == len(self.columns), "list of ranges")

    def describe(self, status: Status, settings: Settings) -> None:
        chart = self.norm_chart
        status.sigma_opt, status.mu, status.sigma_hat = chart.norm.sigma, chart.mu, chart.sigma_hat
        status.lower, status.upper = chart.limits(settings)
        status.variables = list(self.ranges)


@compiled
def residual_frames(
    powers: Floats, residuals: Floats, state: Floats, variables: int, peak: float, modelled: bool
) -> tuple[Ints, Floats]:
    """The positions of the readings in daylight, and a frame for each.

    A frame has a value for each variable, and then the actual and the expected power.
    """
    chosen, count = np.empty(powers.shape[1], np.int64), 0
    frames = np.full((len(chosen), variables + 2), np.nan)
    for row in range(len(chosen)):
        power, expected = powers[0, row], powers[1, row]
        if math.isnan(power) or not (power >= SCORED * peak or expected >= SCORED * peak):
            continue
        whole = 0.01 * peak if expected < 0.01 * peak else expected
        frames[count, 0] = percent = 100 * power / (whole if modelled else peak)
        frames[count, -2], frames[count, -1] = power, expected
        for each in range(state.shape[1]):
            residual = residuals[row, each]
            if state[PROPORTIONAL, each] > 0:
                frames[count, each + 1] = percent * (1 if math.isnan(residual) else 1 + residual)
            else:
                frames[count, each + 1] = state[LEVEL, each] + residual
        chosen[count], count = row, count + 1
    return chosen[:count], frames[:count]
