import time
from unittest.mock import Mock

import pytest
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from knm_schemas.errors import BrokerError
from knm_schemas.kafka.offsets import end_offsets
from knm_schemas.kafka.ordering import OrderedEvents
from knm_schemas.kafka.reader import EventReader, Removed
from knm_schemas.kafka.repeats import RepeatFilter
from knm_schemas.kafka.statuses import newest_statuses
from knm_schemas.kafka.topics import ensure_topics, status_key
from support.waiting import wait_until
from support.wire import WHERE, alarm, contribution, emit, own_settings, produce, scores, status


@pytest.fixture
def settings(kafka):
    settings = own_settings(kafka, partitions=2)
    ensure_topics(settings, ("alarms", "contributions", "status"))
    return settings


def read(reader):
    reader.mark_end()
    items = []
    while not reader.caught_up:
        items += [received.item for received in reader.backlog()]
    return items


def test_repeats_and_junk_are_dropped_and_any_format_is_read(settings):
    life = [alarm(), alarm(revision=1, state="updated"), alarm(revision=2, state="cleared")]
    emit(settings, *life[:2])
    produce(settings, settings.topic("alarms"), [b"junk", None])
    emit(settings.model_copy(update={"event_format": "json"}), *life)
    with EventReader(settings) as reader:
        assert not reader.caught_up
        assert read(reader) == life
        assert reader.unreadable == 2


def test_a_reader_starts_at_the_end_a_time_or_where_another_stopped(settings):
    emit(settings, alarm(id="old"))
    time.sleep(0.01)  # record timestamps count milliseconds
    between = time.time()
    time.sleep(0.01)
    with EventReader(settings) as first, EventReader(settings, from_start=False) as at_end:
        assert at_end.caught_up
        read(first)
        emit(settings, alarm(id="new"))
        assert read(at_end) == [alarm(id="new")]
    for start in ({"positions": first.positions}, {"since": between}):
        with EventReader(settings, **start) as reader:
            assert read(reader) == [alarm(id="new")]


def test_the_newest_status_wins_over_a_repeat_and_a_tombstone_removes_it(settings):
    older, newer = status(message="older"), status(message="newer")
    emit(settings, (1, older), (2, newer), (1, older), (3, status(stream="gone")))
    key = status_key(WHERE["plant"], "gone", WHERE["run"])
    produce(settings, settings.topic("status"), [{"key": key, "value": None}])
    with EventReader(settings) as reader:
        assert newest_statuses(reader) == [newer]
    with EventReader(settings) as reader:
        assert Removed(WHERE["plant"], "gone", WHERE["run"]) in read(reader)


def test_events_are_told_in_the_workers_order_whichever_topic_is_first(settings):
    story = [status(), alarm(), contribution(), status(state="finished")]
    emit(settings, (0, story[0]), (3, story[3]), (2, story[2]), (1, story[1]))
    with EventReader(settings) as reader:
        assert list(OrderedEvents(reader).drain()) == story
    with EventReader(settings) as reader:
        ordered, told = OrderedEvents(reader), []
        wait_until(lambda: told.extend(ordered.poll()) or len(told) == 4, "the story")
        assert told == story


def test_plants_written_in_one_millisecond_are_told_in_the_same_order_at_each_reading():
    def told(*plants):
        batch = [Mock(item=status(plant=each), serial=0, written_at=5.0) for each in plants]
        reader = Mock(caught_up=False)
        reader.backlog.side_effect = lambda: setattr(reader, "caught_up", True) or batch
        return [each.plant for each in OrderedEvents(reader).drain()]

    assert told("north", "south") == told("south", "north") == ["north", "south"]


def test_offsets_are_awaited_while_a_partition_has_no_leader():
    def consumer(*codes):
        errors = [KafkaException(KafkaError(code)) for code in codes]
        return Mock(**{"offsets_for_times.side_effect": [*errors, [TopicPartition("t", 0, 7)]]})

    electing = consumer(KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.LEADER_NOT_AVAILABLE)
    assert end_offsets(electing, iter([("t", 0)])) == {("t", 0): 7}
    with pytest.raises(BrokerError, match="authorization"):
        end_offsets(consumer(KafkaError.TOPIC_AUTHORIZATION_FAILED), [("t", 0)])


def test_a_stream_that_starts_afresh_is_no_repeat():
    repeats = RepeatFilter()
    assert not repeats.is_repeat(status(time=100.0), 50)
    assert repeats.is_repeat(status(time=90.0), 49)
    assert not repeats.is_repeat(status(time=101.0), 0)
    assert [repeats.is_repeat(scores()) for _ in range(2)] == [False, True]


def test_only_the_most_recent_alarms_are_remembered():
    repeats = RepeatFilter(size=10)
    assert not any(repeats.is_repeat(alarm(id=str(number))) for number in range(11))
    assert repeats.is_repeat(alarm(id="1"))
    assert not repeats.is_repeat(alarm(id="0"))
