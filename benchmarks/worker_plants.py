"""One worker on simulated 10 kHz plants: throughput, memory on a backlog, traffic and latency."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from worker_rig import (
    CPU,
    MEMORY,
    MIB,
    ROWS,
    SAVED,
    Deployment,
    Scrape,
    apache_kafka,
    deployed,
    growth,
    report,
    watch,
)

from knm.messages import Block
from knm_agents.worker.settings import WorkerSettings
from knm_replay.simulators import PvPlant
from support.processes import run

# The preset's own baseline of 5 s has too few frames for the kernel's embeddings.
PRESET = ("--preset", "gpvs", "--baseline", "12s")
BLOCK_ROWS = 1000
BLOCKS_A_SECOND = PvPlant.rate_hz // BLOCK_ROWS
LEARNING_BLOCKS = 140
BACKLOG_PLANTS, BACKLOG_BLOCKS = 50, 600
LIVE_BLOCKS, LIVE_RUNS = 300, 3
PAIRS = 3  # both sides waver by a fifth, so they take turns and their medians count
SEEDS = 4  # plants share recordings, so that making them costs no time
FAULT_EVERY, FAULT_BLOCKS = 100, 10
# Left to itself, the system writes gigabytes of the log out at once, and the broker stands still.
STEADY_WRITES = {"log.flush.interval.ms": 1000, "log.flush.scheduler.interval.ms": 250}


class Fleet:
    """Blocks of 13 × 1000 float32. With `faults`, each plant's Vdc sags every ten seconds."""

    def __init__(self, plants: int, blocks: int, faults: bool = False) -> None:
        self.plants, self._faults = plants, faults
        self._plant = PvPlant()
        self._values = [PvPlant(seed).values(blocks * BLOCK_ROWS) for seed in range(SEEDS)]

    def blocks(self, first: int, end: int) -> Iterator[Block]:
        for sequence in range(first, end):
            start = sequence * BLOCK_ROWS
            times_ns = self._plant.times_ns(BLOCK_ROWS, start)
            for number in range(self.plants):
                values = self._values[number % SEEDS][start : start + BLOCK_ROWS]
                # The faults are spread evenly, or the load would be far over its mean at times.
                phase = (sequence + number * FAULT_EVERY // self.plants) % FAULT_EVERY
                if self._faults and sequence >= LEARNING_BLOCKS and phase < FAULT_BLOCKS:
                    values = values.copy()
                    values[number * 37 % BLOCK_ROWS * (phase == 0) :, 2] -= 5
                yield Block(
                    plant=f"plant-{number}",
                    stream="inverter",
                    names=self._plant.names,
                    times_ns=times_ns,
                    values=values,
                    sequence=sequence,
                )

    def publish(self, deployment: Deployment, first: int, end: int) -> int:
        """Returns the number of rows."""
        for sequence in range(first, end):
            deployment.send(*self.blocks(sequence, sequence + 1))
        return (end - first) * self.plants * BLOCK_ROWS


def empty_agent_rate(deployment: Deployment, messages: int) -> float:
    agent, kafka = Path(__file__).with_name("empty_agent.py"), deployment.kafka
    arguments = (kafka.brokers, kafka.topic("samples"), messages)
    return float(run(sys.executable, agent, *arguments, timeout_s=900).stdout)


def catch_up(deployment: Deployment, fleet: Fleet, end: int) -> list[Scrape]:
    """The metrics of a worker that has learned, and then starts on a backlog."""
    learning = fleet.publish(deployment, 0, LEARNING_BLOCKS)
    worker = deployment.start_worker(*PRESET)
    watch(worker, lambda metric: metric(ROWS) == learning)
    worker.terminate()
    rows = fleet.publish(deployment, LEARNING_BLOCKS, end)
    worker = deployment.start_worker(*PRESET)
    scrapes = watch(worker, lambda metric: metric(ROWS) >= rows)
    worker.terminate()
    return scrapes


def capacity_with_faults(broker: Any) -> float:
    """The plants that one core can carry if each has as many faults as in `latency`."""
    end = LEARNING_BLOCKS + LIVE_BLOCKS
    with deployed(broker) as deployment:
        scrapes = catch_up(deployment, Fleet(BACKLOG_PLANTS, end, faults=True), end)
    capacity = growth(scrapes, ROWS) / PvPlant.rate_hz / growth(scrapes, CPU)
    report("the same, with a fault every ten seconds", f"{capacity:,.0f}")
    return capacity


def throughput(broker: Any) -> float:
    """Catches up on a backlog of healthy plants. Returns the plants that one core can carry."""
    end, rows = LEARNING_BLOCKS + BACKLOG_BLOCKS, BACKLOG_PLANTS * BACKLOG_BLOCKS * BLOCK_ROWS
    pairs = []
    for _ in range(PAIRS):
        with deployed(broker) as deployment:
            scrapes = catch_up(deployment, Fleet(BACKLOG_PLANTS, end), end)
            ours = growth(scrapes, ROWS) / BLOCK_ROWS / growth(scrapes, CPU)
            pairs.append((ours, empty_agent_rate(deployment, end * BACKLOG_PLANTS)))
    report("shares of an empty agent's rate", ", ".join(f"{a / b:.0%}" for a, b in pairs))
    ours, empty = np.median(pairs, axis=0).tolist()
    capacity = ours / BLOCKS_A_SECOND
    report("blocks a CPU-second", f"{ours:,.0f}, an empty agent {empty:,.0f}: {ours / empty:.0%}")
    tenth = max(each(MEMORY) for each in scrapes if each(ROWS) <= max(rows / 10, scrapes[0](ROWS)))
    whole = max(each(MEMORY) for each in scrapes)
    report(
        f"memory over {rows // BLOCK_ROWS:,} blocks",
        f"{whole / MIB:,.0f} MiB, over their first tenth {tenth / MIB:,.0f}: {whole / tenth:.2f}×",
    )
    report("plants at 10 kHz a core, catching up", f"{capacity:,.0f}")
    return capacity


def latency(broker: Any, plants: int) -> None:
    """Publishes in real time, and times each alarm from the block that holds its row."""
    end = LEARNING_BLOCKS + LIVE_BLOCKS
    fleet = Fleet(plants, end, faults=True)
    with deployed(broker) as deployment:
        learning = fleet.publish(deployment, 0, LEARNING_BLOCKS)
        worker = deployment.start_worker(*PRESET)
        before = watch(worker, lambda metric: metric(ROWS) == learning)[-1]
        reader = deployment.reader("alarms")
        published: dict[tuple[str, int | None], float] = {}
        delays_s = []

        def listen(until: float) -> None:
            while (record := reader.poll(max(0.0, until - time.monotonic()))) is not None:
                alarm = deployment.codec.decode_event(record.value())
                if sent := published.get((alarm.plant, alarm.row // BLOCK_ROWS)):
                    delays_s.append(time.monotonic() - sent)

        listen(time.monotonic() + 2)  # or the first delays would be those of the reader's own start
        began = time.monotonic()
        for count, block in enumerate(fleet.blocks(LEARNING_BLOCKS, end)):
            listen(began + count / plants / BLOCKS_A_SECOND)
            published[block.plant, block.sequence] = time.monotonic()
            deployment.send(block, wait=False)
        scrapes, elapsed_s = [before, worker.scrape()], time.monotonic() - began
        while worker.metric(ROWS) < end * plants * BLOCK_ROWS:
            listen(time.monotonic() + 0.25)
        listen(time.monotonic() + 1)

    median, p99 = np.quantile(delays_s, (0.5, 0.99)) * 1000
    report(
        f"publication to alarm, {plants} plants live",
        f"median {median:,.0f} ms, p99 {p99:,.0f} ms, of {len(delays_s):,} alarm events",
    )
    report("share of a core in use meanwhile", f"{growth(scrapes, CPU) / elapsed_s:.0%}")
    plant_s = growth(scrapes, ROWS) / PvPlant.rate_hz
    samples = len(deployment.codec.encode_sample(block)) * BLOCKS_A_SECOND
    every_s = WorkerSettings().checkpoint
    for label, size in (
        ("score", growth(scrapes, "knm_event_bytes_total", topic="scores")),
        (f"changelog (a checkpoint in {every_s:g} s)", growth(scrapes, SAVED)),
    ):
        share = f"{size / plant_s / samples:.1%} of its samples' {samples:,}"
        report(f"{label} bytes a plant-second", f"{size / plant_s:,.0f}: {share}")


def main() -> None:
    print("One worker on Apache Kafka, simulated 10 kHz plants,", *PRESET)
    with apache_kafka() as broker:
        healthy, with_faults = throughput(broker), capacity_with_faults(broker)
    with apache_kafka(STEADY_WRITES) as broker:
        # Java's compiler takes a quarter of a core while a new broker has its first traffic.
        print("Half load, on a broker that has just started")
        latency(broker, plants=round(with_faults / 2))
        print("Half load, on the same broker")
        for _ in range(LIVE_RUNS):
            latency(broker, plants=round(with_faults / 2))
        print("Half as many plants as it could carry if they had no faults")
        latency(broker, plants=round(healthy / 2))


if __name__ == "__main__":
    main()
