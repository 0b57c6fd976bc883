import pytest
from aiokafka.partitioner import DefaultPartitioner
from confluent_kafka import KafkaException
from confluent_kafka.admin import ConfigResource, NewPartitions

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.config.section import validated
from knm.errors import SettingsError
from knm_agents.worker.plants import partition_of
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import connect, new_admin, new_producer
from knm_schemas.kafka.layout import create_missing
from knm_schemas.kafka.sender import Sender
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import LAYOUT, ensure_present, ensure_topics
from support.names import unique_name
from support.waiting import wait_until
from support.wire import create_topic, own_settings, produce, records_in


def test_topics_are_created_with_their_partitions_and_compaction(kafka):
    settings = own_settings(kafka, partitions=3)
    assert ensure_topics(settings) == ensure_topics(settings) == 3
    admin = new_admin(settings)
    topics = admin.list_topics(timeout=30).topics
    found = {}
    for kind in LAYOUT:
        (answer,) = admin.describe_configs([ConfigResource("topic", settings.topic(kind))]).values()
        policy = answer.result()["cleanup.policy"].value
        found[kind] = (len(topics[settings.topic(kind)].partitions), policy)
    assert found == {
        **dict.fromkeys(("samples", "scores", "alarms", "contributions", "days"), (3, "delete")),
        **dict.fromkeys(("state", "status"), (3, "compact")),
        **dict.fromkeys(("control", "rejected"), (1, "delete")),
    }


@pytest.mark.parametrize("made", [("samples",), ("samples", "alarms")])
def test_clients_that_start_together_agree_on_the_replicas(kafka, made):
    settings, kinds = own_settings(kafka, partitions=1), ("samples", "alarms")
    before = connect(settings)
    ensure_topics(settings, made)  # Another client is first.
    create_missing(new_admin(settings), before, settings, kinds)
    topics = ensure_present(settings, kinds).topics
    assert [len(topics[settings.topic(kind)].partitions[0].replicas) for kind in kinds] == [1, 1]


def test_a_changed_partition_count_is_refused_with_the_steps_to_take(kafka):
    settings, kinds = own_settings(kafka), ("samples", "state")
    samples = create_topic(settings, settings.topic("samples"), 2)
    assert ensure_topics(settings, kinds) == 2
    with pytest.raises(SettingsError, match="set partitions = 2"):
        ensure_topics(settings.model_copy(update={"partitions": 5}), kinds)
    admin = new_admin(settings)
    admin.create_partitions([NewPartitions(samples, 3)])[samples].result()
    wait_until(lambda: len(admin.list_topics(timeout=9).topics[samples].partitions) == 3, "growth")
    with pytest.raises(SettingsError, match=r"has 3 partitions but .* has 2.*new prefix"):
        ensure_topics(settings, kinds)


@pytest.mark.parametrize(
    ("kind", "config", "advice"),
    [
        ("state", {"cleanup.policy": "delete"}, "set it to compact"),
        ("samples", {"cleanup.policy": "compact"}, "set it to delete"),
        ("samples", {"max.message.bytes": "900000"}, "raise it"),
    ],
)
def test_a_topic_that_would_lose_data_is_refused(kafka, kind, config, advice):
    settings = own_settings(kafka)
    create_topic(settings, settings.topic(kind), **config)
    with pytest.raises(SettingsError, match=advice):
        ensure_topics(settings, (kind,))


def test_the_smallest_batch_limit_that_passes_takes_a_burst_and_the_largest_record(kafka):
    settings = own_settings(
        kafka, topic_properties={"max": {"message": {"bytes": 1_000_000}}}, partitions=1
    )
    ensure_topics(settings, ("samples",))
    sender = Sender(settings, linger_ms=200)
    for value in [*[bytes(1000)] * 3000, bytes(MAX_MESSAGE_BYTES)]:
        sender.send(settings.topic("samples"), ("屋" * 200).encode(), value)
    assert sender.flush(60)


def configs(settings, kind):
    admin = new_admin(settings)
    (answer,) = admin.describe_configs([ConfigResource("topic", settings.topic(kind))]).values()
    return {name: entry.value for name, entry in answer.result().items()}


def test_a_refused_optional_property_is_a_warning_and_the_users_own_an_error(
    kafka, monkeypatch, caplog
):
    monkeypatch.setitem(LAYOUT["state"].config(), "segment.bytes", "1")  # under Kafka's least
    settings = own_settings(kafka, partitions=1, topic_properties={"segment.ms": 900_000})
    ensure_topics(settings, ("state",))
    (warning,) = caplog.messages
    assert "made without segment.bytes" in warning
    wanted = {"cleanup.policy": "compact", "segment.ms": "900000", "min.compaction.lag.ms": "60000"}
    assert wanted.items() <= configs(settings, "state").items()
    with pytest.raises(BrokerError, match=r"retention\.msec"):
        ensure_topics(own_settings(kafka, topic_properties={"retention.msec": 1}), ("samples",))


def test_users_may_bring_their_own_topics(kafka):
    name = unique_name("their")
    settings = own_settings(kafka, create_topics=False, topic_names={"samples": name})
    with pytest.raises(SettingsError, match=rf"create these.*{name} \(partitions: 12, cleanup"):
        ensure_topics(settings, ("samples",))
    create_topic(settings, name, 2)
    assert ensure_topics(settings, ("samples",)) == 2


def test_client_properties_reach_the_client_and_bad_ones_are_refused(kafka):
    settings = own_settings(kafka, client_properties={"message.max.bytes": 2000})
    with pytest.raises(KafkaException, match="too large"):
        new_producer(settings).produce("unused", bytes(3000))
    with pytest.raises(SettingsError, match=r"client_properties.*lingr\.ms"):
        new_producer(own_settings(kafka, client_properties={"lingr.ms": 1}))
    for name in ("acks", "sasl.password", "enable.ssl.certificate.verification"):
        with pytest.raises(SettingsError, match=f"knm sets {name} itself"):
            validated(KafkaSettings, {"client_properties": {name: "0"}})


def test_a_plant_gets_the_partition_that_aiokafka_would_give_it(kafka):
    settings = own_settings(kafka)
    topic = create_topic(settings, settings.topic("samples"), 5)
    produce(settings, topic, [{"key": f"plant-{number}", "value": b"x"} for number in range(40)])
    records, numbers = records_in(settings, topic), list(range(5))
    expected = [DefaultPartitioner()(record.key(), numbers, numbers) for record in records]
    assert [record.partition() for record in records] == expected
    assert [partition_of(record.key().decode(), 5) for record in records] == expected


def test_brokers_may_be_a_list_and_leave_out_the_port():
    settings = validated(KafkaSettings, {"brokers": ["a", " b:9093", "[::1]:1"]})
    assert settings.broker_list == ["a:9092", "b:9093", "[::1]:1"]


@pytest.mark.parametrize("brokers", ["", "a:b", "a:70000", "http://a:1", "a b", []])
def test_a_malformed_address_is_refused(brokers):
    with pytest.raises(SettingsError, match="HOST:PORT"):
        validated(KafkaSettings, {"brokers": brokers})
