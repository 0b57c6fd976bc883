import numpy as np

from core.streams import detect, leader, noise, raised, statuses, story


def drifting(rows, total):
    values = noise(rows)
    values[1000:, 0] += np.linspace(0, total, rows - 1000)
    return values


def test_slow_drift_is_followed_and_each_refit_is_announced():
    result = detect(drifting(20_000, 2.5))
    refits = statuses(result, "refitted")
    assert not raised(result) and 2 <= len(refits) <= 6
    assert "slow change in a." in refits[0].message
    assert refits[0].mu != statuses(result, "learned")[0].mu


def test_steady_data_is_not_refitted():
    assert not statuses(detect(noise(20_000)), "refitted")


def test_a_step_after_drift_is_measured_from_where_the_drift_led():
    values = drifting(20_000, 2.5)
    values[19_500:, 0] -= 2.5
    result = detect(values)
    assert 19_500 < result.change_point < 19_550
    assert leader(result).change.startswith("fell from 102.")


def test_degradation_is_reported_in_the_end_against_the_first_baseline():
    result = detect(drifting(60_000, -8))
    assert story(result) == [("fault", "raised")]
    assert 20_000 < result.change_point < 35_000
    assert leader(result).change.startswith("drifted down from 100.0 to 96.")
    assert all(each.row < result.change_point for each in statuses(result, "refitted"))


def test_slowly_growing_noise_widens_the_limits_and_is_reported_in_the_end():
    values = noise(60_000)
    values[1000:, 1] = 100 + (values[1000:, 1] - 100) * np.linspace(1, 4, 59_000)
    result = detect(values)
    assert statuses(result, "refitted") and result.change_point > 10_000
    assert result.alarming[-1] and leader(result).name == "b"
