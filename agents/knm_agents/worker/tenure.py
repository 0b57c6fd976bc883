"""A worker's hold on its partitions, from one rebalance to the next."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from faust.types import TP

from knm.messages import Tick
from knm_agents.worker.checkpoint import Checkpointer
from knm_agents.worker.clock import TickGate
from knm_agents.worker.ledger import Ledger
from knm_agents.worker.outbox import Outbox
from knm_agents.worker.partition import Context, Partition
from knm_agents.worker.patches import OrderedConsumer
from knm_agents.worker.recovery import Recovery, by_partition
from knm_agents.worker.turns import Turns
from knm_schemas.codec import Codec

log = logging.getLogger(__name__)

_LONGEST_CHECKPOINT_GAP_S = 900.0
_PARTITIONS_AT_ONCE = 4


class Tenure:
    """Restores the partitions, then saves them and writes their ticks. Nothing outlives it."""

    def __init__(
        self,
        consumer: OrderedConsumer,
        samples: str,
        context: Context,
        checkpointer: Checkpointer,
    ) -> None:
        self.partitions: dict[int, Partition] = {}
        self.is_serving = False
        self.saved_at = time.monotonic()  # all that was read before this is in a checkpoint
        self.ticked_at = time.monotonic()
        self._consumer, self._samples = consumer, samples
        self._context, self._checkpointer = context, checkpointer
        self._ledgers: list[Ledger] = []
        self._ending = asyncio.Event()

    async def restore(self, contents: dict[bytes, bytes], partitions: int) -> None:
        stored, assigned = by_partition(contents), self._consumer.assignment()
        self._context.streams = 0
        turns = Turns()
        for number in sorted(tp.partition for tp in assigned if tp.topic == self._samples):
            recovery = Recovery(number, partitions, stored.pop(number, {}), self._context)
            for _ in recovery.restore_plants():
                await turns.give_way()
            self._ledgers.append(recovery.ledger)
            self.partitions[number] = recovery.ledger.partition

    async def open(self, control: str) -> None:
        offsets = {TP(self._samples, n): each.next_offset for n, each in self.partitions.items()}
        self.is_serving = True
        commands = [tp for tp in self._consumer.assignment() if tp.topic == control]
        await self._consumer.open(offsets, commands)

    def wind_up(self) -> None:
        """Take no more records, and let `keep_saving` return after one last checkpoint."""
        self.is_serving = False
        self._checkpointer.hurry = True
        self._ending.set()

    async def keep_saving(self) -> None:
        settings = self._context.settings
        self._checkpointer.hurry = False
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

    async def keep_ticking(self, outbox: Outbox, codec: Codec, all_in: Callable[[], bool]) -> None:
        """`all_in` says whether the feeds' rows have all reached the samples topic."""
        tick_s = self._context.settings.tick
        gate = TickGate(time.monotonic())
        while self.is_serving:
            due = time.monotonic() + tick_s
            if self._consumer.is_member and gate.is_open(time.monotonic(), all_in()):
                tick = codec.encode_sample(Tick(time_ns=time.time_ns()))
                for number, partition in self.partitions.items():
                    if partition.plants:
                        outbox.send("samples", None, tick, partition=number)
                # Ticks must not queue up through an outage: the gap between them is its trace.
                await outbox.delivered()
                self.ticked_at = time.monotonic()
            await asyncio.sleep(max(0.0, due - time.monotonic()))

    async def _save(self) -> None:
        began = time.monotonic()
        behind = [ledger for ledger in self._ledgers if ledger.is_behind]
        queue = iter(behind)

        async def save_some() -> None:
            for ledger in queue:
                await self._checkpointer.save(ledger)

        async with asyncio.TaskGroup() as tasks:
            for _ in range(_PARTITIONS_AT_ONCE):
                tasks.create_task(save_some())
        self.saved_at = began
        if behind:
            log.debug("Saved %d partitions in %.2f s", len(behind), time.monotonic() - began)
            # Only for tools that show a group's lag: a restart goes by the state's own offsets.
            await self._consumer.commit_offsets(
                {
                    TP(self._samples, each.partition.number): each.saved_offset or 0
                    for each in behind
                }
            )
