"""Compiles, or loads from the cache, every loop that a worker will run."""

import numpy as np

from knm.api.library import Monitor
from knm.arrays import NS_PER_S
from knm.config.policy import Policy
from knm.ingest.interleave import interleave
from knm.messages import LIVE_RUN, Block
from knm.methods.kernel_norm.kernels import Kernel
from knm.pipeline.plant import PlantMonitor
from knm.solar.profile import DiurnalProfile
from knm.solar.relations import Relations
from knm.solar.tracking import MppTracking
from knm.solar.trend import Degradation


def warm_up() -> None:
    """Call before joining a consumer group: a pause to compile could cost a worker its place."""
    rows = np.random.default_rng(0).normal(size=(1600, 2))
    rows[:, 1] += 3 * rows[:, 0] ** 2  # a relation has loops of its own
    rows[400:800] += 100  # and so has a second operating point
    rows[1200:, 0] += 10
    for method in ("paper", "robust"):
        for frame, kind in ((1, np.float64), (16, np.float32)):
            monitor = Monitor(method=method, frame=frame, baseline=800, window=10)
            values = rows.astype(kind)
            values.flags.writeable = method == "paper"  # those from Kafka are read-only
            monitor.update(values)
            monitor.finish()
    _warm_up_solar()


def _warm_up_solar() -> None:
    """Two inverters and their weather, with rows fast enough to be averaged."""
    sun = np.sin(2 * np.pi * (np.arange(3 * 480) / 480 - 0.25)).clip(0)
    sun *= 1 + 0.01 * np.random.default_rng(0).normal(size=len(sun))
    names = ("power", "dc_voltage", "irradiance", "module_temperature", "total_energy")
    rows = np.column_stack((sun, 600 + 10 * sun, 1000 * sun, 20 + 25 * sun, sun.cumsum()))
    times_ns = np.arange(len(sun)) * 180 * NS_PER_S
    streams = [
        Block(plant="plant", stream=name, names=names, times_ns=times_ns, values=rows)
        for name in ("one", "two")
    ]
    policy = Policy.of("pv-scada", baseline="2d")
    plant = PlantMonitor("plant", LIVE_RUN, policy)
    for block in interleave(streams, policy.for_stream("plant", "one")):
        plant.handle(block)
    plant.drain()
    # These are reached only by a silence, by a DC voltage that is low, or after some days.
    DiurnalProfile(hours_seen=48, sunlike=True).overdue_at(0, 1)
    Relations.start(1, 1.0, is_monitored=False).residuals(0, sun, sun, sun, sun, sun, Kernel())
    MppTracking().efficiency(sun[None], sun[None], sun)
    Degradation().at_same_sun(0)
