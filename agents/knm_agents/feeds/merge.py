"""Puts the records of many partitions back into the order in which they were sent.

With no key, or the wrong one, a stream's rows are spread over partitions. Read as they come, a
backlog would put one partition hours ahead of the next, and most rows would count as late.

While all is well, a record reaches its partition in a moment. After a broker has hung, producers
empty their queues one partition at a time, up to a minute apart. So the longer a record was on its
way, the longer the other partitions are waited for. And once the brokers have failed to answer,
each partition is waited for until a record reaches it promptly again.

In a burst, hundreds of records share a millisecond. Among those, each stream's rows go by time.
"""

import heapq
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import attrgetter
from typing import TypeAlias

from knm_schemas.kafka.offsets import Partition

SETTLE_S = 0.25  # for a record that was sent earlier to reach its own partition
SPREAD_SETTLE_S = 1.0  # the same, where the order of a stream's rows depends on it
_LONGEST_WAIT_S = 30.0
_STALL_FACTOR, _LONGEST_STALL_S = 8, 65.0  # A producer waits up to 60 s before it tries again.
_LONGEST_DELAY_S = 330.0  # Producers give up by then, so an older record is history.
_STREAMS_REMEMBERED = 200_000
_LOOKAHEAD = 3
_ORDER: Callable[["PendingRecord"], tuple[int, int]] = attrgetter("order")
_FULL_BYTES = 2_000_000
_RECORD_BYTES = 1_000  # what a waiting record costs beyond its value

Streams: TypeAlias = tuple[tuple[str, str], ...]  # each with its plant
Tie: TypeAlias = tuple[int, Streams]  # what the records of a stream and a millisecond share
_Head: TypeAlias = tuple[tuple[int, int], Partition]


@dataclass(slots=True)
class PendingRecord:
    """A source record, with the messages that it was converted to."""

    offset: int
    order: tuple[int, int]  # when it was sent, then the time of its first row
    stored: float  # by when its partition held it, on the monotonic clock
    messages: list[tuple[str, bytes | None, bytes]]  # topic, key and value
    rows: int = 0
    rejected: bool = False
    keyed: bool = False
    streams: Streams = ()
    delay_s: float = 0.0  # on its way to the partition, beyond the topic's usual
    size: int = _RECORD_BYTES
    tie: Tie | None = None  # in a topic whose streams are spread


@dataclass(slots=True)
class _PartitionQueue:
    fetched: int  # the next offset
    records: deque[PendingRecord] = field(default_factory=deque)
    size: int = 0
    is_used: bool = False
    stalled: tuple[float, float] | None = None  # since when it is waited for, and until when
    ends: deque[tuple[int, float]] = field(
        default_factory=lambda: deque(maxlen=10_000)
    )  # unfetched, with their times

    def order(self) -> tuple[int, int]:
        # One record dated far ahead must not hold up those behind it.
        return min(map(_ORDER, islice(self.records, _LOOKAHEAD)))


