"""The kernel norm's control chart: scaling, σ_opt, μ, σ̂ and limits, learned from a baseline."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled_in_place, compiled_step
from knm.config.settings import Settings
from knm.methods.kernel_norm.kde import kde_quantile, thinned
from knm.methods.kernel_norm.kernels import Kernel
from knm.methods.kernel_norm.norm import SlidingNorm, optimal_sigma, slide
from knm.state.tree import require, require_shapes

_ROUNDING = 1e-12

ChartArrays: TypeAlias = tuple[Floats, Floats, Floats, Floats, Floats, float, Floats, Floats]


@dataclass(slots=True)
class NormChart:
    centres: Floats
    scales: Floats
    latest: Floats  # the newest scaled frame, whose values stand in for missing ones
    norm: SlidingNorm
    mu: float
    sigma_hat: float
    baseline_norms: Floats  # evenly spaced in rank, for the KDE limit
    windows: int  # in the baseline

    @classmethod
    def fit(cls, frames: Floats, settings: Settings, window: int, step: int) -> "NormChart":
        """`frames` has at least `window + step` rows, and a value in every column."""
        centres = np.nanmean(frames, axis=0)
        scales = np.ones_like(centres)
        if settings.scale:
            spreads = np.nanstd(frames, axis=0)
            varies = spreads > _ROUNDING * np.abs(centres)
            scales[varies] = spreads[varies]
        latest, scaled = np.zeros_like(centres), np.empty(frames.shape)
        _scale(np.ascontiguousarray(frames), centres, scales, latest, scaled)
        kernel = Kernel(settings.kernel, settings.nu)
        sigma = optimal_sigma(scaled[:window], kernel, settings.eigenvalues)
        norm = SlidingNorm.over(scaled[:window], kernel, sigma)
        norms = np.concatenate(([norm.current()], norm.advance(scaled[window:])))[::step]
        mu, sigma_hat = float(norms.mean()), float(norms.std(ddof=1))
        return cls(centres, scales, latest, norm, mu, sigma_hat, thinned(norms), len(norms))

    def check(self) -> None:
        each = (len(self.norm.ring),)
        require_shapes(self, centres=each, scales=each, latest=each)
        require(self.baseline_norms.ndim == 1 and len(self.baseline_norms), "list of norms")

    def frames(self) -> Floats:
        """The window's frames in their own units, oldest first."""
        return self.centres + self.scales * self.norm.window()

    def refitted(self, frames: Floats, settings: Settings, step: int) -> "NormChart":
        """Learned again from the latest frames, unless they are too few or lack a feature."""
        window = self.norm.ring.shape[1]
        if len(frames) < window + step or np.isnan(frames).all(axis=0).any():
            return self
        return self.fit(frames, settings, window, step)

    def advance(self, frames: Floats) -> Floats:
        """The norm of the window that ends at each frame."""
        return self.norm.advance(self.scale(frames))

    def scale(self, frames: Floats) -> Floats:
        scaled = np.empty(frames.shape)
        _scale(frames, self.centres, self.scales, self.latest, scaled)
        return scaled

    def arrays(self) -> ChartArrays:
        """For `next_norm`, with room for it to work in."""
        norm = self.norm
        room = np.empty((1, len(self.centres))), np.empty(2 * len(norm.sums))
        return self.centres, self.scales, self.latest, norm.ring, norm.sums, norm.sigma**-2, *room

    def limits(self, settings: Settings) -> tuple[float, float]:
        """μ ± κσ̂, or the KDE quantiles that leave out as much as a normal does beyond ±κ."""
        if settings.limit == "kde" and self.sigma_hat > 0:
            tail = max(math.erfc(settings.kappa / math.sqrt(2)) / 2, 1e-300)
            return (
                -float(kde_quantile(-self.baseline_norms, tail, self.windows)),
                float(kde_quantile(self.baseline_norms, tail, self.windows)),
            )
        reach = settings.kappa * self.sigma_hat
        return self.mu - reach, self.mu + reach


@compiled_step
def next_norm(frame: Floats, steps: int, chart: ChartArrays, form: int, table: Floats) -> float:
    """As `NormChart.advance` for one frame. The caller counts the norm's `steps`."""
    centres, scales, latest, ring, sums, scale, scaled, scratch = chart
    _scale(frame, centres, scales, latest, scaled)
    slide(scaled, ring, sums, steps, scale, form, table, scratch, scratch[-1:])
    return float(scratch[-1])


@compiled_in_place
def _scale(frames: Floats, centres: Floats, scales: Floats, latest: Floats, scaled: Floats) -> None:
    for row in range(len(frames)):
        for column in range(len(centres)):
            if not math.isnan(frames[row, column]):
                latest[column] = (frames[row, column] - centres[column]) / scales[column]
            scaled[row, column] = latest[column]
