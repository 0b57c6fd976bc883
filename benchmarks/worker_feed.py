"""Simulated solar readings through a feed and one worker, one a record: `[INVERTERS]`."""

import json
import sys
from pathlib import Path

import numpy as np
from worker_rig import CPU, PARTITIONS, ROWS, apache_kafka, deployed, growth, report, watch

from knm_agents.worker.settings import WorkerSettings
from knm_schemas.kafka.clients import new_producer
from support.processes import run
from support.wire import create_topic

INVERTERS_A_PLANT = 20
START_S, PERIOD_S = 1_746_403_200, 900
# The inverters learn on two days. Measuring then runs from midnight to noon.
LEARNING, MEASURED = range(2 * 96 + 8), range(2 * 96 + 8, 2 * 96 + 56)
FEED = """
[[feed]]
topic = "{topic}"
format = "json"
plant = "{{_key}}"
stream = "{{inverter}}"
keyed = true
"""


def publish(kafka: object, topic: str, inverters: int, steps: range) -> int:
    producer, random = new_producer(kafka), np.random.default_rng(steps.start)
    plants = np.arange(inverters) // INVERTERS_A_PLANT
    for step in steps:
        clear = max(0.0, np.sin((step % 96 - 24) / 48 * np.pi))
        sun = clear * random.uniform(0.7, 1, plants[-1] + 1)[plants]
        powers = (5000 * sun * random.normal(1, 0.01, inverters)).round().tolist()
        for number, power in enumerate(powers):
            row = {"time": START_S + step * PERIOD_S, "inverter": number, "ac_power": power}
            producer.produce(topic, json.dumps(row), f"plant-{plants[number]}")
        producer.flush()
    return inverters * len(steps)


def main() -> None:
    inverters = int(sys.argv[1]) if sys.argv[1:] else 10_000
    print(f"One worker with a feed, {inverters:,} simulated inverters, --preset pv-scada")
    with apache_kafka() as broker, deployed(broker) as deployment:
        kafka = deployment.kafka
        topic = create_topic(kafka, f"{kafka.prefix}-readings", PARTITIONS)
        worker_settings = WorkerSettings().model_dump(exclude_none=True)
        deployment.configure({"baseline": "2d"}, FEED.format(topic=topic), **worker_settings)
        rows = publish(kafka, topic, inverters, LEARNING)
        worker = deployment.start_worker("--preset", "pv-scada")
        scrapes = watch(worker, lambda metric: metric(ROWS) >= rows)
        learning = growth(scrapes, ROWS) / growth(scrapes, CPU)
        rows += publish(kafka, topic, inverters, MEASURED)
        scrapes = [scrapes[-1], *watch(worker, lambda metric: metric(ROWS) >= rows)]
        ours = growth(scrapes, ROWS) / growth(scrapes, CPU)
        worker.terminate()
        agent = Path(__file__).with_name("empty_agent.py")
        arguments = (kafka.brokers, topic, min(rows, 200_000))
        empty = float(run(sys.executable, agent, *arguments, timeout_s=900).stdout)
    report("records a CPU-second, learning", f"{learning:,.0f}")
    report("the same, monitoring", f"{ours:,.0f}, an empty agent {empty:,.0f}: {ours / empty:.0%}")


if __name__ == "__main__":
    main()