class PartitionMerger:
    """A k-way merge, which releases a record once no partition can hold an earlier one."""

    def __init__(self) -> None:
        self._queues: dict[Partition, _PartitionQueue] = {}
        self._ends: deque[tuple[float, dict[Partition, int]]] = deque(maxlen=16)
        self._spread: set[str] = set()  # the topics in which a stream uses several partitions
        self._places: dict[tuple[str, tuple[str, str]], int] = {}
        self._least_ages: dict[str, tuple[float, float]] = {}  # each with when watching began
        self._tied_rows_ns: dict[Tie, list[int]] = {}  # in order

    @property
    def is_empty(self) -> bool:
        return not any(queue.records for queue in self._queues.values())

    def move_to(self, partition: Partition, offset: int) -> None:
        """The partition, which may be new, has no more records before `offset`."""
        self._queues.setdefault(partition, _PartitionQueue(offset)).fetched = offset

    def add(self, partition: Partition, record: PendingRecord, age_s: float | None) -> None:
        """`age_s` is the time since its timestamp, or None if it was there from the start."""
        queue, topic = self._queues[partition], partition[0]
        while queue.ends and queue.ends[0][0] <= record.offset:
            queue.ends.popleft()
        fetched_at = record.stored
        if queue.ends:  # The time for which it lay in the partition is no delay.
            record.stored = min(fetched_at, queue.ends[0][1])
        if age_s is not None:
            record.delay_s = self._delay_s(topic, age_s - fetched_at + record.stored, fetched_at)
            if queue.stalled and record.stored - record.delay_s > queue.stalled[0]:
                queue.stalled = None  # It was sent after the stall, so those before it have come.
        queue.is_used = True
        self._note_spread(partition, record)
        if topic in self._spread:
            record.tie = record.order[0], record.streams
            insort(self._tied_rows_ns.setdefault(record.tie, []), record.order[1])
        queue.records.append(record)
        for _, _, value in record.messages:
            record.size += len(value)
        queue.size += record.size
        queue.fetched = record.offset + 1

    def fetched(self, partition: Partition) -> int:
        """The offset that is expected next."""
        return self._queues[partition].fetched

    def record_stall(self, now: float, stalled_s: float) -> None:
        """The brokers answer again, after they have not for `stalled_s`."""
        until = now + min(_STALL_FACTOR * stalled_s, _LONGEST_STALL_S)
        for queue in self._queues.values():
            if queue.is_used:
                queue.stalled = now, until

    def record_ends(self, asked: float, ends: dict[Partition, int]) -> None:
        """Where the partitions ended at the monotonic time `asked`, or later."""
        self._ends.append((asked, ends))
        for partition, queue in self._queues.items():
            end = ends.get(partition, 0)
            if end > (queue.ends[-1][0] if queue.ends else queue.fetched):
                queue.ends.append((end, asked))

    def positions(self) -> dict[Partition, int]:
        """The first offset of each partition that has not been released."""
        return {
            partition: queue.records[0].offset if queue.records else queue.fetched
            for partition, queue in self._queues.items()
        }

    def overfull(self, paused: set[Partition]) -> set[Partition]:
        """The partitions that should not be fetched from for now."""
        return {
            partition
            for partition, queue in self._queues.items()
            if queue.size > (_FULL_BYTES // 2 if partition in paused else _FULL_BYTES)
        }

    def release(self) -> Iterator[PendingRecord]:
        heads = [(queue.order(), where) for where, queue in self._queues.items() if queue.records]
        if not heads:
            return
        heapq.heapify(heads)
        empty = [where for where, queue in self._queues.items() if not queue.records]
        known_until = min(map(self._known_until, empty), default=float("inf"))
        while heads:
            head = heads[0]
            if self._would_overtake(head):
                head = self._tied_with(head, heads)
            partition = head[1]
            queue = self._queues[partition]
            if self._settled_at(partition[0], queue.records[0]) > known_until:
                return
            record = queue.records.popleft()
            queue.size -= record.size
            if record.tie:
                self._untie(record.tie, record.order[1])
            if head is heads[0]:
                heapq.heappop(heads)
            else:
                heads.remove(head)
                heapq.heapify(heads)
            if queue.records:
                heapq.heappush(heads, (queue.order(), partition))
            else:
                known_until = min(known_until, self._known_until(partition))
            yield record

    def _would_overtake(self, head: _Head) -> bool:
        record = self._queues[head[1]].records[0]
        return record.tie is not None and self._tied_rows_ns[record.tie][0] < record.order[1]

    def _tied_with(self, head: _Head, heads: list[_Head]) -> _Head:
        """Another of the same millisecond that may go first, if there is one."""
        tied = (each for each in heads if each[0][0] == head[0][0])
        return min((each for each in tied if not self._would_overtake(each)), default=head)

    def _untie(self, tie: Tie, row_ns: int) -> None:
        rows_ns = self._tied_rows_ns[tie]
        del rows_ns[bisect_left(rows_ns, row_ns)]
        if not rows_ns:
            del self._tied_rows_ns[tie]

    def _delay_s(self, topic: str, age_s: float, now: float) -> float:
        """A producer's clock may be behind, which in time shows as an age that all records have."""
        least_s, since = self._least_ages.get(topic, (age_s, now))
        least_s = min(least_s, age_s)
        self._least_ages[topic] = least_s, since
        delay_s = age_s - (least_s if now - since > _LONGEST_WAIT_S else min(least_s, 0))
        return delay_s if delay_s < _LONGEST_DELAY_S else 0.0

    def _settled_at(self, topic: str, record: PendingRecord) -> float:
        """When every record that was sent before this one should have reached its partition."""
        if topic not in self._spread:
            return record.stored + SETTLE_S
        return record.stored + SPREAD_SETTLE_S + min(record.delay_s / 2, _LONGEST_WAIT_S)

    def _known_until(self, partition: Partition) -> float:
        """The last time at which the partition is known to have held nothing unfetched."""
        queue = self._queues[partition]
        stalled = queue.stalled if partition[0] in self._spread else None
        for asked, ends in reversed(self._ends):
            if partition in ends and ends[partition] <= queue.fetched:
                return float("-inf") if stalled and asked < stalled[1] else asked
        return float("-inf")

    def _note_spread(self, partition: Partition, record: PendingRecord) -> None:
        topic, number = partition
        if topic in self._spread:
            return
        for stream in record.streams:
            if self._places.setdefault((topic, stream), number) != number:
                self._spread.add(topic)
        if not record.keyed or len(self._places) > _STREAMS_REMEMBERED:
            self._spread.add(topic)
