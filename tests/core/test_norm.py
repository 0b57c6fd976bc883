import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from knm.methods.kernel_norm.kde import kde_quantile
from knm.methods.kernel_norm.kernels import Kernel, apply_kernel
from knm.methods.kernel_norm.norm import SIGMA_GRID, SlidingNorm, kernel_norm, optimal_sigma

KERNELS = [Kernel("rbf"), Kernel("cauchy"), *(Kernel("matern", nu) for nu in (0.5, 1.5, 2.5, 0.8))]


def centred_kernel(window, kernel, sigma):
    centring = np.eye(len(window)) - 1 / len(window)
    return centring @ kernel(cdist(window, window, "sqeuclidean") / sigma**2) @ centring


def test_the_kernels_have_their_textbook_values():
    q = np.array([0.0, 1.0, 4.0])
    assert Kernel("rbf")(q) == pytest.approx([1, 0.6065307, 0.1353353])
    assert Kernel("cauchy")(q) == pytest.approx([1, 0.5, 0.2])
    assert Kernel("matern", 0.5)(q) == pytest.approx([1, 0.3678794, 0.1353353])
    assert Kernel("matern", 1.5)(q) == pytest.approx([1, 0.4833577, 0.1397314])
    assert Kernel("matern", 1000)(q) == pytest.approx(Kernel("rbf")(q), abs=1e-3)


@pytest.mark.parametrize("nu", [0.2, 0.5, 1, 1.5, 2.5, 3.7, 30])
def test_the_compiled_matern_is_the_bessel_form_for_any_nu(nu):
    q = np.logspace(-8, 3, 500)
    x = np.sqrt(2 * nu * q)
    apply_kernel(q, *Kernel("matern", nu).compiled_form())
    assert q == pytest.approx(2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x), abs=1e-10)


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("width", [1, 4, 7])
def test_every_window_has_the_norm_of_the_definition(kernel, width):
    frames = np.random.default_rng(width).normal(size=(120, width))
    norms = SlidingNorm.over(frames[:30], kernel, 1.7).advance(frames[30:])
    windows = [frames[end - 30 : end] for end in range(31, 121)]
    expected = [np.linalg.norm(centred_kernel(each, kernel, 1.7)) for each in windows]
    assert norms == pytest.approx(expected, abs=1e-9)
    assert kernel_norm(windows[0], kernel, 1.7) == pytest.approx(expected[0], abs=1e-12)


def test_the_update_holds_to_1e_8_over_a_million_steps():
    random, kernel = np.random.default_rng(0), Kernel()
    frames = random.normal(size=(1_000_100, 5))
    frames[200_000:300_000] += 1e4
    frames[500_000:500_500] = 3.0  # a flat stretch, where the sums cancel
    frames[700_000:800_000] *= 1e-3
    norms = SlidingNorm.over(frames[:100], kernel, 2.0).advance(frames[100:])
    edges = [edge + np.arange(-2, 110) for edge in (200_000, 500_000, 500_500, 700_000)]
    ends = np.concatenate([random.integers(101, len(frames), 1000), *edges, [len(frames)]])
    expected = [kernel_norm(frames[end - 100 : end], kernel, 2.0) for end in ends]
    assert np.abs(norms[ends - 101] - expected).max() < 1e-8


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize(("scale", "largest"), [(1e-3, 3), (1, 1), (500, 3)])
def test_sigma_opt_is_the_best_of_the_whole_grid(kernel, scale, largest):
    window = scale * np.random.default_rng(1).normal(size=(40, 3))
    spectra = [np.linalg.eigvalsh(centred_kernel(window, kernel, each)) for each in SIGMA_GRID]
    best = SIGMA_GRID[np.argmax([spectrum[-largest:].sum() for spectrum in spectra])]
    assert optimal_sigma(window, kernel, largest) == best


def test_the_kde_quantile_leaves_its_tail():
    from scipy.stats import gaussian_kde

    sample = np.random.default_rng(0).gamma(2, size=200)
    limit = float(kde_quantile(sample, 0.01, 200))
    density = gaussian_kde(sample, 1.06 * 200**-0.2)
    assert density.integrate_box_1d(limit, np.inf) == pytest.approx(0.01, rel=0.01)
