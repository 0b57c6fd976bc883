"""Non-negative least squares, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from knm.nnls import non_negative_least_squares


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("unbounded", [0, 1])
def test_it_finds_the_best_weights_for_terms_that_are_nearly_alike(seed, unbounded):
    random = np.random.default_rng(seed)
    count = random.integers(1, 14) + unbounded
    columns = random.random((200, 1)) + 0.03 * random.normal(size=(200, count + 1))
    columns[:, -1] -= random.random() * columns[:, count - 1]
    scales = 10.0 ** random.integers(-3, 4, count + 1)
    least = np.where(np.arange(count) < count - unbounded, 0, -np.inf)
    wanted = lsq_linear(columns[:, :-1], columns[:, -1], (least, np.inf), "bvls", 1e-14).x
    found = non_negative_least_squares((columns * scales).T @ (columns * scales), count - unbounded)
    assert_allclose(found * scales[:-1] / scales[-1], wanted, atol=1e-7)


def test_a_term_that_is_always_zero_or_runs_against_the_target_gets_no_weight():
    columns = np.array([[0.0, -1, 2, 1], [0, -2, 4, 2]])
    assert_allclose(non_negative_least_squares(columns.T @ columns, 3), [0, 0, 0.5])
