"""Other detectors, on the same features and the same baseline.

Isolation Forest, LOF and the one-class SVM have the paper's settings. PCA keeps the components that
hold 90% of the variance, and has the textbook limits at 99%.
"""

from collections.abc import Callable

import numpy as np

from knm.arrays import Flags, Floats
from knm.config.settings import Settings
from knm.errors import DataError
from knm.features.framing import Framer
from knm_analysis.datasets import TimeSeries
from knm_analysis.frames import frames_of
from knm_analysis.metrics import Decisions
from knm_analysis.onsets import TimePoint

_FEWEST_FRAMES = 20
_MOST_FRAMES = 10_000  # the SVM's fit is quadratic in them
_PCA_VARIANCE = 0.9
_PCA_CONFIDENCE = 0.99


def _isolation_forest(baseline: Floats, frames: Floats) -> Flags:
    from sklearn.ensemble import IsolationForest

    model = IsolationForest(contamination=0.1, random_state=42)
    return np.asarray(model.fit(baseline).predict(frames) < 0)


def _local_outlier_factor(baseline: Floats, frames: Floats) -> Flags:
    from sklearn.neighbors import LocalOutlierFactor

    model = LocalOutlierFactor(n_neighbors=15, novelty=True, contamination=0.1)
    return np.asarray(model.fit(baseline).predict(frames) < 0)


def _one_class_svm(baseline: Floats, frames: Floats) -> Flags:
    from sklearn.svm import OneClassSVM

    model = OneClassSVM(kernel="rbf", nu=0.1, gamma="scale")
    return np.asarray(model.fit(baseline).predict(frames) < 0)


def _principal_axes(baseline: Floats) -> tuple[Floats, Floats]:
    """The kept axes and their variances. One is left for Q wherever there are two."""
    _, singular, axes = np.linalg.svd(baseline, full_matrices=False)
    variances = singular**2 / (len(baseline) - 1)
    kept = int(np.searchsorted(np.cumsum(variances), _PCA_VARIANCE * variances.sum())) + 1
    kept = max(1, min(kept, len(variances) - 1))
    return axes[:kept], variances[:kept]


def _pca_t2(baseline: Floats, frames: Floats) -> Flags:
    from scipy.stats import f

    axes, variances = _principal_axes(baseline)
    n, kept = len(baseline), len(axes)
    limit = kept * (n * n - 1) / (n * (n - kept)) * f.ppf(_PCA_CONFIDENCE, kept, n - kept)
    return np.asarray(((frames @ axes.T) ** 2 / variances).sum(axis=1) > limit)


def _pca_q(baseline: Floats, frames: Floats) -> Flags:
    from scipy.stats import chi2

    axes, _ = _principal_axes(baseline)
    usual, q = (((x - x @ axes.T @ axes) ** 2).sum(axis=1) for x in (baseline, frames))
    if usual.mean() <= 1e-20 * (baseline**2).mean():
        raise DataError("PCA leaves no residual for Q: it needs two variables that vary")
    # Box's approximation: a scaled χ² with the baseline's mean and variance.
    scale, freedom = usual.var() / (2 * usual.mean()), 2 * usual.mean() ** 2 / usual.var()
    return np.asarray(q > scale * chi2.ppf(_PCA_CONFIDENCE, freedom))


RIVALS: dict[str, Callable[[Floats, Floats], Flags]] = {
    "iforest": _isolation_forest,
    "lof": _local_outlier_factor,
    "ocsvm": _one_class_svm,
    "pca-t2": _pca_t2,
    "pca-q": _pca_q,
}


def flag_frames(rival: str, baseline: Floats, frames: Floats, *, scale: bool = True) -> Flags:
    """Which of `frames` the rival flags. A missing value is taken as the baseline's mean."""
    usable = np.isfinite(baseline).any(axis=0)
    baseline, frames = baseline[:, usable], frames[:, usable]
    if len(baseline) < _FEWEST_FRAMES or not len(frames):
        raise DataError(f"it needs {_FEWEST_FRAMES} frames to learn from, and some after them")
    centres, spreads = np.nanmean(baseline, axis=0), np.nanstd(baseline, axis=0)
    varies = spreads > 1e-12 * np.abs(centres)
    if not varies.any():
        raise DataError("no variable varies in the baseline")
    scales = np.where(varies & scale, spreads, 1.0)
    baseline = baseline[:: -(-len(baseline) // _MOST_FRAMES)]
    # The forest works in float32.
    prepared = (np.nan_to_num((x - centres) / scales).clip(-1e30, 1e30) for x in (baseline, frames))
    return RIVALS[rival](*prepared)


def rival_decisions(
    rival: str,
    series: TimeSeries,
    settings: Settings,
    first_row: int,
    healthy: TimeSeries | None = None,
) -> Decisions:
    """Learn from `healthy`, or else from the rows before `first_row`, and judge those after."""
    if healthy is not None:
        shared = [name for name in series.names if name in healthy.names]
        series, healthy = series.only(shared), healthy.only(shared)
    framer = Framer.plan(settings, series.period_ns, len(series.names))
    skip = TimePoint(settings.skip.amount, not settings.skip.is_duration, settings.skip.is_duration)
    frames = frames_of(series, framer, mean=settings.mean, first_row=skip.row_in(series))
    later = frames.numbers >= first_row
    baseline = frames.values[~later]
    if healthy is not None:
        before = frames_of(healthy, framer, mean=settings.mean, first_row=skip.row_in(healthy))
        baseline = before.values
    flags = flag_frames(rival, baseline, frames.values[later], scale=settings.scale)
    # A frame's verdict holds from its last row until the next frame's.
    frames_ended = np.searchsorted(frames.numbers[later], np.arange(len(series)), side="right")
    return Decisions.of_flags(first_row, np.concatenate(([False], flags))[frames_ended])
