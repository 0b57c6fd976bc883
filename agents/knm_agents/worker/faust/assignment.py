"""The partitions that a worker holds. Those that stay through a rebalance stay in memory."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Collection
from dataclasses import replace

from faust.types import TP

from knm.messages import Tick
from knm_agents.worker.checkpoint.checkpointer import Checkpointer
from knm_agents.worker.checkpoint.planner import CheckpointPlanner
from knm_agents.worker.clock import TickGate
from knm_agents.worker.faust.patches import FetchedBatch, OrderedConsumer
from knm_agents.worker.partition import Partition, WorkerContext
from knm_agents.worker.producer import EventProducer
from knm_schemas.codec import Codec
from knm_schemas.kafka.progress import Progress

log = logging.getLogger(__name__)

_LONGEST_CHECKPOINT_GAP_S = 900.0
_PARTITIONS_AT_ONCE = 4
_LONGEST_REPORT_GAP_S = 5.0


class Assignment:
    """Checkpoints its partitions, writes their ticks, and reports how far they have come."""

    def __init__(
        self,
        consumer: OrderedConsumer,
        samples: str,
        context: WorkerContext,
        checkpointer: Checkpointer,
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self.is_complete = False  # it holds all that the group has assigned to it
        self.is_stopped = False
        self.saved_at = time.monotonic()  # all that was read before this is in a checkpoint
        self.ticked_at = time.monotonic()
        self._consumer, self._samples = consumer, samples
        self._context, self._checkpointer = context, checkpointer
        self._planners: dict[int, CheckpointPlanner] = {}
        self._progress: dict[int, Progress] = {}
        self._saving: dict[int, asyncio.Task[None]] = {}
        self._asked: list[asyncio.Event] = []  # each is set after the next checkpoint
        self._wake = asyncio.Event()
        checkpointer.rows_wait = lambda: any(map(self.lag, self.partitions.values()))

    def serves(self, batch: FetchedBatch) -> bool:
        """False for what was fetched before a rebalance: whoever goes on fetches it again."""
        return not self.is_stopped and batch.rebalances == self._consumer.rebalances

    def add(self, planner: CheckpointPlanner) -> None:
        partition = planner.partition
        self.partitions[partition.number], self._planners[partition.number] = partition, planner
        # A rebuild that is cut short needs the offset of the lost checkpoint again.
        saved = partition.rebuild.saved if partition.rebuild else planner.saved_offset or 0
        self._progress[partition.number] = Progress(saved, partition.next_offset or 0, time.time())

    def keep_only(self, numbers: Collection[int]) -> None:
        for number in self.partitions.keys() - numbers:
            del self.partitions[number], self._planners[number], self._progress[number]
            if saving := self._saving.get(number):
                saving.cancel()
        plants = (plant for each in self.partitions.values() for plant in each.plants.values())
        self._context.streams = sum(plant.weight for plant in plants)

    async def open(self, numbers: Collection[int], others: Collection[TP] = ()) -> None:
        offsets = {TP(self._samples, each): self.partitions[each].next_offset for each in numbers}
        await self._consumer.open(offsets, others)

    def lag(self, partition: Partition) -> int:
        """Records that the broker had at the last fetch, and that are still to be handled."""
        end = self._consumer.end_offset(TP(self._samples, partition.number))
        return 0 if partition.next_offset is None else max(0, end - partition.next_offset)

    def unsaved_streams(self) -> int:
        """At most this many snapshots would the next checkpoint write."""
        return sum(planner.unsaved_streams() for planner in self._planners.values())

    def rewrite(self) -> None:
        """Saves everything again, into a state topic that is new."""
        for planner in self._planners.values():
            planner.is_lost = True
        self._wake.set()

    async def save_within(self, timeout_s: float) -> bool:
        """Asks for a checkpoint now. If it takes longer, it goes on, and this returns false."""
        self._asked.append(done := asyncio.Event())
        self._wake.set()
        self._checkpointer.agents_stopped = True
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(done.wait(), timeout_s)
        finally:
            self._checkpointer.agents_stopped = False
        return done.is_set()

    async def run_checkpoints(self) -> None:
        settings = self._context.settings
        delay_s = settings.checkpoint
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), delay_s)
            self._wake.clear()
            asked, self._asked, before = self._asked, [], self._checkpointer.bytes_written
            if self._consumer.is_member:
                await self._save()
            for each in asked:
                each.set()
            # Reading slow streams again after a crash is far cheaper than saving them often.
            paced_s = (self._checkpointer.bytes_written - before) / settings.checkpoint_bytes_per_s
            delay_s = max(settings.checkpoint, min(paced_s, _LONGEST_CHECKPOINT_GAP_S))

    async def run_ticks(
        self, producer: EventProducer, codec: Codec, feeds_caught_up: Callable[[], bool]
    ) -> None:
        """Writes the time into the log, so that silence is measured there and lag is no silence."""
        tick_s = self._context.settings.tick
        gate = TickGate(time.monotonic())
        while not self.is_stopped:
            due = time.monotonic() + tick_s
            if self._consumer.is_member and gate.is_open(time.monotonic(), feeds_caught_up()):
                tick = codec.encode_sample(Tick(time_ns=time.time_ns()))
                held = self.partitions.values()
                busy = [
                    each.number for each in held if each.plants or each.rebuild or self.lag(each)
                ]
                # Ticks must not queue up: `TickClock` knows an outage by the gap between them.
                await producer.send_tick(tick, busy)
                await producer.delivered()
                self.ticked_at = time.monotonic()
            await asyncio.sleep(max(0.0, due - time.monotonic()))

    async def run_reports(self, producer: EventProducer) -> None:
        """A partition is at work if it moves or has nothing to read, and its events go out."""
        while not self.is_stopped:
            await asyncio.sleep(min(self._context.settings.tick, _LONGEST_REPORT_GAP_S))
            read = {number: each.next_offset or 0 for number, each in self.partitions.items()}
            await producer.delivered()
            for number in read.keys() & self.partitions.keys():
                last = self._progress[number]
                is_idle = self.is_complete and not self.lag(self.partitions[number])
                if read[number] != last.read or is_idle:
                    self._progress[number] = Progress(last.saved, read[number], time.time())
            await self._report()

    async def _report(self) -> None:
        """For the heartbeat and for tools. A restart goes by the state's own offsets."""
        if self._consumer.is_member and self._progress:
            await self._consumer.commit_offsets(
                {
                    TP(self._samples, n): (each.saved, each.metadata)
                    for n, each in self._progress.items()
                }
            )

    async def _save(self) -> None:
        began = time.monotonic()
        behind = [planner for planner in self._planners.values() if planner.is_behind]
        queue = iter(behind)

        async def save_some() -> None:
            for planner in queue:
                if self._planners.get(planner.partition.number) is planner:
                    await self._save_partition(planner)

        async with asyncio.TaskGroup() as tasks:
            for _ in range(_PARTITIONS_AT_ONCE):
                tasks.create_task(save_some())
        self.saved_at = began
        if behind:
            log.debug("Saved %d partitions in %.2f s", len(behind), time.monotonic() - began)
            await self._report()

    async def _save_partition(self, planner: CheckpointPlanner) -> None:
        """In a task of its own, which `keep_only` may cancel without disturbing the others."""
        number = planner.partition.number
        saving = self._saving[number] = asyncio.create_task(self._checkpointer.save(planner))
        try:
            await asyncio.wait([saving])
        finally:
            saving.cancel()
            del self._saving[number]
        if not saving.cancelled():
            saving.result()
            if self._planners.get(number) is planner:
                self._progress[number] = replace(
                    self._progress[number], saved=planner.saved_offset or 0
                )
