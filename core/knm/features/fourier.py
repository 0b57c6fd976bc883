"""Fourier features: a frame as its mean, its strongest components, and what they leave."""

import math

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled

_LEAST_PRESENT = 0.75  # of a frame's values; with fewer, its features are missing


def feature_names(components: int) -> list[str]:
    """Amplitude M, frequency F and variance V of each component, between mean and residual."""
    return ["mean", *(f"{kind}{i + 1}" for i in range(components) for kind in "MFV"), "residual"]


def fourier_features(
    values: Floats, length: int, hop: int, components: int = 3, rate_hz: float = 1.0
) -> Floats:
    """Rows × variables to frames × features: each variable's in the order of `feature_names`.

    A component is the sinusoid of one Fourier bin. The residual is given as a standard deviation.
    """
    count = (len(values) - length) // hop + 1
    signals = count * values.shape[1]
    frames, features = np.empty((signals, length)), np.zeros((signals, 3 * components + 2))
    spectra = np.empty((signals, length // 2 + 1), np.complex128)
    _cut(values, hop, frames, features)
    _describe(np.fft.rfft(frames, out=spectra).view(np.float64), length, rate_hz, features)
    return features.reshape(count, -1)


@compiled
def _cut(values: Floats, hop: int, frames: Floats, features: Floats) -> None:
    """Each frame less its first value, which keeps a constant frame's spectrum exactly zero.

    That value is left as the first feature. A missing value repeats the one before it.
    """
    variables, length = values.shape[1], frames.shape[1]
    for signal in range(len(frames)):
        start = signal // variables * hop
        column, out = values[start : start + length, signal % variables], frames[signal]
        first, missing = column[0], 0
        for i in range(length):
            out[i] = column[i] - first
        for i in range(length):
            missing += not abs(out[i]) < np.inf
        if missing:
            missing, first = 0, np.nan
            for i in range(length):
                if abs(column[i]) < np.inf:
                    first = column[i] if math.isnan(first) else first
                    out[i] = column[i] - first
                else:
                    out[i] = out[i - 1] if i else 0.0
                    missing += 1
        features[signal, 0] = np.nan if missing > (1 - _LEAST_PRESENT) * length else first


@compiled
def _describe(spectra: Floats, length: int, rate_hz: float, features: Floats) -> None:
    """`spectra` holds each bin's real and imaginary part in turn."""
    bins = spectra.shape[1] // 2
    nyquist = bins - 1 if length % 2 == 0 else -1
    components = features.shape[1] // 3
    powers, strongest = np.empty(bins), np.empty(components, np.int64)
    for frame in range(len(spectra)):
        spectrum, out = spectra[frame], features[frame]
        if math.isnan(out[0]):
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
        out[0] += spectrum[0] / length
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
