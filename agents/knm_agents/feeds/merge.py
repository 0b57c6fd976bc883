"""Puts the records of many partitions back into the order in which they were sent.

With no key, or the wrong one, a stream's rows are spread over partitions. Read as they come, a
backlog would put one partition hours ahead of the next, and most rows would count as late.
"""

import heapq
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from knm_schemas.kafka.offsets import Partition

SETTLE_S = 0.25  # for a record that was sent earlier to reach its own partition
_LOOKAHEAD = 3
_FULL_BYTES = 2_000_000
_RECORD_BYTES = 1_000  # what a waiting record costs beyond its value


@dataclass(slots=True)
class PendingRecord:
    """A source record, with the messages that it was converted to."""

    offset: int
    order: tuple[int, int]  # when it was sent, then the time of its first row
    arrived: float  # on the monotonic clock
    messages: list[tuple[str, bytes | None, bytes]]  # topic, key and value
    rows: int = 0
    rejected: bool = False

    @property
    def size(self) -> int:
        return _RECORD_BYTES + sum(len(value) for _, _, value in self.messages)


@dataclass(slots=True)
class _PartitionQueue:
    fetched: int  # the next offset
    records: deque[PendingRecord] = field(default_factory=deque)
    size: int = 0

    def order(self) -> tuple[int, int]:
        # One record dated far ahead must not hold up those behind it.
        return min(record.order for record in islice(self.records, _LOOKAHEAD))


class PartitionMerger:
    """A k-way merge, which releases a record once no partition can hold an earlier one."""

    def __init__(self) -> None:
        self._queues: dict[Partition, _PartitionQueue] = {}
        self._ends: deque[tuple[float, dict[Partition, int]]] = deque(maxlen=16)

    @property
    def is_empty(self) -> bool:
        return not any(queue.records for queue in self._queues.values())

    def move_to(self, partition: Partition, offset: int) -> None:
        """The partition, which may be new, has no more records before `offset`."""
        self._queues.setdefault(partition, _PartitionQueue(offset)).fetched = offset

    def add(self, partition: Partition, record: PendingRecord) -> None:
        queue = self._queues[partition]
        queue.records.append(record)
        queue.size += record.size
        queue.fetched = record.offset + 1

    def fetched(self, partition: Partition) -> int:
        """The offset that is expected next."""
        return self._queues[partition].fetched

    def record_ends(self, asked: float, ends: dict[Partition, int]) -> None:
        """Where the partitions ended at the monotonic time `asked`, or later."""
        self._ends.append((asked, ends))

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
            partition = heads[0][1]
            queue = self._queues[partition]
            if queue.records[0].arrived + SETTLE_S > known_until:
                return
            record = queue.records.popleft()
            queue.size -= record.size
            if queue.records:
                heapq.heapreplace(heads, (queue.order(), partition))
            else:
                heapq.heappop(heads)
                known_until = min(known_until, self._known_until(partition))
            yield record

    def _known_until(self, partition: Partition) -> float:
        """The last time at which the partition is known to have held nothing unfetched."""
        fetched = self._queues[partition].fetched
        for asked, ends in reversed(self._ends):
            if partition in ends and ends[partition] <= fetched:
                return asked
        return float("-inf")
