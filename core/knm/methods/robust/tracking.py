"""The frame-by-frame loop: running means, tripping, release, and following slow drift."""

import math

import numpy as np

from knm.arrays import Floats, Ints, Singles
from knm.compiled import compiled
from knm.methods.robust.calibration import SPANS
from knm.methods.robust.cycles import lose_phase
from knm.methods.robust.limits import (
    HIGHEST,
    LIMITS,
    LOWEST,
    PULL,
    RELEASE_EVIDENCE,
    RELEASE_HIGH,
    RELEASE_LOW,
    SMALLEST_LIMIT,
)
from knm.methods.robust.signals import compute_signals

# Rows of the tracks, which hold one column a signal. Each span's running means follow them.
# TRIPPED is the side, ±1, or 0. COUNT counts frames towards tripping, and then since it.
REFERENCE, TRIPPED, COUNT, SIZE, RELIEF, MEANS = range(6)

ON_DELAY = 3  # frames
_SUSPECT = 0.7  # of a limit; beyond it the reference stops following
_RELEASE_FRAMES = 10  # at the least, for a signal that is right back at its reference
_NARROWEST_MARGIN = 0.25  # of the boundary
_FARTHEST_LEVEL = 1e15  # so that it fits the float32 of the recent frames


def new_tracks(reference: Floats) -> Floats:
    tracks = np.zeros((MEANS + SPANS, len(reference)))
    tracks[REFERENCE] = tracks[MEANS:] = reference
    return tracks


@compiled
def standardise(frames: Floats, columns: Ints, centres: Floats, scales: Floats) -> Floats:
    levels = np.empty((len(frames), len(columns)))
    for row in range(len(frames)):
        for feature in range(len(columns)):
            level = (frames[row, columns[feature]] - centres[feature]) / scales[feature]
            far = abs(level) > _FARTHEST_LEVEL
            levels[row, feature] = math.copysign(_FARTHEST_LEVEL, level) if far else level
    return levels


@compiled
def track(
    levels: Floats,
    times_ns: Ints,
    period_ns: float,
    ratios: Floats,
    wake_ratio: float,
    follow_rate: float,
    tracks: Floats,
    rules: Floats,
    spans: Floats,
    recent: Singles,
    recent_times_ns: Ints,
    position: int,
    lag_weights: Floats,
    noise_scales: Floats,
    related: Ints,
    relation_weights: Floats,
    cycles: Floats,
    past: Floats,
) -> tuple[int, int, bool]:
    """Advance until a signal trips, the last one is released, or a ratio passes `wake_ratio`.

    Fills `ratios` and the ring of recent frames. Returns the frames used, the number of signals
    tripped, and whether one tripped in the last frame.
    """
    count = tracks.shape[1]
    values, worst, reference = np.empty(count), np.empty(count), tracks[REFERENCE]
    tripped = int(np.count_nonzero(tracks[TRIPPED]))
    for row in range(len(levels)):
        slot = (position + row) % len(recent)
        skipped = abs((float(times_ns[row]) - recent_times_ns[slot - 1]) / period_ns - 1)
        if skipped > 0.5:
            lose_phase(cycles, skipped)
        recent_times_ns[slot] = times_ns[row]
        for feature in range(levels.shape[1]):
            recent[slot, feature] = levels[row, feature]
        compute_signals(
            levels[row],
            reference,
            values,
            lag_weights,
            noise_scales,
            related,
            relation_weights,
            cycles,
            past,
        )
        _update_means(values, tracks, rules, spans, worst)
        was_tripped, wake, highest = tripped, False, 0.0
        for signal in range(count):
            departure = values[signal] - reference[signal]
            if math.isnan(departure):
                continue
            highest = max(highest, abs(worst[signal]))
            if tracks[TRIPPED, signal]:
                tripped -= _release(signal, departure, tracks, rules, spans)
            elif abs(worst[signal]) > 1:
                if _trip(signal, departure, math.copysign(1, worst[signal]), tracks, rules):
                    tripped, wake = tripped + 1, True
            else:
                tracks[COUNT, signal] = 0
                if abs(worst[signal]) < _SUSPECT:
                    pull = rules[PULL, signal]
                    moved = reference[signal] + min(max(departure, -pull), pull) * follow_rate
                    moved = min(max(moved, rules[LOWEST, signal]), rules[HIGHEST, signal])
                    reference[signal] = moved
        ratios[row] = highest
        if wake or highest > wake_ratio or (was_tripped and not tripped):
            return row + 1, tripped, wake
    return len(levels), tripped, False


@compiled
def _update_means(
    values: Floats, tracks: Floats, rules: Floats, spans: Floats, worst: Floats
) -> None:
    """One frame pulls a mean only so far, so a spike cannot carry it over its limit."""
    worst[:] = 0.0
    for span in range(len(spans)):
        rate = 1 / spans[span]
        for signal in range(len(values)):
            pull, mean = rules[PULL, signal], tracks[MEANS + span, signal]
            step = values[signal] - mean
            step = 0.0 if step != step else step
            step = pull if step > pull else -pull if step < -pull else step
            mean += step * rate
            tracks[MEANS + span, signal] = mean
            ratio = (mean - tracks[REFERENCE, signal]) / rules[LIMITS + span, signal]
            worst[signal] = ratio if abs(ratio) > abs(worst[signal]) else worst[signal]


@compiled
def _trip(signal: int, departure: float, side: float, tracks: Floats, rules: Floats) -> bool:
    # Only frames that are themselves off count, or one burst would trip it as it fades.
    tracks[COUNT, signal] += side * departure > 0.5 * rules[SMALLEST_LIMIT, signal]
    if tracks[COUNT, signal] < ON_DELAY:
        return False
    size = 0.0
    for span in range(1, SPANS):
        size = max(size, side * (tracks[MEANS + span, signal] - tracks[REFERENCE, signal]))
    tracks[TRIPPED, signal], tracks[SIZE, signal] = side, size
    tracks[COUNT, signal] = tracks[RELIEF, signal] = 0
    return True


@compiled
def _release(signal: int, departure: float, tracks: Floats, rules: Floats, spans: Floats) -> bool:
    """A cumulative sum of the evidence that the signal is back: quick after a large fault."""
    side = tracks[TRIPPED, signal]
    departure *= side
    pull, size = rules[PULL, signal], tracks[SIZE, signal]
    tracks[COUNT, signal] += 1
    reach = max(pull, size)
    size += min(max(departure - size, -reach), reach) / min(
        tracks[COUNT, signal] + spans[1], spans[-1]
    )
    tracks[SIZE, signal] = size
    boundary = max(min(0.5 * size, rules[RELEASE_HIGH, signal]), rules[RELEASE_LOW, signal])
    if tracks[REFERENCE, signal] == rules[HIGHEST if side > 0 else LOWEST, signal]:
        boundary /= 2  # drift that has used up its room would hover at the limit
    gain = min(max(boundary - departure, -pull), boundary + pull)
    tracks[RELIEF, signal] = max(tracks[RELIEF, signal] + gain, 0.0)
    # As in a sequential test, a fault close to the boundary needs more evidence that it is over.
    needed = rules[RELEASE_EVIDENCE, signal] / max(size - boundary, _NARROWEST_MARGIN * boundary)
    needed = min(max(needed, _RELEASE_FRAMES * boundary), spans[-1] * boundary)
    if tracks[RELIEF, signal] <= needed:
        return False
    tracks[TRIPPED, signal] = tracks[COUNT, signal] = 0
    for span in range(SPANS):
        tracks[MEANS + span, signal] = tracks[REFERENCE, signal]
    return True
