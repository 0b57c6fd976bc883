"""Compiles, or loads from the cache, every loop that a worker will run."""

import numpy as np

from knm.api.library import Monitor, Plant


def warm_up() -> None:
    """Call before joining a consumer group: a pause to compile could cost a worker its place."""
    rows = np.random.default_rng(0).normal(size=(1600, 2))
    rows[:, 1] += 3 * rows[:, 0] ** 2  # a relation has loops of its own
    rows[400:800] += 100  # and so has a second operating point
    rows[1200:, 0] += 10
    for method in ("paper", "robust"):
        for frame, kind in ((1, np.float64), (16, np.float32)):
            monitor = Monitor(method=method, frame=frame, baseline=800, window=10)
            monitor.update(rows.astype(kind))
            monitor.finish()
    _warm_up_solar()


def _warm_up_solar() -> None:
    """Two inverters and their weather, with rows fast enough to be averaged."""
    sun = np.sin(2 * np.pi * (np.arange(3 * 480) / 480 - 0.25)).clip(0)
    sun *= 1 + 0.01 * np.random.default_rng(0).normal(size=len(sun))
    plant = Plant(
        rate=1 / 180, preset="pv-scada", baseline="2d", solar={"power": "x1", "irradiance": "x3"}
    )
    volts = 600 + 10 * sun
    plant.update({name: np.column_stack((sun, volts, 1000 * sun)) for name in ("one", "two")})
    plant.finish()
