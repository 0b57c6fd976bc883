"""Finds a feature's dominant cycle and follows its phase, so that a shift shows beneath it."""

import math

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled, compiled_step

_HARMONICS = 3
# Columns of a feature's cycle: its length in frames (0 if it has none), the frames until it has
# locked on, the level under it, and then cosine, sine and two phasor parts for each harmonic.
LENGTH, _SETTLING, _MIDDLE, _PHASORS = range(4)
CYCLE_COLUMNS = _PHASORS + 4 * _HARMONICS

_FEWEST_FRAMES = 40
_FEWEST_CYCLES = 3.5
_SHORTEST_CYCLE = 4  # frames; EWMAs average a shorter one away
_LEAST_EXPLAINED = 0.25  # of the variance
_SHORTEST_MEMORY = 16.0
_MEMORIES_TO_SETTLE = 5
_LARGEST_CORRECTION = 3.0
_PADDING = 8


def find_cycles(levels: Floats) -> Floats:
    """One row for each column of `levels`, locked on to the start of the data."""
    count = len(levels)
    cycles = np.zeros((levels.shape[1], CYCLE_COLUMNS))
    if count <= _FEWEST_FRAMES:
        return cycles
    first, last = int(_FEWEST_CYCLES * _PADDING), _PADDING * count // _SHORTEST_CYCLE
    for cycle, values in zip(cycles, levels.T, strict=True):
        powers = np.abs(np.fft.rfft(values, _PADDING * count)[first:last]) ** 2
        peak = int(powers.argmax())
        if peak and 2 * powers[peak] / count**2 > _LEAST_EXPLAINED * values.var() + 1e-9:
            _lock_on(cycle, _PADDING * count / (first + peak), values)
    return cycles


def _lock_on(cycle: Floats, length: float, values: Floats) -> None:
    cycle[LENGTH] = length
    frames = np.arange(min(len(values), max(int(2 * length), 32)))
    for harmonic, parts in enumerate(cycle[_PHASORS:].reshape(_HARMONICS, 4), start=1):
        angle = 2 * math.pi * harmonic / length
        if angle < 0.95 * math.pi:
            phasor = 2 * np.mean(values[frames] * np.exp(-1j * angle * frames))
            parts[:] = math.cos(angle), math.sin(angle), phasor.real, phasor.imag


def rewound(cycles: Floats, frames: int, levels: Floats) -> Floats:
    """The cycles as they would have stood so many frames ago, about the given levels."""
    earlier = cycles.copy()
    if cycles[:, LENGTH].any():
        turns = np.exp(
            -1j * frames * np.arctan2(cycles[:, _PHASORS + 1 :: 4], cycles[:, _PHASORS::4])
        )
        phasors = (cycles[:, _PHASORS + 2 :: 4] + 1j * cycles[:, _PHASORS + 3 :: 4]) * turns
        earlier[:, _PHASORS + 2 :: 4], earlier[:, _PHASORS + 3 :: 4] = phasors.real, phasors.imag
        earlier[:, _MIDDLE] = levels
    return earlier


@compiled
def lose_phase(cycles: Floats, frames_skipped: float) -> None:
    """After a gap of more than a twentieth of its length, a cycle must lock on again."""
    for feature in range(len(cycles)):
        length = cycles[feature, LENGTH]
        if frames_skipped > 0.05 * length > 0:
            cycles[feature, _SETTLING] = _MEMORIES_TO_SETTLE * max(length, _SHORTEST_MEMORY)


@compiled_step
def without_cycle(cycles: Floats, feature: int, value: float) -> float:
    """`value` less the cycle expected now: an adaptive notch filter. NaN while it settles."""
    cycle = 0.0
    for start in range(_PHASORS, CYCLE_COLUMNS, 4):
        cycle += cycles[feature, start + 2]
    correction = 0.0
    if not math.isnan(value):
        error = value - cycle - cycles[feature, _MIDDLE]
        error = min(max(error, -_LARGEST_CORRECTION), _LARGEST_CORRECTION)
        correction = 2 * error / max(cycles[feature, LENGTH], _SHORTEST_MEMORY)
        cycles[feature, _MIDDLE] += correction
    for start in range(_PHASORS, CYCLE_COLUMNS, 4):
        cosine, sine = cycles[feature, start], cycles[feature, start + 1]
        real, imaginary = cycles[feature, start + 2] + correction, cycles[feature, start + 3]
        cycles[feature, start + 2] = cosine * real - sine * imaginary
        cycles[feature, start + 3] = sine * real + cosine * imaginary
    if cycles[feature, _SETTLING] > 0:
        cycles[feature, _SETTLING] -= 1
        return np.nan
    return value - cycle
