"""Every use of the private parts of Faust 0.15.3 and aiokafka 0.14. They are pinned for this.

Faust's own consumer can skip records around a rebalance, and waits up to 1.5 s for new ones:

1. Its fetch wait is fixed. `_ConsumerThread` shortens it.
2. Recovery empties the set of partitions that a fetch is using, aiokafka takes an empty set to
   mean all of them, and Faust discards the result. `OrderedConsumer` fetches with a frozen copy.
3. Recovery resumes partitions before it seeks them. Here only `open` starts a source partition,
   and it seeks first.

Faust also spends more on passing a record to an agent than a detector spends on a row, so agents
are given each fetch whole, as a `FetchedBatch`.
"""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import faust
from aiokafka.errors import ConsumerStoppedError, KafkaError, KafkaTimeoutError
from aiokafka.structs import ConsumerRecord, TopicPartition
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

FETCH_WAIT_MS = 50
_POLL_S = 0.25
# A fetch costs more than a block does, so records get this long to gather.
_GATHER_S = 0.02
_FULL_FETCH_BYTES = 2**19


class FetchedBatch(ConsumerMessage):
    """Consecutive records of one partition: a gap in their offsets is a gap in the log."""

    __slots__ = ("fetched_from", "records")

    def __init__(
        self, tp: TP, records: Sequence[ConsumerRecord], fetched_from: int | None, generation: int
    ) -> None:
        offset = records[0].offset
        super().__init__(*tp, offset, 0.0, 0, None, None, None, None, generation_id=generation)
        self.records = records
        self.fetched_from = fetched_from


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """The thread that talks to the group, so that heartbeats go on while the agents compute."""

    confirmed_at = float("-inf")  # when the group last knew this worker as a member

    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> Any:
        consumer = super()._create_consumer(loop)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        return consumer

    async def on_start(self) -> None:
        await super().on_start()
        coordinator = self._ensure_consumer()._coordinator
        heartbeat = coordinator._do_heartbeat

        async def timed_heartbeat() -> bool:
            sent_at = time.monotonic()
            answered: bool = await heartbeat()
            if answered:
                self.confirmed_at = sent_at
            return answered

        coordinator._do_heartbeat = timed_heartbeat

    async def _commit(self, offsets: Mapping[TP, int]) -> bool:
        # Faust crashes on a failed commit. Here that costs nothing: state carries its own offset.
        consumer = self._ensure_consumer()
        wanted = {TopicPartition(*tp): offset for tp, offset in offsets.items()}
        try:
            await consumer.commit({tp: wanted[tp] for tp in consumer.assignment() & wanted.keys()})
        except KafkaError:
            return False
        return True

    async def seek_each(self, offsets: Mapping[TP, int | None]) -> None:
        consumer = self._ensure_consumer()
        for tp, offset in offsets.items():
            if offset is None:
                await consumer.seek_to_beginning(TopicPartition(*tp))
            else:
                consumer.seek(TopicPartition(*tp), offset)


