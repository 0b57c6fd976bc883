import numpy as np
import pytest

from knm.features.fourier import feature_names, fourier_features


def by_definition(frame, components, rate_hz):
    spectrum, features, rest = np.fft.rfft(frame), [frame.mean()], frame - frame.mean()
    bins = range(1, len(spectrum))
    waves = {k: np.fft.irfft(spectrum * (np.arange(len(spectrum)) == k), len(frame)) for k in bins}
    for k in sorted(bins, key=lambda k: -waves[k].var())[:components]:
        amplitude = abs(spectrum[k]) / len(frame) * (1 if 2 * k == len(frame) else 2)
        features += [amplitude, k * rate_hz / len(frame), waves[k].var()]
        rest = rest - waves[k]
    return [*features, rest.std()]


def test_known_tones_are_found():
    t = np.arange(1000) / 10_000
    values = 7 + 3 * np.sin(2 * np.pi * 50 * t) + np.cos(2 * np.pi * 150 * t + 1)
    values += 0.1 * np.sin(2 * np.pi * 400 * t)
    (features,) = fourier_features(values[:, None], 1000, 1000, 2, 10_000)
    assert dict(zip(feature_names(2), features, strict=True)) == pytest.approx(
        {"mean": 7, "M1": 3, "F1": 50, "V1": 4.5, "M2": 1, "F2": 150, "V2": 0.5}
        | {"residual": 0.1 / 2**0.5}
    )


@pytest.mark.parametrize(("length", "hop", "components"), [(10, 10, 3), (15, 4, 3), (64, 32, 6)])
def test_each_frame_and_variable_matches_the_definition(length, hop, components):
    values = np.random.default_rng(length).normal(5, 2, (200, 3))
    expected = [
        np.concatenate([by_definition(v, components, 100) for v in values[start:][:length].T])
        for start in range(0, 201 - length, hop)
    ]
    assert fourier_features(values, length, hop, components, 100) == pytest.approx(
        np.array(expected)
    )


def test_a_constant_frame_has_no_components():
    assert fourier_features(np.full((200, 1), 143.7), 200, 200).tolist() == [[143.7] + [0] * 10]


def test_a_missing_value_repeats_the_one_before_unless_many_are_missing():
    values = np.random.default_rng(0).normal(size=(40, 2))
    filled = values.copy()
    filled[[0, 7], 0] = values[[1, 6], 0]
    values[[0, 7], 0], values[:11, 1] = np.nan, np.nan
    (features,) = fourier_features(values, 40, 40)
    assert features[:11] == pytest.approx(by_definition(filled[:, 0], 3, 1))
    assert np.isnan(features[11:]).all()
