"""The fits behind the signals: each feature's scale, its autoregression, and its relations."""

import math
from decimal import Decimal

import numpy as np

from knm.arrays import Flags, Floats, Ints
from knm.compiled import compiled
from knm.methods.robust.calibration import independent_values

LAGS = 4
OUTLIER = 5.0  # standard deviations
FOLDS = 5
MOST_UNEXPLAINED = 0.5  # of the variance; a weaker relation adds nothing to the level
SMALLEST_RESIDUAL = 0.01  # standard deviations

_FARTHEST_LEVEL = 1e15  # so that it fits the float32 of the recent frames
_NORMAL_95_RANGE = 3.92
_RIDGES = (1e-4, 1e-3, 1e-2, 1e-1)
_FEWEST_SWINGS = 20  # independent values
MOST_RELATED = 100  # their weights must fit a snapshot
_FEWEST_RELATED_FRAMES = 50


@compiled
def bounded(level: float) -> float:
    return math.copysign(_FARTHEST_LEVEL, level) if abs(level) > _FARTHEST_LEVEL else level


def centre_and_scale(values: Floats) -> tuple[float, float, float]:
    """Mean and standard deviation with outliers pulled in, and the resolution over the latter."""
    values = np.sort(values[np.isfinite(values)])
    edge = int(0.025 * len(values))
    middle, width = values[len(values) // 2], values[-1 - edge] - values[edge]
    if width <= 1e-9 * abs(middle):
        # Constant, or nearly so: the last digit that it is written with stands in for a spread.
        last_digit = Decimal(f"{middle:.6g}").normalize().as_tuple().exponent
        quantum = max(10.0 ** min(int(last_digit), 0), 0.01 * abs(middle))
        # A flag of 1 that falls to 0 moves by one digit, but also by all that it was.
        return middle, 1.25 * min(quantum, abs(middle) / 3 or quantum), 1.0
    reach = OUTLIER * width / _NORMAL_95_RANGE
    pulled_in = np.clip(values, middle - reach, middle + reach)
    scale = max(pulled_in.std(), 1e-100)
    # The resolution is the step that covers most of the range between sorted values.
    gaps = np.sort(np.diff(values[edge : len(values) - edge]))
    return pulled_in.mean(), scale, gaps[np.searchsorted(gaps.cumsum(), 0.5 * width)] / scale


def fit_lags(levels: Floats) -> tuple[Floats, Floats]:
    """Each feature's autoregression on its differences, and the spread of its errors."""
    weights, scales = np.zeros((levels.shape[1], LAGS)), np.ones(levels.shape[1])
    for feature, values in enumerate(levels.T):
        windows = np.lib.stride_tricks.sliding_window_view(values, LAGS + 2)[:, ::-1]
        windows = -np.diff(windows[(np.abs(windows) < OUTLIER).all(axis=1)], axis=1)
        if len(windows) < 10 * LAGS:
            continue
        moments = windows.T @ windows / len(windows)
        weights[feature] = np.linalg.solve(moments[1:, 1:] + 1e-6 * np.eye(LAGS), moments[1:, 0])
        errors = windows[:, 0] - windows[:, 1:] @ weights[feature]
        scales[feature] = max(errors.std(), 1e-3)
    return weights, scales


def choose_related(levels: Floats, eligible: Flags) -> Ints:
    """The features that may predict each other: the most correlated, where there are too many."""
    filled = np.nan_to_num(levels)
    complete = np.isfinite(levels).mean(axis=0) > 0.8
    related = np.flatnonzero(eligible & complete & (filled.std(axis=0) > 0.1))
    if len(related) > MOST_RELATED:
        strongest = np.abs(np.corrcoef(filled[:, related].T) - np.eye(len(related))).max(axis=0)
        related = np.sort(related[np.argsort(-strongest, kind="stable")[:MOST_RELATED]])
    return related


def fit_relations(levels: Floats) -> tuple[Floats, Floats]:
    """Ridge regressions of each feature on the rest, judged on stretches that they did not see.

    Returns the weights, of which a row gives one residual over its spread, and those residuals.
    """
    count, width = levels.shape
    weights, held_out = np.zeros((width, width)), np.full((count, width), np.nan)
    complete = np.flatnonzero((np.abs(levels) < OUTLIER).all(axis=1))
    if width < 2 or len(complete) < max(_FEWEST_RELATED_FRAMES, count // 2):
        return weights, held_out
    rows = levels[complete]
    residuals = np.empty((len(_RIDGES), len(rows), width))
    for fold in np.array_split(np.arange(len(rows)), FOLDS):
        training = np.delete(rows, fold, axis=0)
        unseen = rows[fold] - training.mean(axis=0)
        residuals[:, fold] = unseen @ _residual_makers(training).transpose(0, 2, 1)
    errors = (residuals**2).mean(axis=1)
    makers = _residual_makers(rows)
    for feature, best in enumerate(errors.argmin(axis=0)):
        if errors[best, feature] < MOST_UNEXPLAINED * rows[:, feature].var():
            spread = max(math.sqrt(errors[best, feature]), SMALLEST_RESIDUAL)
            weights[feature] = makers[best, feature] / spread
            offset = rows.mean(axis=0) @ weights[feature]
            held_out[complete, feature] = residuals[best, :, feature] / spread + offset
    return weights, held_out


def is_coincidence(level: Floats, uncycled: Floats, residual: Floats) -> bool:
    """Cycles of about one length, and a few slow swings, predict each other only for a while."""
    known = ~np.isnan(residual)
    level, uncycled, residual = level[known], uncycled[~np.isnan(uncycled)], residual[known]
    if len(uncycled):
        return bool(residual.var() > MOST_UNEXPLAINED * uncycled.var())
    if independent_values(level - level.mean(), level.var()) >= _FEWEST_SWINGS:
        return False
    own, left = (np.var(each[LAGS:] - each[:-LAGS]) for each in (level, residual))
    return bool(left > MOST_UNEXPLAINED * own)


def _residual_makers(training: Floats) -> Floats:
    """For each ridge, a matrix whose rows take a frame to each feature's residual."""
    ridges = np.array(_RIDGES)[:, None, None] * np.eye(training.shape[1])
    precisions = np.linalg.inv(np.cov(training.T) + ridges)
    makers: Floats = precisions / np.diagonal(precisions, axis1=1, axis2=2)[:, :, None]
    return makers
