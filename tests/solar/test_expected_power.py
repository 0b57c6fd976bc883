"""The model of expected power, by itself."""

import numpy as np

from knm.solar.expected_power import ExpectedPowerModel
from knm.solar.history import BIN_NS, BINS

DAWN = 14


def test_references_that_used_to_sleep_at_dawn_give_no_huge_expectation():
    shape = np.maximum(np.sin(np.pi * (np.arange(BINS) - DAWN + 0.2) / 20), 0) * (
        np.arange(BINS) < DAWN + 20
    )
    power = 1000 * shape * np.random.default_rng(0).uniform(0.5, 1, (20, 1))
    late = np.where(np.arange(BINS) == DAWN, 0.0, power)
    references = {"twin": power} | {name: late.copy() for name in "abc"}
    model = ExpectedPowerModel.fit(power, references, np.ones(20))

    expected, _ = model.expect(np.array([DAWN * BIN_NS]), np.full((4, 1), 40.0))

    assert 20 < expected[0] < 400
