"""Several healthy operating points: finds them in a baseline, and tells each frame's own.

A frame is measured from the centre of its operating point, in that point's deviations. So the
signals are as sharp within each point as they would be had the baseline held no other.
"""

import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Flags, Floats, Ints
from knm.compiled import compiled_in_place
from knm.methods.robust.calibration import independent_values
from knm.methods.robust.clusters import MOST_POINTS, find_clusters
from knm.methods.robust.fitting import OUTLIER, bounded, centre_and_scale
from knm.state.tree import require, require_shapes

_SWITCH = 10.0  # the log-likelihood that a change of point costs, unless changes are frequent
_LONGER_ABSENCE = 1.5  # times the longest in the baseline
_FREEDOM = 8.0  # of Student's t, so that one faulty feature does not decide the point
_FEWEST_VALUES = 10
_SAME_CENTRE, _SAME_SPREAD = 0.3, 1.3  # in deviations, and as a ratio
_STANDARD_ERRORS = 4.0


@dataclass(slots=True)
class OperatingPoints:
    centres: Floats  # points × features
    scales: Floats
    costs: Floats  # by point: of the likeliest path that ends there (Viterbi), less the least
    patience: int = 0  # the frames that a move between points may take
    away: int = 0  # the frames in a row that were far from their point
    stay: int = 0  # the frames since the last change of point
    absence: int = 0  # the most frames that a point may take to come back
    switch: float = _SWITCH

    @classmethod
    def fit(
        cls, frames: Floats, relatable: Flags, starts: tuple[int, ...]
    ) -> "OperatingPoints | None":
        """None if there is but one. `starts` are the first frames of further recordings."""
        labels = find_clusters(frames[:, relatable], starts)
        if not labels.any():
            return None
        fits = np.array([_by_point(values, labels) for values in frames.T]).transpose(1, 2, 0)
        centres, scales = np.unique(fits, axis=1)
        if len(centres) == 1:
            return None
        points = cls(centres.copy(), scales.copy(), np.zeros(len(centres)))
        mean_stay = len(labels) / np.count_nonzero(np.diff(labels))
        points.switch = min(_SWITCH, mean_stay)
        levels = frames.copy()
        chosen = points.assign(levels)[:, 0]
        far = (np.abs(levels) > OUTLIER)[:, np.ptp(centres, axis=0) > 0].any(axis=1)
        spells = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
        moves = [
            end - start for start, end in spells if np.ptp(chosen[max(start - 1, 0) : end + 1])
        ]
        points.patience, points.away = 2 * int(max(moves, default=0)), 0
        returns = [np.diff(np.flatnonzero(chosen == each)) for each in range(len(centres))]
        points.absence = int(_LONGER_ABSENCE * np.concatenate(returns).max())
        return points

    def check_width(self, width: int) -> None:
        require(self.costs.ndim == 1 and 1 <= len(self.costs) <= MOST_POINTS, "list of points")
        require_shapes(self, centres=(len(self.costs), width), scales=(len(self.costs), width))

    @property
    def current(self) -> int:
        return int(self.costs.argmin())

    def assign(self, values: Floats) -> Ints:
        """Each frame's point, and its stay there so far.

        Its values become levels about that point, or NaN between points.
        """
        chosen = np.empty((len(values), 2), np.int64)
        model = self.centres, self.scales, self.costs, self.switch, self.patience
        self.away, self.stay = _assign(values, *model, self.away, self.stay, chosen)
        return chosen

    def move(self, shifts: Floats, stretches: Floats, keep: bool) -> None:
        """Move the current point, in its own deviations. With `keep`, the old one stays too."""
        point = self.current
        centre, scale = self.centres[point] + shifts * self.scales[point], self.scales[point]
        kept = np.flatnonzero(keep | (np.arange(len(self.costs)) != point))
        self.centres = np.vstack((self.centres[kept], centre))
        self.scales = np.vstack((self.scales[kept], scale * stretches))
        self.costs = np.append(np.full(len(kept), self.switch), 0.0)


def _by_point(values: Floats, labels: Ints) -> Floats:
    """One feature's centres and scales. Points share them where they differ only by chance."""
    groups = [values[(labels == point) & ~np.isnan(values)] for point in range(labels.max() + 1)]
    pooled = centre_and_scale(values)[:2]
    fits = np.array(
        [centre_and_scale(x)[:2] if len(x) >= _FEWEST_VALUES else pooled for x in groups]
    )
    for group, (centre, scale) in zip(groups, fits, strict=True):
        if len(group) < _FEWEST_VALUES:
            continue
        swings = (
            independent_values(group - group.mean(), group.var()) if group.var() else len(group)
        )
        error = _STANDARD_ERRORS / math.sqrt(swings)
        if abs(centre - pooled[0]) > max(_SAME_CENTRE, error) * scale:
            return fits.T
        if abs(math.log(scale / pooled[1])) > max(math.log(_SAME_SPREAD), error):
            return fits.T
    return np.tile(pooled, (len(groups), 1)).T


@compiled_in_place
def _assign(
    values: Floats,
    centres: Floats,
    scales: Floats,
    costs: Floats,
    switch: float,
    patience: int,
    away: int,
    stay: int,
    chosen: Ints,
) -> tuple[int, int]:
    points, width = centres.shape
    before = 0
    for point in range(points):
        before = point if costs[point] < costs[before] else before
    for row in range(len(values)):
        best = 0
        for point in range(points):
            cost = min(costs[point], switch)
            for feature in range(width):
                level = (values[row, feature] - centres[point, feature]) / scales[point, feature]
                if level == level:
                    cost += (_FREEDOM + 1) / 2 * math.log1p(level * level / _FREEDOM)
                    cost += math.log(scales[point, feature])
            costs[point] = cost
            best = point if cost < costs[best] else best
        least, far = costs[best], False
        for point in range(points):
            costs[point] -= least
        for feature in range(width):
            level = (values[row, feature] - centres[best, feature]) / scales[best, feature]
            values[row, feature] = bounded(level)
            far |= abs(level) > OUTLIER
        away, stay, before = away + 1 if far else 0, stay + 1 if best == before else 0, best
        chosen[row, 0], chosen[row, 1] = best, stay
        if 0 < away <= patience:
            for feature in range(width):
                values[row, feature] = np.nan
    return away, stay