class OrderedConsumer(driver.Consumer):
    """Delivers each partition in order, with nothing left out, from one rebalance to the next."""

    _thread: _ConsumerThread

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._rebalances = 0
        self._open: dict[TP, int | None] = {}  # with the next offset, where that is known
        self._wake = asyncio.Event()
        self.backlog: Callable[[], int] = lambda: 0

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    @property
    def is_member(self) -> bool:
        """False once the group may have given this worker's partitions to another."""
        silent_s = time.monotonic() - self._thread.confirmed_at
        return bool(silent_s < self.app.conf.broker_session_timeout)

    async def open(self, offsets: Mapping[TP, int | None], committed: Iterable[TP]) -> None:
        """Start to deliver from these offsets (None: the oldest), and others from their commits."""
        rebalances = self._rebalances
        await self._thread.call_thread(self._thread.seek_each, offsets)
        if rebalances == self._rebalances:
            self._open = {**offsets, **dict.fromkeys(committed)}
            self._wake.set()

    async def commit_offsets(self, offsets: Mapping[TP, int]) -> None:
        """Commit with no acknowledgements, for which Faust would keep every message in memory."""
        await self._commit(offsets)

    def end_offset(self, tp: TP) -> int:
        """As of the last fetch; 0 before the first."""
        try:
            return self.highwater(tp) or 0
        except AssertionError:  # how aiokafka says that a rebalance has just taken the partition
            return 0

    async def oldest_offset(self, tp: TP) -> int:
        while True:
            try:
                return (await self.earliest_offsets(tp))[tp]
            except KafkaError as error:
                if not (error.retriable or isinstance(error, KafkaTimeoutError)):
                    raise
                await asyncio.sleep(_POLL_S)

    def close_all(self) -> None:
        self._rebalances += 1
        self._open = {}
        self._active_partitions.clear()

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self.close_all()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.close_all()
        self._paused_partitions.update(assigned)
        self._thread.confirmed_at = time.monotonic()
        await super().on_partitions_assigned(assigned, generation_id)

    def resume_flow(self) -> None:
        super().resume_flow()
        self._wake.set()

    async def perform_seek(self) -> None:
        """Does nothing: `open` seeks."""

    def on_buffer_full(self, tp: TP) -> None:
        """Does nothing: Faust might never resume. `_drain_messages` applies the backpressure."""

    async def verify_all_partitions_active(self) -> None:
        """Does nothing: Faust's check mistakes a quiet partition for a stuck one."""

    async def _drain_messages(self, fetcher: Any) -> None:
        recovering = self.app.tables.changelog_queue  # type: ignore[attr-defined]
        while not (self.should_stop or fetcher.should_stop):
            # One fetch at a time keeps memory flat, and no queue ever blocks.
            if self.backlog() if self._open else recovering.qsize():
                await asyncio.sleep(0.002)
                continue
            changelogs = filter(self._is_changelog_tp, self._active_partitions)
            active = frozenset((*self._open, *changelogs))
            if not (active and self.flow_active):
                self._wake.clear()
                await self.wait(self._wake, timeout=_POLL_S)  # type: ignore[arg-type]
                continue
            rebalances = self._rebalances
            try:
                batches = await self._getmany(active, _POLL_S)  # type: ignore[arg-type]
            except ConsumerStoppedError:
                return
            for fetched, records in batches.items():
                for message in self._messages(TP(*fetched), records, rebalances):
                    await self.callback(message)
            size = sum(each.serialized_value_size for part in batches.values() for each in part)
            if self._open and size < _FULL_FETCH_BYTES:
                await asyncio.sleep(_GATHER_S)

    def _messages(
        self, tp: TP, records: Sequence[ConsumerRecord], rebalances: int
    ) -> Iterator[ConsumerMessage]:
        if tp not in self._open:  # a changelog
            for record in records:
                if rebalances == self._rebalances:
                    message = self._to_message(tp, record)
                    # Copied into this thread's heap, where restored state can reuse its memory.
                    message.value = record.value and bytes(memoryview(record.value))
                    yield message
        elif records and rebalances == self._rebalances:
            fetched_from, self._open[tp] = self._open[tp], records[-1].offset + 1
            yield FetchedBatch(tp, records, fetched_from, self.app.consumer_generation_id)


class _Transport(driver.Transport):
    Consumer = OrderedConsumer


class PatchedApp(faust.App):
    """A Faust app on `OrderedConsumer`, whose tables are read afresh at every rebalance."""

    consumer: OrderedConsumer
    on_recovered: Callable[[], None]

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """Nothing is kept on disk."""

    def _update_assignment(self, assigned: set[TP]) -> tuple[set[TP], set[TP]]:
        self.flow_control.clear()
        return super()._update_assignment(assigned)

    def forget_tables(self) -> None:
        """Make the recovery that is about to start read each changelog from its beginning."""
        recovery = self.tables.recovery  # type: ignore[attr-defined]
        recovery.buffers.clear()
        recovery.active_highwaters.clear()
        for tp in recovery.active_offsets:
            recovery.active_offsets[tp] = None
        for table in self.tables.values():
            take_contents(table)

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        recovery = self.tables.recovery  # type: ignore[attr-defined]
        # Faust also comes here at the end of a recovery that the next rebalance has overtaken.
        overtaken = (
            recovery.signal_recovery_start.is_set()
            or recovery._generation_id != self.consumer_generation_id
            or not recovery.active_tps <= recovery.active_highwaters.keys()
        )
        if not (overtaken or recovery.need_recovery()):
            recovery.flush_buffers()
            self.on_recovered()


def take_contents(table: Any) -> dict[bytes, bytes]:
    """Move everything out of a table's memory, leaving its changelog as it is."""
    store = table.data
    contents: dict[bytes, bytes] = store.data
    store.data = {}
    store._key_partition.clear()
    return contents
