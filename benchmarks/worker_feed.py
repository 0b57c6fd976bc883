"""Simulated solar readings through a feed and one worker, one a record: `[INVERTERS]`."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from worker_rig import (
    CPU,
    MIB,
    PARTITIONS,
    ROWS,
    Scrape,
    apache_kafka,
    deployed,
    growth,
    peak_memory,
    report,
    watch,
)

from knm.arrays import NS_PER_S, Floats
from knm.messages import Block
from knm_agents.worker.settings import WorkerSettings
from knm_schemas.kafka.clients import new_producer
from support.processes import run
from support.wire import create_topic
from worker.deployment import Deployment, WorkerProcess

INVERTERS_A_PLANT = 20
START_S, PERIOD_S = 1_746_403_200, 900
# The inverters learn from blocks. A day then comes as a backlog, and an hour a step at a time.
LEARNING, BACKLOG, LIVE = range(240), range(240, 336), range(336, 340)
FEED = """
[[feed]]
topic = "{topic}"
format = "json"
plant = "{{_key}}"
stream = "{{inverter}}"
keyed = true
"""


def simulate(inverters: int) -> Floats:
    """Steps × inverters."""
    random, steps = np.random.default_rng(0), np.arange(LIVE.stop)
    plants = np.arange(inverters) // INVERTERS_A_PLANT
    clear = np.maximum(0, np.sin((steps % 96 - 24) / 48 * np.pi))[:, None]
    sun = clear * random.uniform(0.7, 1, (len(steps), plants[-1] + 1))[:, plants]
    return (5000 * sun * random.normal(1, 0.01, sun.shape)).round()


def plant_of(inverter: int) -> str:
    return f"plant-{inverter // INVERTERS_A_PLANT}"


def send_history(deployment: Deployment, powers: Floats) -> None:
    times_ns = (START_S + PERIOD_S * np.array(LEARNING)) * NS_PER_S
    for number, own in enumerate(powers[LEARNING].T):
        rows = {"names": ("ac_power",), "times_ns": times_ns, "values": own[:, None]}
        deployment.send(Block(plant=plant_of(number), stream=str(number), **rows), wait=False)
    deployment.flush()


def publish(deployment: Deployment, topic: str, powers: Floats, steps: range) -> None:
    producer = new_producer(deployment.kafka)
    for step in steps:
        for number, power in enumerate(powers[step].tolist()):
            row = {"time": START_S + step * PERIOD_S, "inverter": number, "ac_power": power}
            producer.produce(topic, json.dumps(row), plant_of(number))
        producer.flush()


def await_judged(worker: WorkerProcess, rows: int) -> Scrape:
    """Rows of a backlog wait for the next tick, so that is part of their cost."""
    watch(worker, lambda metric: metric(ROWS) >= rows)
    read_at = time.monotonic()
    return watch(
        worker,
        lambda metric: (
            metric("knm_tick_age_seconds") < time.monotonic() - read_at - 1
            and not metric("knm_lag_records")
        ),
    )[-1]


def main() -> None:
    inverters = int(sys.argv[1]) if sys.argv[1:] else 10_000
    print(f"One worker with a feed, {inverters:,} simulated inverters, --preset pv-scada")
    powers = simulate(inverters)
    with apache_kafka() as broker, deployed(broker) as deployment:
        kafka = deployment.kafka
        topic = create_topic(kafka, f"{kafka.prefix}-readings", PARTITIONS)
        worker_settings = WorkerSettings().model_dump(exclude_none=True)
        deployment.configure({"baseline": "2d"}, FEED.format(topic=topic), **worker_settings)
        send_history(deployment, powers)
        worker = deployment.start_worker("--preset", "pv-scada")
        learned = watch(worker, lambda m: m("knm_streams", state="monitoring") == inverters)[-1]
        publish(deployment, topic, powers, BACKLOG)
        scrapes = [learned, await_judged(worker, inverters * BACKLOG.stop)]
        for step in LIVE:
            publish(deployment, topic, powers, range(step, step + 1))
            scrapes.append(await_judged(worker, inverters * (step + 1)))
        memory = peak_memory(worker)
        worker.terminate()
        agent = Path(__file__).with_name("empty_agent.py")
        arguments = (kafka.brokers, topic, min(inverters * len(BACKLOG), 200_000))
        empty = float(run(sys.executable, agent, *arguments, timeout_s=900).stdout)
    report("records a CPU-second, an empty agent", f"{empty:,.0f}")
    for label, ends in (("a day's backlog", scrapes[:2]), ("a step at a time", scrapes[1:])):
        ours = growth(ends, ROWS) / growth(ends, CPU)
        report(f"the same, {label}", f"{ours:,.0f}: {ours / empty:.0%}")
    report("peak memory", f"{memory / MIB:,.0f} MiB")


if __name__ == "__main__":
    main()
