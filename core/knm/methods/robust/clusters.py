"""Splits a baseline into its operating points: states with clear gaps between them."""

from itertools import pairwise

import numpy as np

from knm.arrays import Floats, Ints
from knm.methods.robust.calibration import independent_values

MOST_POINTS = 8

_SMOOTHING = 5  # frames of a running median, which drops spikes and narrows each state
_DEPTH = 3  # of halvings, before the pieces are merged again
_APART = 3.0  # times the sum of two neighbours' deviations; halves of one hump have under 2
_RAW_APART = 1.8  # the same, before the running median
_RANDOM_APART, _RANDOM_MEMORY = 4.0, 0.75  # the latter is an autocorrelation
_MOST_TIED = 0.1  # of the frames, at one value
_FAR_APART, _LONG_STAY, _FEWEST_SWINGS = 6.0, 200, 50
_EMPTIEST = 0.1  # of the smaller neighbour's frames: those that may lie in the gap's middle third
_FEWEST_FRAMES = 20
_SHORTEST_STAY = 4  # frames, on average; what alternates faster needs a wider gap
# A state that is neither a large part of the baseline nor comes back is a mishap, like a start-up.
_LEAST_SHARE, _FEWEST_STAYS = 0.12, 3
_NORMAL_QUARTILES = 1.349


def find_clusters(frames: Floats, starts: tuple[int, ...]) -> Ints:
    """A label for each frame, from 0. Each recording begins as a cluster of its own."""
    labels = np.searchsorted(starts, np.arange(len(frames)), side="right").astype(np.int64)
    if len(starts) >= MOST_POINTS:
        labels[:] = 0
    if not frames.size:
        return labels
    values = _with_main_axis(_filled(frames))
    smooth = np.array([_running_median(each) for each in values])
    label = 0
    while label <= labels.max() < MOST_POINTS - 1:
        rows = np.flatnonzero(labels == label)
        total = len(frames) // (len(starts) + 1)
        splits = [
            _split(raw[rows], each[rows], total) for raw, each in zip(values, smooth, strict=True)
        ]
        splits += [_split_at_random(raw[rows], total) for raw in values]
        gap, above = max(splits, key=lambda split: split[0])
        if gap:
            labels[rows[above]] = labels.max() + 1
        else:
            label += 1
    return labels


