"""The order of an unkeyed topic's records, on a simulated clock."""

from random import Random

import pytest

from knm_agents.feeds.merge import SETTLE_S, SPREAD_SETTLE_S, PartitionMerger, PendingRecord

PARTITIONS = [("rows", number) for number in range(6)]
HANG = (10, 40)


def forwarded(stored_at, *, keyed=False, skew_s=0, answers=lambda now: True):
    """Each record's number with the time of its release. One is sent every half second."""
    merger, ends, released, asking_since = PartitionMerger(), dict.fromkeys(PARTITIONS, 0), [], None
    for partition in PARTITIONS:
        merger.move_to(partition, 0)
    coming = sorted((stored_at(number / 2, number % 6), number) for number in range(120))
    for now in (step * SETTLE_S for step in range(500)):
        while coming and coming[0][0] <= now:
            number = coming.pop(0)[1]
            partition = PARTITIONS[number % 6]
            streams = (("roof", str(number % 6) if keyed else "a"),)
            record = PendingRecord(ends[partition], (number, 0), now, [], 1, False, keyed, streams)
            ends[partition] += 1
            merger.add(partition, record, now - number / 2 + skew_s)
        asking_since = now if asking_since is None else asking_since
        if answers(now):
            if now > asking_since:
                merger.record_stall(now, now - asking_since)
            merger.record_ends(now, dict(ends))
            asking_since = None
        released += [(record.order[0], now) for record in merger.release()]
    return released


def all_brokers_hang(sent, partition):
    """The producer then empties its queues a partition at a time."""
    resumed = HANG[1] + (5 - partition) * 1.5
    return resumed if HANG[0] <= sent < resumed else sent


def one_broker_hangs(sent, partition):
    return HANG[1] + 8 if partition < 2 and HANG[0] <= sent < HANG[1] + 8 else sent


def test_order_is_kept_when_all_brokers_hang():
    assert [number for number, _ in forwarded(all_brokers_hang)] == [*range(120)]


@pytest.mark.parametrize(
    "answers_from", [HANG[1], HANG[0] + 9], ids=["it resumes", "it is replaced"]
)
def test_order_is_kept_when_one_broker_hangs(answers_from):
    released = forwarded(one_broker_hangs, answers=lambda now: not HANG[0] <= now < answers_from)
    assert [number for number, _ in released] == [*range(120)]
    assert released[110][1] < 110 / 2 + 2


@pytest.mark.parametrize("skew_s", [0, 20, 3600])
def test_records_that_come_promptly_hardly_wait_whatever_the_producers_clock(skew_s):
    released = forwarded(lambda sent, _: sent, skew_s=skew_s)
    assert max(now - number / 2 for number, now in released[90:]) <= 2 * SPREAD_SETTLE_S


def test_streams_that_keep_to_their_partitions_wait_for_no_other():
    for number, now in forwarded(all_brokers_hang, keyed=True):
        assert now - all_brokers_hang(number / 2, number % 6) <= 2 * SETTLE_S


@pytest.mark.parametrize("seed", range(5))
def test_a_burst_of_one_device_after_another_keeps_each_ones_order(seed):
    """A hundred records share each millisecond, so their timestamps do not tell the order."""
    merger, ends, random = PartitionMerger(), dict.fromkeys(PARTITIONS, 0), Random(seed)
    for partition in PARTITIONS:
        merger.move_to(partition, 0)
    for number in range(1000):
        partition, (device, row) = random.choice(PARTITIONS), divmod(number, 70)
        streams = (("roof", str(device)),)
        record = PendingRecord(ends[partition], (number // 100, row), 0, [], streams=streams)
        merger.add(partition, record, None)
        ends[partition] += 1
    merger.record_ends(10, ends)
    by_device = sorted(merger.release(), key=lambda record: int(record.streams[0][1]))
    assert [record.order[1] for record in by_device] == [number % 70 for number in range(1000)]
