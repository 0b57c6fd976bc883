"""The published method: alarm while the window's kernel norm is outside μ ± κσ̂."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import CHANGE, Recovery, Trouble, Verdict
from knm.arrays import Floats
from knm.events import Share
from knm.features.layout import Layout, ranked_shares
from knm.ingest.rows import Rows
from knm.methods.base import Stretch, Terms
from knm.methods.kernel_norm.chart import NormChart
from knm.methods.kernel_norm.norm import SlidingNorm

# A constant baseline has σ̂ = 0, and rounding alone must not cross its limits.
_NARROWEST_REACH = 1e-9


@dataclass(slots=True)
class PaperMethod:
    chart: NormChart
    outside: bool = False
    _lower: float = field(init=False)
    _upper: float = field(init=False)

    @classmethod
    def learn(cls, frames: Floats, terms: Terms) -> "PaperMethod":
        return cls(NormChart.learn(frames, terms.settings, terms.window, terms.step))

    def apply(self, terms: Terms) -> None:
        self._lower, self._upper = self.chart.limits(terms.settings)

    def limits(self) -> tuple[float, float]:
        return self._lower, self._upper

    def caveat(self) -> str:
        return "The published limits keep to no false-alarm budget: expect alarms on healthy data."

    def judge(self, frames: Rows, first: int, terms: Terms) -> Iterator[Stretch]:
        before = self.chart.norm.window()
        scaled = self.chart.scale(frames.values)
        norms = self.chart.norm.advance(scaled)
        reach = max((self._upper - self._lower) / 2, _NARROWEST_REACH)
        ratios = np.abs(norms - (self._lower + self._upper) / 2) / reach
        scored = np.arange(-(first + 1) % terms.step, len(norms), terms.step)
        outside = np.concatenate(([self.outside], ratios[scored] > 1))
        start = 0
        for index in scored[outside[1:] != outside[:-1]].tolist():
            self.outside = not self.outside
            verdict: Verdict = Recovery(CHANGE, "The kernel norm is back inside its limits.")
            if self.outside:
                window = np.concatenate((before, scaled[max(0, index - len(before)) : index + 1]))
                time_ns = int(frames.times_ns[index])
                verdict = self._trouble(norms[index], window[-len(before) :], time_ns, terms.layout)
            part = slice(start, index + 1)
            yield Stretch(norms[part], ratios[part], self._lower, self._upper, [verdict])
            start = index + 1
        if start < len(norms):
            yield Stretch(norms[start:], ratios[start:], self._lower, self._upper, [])

    def accept(self, terms: Terms) -> Floats:
        shift = self.chart.norm.current() - self.chart.mu
        self.chart.mu += shift
        self.chart.baseline_norms += shift
        self.outside = False
        self.apply(terms)
        return np.zeros(len(terms.layout.variables))  # the norm is blind to levels

    def _trouble(self, norm: float, window: Floats, time_ns: int, layout: Layout) -> Trouble:
        by_variable = [layout.columns_of(index) for index in range(len(layout.variables))]
        variables = self._shares(window, layout.variables, by_variable)
        features = []
        if len(layout.features) > 1:
            by_feature = [slice(index, index + 1) for index in range(window.shape[1])]
            features = self._shares(window, layout.feature_labels(), by_feature)
        side, limit = ("above", self._upper) if norm > self._upper else ("below", self._lower)
        return Trouble(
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
