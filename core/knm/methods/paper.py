"""The published method: alarm while the window's kernel norm is outside μ ± κσ̂.

Source: Jorry, Duma, Reinikainen, Haario and Roininen, LUT University, 2026.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from knm.alarms.findings import CHANGE, NO_VALUES, Clear, Decision, Raise, Standing
from knm.arrays import Flags, Floats
from knm.events import Share
from knm.features.layout import Layout, ranked_shares
from knm.methods.base import Method, MethodConfig, ScoreBatch
from knm.methods.kernel_norm.norm import SlidingNorm
from knm.quality.rule import FrameBatch

# A constant baseline has σ̂ = 0, and rounding alone must not cross its limits.
_NARROWEST_REACH = 1e-9


@dataclass(slots=True)
class PaperMethod(Method):
    name = "paper"
    free_settings = ("limit",)  # the chart keeps what either kind of limit needs

    _lower: float = field(init=False)
    _upper: float = field(init=False)

    @classmethod
    def fit(cls, frames: Floats, last_ns: int, config: MethodConfig) -> Self:
        return cls(config.fit_chart(frames))

    def configure(self, config: MethodConfig) -> None:
        self._lower, self._upper = self.chart.limits(config.settings)

    def limits(self, config: MethodConfig) -> tuple[float, float]:
        return self._lower, self._upper

    def caveat(self) -> str:
        return "The published limits keep to no false-alarm budget: expect alarms on healthy data."

    def update(
        self, batch: FrameBatch, alarms: Standing, config: MethodConfig
    ) -> Iterator[ScoreBatch]:
        size = config.window
        frames = np.concatenate((self.chart.norm.window(), self.chart.scale(batch.values)))
        _refill(frames, batch.doubted, size)
        norms = self.chart.norm.advance(frames[size:])
        reach = max((self._upper - self._lower) / 2, _NARROWEST_REACH)
        ratios = np.abs(norms - (self._lower + self._upper) / 2) / reach
        scored = np.arange(-(batch.first + 1) % config.step, len(norms), config.step)
        outside = np.concatenate(([CHANGE in alarms], ratios[scored] > 1))
        start = 0
        for index in scored[outside[1:] != outside[:-1]].tolist():
            decision: Decision = Clear(CHANGE, "The kernel norm is back inside its limits.")
            if ratios[index] > 1:
                window, time_ns = frames[index + 1 : index + 1 + size], int(batch.times_ns[index])
                decision = self._raise(norms[index], window, time_ns, config.layout)
            yield ScoreBatch(norms[start : index + 1], ratios[start : index + 1], [decision])
            start = index + 1
        if start < len(norms):
            yield ScoreBatch(norms[start:], ratios[start:], [])

    def accept(self, alarms: Standing, config: MethodConfig) -> Floats:
        # While no values come, the window says nothing of the present state.
        shift = 0.0 if NO_VALUES in alarms else self.chart.norm.current() - self.chart.mu
        self.chart.mu += shift
        self.chart.baseline_norms += shift
        self.configure(config)
        return np.zeros(len(config.layout.variables))  # the norm is blind to levels

    def _raise(self, norm: float, window: Floats, time_ns: int, layout: Layout) -> Raise:
        by_variable = [layout.columns_of(index) for index in range(len(layout.variables))]
        variables = self._shares(window, layout.variables, by_variable)
        features = []
        if len(layout.features) > 1:
            by_feature = [slice(index, index + 1) for index in range(window.shape[1])]
            features = self._shares(window, layout.feature_labels(), by_feature)
        side, limit = ("above", self._upper) if norm > self._upper else ("below", self._lower)
        return Raise(
            key=CHANGE,
            severity="warning",
            summary=f"The kernel norm is {norm:.4g}, {side} its limit of {limit:.4g}; "
            f"{variables[0].name} contributes most.",
            began_ns=time_ns,
            variables=variables,
            features=features or variables,
        )

    def _shares(self, window: Floats, names: list[str], groups: list[slice]) -> list[Share]:
        """The kernel norm of each group of columns alone, with the same σ_opt."""
        kernel, sigma = self.chart.norm.kernel, self.chart.norm.sigma
        norms = [SlidingNorm.over(window[:, group], kernel, sigma).current() for group in groups]
        return ranked_shares(names, np.array(norms))


def _refill(frames: Floats, doubted: Flags, window: int) -> None:
    """Replace each doubted value by the one that leaves the window, which keeps the spread."""
    if doubted.any():
        doubted = doubted.repeat(frames.shape[1] // doubted.shape[1], axis=1)
        for start in range(0, len(doubted), window):
            chosen = doubted[start : start + window]
            frames[start + window :][: len(chosen)][chosen] = frames[start:][: len(chosen)][chosen]
