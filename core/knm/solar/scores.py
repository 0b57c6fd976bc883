"""What is published of each reading in daylight: its residuals, and their kernel norm."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats
from knm.config.bounds import MAX_CELLS, MAX_WINDOW
from knm.config.settings import Settings
from knm.events import Status, VariableRange
from knm.methods.kernel_norm.chart import NormChart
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
