"""Whatever is done to the workers, the events are those of an undisturbed run."""

import random

import pytest

from chaos.injector import TICK, FaultInjector
from knm.config.policy import Policy
from worker.deployment import Deployment
from worker.traffic import DETECTOR

QUICK = ("kill_in_checkpoint", "pause", "restart_broker", "refuse_events", "kill_producer")
EVERY = (
    *QUICK,
    "kill",
    "kill_in_checkpoint",
    "kill_in_recovery",
    "terminate",
    "scale_out_and_in",
    "kill_broker",
    "refuse_state",
)


def run_faults(broker, folder, faults, seed):
    detector = DETECTOR | {"silence": "5s"}
    settings = {"partitions": 4, "detector": detector, "tick": TICK, "session_timeout": "3s"}
    with Deployment(broker, folder, **settings) as deployment:
        # Compact all the time, so that a recovery can lean on no overwritten record.
        eager = {"segment.ms": 1000, "min.compaction.lag.ms": 0, "min.cleanable.dirty.ratio": 0.01}
        for name, value in eager.items():
            deployment.set_topic("state", name, value)
        injector = FaultInjector(deployment, broker, Policy.of(**detector), seed)
        for fault in faults:
            print(fault, flush=True)
            injector.inject(fault)
        events, repeats = injector.check()
    print(f"{len(faults)} faults: {events} events, none missing or different; {repeats} repeats")


def test_a_few_faults(start_kafka, tmp_path):
    run_faults(start_kafka(), tmp_path, QUICK, seed=0)


@pytest.mark.chaos
@pytest.mark.parametrize("seed", range(1, 6))
def test_every_fault_in_a_random_order(start_kafka, tmp_path, seed):
    run_faults(start_kafka(), tmp_path, random.Random(seed).sample(EVERY, len(EVERY)), seed)