def _running_median(values: Floats) -> Floats:
    """Importing SciPy's filter would slow each start."""
    padded = np.pad(values, _SMOOTHING // 2, mode="reflect")
    return np.sort(np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHING))[:, _SMOOTHING // 2]


def _filled(frames: Floats) -> Floats:
    """Features × frames. A missing value is the one before it, or else the first."""
    known = ~np.isnan(frames)
    rows = np.where(known, np.arange(len(frames))[:, None], known.argmax(axis=0))
    return np.take_along_axis(frames, np.maximum.accumulate(rows), axis=0).T


def _with_main_axis(values: Floats) -> Floats:
    """Points that overlap in each feature may lie apart along the first principal axis."""
    spreads = values.std(axis=1)
    varied = values[spreads > 0]
    if len(varied) < 2:
        return values
    standard = (varied - varied.mean(axis=1, keepdims=True)) / spreads[spreads > 0, None]
    if len(np.unique(standard[0])) <= _FEWEST_FRAMES:
        return values  # a mixture of coarse features has gaps that mean nothing
    return np.vstack((values, np.linalg.eigh(standard @ standard.T)[1][:, -1] @ standard))


def _split(raw: Floats, smooth: Floats, total: int) -> tuple[float, Ints]:
    """The widest gap between lasting states in deviations, or 0, and the frames above it."""
    for gap, cut in _gaps(raw, smooth):
        if _lasts(raw, smooth, cut, gap, total):
            return gap, np.flatnonzero(smooth > cut)
    return 0.0, np.empty(0, np.int64)


def _split_at_random(raw: Floats, total: int) -> tuple[float, Ints]:
    """The same for states that take turns frame by frame.

    Spikes, quick cycles and the steps of a coarse sensor are no such states.
    """
    if np.unique(raw, return_counts=True)[1].max() > _MOST_TIED * len(raw):
        return 0.0, np.empty(0, np.int64)
    for gap, cut in _gaps(raw, raw):
        above = raw > cut
        is_common = min(above.sum(), (~above).sum()) >= _LEAST_SHARE * total
        centred = above - above.mean()
        memory = max(abs(centred[lag:] @ centred[:-lag]) for lag in range(1, _FEWEST_FRAMES))
        if gap >= _RANDOM_APART and is_common and memory < _RANDOM_MEMORY * (centred @ centred):
            return gap, np.flatnonzero(above)
    return 0.0, np.empty(0, np.int64)


def _gaps(raw: Floats, smooth: Floats) -> list[tuple[float, float]]:
    """The width and middle of each empty gap among the smooth values, the widest first."""
    ordered = np.sort(smooth)
    if len(ordered) < 2 * _FEWEST_FRAMES or ordered[0] == ordered[-1] or not np.ptp(raw):
        return []
    steps = np.diff(np.sort(raw))
    edges = _halved(np.cumsum(ordered - ordered.mean()), ordered, 0, len(ordered), _DEPTH)
    edges, rounding = [0, *edges, len(ordered)], steps[steps > 0].min() / 2
    while len(edges) > 2:
        pieces = [_summary(ordered, *each) for each in pairwise(edges)]
        gaps = [
            (high[0] - low[0]) / (max(low[1], rounding) + max(high[1], rounding))
            for low, high in pairwise(pieces)
        ]
        sizes = np.diff(edges)
        fewer = np.minimum(sizes[:-1], sizes[1:])
        if min(gaps) >= _APART and fewer.min() >= _FEWEST_FRAMES:
            break
        del edges[1 + int(np.argmin(gaps if min(gaps) < _APART else fewer))]
    else:
        return []
    found = []
    for gap, low, high, count in zip(gaps, pieces, pieces[1:], fewer, strict=False):
        middle, third = (low[0] + high[0]) / 2, (high[0] - low[0]) / 3
        if (np.abs(smooth - middle) < third / 2).sum() <= _EMPTIEST * count:
            found.append((gap, middle))
    return sorted(found, reverse=True)


def _halved(sums: Floats, ordered: Floats, start: int, end: int, depth: int) -> list[int]:
    """Otsu's cut of sorted values, and those of each side. `sums` are their running sums."""
    if not depth or end - start < 2 or ordered[start] == ordered[end - 1]:
        return []
    before, counts = sums[start - 1] if start else 0.0, np.arange(1, end - start)
    left = sums[start : end - 1] - before - counts * (sums[end - 1] - before) / (end - start)
    cut = start + 1 + int((left**2 / (counts * counts[::-1])).argmax())
    low, high = (_halved(sums, ordered, *side, depth - 1) for side in ((start, cut), (cut, end)))
    return [*low, cut, *high]


def _summary(ordered: Floats, start: int, end: int) -> tuple[float, float]:
    """Median and deviation, by the quartiles."""
    quarter = (end - start) // 4
    width = ordered[end - 1 - quarter] - ordered[start + quarter]
    return ordered[(start + end) // 2], width / _NORMAL_QUARTILES


def _lasts(raw: Floats, smooth: Floats, cut: float, gap: float, total: int) -> bool:
    """Whether both sides of a cut are operating points."""
    above, raw_above = smooth > cut, raw > cut
    stays, crossings = (np.diff(each).sum() / 2 for each in (above, raw_above))
    if min(raw_above.sum(), (~raw_above).sum()) < _SHORTEST_STAY * crossings:
        return False
    # The median also stills a coarse variable that flickers between its steps.
    low, high = (np.quantile(raw[side], (0.16, 0.5, 0.84)) for side in (~above, above))
    if high[1] - low[1] < _RAW_APART * (np.ptp(low) + np.ptp(high)) / 2:
        return False
    if stays >= _FEWEST_STAYS:
        return True
    sides = [side - side.mean() for side in (raw[above], raw[~above])]
    if min(map(len, sides)) < _LEAST_SHARE * total:
        return False
    # A variable that wanders may well leave one gap behind it, but not a wide one.
    swings = (independent_values(side, side.var()) for side in sides if side.var())
    plain = gap >= _FAR_APART and min(map(len, sides)) >= _LONG_STAY
    return plain or all(each >= _FEWEST_SWINGS for each in swings)
