"""Compiles, or loads from the cache, every loop that a worker will run."""

import numpy as np

from knm.api.library import Monitor


def warm_up() -> None:
    """Call before joining a consumer group: a pause to compile could cost a worker its place."""
    rows = np.random.default_rng(0).normal(size=(1600, 2))
    rows[:, 1] += 3 * rows[:, 0]  # a relation has loops of its own
    rows[1200:, 0] += 10
    for method in ("paper", "robust"):
        for frame, kind in ((1, np.float64), (16, np.float32)):
            monitor = Monitor(method=method, frame=frame, baseline=800, window=10)
            monitor.update(rows.astype(kind))
            monitor.finish()
