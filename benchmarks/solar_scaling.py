"""What a row of a solar plant costs at 30 and at 300 inverters, with shared and jittered times."""

import time

import numpy as np

from knm.config.policy import Policy
from knm.ingest.interleave import interleave
from knm.messages import Block
from knm.pipeline.plant import PlantMonitor

POLICY = Policy.of("pv-scada")
DAYS, PERIOD_S, MIDNIGHT_S = 12, 900, 1_719_792_000


def plant(inverters: int, jitter_s: float) -> list[Block]:
    random = np.random.default_rng(0)
    seconds = np.arange(0, DAYS * 86_400, PERIOD_S)
    sun = np.maximum(-np.cos(2 * np.pi * seconds / 86_400), 0) * random.uniform(
        0.5, 1, len(seconds)
    )
    blocks = []
    for index in range(inverters):
        times_s = MIDNIGHT_S + seconds + random.uniform(0, jitter_s, len(seconds))
        power = 50 * sun * random.normal(1, 0.01, len(seconds))
        block = Block(
            plant="plant",
            stream=f"inverter-{index}",
            replayed=True,
            names=("AC_POWER",),
            times_ns=(times_s * 1e9).astype(np.int64),
            values=power[:, None],
        )
        blocks.append(block)
    return blocks


def microseconds_a_row(blocks: list[Block]) -> float:
    monitor, began = PlantMonitor("plant", "benchmark", POLICY), time.process_time()
    for block in interleave(blocks, POLICY.for_stream("plant", "")):
        monitor.handle(block)
    monitor.drain()
    return (time.process_time() - began) / sum(len(each.times_ns) for each in blocks) * 1e6


def main() -> None:
    microseconds_a_row(plant(3, 0))  # This loads the compiled loops.
    for jitter_s in (0, 60):
        few, many = (microseconds_a_row(plant(count, jitter_s)) for count in (30, 300))
        print(
            f"jitter {jitter_s} s: {few:.0f} µs a row at 30, {many:.0f} at 300: {many / few:.2f}×"
        )


if __name__ == "__main__":
    main()
