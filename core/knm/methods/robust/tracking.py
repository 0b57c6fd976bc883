"""The frame-by-frame loop: EWMAs, tripping, release, and following slow drift."""

import math

import numpy as np

from knm.arrays import Flags, Floats, Ints, Singles
from knm.compiled import compiled_in_place, compiled_step
from knm.methods.kernel_norm.chart import ChartArrays, next_norm
from knm.methods.robust.calibration import SPANS
from knm.methods.robust.cycles import lose_phase
from knm.methods.robust.fitting import bounded
from knm.methods.robust.kernel_signals import KernelArrays, kernel_signals
from knm.methods.robust.limits import (
    FOLLOWING,
    HIGHEST,
    HUBER_CLIP,
    LIMITS,
    LOWEST,
    LOWEST_RATIO,
    RELEASE_EVIDENCE,
    RELEASE_HIGH,
    RELEASE_LOW,
    SMALLEST_LIMIT,
)
from knm.methods.robust.signals import SignalArrays, compute_signals

# Rows of the EWMA state, which holds one column a signal. Each span's EWMAs follow them.
# TRIPPED is the side, ±1, or 0. COUNT counts frames towards tripping, and then since it.
REFERENCE, TRIPPED, COUNT, SIZE, RELIEF, MEANS = range(6)

ON_DELAY = 3  # frames
_SUSPECT = 0.7  # of a limit; beyond it the reference stops following
_RELEASE_FRAMES = 10  # at the least, for a signal that is right back at its reference
_NARROWEST_MARGIN = 0.25  # of the boundary


def new_ewma(reference: Floats) -> Floats:
    ewma = np.zeros((MEANS + SPANS, len(reference)))
    ewma[REFERENCE] = ewma[MEANS:] = reference
    return ewma


def hold(ewma: Floats, signal: int, departure: float) -> None:
    """Trip a signal on the word of another, so that the alarm stands until it is back."""
    if not ewma[TRIPPED, signal]:
        ewma[TRIPPED, signal], ewma[SIZE, signal] = math.copysign(1, departure), abs(departure)
        ewma[COUNT, signal] = ewma[RELIEF, signal] = 0


