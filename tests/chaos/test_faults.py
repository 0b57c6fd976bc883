"""Whatever is done to the workers, the events are those of an undisturbed run."""

import random
import time

import pytest

from chaos.injector import TICK, FaultInjector
from knm.config.policy import Policy
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import connect
from knm_schemas.kafka.topics import ensure_topics
from support.kafka import three_nodes
from support.waiting import wait_until
from support.wire import knm, own_settings, write_config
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
ON_THREE_NODES = {
    "stop": ("kill_node", "rolling_restart", "scale_out_and_in"),
    "hang": ("hang_node", "hang_node_and_kill", "hang_cluster"),
}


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
            began = time.monotonic()
            injector.inject(fault)
            print(f"{fault}: {time.monotonic() - began:.0f} s", flush=True)
        events, repeats = injector.check()
    print(f"{len(faults)} faults: {events} events, none missing or different; {repeats} repeats")


def test_a_few_faults(start_kafka, tmp_path):
    run_faults(start_kafka(), tmp_path, QUICK, seed=0)


@pytest.mark.chaos
@pytest.mark.parametrize("seed", range(1, 6))
def test_every_fault_in_a_random_order(start_kafka, tmp_path, seed):
    run_faults(start_kafka(), tmp_path, random.Random(seed).sample(EVERY, len(EVERY)), seed)


@pytest.mark.chaos
@pytest.mark.parametrize("how", ON_THREE_NODES)
def test_three_nodes_that_fail(tmp_path, how):
    with three_nodes() as cluster:
        run_faults(cluster.start(), tmp_path, ON_THREE_NODES[how], seed=0)


@pytest.mark.chaos
def test_a_first_start_while_a_node_is_down_makes_no_thin_topic(tmp_path, caplog):
    def replicas(settings):
        topic = connect(settings).topics[settings.topic("samples")]
        return {len(each.replicas) for each in topic.partitions.values()}

    def await_brokers(count):
        wait_until(lambda: len(connect(settings).brokers) == count, f"{count} brokers", 120, 0.5)

    with three_nodes() as cluster:
        settings = own_settings(cluster.start(2), partitions=2)
        await_brokers(2)
        with pytest.raises(BrokerError, match="needs 3 replicas, but 2 brokers are up"):
            ensure_topics(settings)
        assert not connect(settings).topics

        cluster.start()
        await_brokers(3)
        cluster.nodes[2].stop()
        await_brokers(2)
        ensure_topics(settings, warn=True)  # Kafka now knows the third, and gives it its replicas
        assert (replicas(settings), caplog.messages) == ({3}, [])
        report = knm("check", "--config", write_config(tmp_path / "k.toml", settings), check=False)
        assert "error    brokers       down, with the ids 2" in report.stdout
        assert "replicas out of sync" in report.stdout

        thin, unsafe = (own_settings(cluster, partitions=1) for _ in "12")
        ensure_topics(thin.model_copy(update={"replication": 2}))
        ensure_topics(unsafe.model_copy(update={"topic_properties": {"min.insync.replicas": "1"}}))
        for each, warning in ((thin, "fewer than 3 replicas"), (unsafe, "insync.replicas is 1")):
            ensure_topics(each, warn=True)
            assert warning in caplog.messages[-1]
