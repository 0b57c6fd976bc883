import json
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from confluent_kafka import TopicPartition

from knm_agents.feeds import FeedSettings, Forwarder
from knm_schemas.codec import Codec
from knm_schemas.kafka.clients import new_admin, new_producer
from knm_schemas.kafka.topics import ensure_topics
from schemas.stand_in import running_registry
from support.names import unique_name
from support.waiting import wait_until
from support.wire import blocks_in, create_topic, own_settings, produce, records_in

START_S = 1_717_243_200


@pytest.fixture
def settings(kafka):
    settings = own_settings(kafka, partitions=1)
    ensure_topics(settings, ("samples", "control", "rejected"))
    return settings


def rows(numbers, partitions=1):
    """Keyless records, dealt out to the partitions."""
    return [
        {
            "value": json.dumps({"time": START_S + number, "p": number}),
            "partition": number % partitions,
        }
        for number in numbers
    ]


@contextmanager
def forwarding(settings, topic, **values):
    feed = FeedSettings(topic=topic, format="json", **{"plant": "roof", "stream": "a"} | values)
    forwarder = Forwarder(settings, [feed], session_timeout_s=6)
    forwarder.start()
    try:
        yield forwarder
    finally:
        forwarder.stop()
    assert forwarder.error is None


def await_records(forwarder, count):
    wait_until(
        lambda: forwarder.error or forwarder.counts["records"] >= count,
        lambda: f"{count} records, with {forwarder.counts}",
        120,
    )


def remove_before(settings, topic, offset):
    admin = new_admin(settings)
    (removal,) = admin.delete_records([TopicPartition(topic, 0, offset)]).values()
    removal.result()


def forwarded(settings):
    return [int(value) for block in blocks_in(settings) for value in block.values[:, 0]]


def await_rows(settings, expected):
    wait_until(lambda: len(forwarded(settings)) >= len(expected), "the rows", interval_s=0.3)
    assert forwarded(settings) == list(expected)


def test_a_backlog_spread_over_partitions_comes_out_in_order(settings):
    topic = create_topic(settings, unique_name(), 3)
    # Partition 0 is sparse, and the others are each more than the forwarder will hold.
    places = np.random.default_rng(0).choice(3, 8000, p=[0.01, 0.49, 0.5]).tolist()
    spread = zip(rows(range(8000)), places, strict=True)
    produce(settings, topic, [row | {"partition": place} for row, place in spread])
    with forwarding(settings, topic) as forwarder:
        assert not forwarder.caught_up()
        await_records(forwarder, 8000)
        await_rows(settings, range(8000))
        wait_until(forwarder.caught_up, "the lag to end")
    assert forwarder.counts["rows"] == 8000


def test_bad_records_are_rejected_with_their_origin_and_stop_nothing(settings):
    topic = create_topic(settings, unique_name())
    long_name = json.dumps({"time": START_S, "p" * 201: 1})
    produce(settings, topic, [*rows([0]), b"\xff", None, long_name, *rows([1])])
    with forwarding(settings, topic) as forwarder:
        await_rows(settings, [0, 1])
    records = records_in(settings, settings.topic("rejected"))
    rejected = [Codec().decode_rejected(record.value()) for record in records]
    assert [(each.origin.topic, each.origin.offset) for each in rejected] == [
        (topic, offset) for offset in (1, 2, 3)
    ]
    assert (rejected[0].value, forwarder.counts["rejected"]) == (b"\xff", 3)
    assert "the limit is 200" in rejected[2].reason


def test_one_forwards_and_the_other_takes_over(settings):
    topic = create_topic(settings, unique_name(), 2)
    with ExitStack() as first:
        on_duty = first.enter_context(forwarding(settings, topic))
        produce(settings, topic, rows(range(50), 2))
        await_records(on_duty, 50)
        with forwarding(settings, topic) as standby:
            wait_until(standby.caught_up, "the standby to see that nothing lags")
            assert standby.counts["records"] == 0
            first.close()
            produce(settings, topic, rows(range(50, 100), 2))
            await_rows(settings, range(100))
    assert standby.counts["records"] == 50


