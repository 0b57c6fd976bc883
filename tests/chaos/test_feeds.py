"""Feeds on real brokers and on the wall clock."""

import json
import signal
import time
from itertools import count

import numpy as np
import pytest
from confluent_kafka.admin import NewTopic

from feeds.test_forwarder import START_S, await_records, forwarded, forwarding
from knm_schemas.kafka.clients import new_admin, new_producer
from knm_schemas.kafka.topics import ensure_topics
from support.kafka import three_nodes
from support.waiting import wait_until
from support.wire import create_topic, own_settings, produce
from worker.deployment import Deployment

pytestmark = pytest.mark.chaos

MQTT = """
[[feed]]
topic = "{topic}"
format = "influx"
extract = {{ topic = "solar/{{device}}/{{name}}" }}
plant = "home"
stream = "{{device}}"
variable_name = "{{name}}"
[[override]]
stream = "held"
hold = "10s"
"""


def test_an_unkeyed_feed_keeps_its_order_while_a_broker_hangs():
    with three_nodes() as cluster:
        settings = own_settings(cluster.start(), partitions=1)
        ensure_topics(settings, ("samples", "control", "rejected"))
        admin = new_admin(settings)
        admin.create_topics([NewTopic("rows", 6, 3)])["rows"].result()
        producer, numbers = new_producer(settings, sticky_partitioning_linger_ms=0), count()

        def send(seconds):
            for _ in range(20 * seconds):
                number = next(numbers)
                producer.produce("rows", json.dumps({"time": START_S + number, "p": number}))
                producer.poll(0)
                time.sleep(0.05)

        with forwarding(settings, "rows") as forwarder:
            send(15)
            cluster.nodes[1].signal(signal.SIGSTOP)
            send(30)
            cluster.nodes[1].signal(signal.SIGCONT)
            send(30)
            assert producer.flush(120) == 0
            await_records(forwarder, 1500)
            wait_until(lambda: len(set(forwarded(settings))) == 1500, "the rows", interval_s=1)
        assert list(dict.fromkeys(forwarded(settings))) == [*range(1500)]


def test_mqtt_values_are_joined_and_a_held_zero_alarms_with_no_further_record(kafka, tmp_path):
    values = np.random.default_rng(0).normal([4000, 600], [20, 2], (400, 2))
    values[-1, 0] = 0
    lines = [
        f"mqtt_consumer,topic=solar/{device}/{name} value={value} "
        f"{(START_S + 10 * row + 1) * 10**9 + part * 4 * 10**6}"
        for row, both in enumerate(values.tolist())
        for device in ("joined", "held")
        for part, (name, value) in enumerate(zip(("power", "volts"), both, strict=True))
    ]
    with Deployment(kafka, tmp_path) as deployment:
        topic = create_topic(deployment.kafka, f"{deployment.kafka.prefix}-mqtt")
        deployment.configure({"baseline": 300}, MQTT.format(topic=topic), tick="1s")
        produce(deployment.kafka, topic, lines)
        deployment.start_worker()
        learned = deployment.wait_for("status", stream="joined", reason="learned")[0]
        assert (learned.row, learned.time) == (299, START_S + 2991)
        alarm = deployment.wait_for("alarm", stream="held")[0]
        assert (alarm.kind, alarm.row >= 399) == ("fault", True)
