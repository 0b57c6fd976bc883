"""The two Faust agents: one monitors the samples topic, one forwards commands into it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka.structs import ConsumerRecord
from faust.types import TP

from knm.errors import DataError
from knm.messages import RECORD_ONLY, Command, Message, Tick
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.faust.assignment import Assignment
from knm_agents.worker.faust.patches import FetchedBatch, PatchedApp
from knm_agents.worker.partition import Partition
from knm_agents.worker.producer import EventProducer
from knm_agents.worker.time_slice import TimeSlice
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.topics import message_key
from knm_schemas.origins import Origin
from knm_schemas.rejected import Rejected

log = logging.getLogger(__name__)

_REGISTRY_RETRY_S = 2.0
_WAIT_S = 0.005


class Agents:
    """Each drops what it holds when a rebalance begins: it will be fetched again."""

    def __init__(
        self,
        app: PatchedApp,
        assignment: Assignment,
        codec: Codec,
        producer: EventProducer,
        fail: Callable[[Exception], None],
    ) -> None:
        self._assignment = assignment
        self._app, self._codec, self._producer, self._fail = app, codec, producer, fail
        self._streams: list[Any] = []
        self._slice = TimeSlice()

    def backlog(self) -> int:
        """Batches that have been fetched and still wait for an agent."""
        return sum(stream.channel.queue.qsize() for stream in self._streams)

    async def monitor(self, stream: Any) -> None:
        await self._serve(stream, self._monitor)

    async def forward_commands(self, stream: Any) -> None:
        await self._serve(stream, self._forward)

    async def _serve(self, stream: Any, handle: Callable[[FetchedBatch], Awaitable[None]]) -> None:
        self._streams.append(stream)
        self._app.keep_queue(stream)
        async for event in stream.noack().events():
            try:
                if self._assignment.serves(event.message):
                    await handle(event.message)
            except Exception as error:
                self._fail(error)

    async def _monitor(self, batch: FetchedBatch) -> None:
        partition = self._assignment.partitions[batch.partition]
        if batch.fetched_from != partition.next_offset:
            raise WorkerError(
                f"{batch.topic}[{batch.partition}] went on at offset {batch.offset} in place of "
                f"{partition.next_offset}: start the worker again, and it will go on from its "
                "last checkpoint"
            )
        for record in batch.records:
            is_loss = await self._is_loss(batch.tp, partition.next_offset, record.offset)
            decoded = await self._admit(batch, record)
            if not self._assignment.serves(batch):
                return
            # From here on nothing is awaited, so a checkpoint sees all of a record or none of it.
            if is_loss:
                partition.report_jump(record.offset)
            if decoded:
                self._apply(partition, record, *decoded)
            partition.next_offset = record.offset + 1

    async def _is_loss(self, tp: TP, expected: int | None, offset: int) -> bool:
        if expected is None or offset == expected:
            return False
        # A transaction's marker takes an offset too, and that is no loss.
        return offset < expected or expected < await self._app.consumer.oldest_offset(tp)

    def _apply(
        self, partition: Partition, record: ConsumerRecord, message: Message, origin: Origin | None
    ) -> None:
        try:
            if not isinstance(message, Tick) and record.key != message_key(message):
                raise DataError(
                    f"the record's key must be the name of its plant, {message.plant!r}, "
                    "so that all of a plant's records meet in one partition"
                )
            partition.apply(record.offset, message, origin)
        except DataError as error:
            self._reject(record, str(error))

    async def _forward(self, batch: FetchedBatch) -> None:
        for record in batch.records:
            decoded = await self._admit(batch, record)
            if not self._assignment.serves(batch):
                return
            if decoded is None:
                continue
            try:
                if not isinstance(command := decoded[0], Command):
                    raise DataError("the control topic takes only commands")
                if command.action in RECORD_ONLY:
                    continue
                value = self._codec.encode_sample(command, _origin_of(record))
            except DataError as error:
                self._reject(record, str(error))
            else:
                self._producer.send("samples", message_key(command), value)
        await self._producer.delivered()
        await self._app.consumer.commit_offsets({batch.tp: (batch.records[-1].offset + 1, "")})

    async def _admit(
        self, batch: FetchedBatch, record: ConsumerRecord
    ) -> tuple[Message, Origin | None] | None:
        """Waits until the record may be handled. None if it is rejected or a rebalance begins."""
        if self._slice.is_over:
            await self._slice.yield_if_over()
            self._producer.check()
        while self._assignment.serves(batch):
            if self._producer.is_full or not self._app.consumer.is_member:
                await asyncio.sleep(_WAIT_S)
                self._producer.check()
                continue
            try:
                return self._codec.decode_sample(record.value)
            except BrokerError as error:  # the record may be sound, so it must not be rejected
                log.warning("Waiting for the schema registry: %s", error)
                await asyncio.sleep(_REGISTRY_RETRY_S)
            except DataError as error:
                self._reject(record, str(error))
                break
            except Exception as error:  # whatever the bytes, they must not stop the worker
                self._reject(record, f"the record could not be decoded: {error!r}")
                break
        return None

    def _reject(self, record: ConsumerRecord, reason: str) -> None:
        origin = _origin_of(record)
        log.warning("Rejected %s: %s", origin, reason)
        self._producer.reject(Rejected(reason, origin, record.key, record.value))


def _origin_of(record: ConsumerRecord) -> Origin:
    written_ms = max(0, record.timestamp or 0)
    return Origin(record.topic, record.partition, record.offset, timestamp_ms=written_ms)