def test_a_keyed_topic_is_shared_and_no_row_is_lost_when_a_worker_leaves(settings):
    topic, sent = create_topic(settings, unique_name(), 4), []

    def send():
        numbers = range(len(sent), len(sent) + 4)
        sent.extend(numbers)
        produce(settings, topic, [row | {"key": str(row["partition"])} for row in rows(numbers, 4)])

    how = {"keyed": True, "plant": "{_key}"}
    with forwarding(settings, topic, **how) as staying:
        with forwarding(settings, topic, **how) as leaving:

            def both_forward():
                send()
                return staying.counts["records"] and leaving.counts["records"]

            wait_until(both_forward, "both to forward", interval_s=0.5)
        send()
        wait_until(lambda: set(forwarded(settings)) == set(sent), "the rows", interval_s=0.3)
    once = list(dict.fromkeys(forwarded(settings)))
    assert all([n for n in once if n % 4 == plant] == sent[plant::4] for plant in range(4))


@pytest.mark.chaos
def test_records_that_were_held_up_on_their_way_are_waited_for(settings):
    """As after a broker has hung, the partitions get their records one after the other."""
    topic = create_topic(settings, unique_name(), 6)
    with forwarding(settings, topic) as forwarder:
        produce(settings, topic, rows(range(6), 6))
        await_records(forwarder, 6)
        sent_ms = round(time.time() * 1000) - 16_000
        held_up = [row | {"timestamp": sent_ms + n} for n, row in enumerate(rows(range(6, 66), 6))]
        for partition in (5, 4, 3, 2, 1, 0):
            produce(settings, topic, held_up[partition::6])
            time.sleep(0.4)
        await_rows(settings, range(66))


def test_latest_skips_the_past_only_once_and_expired_records_are_counted(settings):
    topic = create_topic(settings, unique_name())
    produce(settings, topic, rows(range(5)))
    with forwarding(settings, topic, start="latest") as forwarder:
        wait_until(forwarder.caught_up, "the first commit")
    produce(settings, topic, rows(range(5, 10)))
    remove_before(settings, topic, 7)
    with forwarding(settings, topic, start="latest") as forwarder:
        await_rows(settings, [7, 8, 9])
    assert forwarder.counts["expired"] == 2
    (record,) = records_in(settings, settings.topic("rejected"))
    loss = Codec().decode_rejected(record.value())
    assert (loss.origin.offset, "removed 2 records" in loss.reason) == (5, True)


def test_records_that_expire_while_it_is_held_up_are_counted(settings, caplog):
    topic = create_topic(settings, unique_name())
    produce(settings, topic, rows([0]))
    with running_registry() as registry:
        settings = settings.model_copy(update={"registry": registry.url})
        registry.failing = True
        with forwarding(settings, topic) as forwarder:
            wait_until(lambda: "answered 500" in caplog.text, "the warning")
            # More than a consumer fetches ahead.
            produce(settings, topic, [each["value"].ljust(900_000) for each in rows(range(1, 50))])
            remove_before(settings, topic, 49)
            registry.failing = False
            wait_until(lambda: 49 in forwarded(settings), "the last row")
            assert 0 < forwarder.counts["expired"] == 50 - len(forwarded(settings))


def test_a_topic_that_comes_later_is_read_without_its_aborted_records(settings, caplog):
    topic = unique_name()
    with forwarding(settings, topic) as forwarder:
        wait_until(lambda: f"waiting for the feed topic {topic}" in caplog.text, "the warning")
        create_topic(settings, topic, 2)
        producer = new_producer(settings, transactional_id=topic)
        producer.init_transactions(60)
        for numbers, end in (
            ([0, 1, 2], producer.commit_transaction),
            ([66, 67], producer.abort_transaction),
            ([3], producer.commit_transaction),
        ):
            producer.begin_transaction()
            for row in rows(numbers, 2):
                producer.produce(topic, **row)
            producer.flush(60)
            end(60)
        await_rows(settings, range(4))
        wait_until(forwarder.caught_up, "the lag to end")
    assert forwarder.counts["expired"] == 0


def test_rows_wait_while_the_registry_is_out(settings, caplog):
    topic = create_topic(settings, unique_name())
    produce(settings, topic, rows(range(20)))
    with running_registry() as registry:
        settings = settings.model_copy(update={"registry": registry.url})
        registry.failing = True
        with forwarding(settings, topic) as forwarder:
            wait_until(lambda: forwarder.error or "answered 500" in caplog.text, "the warning")
            registry.failing = False
            await_rows(settings, range(20))
    assert {record.value()[0] for record in records_in(settings, settings.topic("samples"))} == {0}
