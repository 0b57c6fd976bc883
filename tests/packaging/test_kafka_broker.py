import socket

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from kafka_broker import KafkaBroker


@pytest.mark.chaos
def test_a_restarted_broker_keeps_its_address_and_data(start_kafka):
    broker = start_kafka()
    client = {"bootstrap.servers": broker.bootstrap, "log_level": 0}
    admin = AdminClient(client)
    admin.create_topics([NewTopic("kept", 1)])["kept"].result(60)
    producer = Producer(client)
    producer.produce("kept", b"before")
    assert producer.flush(60) == 0

    broker.restart()

    consumer = Consumer(client | {"group.id": "reader"})
    consumer.assign([TopicPartition("kept", 0, 0)])
    assert consumer.poll(60).value() == b"before"
    consumer.close()


def test_a_port_in_use_is_refused(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        broker = KafkaBroker(tmp_path, port=taken.getsockname()[1])
        with pytest.raises(RuntimeError, match="cannot listen on"):
            broker.start()
