"""The published statistic on every window, those of the baseline included."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from knm.arrays import Flags, Floats, Samples
from knm.config.settings import Settings
from knm.errors import DataError
from knm.methods.kernel_norm.chart import NormChart
from knm.methods.kernel_norm.norm import SlidingNorm


@dataclass(frozen=True)
class NormSeries:
    """`norms[0]` is of the window that ends at frame `window - 1`."""

    norms: Floats
    lower: float
    upper: float
    window: int
    baseline_frames: int

    @property
    def frames(self) -> Floats:
        return np.arange(len(self.norms), dtype=np.float64) + self.window - 1

    @property
    def outside(self) -> Flags:
        """For each frame. No window ends at the first few."""
        beyond = (self.norms < self.lower) | (self.norms > self.upper)
        return np.concatenate((np.zeros(self.window - 1, bool), beyond))


class FittedChart:
    """The core's control chart, learned once and then run on any number of continuations."""

    def __init__(self, baseline: Samples, settings: Settings) -> None:
        baseline = np.asarray(baseline, np.float64)
        self._window, self._frames = int(settings.window.amount), len(baseline)
        if len(baseline) <= self._window or np.isnan(baseline).all(axis=0).any():
            raise DataError(
                f"too little data to learn from: the healthy run must give over {self._window} "
                f"frames of every variable, and gives {len(baseline)}"
            )
        self._chart = NormChart.fit(baseline, settings, self._window, 1)
        self._limits = self._chart.limits(settings)
        scaled, learned = deepcopy(self._chart).scale(baseline), self._chart.norm
        norm = SlidingNorm.over(scaled[: self._window], learned.kernel, learned.sigma)
        self._in_sample = np.concatenate(([norm.current()], norm.advance(scaled[self._window :])))

    def trace(self, later: Samples) -> NormSeries:
        chart, later = deepcopy(self._chart), np.asarray(later, np.float64)
        norms = np.concatenate((self._in_sample, chart.norm.advance(chart.scale(later))))
        return NormSeries(norms, *self._limits, self._window, self._frames)