@compiled_in_place
def standardise(
    frames: Floats, doubted: Flags, columns: Ints, centres: Floats, scales: Floats, levels: Floats
) -> None:
    """The watched features in standard deviations, and NaN where their variable is doubted."""
    features = frames.shape[1] // doubted.shape[1]
    for row in range(len(frames)):
        for feature in range(len(columns)):
            level = (frames[row, columns[feature]] - centres[feature]) / scales[feature]
            if doubted[row, columns[feature] // features]:
                level = np.nan
            levels[row, feature] = bounded(level)


@compiled_in_place
def track(
    start: int,
    frames: Floats,
    levels: Floats,
    times_ns: Ints,
    doubted: Flags,
    norms: Floats,
    ratios: Floats,
    chart: ChartArrays,
    steps: int,
    mu: float,
    window: int,
    period_ns: float,
    wake_ratio: float,
    follow_rate: float,
    ewma: Floats,
    thresholds: Floats,
    spans: Floats,
    recent: Singles,
    recent_times_ns: Ints,
    position: int,
    signals: SignalArrays,
    kernels: KernelArrays,
    scratch: Floats,
) -> tuple[int, int, bool]:
    """Advance until a signal trips, the last one is released, or a ratio passes `wake_ratio`.

    Fills `norms` and `ratios` from frame `start` on, and the ring of recent frames. Returns the
    frames used, the number of signals tripped, and whether one tripped in the last frame.
    """
    frames, levels = frames[start:], levels[start:]
    times_ns, doubted = times_ns[start:], doubted[start:]
    count = ewma.shape[1]
    values, worst, reference = scratch[:count], scratch[count:], ewma[REFERENCE]
    tripped = 0
    for signal in range(count):
        tripped += ewma[TRIPPED, signal] != 0
    tripped_sides, cycles, norm_rest = ewma[TRIPPED], signals[4], kernels[4]
    form, table = kernels[5], kernels[6]
    for row in range(len(ratios)):
        norms[row] = next_norm(frames[row : row + 1], steps + row, chart, form, table)
        slot = (position + row) % len(recent)
        skipped = abs((float(times_ns[row]) - recent_times_ns[slot - 1]) / period_ns - 1)
        if skipped > 0.5:
            lose_phase(cycles, skipped)
        recent_times_ns[slot] = times_ns[row]
        for feature in range(levels.shape[1]):
            recent[slot, feature] = levels[row, feature]
        compute_signals(levels[row], reference, signals, values)
        kernel_signals(levels[row], reference, tripped_sides, np.bool_(True), kernels, values)
        if len(norm_rest):
            # The norm keeps a change for a whole window, so it rests while that holds a known one.
            known = tripped > (ewma[TRIPPED, -1] != 0)
            for variable in range(doubted.shape[1]):
                known |= doubted[row, variable]
            norm_rest[0] = window if known else max(norm_rest[0] - 1, 0)
            values[-1] = reference[-1] if norm_rest[0] else norms[row] / mu - 1
        _update_means(values, ewma, thresholds, spans, worst)
        was_tripped, wake, highest = tripped, False, 0.0
        for signal in range(count):
            departure = values[signal] - reference[signal]
            if math.isnan(departure):
                continue
            highest = max(highest, abs(worst[signal]))
            if ewma[TRIPPED, signal]:
                tripped -= _release(signal, departure, ewma, thresholds, spans)
            elif abs(worst[signal]) > 1:
                if _trip(signal, departure, math.copysign(1, worst[signal]), ewma, thresholds):
                    tripped, wake = tripped + 1, True
            else:
                ewma[COUNT, signal] = 0
                # Drift never gets so far ahead of the reference, but a step does at once.
                lead = abs(ewma[MEANS + SPANS - 2, signal] - reference[signal])
                if abs(worst[signal]) < _SUSPECT and lead < thresholds[SMALLEST_LIMIT, signal]:
                    clip = thresholds[HUBER_CLIP, signal]
                    rate = follow_rate * thresholds[FOLLOWING, signal]
                    moved = reference[signal] + min(max(departure, -clip), clip) * rate
                    moved = min(max(moved, thresholds[LOWEST, signal]), thresholds[HIGHEST, signal])
                    reference[signal] = moved
        ratios[row] = highest
        if wake or highest > wake_ratio or (was_tripped and not tripped):
            return row + 1, tripped, wake
    return len(ratios), tripped, False


@compiled_in_place
def replay_kernels(history: Floats, width: int, ewma: Floats, kernels: KernelArrays) -> None:
    """Fill in the kernel signals of frames just past, under the witnesses of now."""
    for row in range(len(history)):
        values = history[row]
        kernel_signals(
            values[:width], ewma[REFERENCE], ewma[TRIPPED], np.bool_(False), kernels, values
        )


@compiled_step
def _update_means(
    values: Floats, ewma: Floats, thresholds: Floats, spans: Floats, worst: Floats
) -> None:
    """Each step is clipped, as Huber's estimator does, so one spike cannot pass a limit."""
    for signal in range(len(worst)):
        worst[signal] = 0.0
    for span in range(len(spans)):
        rate = 1 / spans[span]
        for signal in range(len(values)):
            clip, mean = thresholds[HUBER_CLIP, signal], ewma[MEANS + span, signal]
            step = values[signal] - mean
            step = 0.0 if step != step else step
            step = clip if step > clip else -clip if step < -clip else step
            mean += step * rate
            ewma[MEANS + span, signal] = mean
            ratio = (mean - ewma[REFERENCE, signal]) / thresholds[LIMITS + span, signal]
            ratio = max(ratio, thresholds[LOWEST_RATIO, signal])
            worst[signal] = ratio if abs(ratio) > abs(worst[signal]) else worst[signal]


@compiled_step
def _trip(signal: int, departure: float, side: float, ewma: Floats, thresholds: Floats) -> bool:
    # Only frames that are themselves off count, or one burst would trip it as it fades.
    ewma[COUNT, signal] += side * departure > 0.5 * thresholds[SMALLEST_LIMIT, signal]
    if ewma[COUNT, signal] < ON_DELAY:
        return False
    size = 0.0
    for span in range(1, SPANS):
        size = max(size, side * (ewma[MEANS + span, signal] - ewma[REFERENCE, signal]))
    ewma[TRIPPED, signal], ewma[SIZE, signal] = side, size
    ewma[COUNT, signal] = ewma[RELIEF, signal] = 0
    return True


@compiled_step
def _release(
    signal: int, departure: float, ewma: Floats, thresholds: Floats, spans: Floats
) -> bool:
    """A CUSUM of the evidence that the signal is back: quick after a large fault."""
    side = ewma[TRIPPED, signal]
    departure *= side
    clip, size = thresholds[HUBER_CLIP, signal], ewma[SIZE, signal]
    ewma[COUNT, signal] += 1
    reach = max(clip, size)
    size += min(max(departure - size, -reach), reach) / min(
        ewma[COUNT, signal] + spans[1], spans[-1]
    )
    ewma[SIZE, signal] = size
    boundary = max(
        min(0.5 * size, thresholds[RELEASE_HIGH, signal]), thresholds[RELEASE_LOW, signal]
    )
    if ewma[REFERENCE, signal] == thresholds[HIGHEST if side > 0 else LOWEST, signal]:
        boundary /= 2  # drift that has used up its room would hover at the limit
    gain = min(max(boundary - departure, -clip), boundary + clip)
    ewma[RELIEF, signal] = max(ewma[RELIEF, signal] + gain, 0.0)
    # As in a sequential test, a fault close to the boundary needs more evidence that it is over.
    needed = thresholds[RELEASE_EVIDENCE, signal] / max(
        size - boundary, _NARROWEST_MARGIN * boundary
    )
    needed = min(max(needed, _RELEASE_FRAMES * boundary), spans[-1] * boundary)
    if ewma[RELIEF, signal] <= needed:
        return False
    ewma[TRIPPED, signal] = ewma[COUNT, signal] = 0
    for span in range(SPANS):
        ewma[MEANS + span, signal] = ewma[REFERENCE, signal]
    return True
