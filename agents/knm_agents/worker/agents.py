"""The two Faust agents: one monitors the samples topic, one forwards commands into it."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from knm.errors import DataError
from knm.messages import Command, Message, Tick
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.outbox import Outbox
from knm_agents.worker.partition import Partition
from knm_agents.worker.patches import PatchedApp
from knm_agents.worker.tenure import Tenure
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.topics import message_key
from knm_schemas.origins import Origin
from knm_schemas.rejected import Rejected

log = logging.getLogger(__name__)

_REGISTRY_RETRY_S = 2.0


class Agents:
    """Neither lets Faust acknowledge for it: Faust would do so after an error too."""

    def __init__(
        self, app: PatchedApp, codec: Codec, outbox: Outbox, fail: Callable[[Exception], None]
    ) -> None:
        self.tenure: Tenure | None = None
        self._app, self._codec, self._outbox, self._fail = app, codec, outbox, fail
        self._streams: list[Any] = []

    def backlog(self) -> int:
        """Records that have been fetched and still wait for an agent."""
        return sum(stream.channel.queue.qsize() for stream in self._streams)

    async def monitor(self, stream: Any) -> None:
        await self._serve(stream, self._monitor)

    async def forward_commands(self, stream: Any) -> None:
        await self._serve(stream, self._forward)

    async def _serve(self, stream: Any, handle: Callable[[Tenure, Any], Any]) -> None:
        self._streams.append(stream)
        async for event in stream.noack().events():
            tenure = self.tenure
            try:
                while tenure is not None and tenure.is_serving:
                    if self._outbox.is_full or not self._app.consumer.is_member:
                        await asyncio.sleep(0.005)
                        self._outbox.check()
                        continue
                    try:
                        await handle(tenure, event)
                        break
                    except _RegistryIsOut as error:
                        log.warning("Waiting for the schema registry: %s", error)
                        await asyncio.sleep(_REGISTRY_RETRY_S)
            except Exception as error:
                self._fail(error)

    async def _monitor(self, tenure: Tenure, event: Any) -> None:
        record = event.message
        partition = tenure.partitions[record.partition]
        if partition.next_offset not in (None, record.offset):
            await self._explain_jump(partition, record)
            if not tenure.is_serving:
                return
        # From here on nothing is awaited, so a checkpoint sees all of a record or none of it.
        try:
            message, origin = self._decode(record)
            if not isinstance(message, Tick) and record.key != message_key(message):
                raise DataError(
                    f"the record's key must be the name of its plant, {message.plant!r}, "
                    "so that all of a plant's records meet in one partition"
                )
            partition.apply(record.offset, message, origin)
        except DataError as error:
            self._reject(record, str(error))
        partition.next_offset = record.offset + 1

    async def _explain_jump(self, partition: Partition, record: Any) -> None:
        consumer, expected = self._app.consumer, partition.next_offset
        assert expected is not None
        if (record.tp, record.offset) not in consumer.jumps:
            raise WorkerError(
                f"{record.topic}[{record.partition}] gave offset {record.offset} in place of "
                f"{expected}: start the worker again, and it will go on from its last checkpoint"
            )
        # A transaction's marker takes an offset too, and that is no loss.
        if record.offset < expected or expected < await consumer.oldest_offset(record.tp):
            partition.report_jump(record.offset)
        partition.next_offset = record.offset
        consumer.jumps.discard((record.tp, record.offset))

    async def _forward(self, _: Tenure, event: Any) -> None:
        record = event.message
        try:
            command, _origin = self._decode(record)
            if not isinstance(command, Command):
                raise DataError("the control topic takes only commands")
            # A repeat needs no origin to be dropped: a command takes effect once for its id.
            self._outbox.send("samples", message_key(command), self._codec.encode_sample(command))
        except DataError as error:
            self._reject(record, str(error))
        await self._outbox.delivered()
        event.ack()

    def _decode(self, record: Any) -> tuple[Message, Origin | None]:
        try:
            return self._codec.decode_sample(record.value)
        except BrokerError as error:
            raise _RegistryIsOut(error) from None
        except DataError:
            raise
        except Exception as error:  # whatever the bytes, they must not stop the worker
            raise DataError(f"the record could not be decoded: {error!r}") from None

    def _reject(self, record: Any, reason: str) -> None:
        written_ms = int((record.timestamp or 0) * 1000)
        origin = Origin(record.topic, record.partition, record.offset, timestamp_ms=written_ms)
        log.warning("Rejected %s: %s", origin, reason)
        self._outbox.reject(Rejected(reason, origin, record.key, record.value))


class _RegistryIsOut(Exception):
    """The record may be sound, so it must wait and not be rejected."""
