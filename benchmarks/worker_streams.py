"""One worker on many slow streams: cost a row, memory, checkpoints, recovery and learning."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from worker_rig import (
    CPU,
    MIB,
    ROWS,
    SAVED,
    Deployment,
    Scrape,
    WorkerProcess,
    apache_kafka,
    configure,
    deployed,
    growth,
    peak_memory,
    report,
    watch,
)

from knm.api.healthy import learn_baselines
from knm.arrays import NS_PER_S, Tree
from knm.config.policy import Policy
from knm.features.learning import DEFAULT_BASELINE_FRAMES as BASELINE
from knm.messages import Block, Command, EndOfRun

FEW, MANY = 1_000, 10_000
STREAMS_A_PLANT = 10
MESSAGES = 50_000
HISTORY_ROWS = 200  # enough to fill each stream's window
PERIOD_NS = 60 * NS_PER_S


def names(streams: int) -> list[dict[str, Any]]:
    places = (divmod(number, STREAMS_A_PLANT) for number in range(streams))
    return [{"plant": f"plant-{plant}", "stream": f"inverter-{own}"} for plant, own in places]


def blocks(streams: int, first_row: int, rows: int) -> Iterator[Block]:
    """One block of healthy noise for each stream."""
    random = np.random.default_rng(first_row)
    times_ns = np.arange(first_row, first_row + rows) * PERIOD_NS
    for where in names(streams):
        values = random.normal(size=(rows, 4))
        yield Block(**where, names=("a", "b", "c", "d"), times_ns=times_ns, values=values)


def baseline() -> Tree:
    (block,) = blocks(1, 0, BASELINE)
    learned = learn_baselines([block, EndOfRun(plant=block.plant, run=block.run)], Policy())
    return learned[block.stream]


def send_each(deployment: Deployment, messages: Iterator[Block | Command]) -> None:
    for count, message in enumerate(messages):
        deployment.send(message, wait=count % 500 == 0)
    deployment.flush()


def next_checkpoint(worker: WorkerProcess) -> list[Scrape]:
    """The metrics from now until a checkpoint that began later has ended."""
    began = time.monotonic()

    def is_saved(metric: Scrape) -> bool:
        return metric("knm_checkpoint_age_seconds") < time.monotonic() - began - 1

    return watch(worker, is_saved)


@dataclass
class Cost:
    row_us: float
    memory: int


def carry(broker: Any, streams: int) -> Cost:
    """The streams share one saved baseline: learning each would only make the run long."""
    with deployed(broker) as deployment:
        payload = baseline()
        loads = (
            Command(id=f"load-{number}", action="load-baseline", payload=payload, **where)
            for number, where in enumerate(names(streams))
        )
        send_each(deployment, loads)
        send_each(deployment, blocks(streams, 0, HISTORY_ROWS))
        configure(deployment, checkpoint_bytes_per_s=10**12)
        worker = deployment.start_worker()
        watch(worker, lambda metric: metric(ROWS) == streams * HISTORY_ROWS)
        next_checkpoint(worker)
        worker.terminate()

        # One whole checkpoint, and then none, so that rows and checkpoints are costed apart.
        configure(deployment, checkpoint_bytes_per_s=1_000)
        worker = deployment.start_worker()
        worker.wait_for_output("Health and metrics", 600)
        began, started = time.monotonic(), worker.scrape()
        ready = watch(worker, lambda metric: metric("knm_streams") == streams)[-1]
        recovery_s, recovery_cpu_s = time.monotonic() - began, growth([started, ready], CPU)
        report(
            f"recovery of {streams:,} streams", f"{recovery_s:.1f} s, {recovery_cpu_s:.1f} of CPU"
        )
        saving = next_checkpoint(worker)
        size, saving_s = saving[-1](SAVED) / streams, growth(saving, CPU) / streams
        report("  a checkpoint, for each stream", f"{size / 1000:.1f} kB, {saving_s * 1e6:,.0f} µs")

        for row in range(HISTORY_ROWS, HISTORY_ROWS + MESSAGES // streams):
            send_each(deployment, blocks(streams, row, 1))
        scrapes = [saving[-1], watch(worker, lambda metric: metric(ROWS) == MESSAGES)[-1]]
        scores = growth(scrapes, "knm_event_bytes_total", topic="scores") / MESSAGES
        report("  score bytes a row", f"{scores:.0f}")
        return Cost(growth(scrapes, CPU) / MESSAGES * 1e6, peak_memory(worker))


def learn_at_once(broker: Any) -> None:
    """The rows that complete every stream's baseline come in one burst."""
    with deployed(broker) as deployment:
        send_each(deployment, blocks(FEW, 0, BASELINE - 1))
        worker = deployment.start_worker()
        before = watch(worker, lambda metric: metric(ROWS) == FEW * (BASELINE - 1))[-1]
        send_each(deployment, blocks(FEW, BASELINE - 1, 1))
        slowest_s, unready, metric = 0.0, 0, before
        while metric("knm_streams", state="monitoring") < FEW:
            time.sleep(0.25)
            asked = time.monotonic()
            metric = worker.scrape()
            slowest_s = max(slowest_s, time.monotonic() - asked)
            unready += not metric("knm_ready")
        report(
            f"{FEW:,} streams finish learning at once",
            f"{growth([before, metric], CPU):.0f} s of CPU; "
            f"{worker.stderr.count('Ready') - 1} rebalances, {unready} times unready, "
            f"slowest answer {slowest_s:.2f} s",
        )


def main() -> None:
    print("One worker on Apache Kafka, simulated slow streams of 4 variables, a row a message")
    with apache_kafka() as broker:
        few, many = carry(broker, FEW), carry(broker, MANY)
        report(
            f"CPU a row, {MANY:,} streams",
            f"{many.row_us:.0f} µs, with {FEW:,} streams {few.row_us:.0f}: "
            f"{many.row_us / few.row_us:.2f}×",
        )
        report(
            f"peak memory, {MANY:,} streams",
            f"{many.memory / MIB:,.0f} MiB, with {FEW:,} streams {few.memory / MIB:,.0f}",
        )
        learn_at_once(broker)


if __name__ == "__main__":
    main()
