"""Saves partitions to the state table's changelog, in the one order that is safe."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

from aiokafka.errors import KafkaError, KafkaTimeoutError
from faust.exceptions import ProducerSendError

from knm_agents.worker.ledger import Cut, Ledger
from knm_agents.worker.outbox import Outbox, refused
from knm_agents.worker.turns import TURN_S, Turns

log = logging.getLogger(__name__)

_BYTES_AT_ONCE = 4 * 2**20
_RETRY_S = 0.5


class Checkpointer:
    def __init__(self, table: Any, outbox: Outbox) -> None:
        self.bytes_written = 0
        self.hurry = False  # no agent is running
        self._changelog = table.changelog_topic
        self._outbox = outbox
        self._turns = Turns()

    async def save(self, ledger: Ledger) -> None:
        gathered = Cut()
        for cut in ledger.checkpoint():
            gathered.extend(cut)
            if not cut.size or gathered.size > _BYTES_AT_ONCE:
                await self._write(ledger.partition.number, gathered)
                gathered = Cut()
            await self._take_turns()
        await self._write(ledger.partition.number, gathered)

    async def _write(self, partition: int, cut: Cut) -> None:
        # 1. Snapshots go to the slots that no head names.
        await self._send(partition, cut.streams)
        # 2. The events that led to this state must be safe, for they will not be made again.
        await self._outbox.delivered()
        # 3. The heads commit the cut.
        await self._send(partition, cut.heads)
        # 4. What they replace can go.
        await self._send(partition, [(key, None) for key in cut.obsolete])
        self.bytes_written += cut.size

    async def _send(self, partition: int, records: Sequence[tuple[bytes, bytes | None]]) -> None:
        while error := await self._try(partition, records):
            cause = error.__cause__ if isinstance(error, ProducerSendError) else error
            if not (isinstance(cause, KafkaTimeoutError) or getattr(cause, "retriable", False)):
                raise refused(self._changelog.get_topic_name(), type(cause).__name__)
            log.warning("The checkpoint is waiting for Kafka: %r", cause)
            await asyncio.sleep(_RETRY_S)

    async def _try(
        self, partition: int, records: Sequence[tuple[bytes, bytes | None]]
    ) -> BaseException | None:
        # Not `table.send_changelog`: its queue holds up the agents, and crashes in an outage.
        producer = self._changelog.app.producer
        topic = self._changelog.get_topic_name()
        receipts: list[asyncio.Future[Any]] = []
        failures: list[Any] = []
        try:
            for key, value in records:
                receipts.append(await producer.send(topic, key, value, partition, None, None))
                await self._take_turns()
        except (ProducerSendError, KafkaError) as error:
            failures.append(error)
        failures += await asyncio.gather(*receipts, return_exceptions=True)
        return next((each for each in failures if isinstance(each, BaseException)), None)

    async def _take_turns(self) -> None:
        # The agents get as long a turn, so that a checkpoint delays no alarm.
        await self._turns.give_way(0 if self.hurry else TURN_S)
