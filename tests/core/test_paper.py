"""The published method, against its steps written out in NumPy."""

import numpy as np
import pytest

from core.streams import detect, noise, raised
from knm.methods.kernel_norm.kernels import Kernel
from knm.methods.kernel_norm.norm import kernel_norm, optimal_sigma


@pytest.mark.parametrize(
    ("kernel", "step", "scale"), [("cauchy", 1, True), ("rbf", 7, True), ("matern", 1, False)]
)
def test_limits_change_point_and_contributions_are_as_published(kernel, step, scale):
    values = noise(700) * [1, 2, 3, 4]
    values[500:, 1:] = values[500, 1:] + 0.01 * (values[500:, 1:] - values[500, 1:])
    result = detect(
        values, method="paper", baseline=400, window=50, step=step, kernel=kernel, scale=scale
    )

    function = Kernel(kernel)
    scaled = (values - values[:400].mean(axis=0)) / (values[:400].std(axis=0) if scale else 1)
    sigma = optimal_sigma(scaled[:50], function)
    learned, later = (
        np.array([kernel_norm(scaled[end - 50 : end], function, sigma) for end in ends])
        for ends in (range(50, 401, step), range(400 + step, 701, step))
    )
    mu, sigma_hat, status = learned.mean(), learned.std(ddof=1), result.status
    assert (status.sigma_opt, status.mu, status.sigma_hat) == pytest.approx((sigma, mu, sigma_hat))
    assert (status.lower, status.upper) == pytest.approx((mu - 2 * sigma_hat, mu + 2 * sigma_hat))
    assert result.norms == pytest.approx(later)
    outside = np.abs(later - mu) > 2 * sigma_hat
    assert result.alarming.tolist() == outside.tolist()
    assert result.change_point == 399 + step * (outside.argmax() + 1)

    window = scaled[result.change_point - 49 : result.change_point + 1]
    alone = np.array([kernel_norm(column[:, None], function, sigma) for column in window.T])
    shares = {each.name: each.share for each in result.contributions[0].variables}
    assert shares == pytest.approx(dict(zip("abcd", alone / alone.sum(), strict=True)))


def test_fourier_frames_give_contributions_by_feature():
    values = noise(12_000)[:, :2]
    values[8000:, 0] += 5 * np.sin(np.arange(4000))
    result = detect(values, method="paper", frame=40, baseline=6000, window=20, mean=False)
    features = result.contributions[0].features
    assert len(features) == 2 * 10 and "a.mean" not in {each.name for each in features}
    assert sum(each.share for each in features) == pytest.approx(1)
    assert result.rows[:2].tolist() == [6039, 6079]


def test_the_kde_limit_follows_the_baselines_norms():
    usual, kde = (detect(noise(), method="paper", limit=each).status for each in ("default", "kde"))
    assert (kde.lower, kde.upper) != (usual.lower, usual.upper)
    assert (kde.lower, kde.upper) == pytest.approx((usual.lower, usual.upper), abs=usual.sigma_hat)


def test_a_constant_stream_raises_nothing():
    assert not raised(detect(np.full((1500, 2), 0.1), method="paper"))
