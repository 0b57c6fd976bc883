"""Fourier features: a frame as its mean, its strongest components, and what they leave."""

import math

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled

_LEAST_PRESENT = 0.75  # of a frame's values; with fewer, its features are missing


def feature_names(components: int) -> list[str]:
    """Amplitude M, frequency F and variance V of each component, between mean and residual."""
    return ["mean", *(f"{kind}{i + 1}" for i in range(components) for kind in "MFV"), "residual"]


def fourier_features(frames: Floats, components: int = 3, rate_hz: float = 1.0) -> Floats:
    """The features of each row of `frames`, in the order of `feature_names`.

    A component is the sinusoid of one Fourier bin. The residual is given as a standard deviation.
    """
    from scipy.fft import rfft

    filled, means = _centre(np.ascontiguousarray(frames, dtype=np.float64))
    spectra = rfft(filled, axis=1).view(np.float64)
    return _describe(spectra, means, filled.shape[1], components, rate_hz)


@compiled
def _centre(frames: Floats) -> tuple[Floats, Floats]:
    """Each frame less its first value, which keeps a constant frame's spectrum exactly zero.

    A missing value repeats the one before it. Also returns those first values.
    """
    count, length = frames.shape
    shifted, firsts = np.empty((count, length)), np.empty(count)
    for frame in range(count):
        values, out = frames[frame], shifted[frame]
        first, missing = values[0], 0
        for i in range(length):
            out[i] = values[i] - first
            missing += not abs(values[i]) < np.inf
        if missing > (1 - _LEAST_PRESENT) * length:
            first = np.nan
            out[:] = 0.0
        elif missing:
            start = 0
            while not abs(values[start]) < np.inf:
                start += 1
            first = held = values[start]
            for i in range(length):
                if abs(values[i]) < np.inf:
                    held = values[i]
                out[i] = held - first
        firsts[frame] = first
    return shifted, firsts


@compiled
def _describe(
    spectra: Floats, firsts: Floats, length: int, components: int, rate_hz: float
) -> Floats:
    """`spectra` holds each bin's real and imaginary part in turn."""
    bins = spectra.shape[1] // 2
    nyquist = bins - 1 if length % 2 == 0 else -1
    features = np.zeros((len(spectra), 3 * components + 2))
    powers, strongest = np.empty(bins), np.empty(components, np.int64)
    for frame in range(len(spectra)):
        spectrum, out = spectra[frame], features[frame]
        if math.isnan(firsts[frame]):
            out[:] = np.nan
            continue
        for i in range(bins):  # as a variance: amplitude² / 2
            powers[i] = (spectrum[2 * i] ** 2 + spectrum[2 * i + 1] ** 2) * (2 / length**2)
        powers[0] = 0.0
        if nyquist > 0:
            powers[nyquist] /= 2
        strongest[:] = 0
        weakest = 0.0
        for i in range(1, bins):
            if powers[i] > weakest:
                rank = components - 1
                while rank > 0 and powers[i] > powers[strongest[rank - 1]]:
                    strongest[rank] = strongest[rank - 1]
                    rank -= 1
                strongest[rank] = i
                weakest = powers[strongest[components - 1]]
        out[0] = firsts[frame] + spectrum[0] / length
        for rank in range(components):
            i = strongest[rank]
            out[3 * rank + 1] = math.sqrt(powers[i] if i == nyquist else 2 * powers[i])
            out[3 * rank + 2] = i * rate_hz / length
            out[3 * rank + 3] = powers[i]
            powers[i] = 0.0
        rest = 0.0
        for i in range(bins):
            rest += powers[i]
        out[-1] = math.sqrt(rest)
    return features
