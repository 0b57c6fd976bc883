"""Every use of the private parts of Faust 0.15.3 and aiokafka 0.14. They are pinned for this.

Faust's own consumer can skip records around a rebalance, and waits up to 1.5 s for new ones:

1. Its fetch wait is fixed. `_ConsumerThread` shortens it.
2. Recovery empties the set of partitions that a fetch is using, aiokafka takes an empty set to
   mean all of them, and Faust discards the result. `OrderedConsumer` fetches with a frozen copy.
3. Recovery resumes partitions before it seeks them. Here only `open` starts a source partition,
   and it seeks first.
4. It reads the records of aborted transactions. Here it does not.
5. It never hears that the group has refused it, and waits for ever. `check_membership` tells.
6. A fetch that waits through a rebalance takes records from the new positions, and they are then
   discarded as stale. `fetch` takes none once a rebalance has begun.
7. A commit during a rebalance is refused, and aiokafka then starts another. None is sent here.
8. Each time that a recovery resumes the flow, it empties the agents' queues, which by then hold
   records of the partitions that stayed. `keep_queue` prevents that.

Faust also spends more on passing a record to an agent than a detector spends on a row, so agents
are given each fetch whole, as a `FetchedBatch`.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import aiokafka.conn
import faust
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import (
    ConsumerStoppedError,
    GroupAuthorizationFailedError,
    InconsistentGroupProtocolError,
    InvalidSessionTimeoutError,
    KafkaError,
    KafkaTimeoutError,
)
from aiokafka.structs import ConsumerRecord, TopicPartition
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from knm_agents.worker.errors import WorkerError

FETCH_WAIT_MS = 50
_POLL_S = 0.25
_REJOIN_S = 0.5
_COMMIT_S = 2.0
# A fetch costs more than a block does, so records get this long to gather.
_GATHER_S = 0.02
_FULL_FETCH_BYTES = 2**19


def _contains_abort_marker(
    records: Any, batch: Any, read: Any = PartitionRecords._contains_abort_marker
) -> bool:
    try:
        return bool(read(records, batch))
    except KafkaError:  # compaction has emptied the marker's batch, which aiokafka does not expect
        return False


PartitionRecords._contains_abort_marker = _contains_abort_marker
# At its default, the socket is paused and resumed many times within one fetch.
aiokafka.conn.READER_LIMIT = 2**26


class FetchedBatch(ConsumerMessage):
    """Consecutive records of one partition: a gap in their offsets is a gap in the log."""

    __slots__ = ("fetched_from", "rebalances", "records")

    def __init__(
        self,
        tp: TP,
        records: Sequence[ConsumerRecord],
        fetched_from: int | None,
        generation: int,
        rebalances: int,
    ) -> None:
        offset = records[0].offset
        super().__init__(*tp, offset, 0.0, 0, None, None, None, None, generation_id=generation)
        self.records = records
        self.fetched_from = fetched_from
        self.rebalances = rebalances


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """The thread that talks to the group, so that heartbeats go on while the agents compute."""

    consumer: "OrderedConsumer"
    confirmed_at = float("-inf")  # when the group last knew this worker as a member
    is_refused = False  # the group's members have another assignment protocol
    _committing: "asyncio.Future[Any] | None" = None

    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> Any:
        consumer = super()._create_consumer(loop)
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        consumer._isolation_level = "read_committed"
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

        join = coordinator.ensure_active_group

        async def patient_join(*arguments: Any) -> Any:
            try:
                return await join(*arguments)
            except InconsistentGroupProtocolError:  # those members may be dead, and soon gone
                self.is_refused = True
                await asyncio.sleep(_REJOIN_S)
                return None

        coordinator._do_heartbeat, coordinator.ensure_active_group = timed_heartbeat, patient_join

    async def fetch(
        self, active: frozenset[TP], rebalances: int
    ) -> Mapping[TP, Sequence[ConsumerRecord]]:
        """Nothing once another rebalance has begun: aiokafka hands each record over only once."""
        consumer: Any = self._ensure_consumer()
        deadline = time.monotonic() + _POLL_S
        while rebalances == self.consumer.rebalances:
            found: Any = await self._fetch_records(consumer, active, 0, consumer._max_poll_records)  # type: ignore[arg-type]
            if found or (left_s := deadline - time.monotonic()) <= 0:
                return found  # type: ignore[no-any-return]
            arrival = consumer._fetcher._create_fetch_waiter()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(arrival, left_s)
        return {}

    async def commit_each(self, offsets: Mapping[TP, tuple[int, str]]) -> None:
        # Faust crashes on a failed commit. Here that costs nothing: state carries its own offset.
        consumer = self._ensure_consumer()
        wanted = {TopicPartition(*tp): offset for tp, offset in offsets.items()}
        if self._committing:
            await asyncio.wait([self._committing], timeout=_COMMIT_S)
            if not self._committing.done():  # Kafka is out, and commits must not pile up
                return
        if consumer._subscription.reassignment_in_progress:
            return
        held = {tp: wanted[tp] for tp in consumer.assignment() & wanted.keys()}
        # It is left to run, since aiokafka logs the failure of one that was cancelled.
        self._committing = asyncio.gather(consumer.commit(held), return_exceptions=True)
        await asyncio.wait([self._committing], timeout=_COMMIT_S)

    async def seek_each(self, offsets: Mapping[TP, int | None]) -> None:
        consumer = self._ensure_consumer()
        for tp, offset in offsets.items():
            if TopicPartition(*tp) not in consumer.assignment():  # the next rebalance has begun
                return
            if offset is None:
                await consumer.seek_to_beginning(TopicPartition(*tp))
            else:
                consumer.seek(TopicPartition(*tp), offset)


class OrderedConsumer(driver.Consumer):
    """Delivers each partition in order, with nothing left out, from one rebalance to the next."""

    _thread: _ConsumerThread

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.rebalances = 0
        self._open: dict[TP, int | None] = {}  # with the next offset, where that is known
        self._wake = asyncio.Event()
        self._generation = ("", -1)  # its member id and the group's generation, when last assigned
        self.backlog: Callable[[], int] = lambda: 0
        # It is told whether the last assignment was that of the generation just before.
        self.before_recovery: Callable[[bool], None] = lambda _: None

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    @property
    def is_member(self) -> bool:
        """False once the group may have given this worker's partitions to another."""
        silent_s = time.monotonic() - self._thread.confirmed_at
        return bool(silent_s < self.app.conf.broker_session_timeout)

    @property
    def is_refused(self) -> bool:
        return self._thread.is_refused

    def check_membership(self) -> None:
        """Raises `WorkerError` if the group will never take this worker."""
        consumer: Any = self._thread._consumer
        error = getattr(getattr(consumer, "_coordinator", None), "_pending_exception", None)
        if isinstance(error, InvalidSessionTimeoutError):
            raise WorkerError(
                f"Kafka refuses a session_timeout of {self.app.conf.broker_session_timeout:g} s: "
                "set one under [worker] between the brokers' group.min.session.timeout.ms "
                "(6 s by default) and group.max.session.timeout.ms"
            )
        if isinstance(error, GroupAuthorizationFailedError):
            raise WorkerError(f"group authorization failed: allow Read on {self.app.conf.id}")
        if error is not None:
            raise WorkerError(f"Kafka keeps this worker out of {self.app.conf.id}: {error!r}")

    async def open(self, offsets: Mapping[TP, int | None], committed: Iterable[TP]) -> None:
        """Start to deliver from these offsets (None: the oldest), and others from their commits."""
        rebalances = self.rebalances
        await self._thread.call_thread(self._thread.seek_each, offsets)
        if rebalances == self.rebalances:
            self._open |= {**offsets, **dict.fromkeys(committed)}
            self._wake.set()

    async def commit_offsets(self, offsets: Mapping[TP, tuple[int, str]]) -> None:
        """Commit with no acknowledgements, for which Faust would keep every message in memory."""
        await self._thread.call_thread(self._thread.commit_each, offsets)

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
        self.rebalances += 1
        self._open = {}
        self._active_partitions.clear()

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self.close_all()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.close_all()
        self._paused_partitions.update(assigned)
        self._thread.confirmed_at, self._thread.is_refused = time.monotonic(), False
        coordinator = self._thread._ensure_consumer()._coordinator
        (member, last), self._generation = (
            self._generation,
            (coordinator.member_id, coordinator.generation),
        )
        self.before_recovery(self._generation == (member, last + 1))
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
            if (self._open and self.backlog()) or recovering.qsize():
                await asyncio.sleep(0.002)
                continue
            changelogs = filter(self._is_changelog_tp, self._active_partitions)
            active = frozenset((*self._open, *changelogs))
            if not (active and self.flow_active):
                self._wake.clear()
                await self.wait(self._wake, timeout=_POLL_S)  # type: ignore[arg-type]
                continue
            rebalances = self.rebalances
            try:
                batches = await self._thread.call_thread(self._thread.fetch, active, rebalances)
            except ConsumerStoppedError:
                return
            for fetched, records in batches.items():
                for message in self._messages(TP(*fetched), records, rebalances):
                    await self.callback(message)
            size = sum(each.serialized_value_size for part in batches.values() for each in part)
            if active == self._open.keys() and size < _FULL_FETCH_BYTES:
                await asyncio.sleep(_GATHER_S)

    def _messages(
        self, tp: TP, records: Sequence[ConsumerRecord], rebalances: int
    ) -> Iterator[ConsumerMessage]:
        if tp not in self._open:  # a changelog
            for record in records:
                if rebalances == self.rebalances:
                    message = self._to_message(tp, record)
                    # Copied into this thread's heap, where restored state can reuse its memory.
                    message.value = record.value and bytes(memoryview(record.value))
                    yield message
        elif records and rebalances == self.rebalances:
            fetched_from, self._open[tp] = self._open[tp], records[-1].offset + 1
            yield FetchedBatch(
                tp, records, fetched_from, self.app.consumer_generation_id, rebalances
            )


