"""The partitions that are assigned to a worker, from one rebalance to the next."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from faust.types import TP

from knm.messages import Tick
from knm_agents.worker.checkpoint.checkpointer import Checkpointer
from knm_agents.worker.checkpoint.planner import CheckpointPlanner
from knm_agents.worker.checkpoint.restore_partition import PartitionRestorer, by_partition
from knm_agents.worker.clock import TickGate
from knm_agents.worker.faust.patches import OrderedConsumer
from knm_agents.worker.partition import Partition, WorkerContext
from knm_agents.worker.producer import EventProducer
from knm_agents.worker.time_slice import TimeSlice
from knm_schemas.codec import Codec

log = logging.getLogger(__name__)

_LONGEST_CHECKPOINT_GAP_S = 900.0
_PARTITIONS_AT_ONCE = 4


class Assignment:
    """Restores the partitions, then checkpoints them and writes their ticks until a rebalance."""

    def __init__(
        self,
        consumer: OrderedConsumer,
        samples: str,
        context: WorkerContext,
        checkpointer: Checkpointer,
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self.is_serving = False
        self.saved_at = time.monotonic()  # all that was read before this is in a checkpoint
        self.ticked_at = time.monotonic()
        self._consumer, self._samples = consumer, samples
        self._context, self._checkpointer = context, checkpointer
        self._planners: list[CheckpointPlanner] = []
        self._ending = asyncio.Event()

    async def restore(self, contents: dict[bytes, bytes], partitions: int) -> None:
        stored, assigned = by_partition(contents), self._consumer.assignment()
        self._context.streams = 0
        time_slice = TimeSlice()
        for number in sorted(tp.partition for tp in assigned if tp.topic == self._samples):
            restorer = PartitionRestorer(number, partitions, stored.pop(number, {}), self._context)
            for _ in restorer.restore_plants():
                await time_slice.yield_if_over()
            self._planners.append(restorer.planner)
            self.partitions[number] = restorer.planner.partition

    async def open(self, control: str) -> None:
        offsets = {TP(self._samples, n): each.next_offset for n, each in self.partitions.items()}
        self.is_serving = True
        commands = [tp for tp in self._consumer.assignment() if tp.topic == control]
        await self._consumer.open(offsets, commands)

    def lag(self, partition: Partition) -> int:
        """Records that the broker had at the last fetch, and that are still to be handled."""
        end = self._consumer.end_offset(TP(self._samples, partition.number))
        return 0 if partition.next_offset is None else max(0, end - partition.next_offset)

    def drain(self) -> None:
        """Take no more records, and let `run_checkpoints` return after one last checkpoint."""
        self.is_serving = False
        self._checkpointer.agents_stopped = True
        self._ending.set()

    async def run_checkpoints(self) -> None:
        settings = self._context.settings
        self._checkpointer.agents_stopped = False
        delay_s = settings.checkpoint
        while True:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._ending.wait(), delay_s)
            is_last, before = self._ending.is_set(), self._checkpointer.bytes_written
            if self._consumer.is_member:
                await self._save()
            if is_last:
                return
            # Reading slow streams again after a crash is far cheaper than saving them often.
            paced_s = (self._checkpointer.bytes_written - before) / settings.checkpoint_bytes_per_s
            delay_s = max(settings.checkpoint, min(paced_s, _LONGEST_CHECKPOINT_GAP_S))

    async def run_ticks(
        self, producer: EventProducer, codec: Codec, feeds_caught_up: Callable[[], bool]
    ) -> None:
        """Writes the time into the log, so that silence is measured there and lag is no silence."""
        tick_s = self._context.settings.tick
        gate = TickGate(time.monotonic())
        while self.is_serving:
            due = time.monotonic() + tick_s
            if self._consumer.is_member and gate.is_open(time.monotonic(), feeds_caught_up()):
                tick = codec.encode_sample(Tick(time_ns=time.time_ns()))
                for number, partition in self.partitions.items():
                    if partition.plants:
                        producer.send("samples", None, tick, partition=number)
                # Ticks must not queue up: `TickClock` knows an outage by the gap between them.
                await producer.delivered()
                self.ticked_at = time.monotonic()
            await asyncio.sleep(max(0.0, due - time.monotonic()))

    async def _save(self) -> None:
        began = time.monotonic()
        behind = [planner for planner in self._planners if planner.is_behind]
        queue = iter(behind)

        async def save_some() -> None:
            for planner in queue:
                await self._checkpointer.save(planner)

        async with asyncio.TaskGroup() as tasks:
            for _ in range(_PARTITIONS_AT_ONCE):
                tasks.create_task(save_some())
        self.saved_at = began
        if behind:
            log.debug("Saved %d partitions in %.2f s", len(behind), time.monotonic() - began)
            # Only for tools that show a group's lag: a restart goes by the state's own offsets.
            saved = {TP(self._samples, each.partition.number): each.saved_offset for each in behind}
            await self._consumer.commit_offsets({tp: offset or 0 for tp, offset in saved.items()})
