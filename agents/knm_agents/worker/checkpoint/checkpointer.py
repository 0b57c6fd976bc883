"""Saves partitions to the state table's changelog, in the one order that is safe."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from knm_agents.worker.checkpoint.planner import CheckpointPlanner, WriteBatch
from knm_agents.worker.producer import EventProducer
from knm_agents.worker.time_slice import SLICE_S, TimeSlice

_BYTES_AT_ONCE = 4 * 2**20
_LONGEST_PAUSE = 9  # slices

Records = Sequence[tuple[bytes, bytes | None]]  # keys and values; None is a tombstone
# Writes records to a partition, awaits the callback after each, and returns once Kafka has all.
WriteChangelog = Callable[[int, Records, Callable[[], Awaitable[None]]], Awaitable[None]]


class Checkpointer:
    def __init__(self, write_changelog: WriteChangelog, producer: EventProducer) -> None:
        self.bytes_written = 0
        self.agents_stopped = False
        self.rows_wait: Callable[[], bool] = lambda: False
        self._write_changelog = write_changelog
        self._producer = producer
        self._slice = TimeSlice()
        self._turn = asyncio.Lock()

    async def save(self, planner: CheckpointPlanner) -> None:
        gathered = WriteBatch()
        for batch in planner.checkpoint():
            gathered.extend(batch)
            if not batch.size or gathered.size > _BYTES_AT_ONCE:
                await self._write(planner.partition.number, gathered)
                gathered = WriteBatch()
            await self._yield_to_agents()
        await self._write(planner.partition.number, gathered)

    async def _write(self, partition: int, batch: WriteBatch) -> None:
        # 1. Snapshots go to the slots that no head names.
        await self._send(partition, batch.streams)
        # 2. The events that led to this state must be safe, for they will not be made again.
        await self._producer.delivered()
        # 3. The heads commit the batch.
        await self._send(partition, batch.heads)
        # 4. Tombstones delete what the heads have replaced.
        await self._send(partition, [(key, None) for key in batch.obsolete])
        self.bytes_written += batch.size

    async def _send(self, partition: int, records: Records) -> None:
        await self._write_changelog(partition, records, self._yield_to_agents)

    async def _yield_to_agents(self) -> None:
        """While rows wait, a checkpoint takes a tenth of the time, so that it delays no alarm."""
        async with self._turn:  # partitions that are saved at once share one slice
            if self._slice.is_over:
                for _ in range(_LONGEST_PAUSE):
                    await asyncio.sleep(0 if self.agents_stopped else SLICE_S)
                    if self.agents_stopped or not self.rows_wait():
                        break
                self._slice.restart()