class _Transport(driver.Transport):
    Consumer = OrderedConsumer


class PromptTables(TableManager):
    async def on_start(self) -> None:
        """Faust would first wait a second, for tables that are declared late."""
        await self._update_channels()
        await self.recovery.start()


class PatchedApp(faust.App):
    """A Faust app on `OrderedConsumer`, whose tables are read afresh for each new partition."""

    consumer: OrderedConsumer
    on_recovered: Callable[[], None]

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """Nothing is kept on disk."""

    def _update_assignment(self, assigned: set[TP]) -> tuple[set[TP], set[TP]]:
        self.flow_control.clear()
        return super()._update_assignment(assigned)

    def keep_queue(self, stream: Any) -> None:
        """Leaves it to the agent to discard what was fetched before a rebalance."""
        self.flow_control._queues.discard(stream.channel.queue)

    def forget_tables(self) -> None:
        """Make the recovery that is about to start read each changelog from its beginning."""
        recovery = self.tables.recovery  # type: ignore[attr-defined]
        recovery.buffers.clear()
        recovery.active_highwaters.clear()
        for tp in recovery.active_offsets:
            recovery.active_offsets[tp] = None
        for table in self.tables.values():
            take_contents(table)

    def unrecovered(self) -> dict[int, int]:
        """For each changelog partition that the recovery waits for, the offsets still to come."""
        recovery = self.tables.recovery  # type: ignore[attr-defined]
        remaining = recovery.active_remaining() if recovery.in_recovery else {}
        return {tp.partition: count for tp, count in remaining.items() if count > 0}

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
