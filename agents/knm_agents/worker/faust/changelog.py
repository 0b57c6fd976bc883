"""Writes to the changelog of the state table."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from aiokafka.errors import KafkaError, KafkaTimeoutError
from faust.exceptions import ProducerSendError

from knm_agents.worker.producer import refused

log = logging.getLogger(__name__)

_RETRY_S = 0.5


class TableChangelog:
    """Uses Faust's producer directly.

    `table.send_changelog` will not do: its queue holds up the agents, and crashes in an outage.
    """

    def __init__(self, table: Any) -> None:
        self._topic = table.changelog_topic

    async def send(
        self,
        partition: int,
        records: Sequence[tuple[bytes, bytes | None]],
        between: Callable[[], Awaitable[None]],
    ) -> None:
        while error := await self._try(partition, records, between):
            cause = error.__cause__ if isinstance(error, ProducerSendError) else error
            if not (isinstance(cause, KafkaTimeoutError) or getattr(cause, "retriable", False)):
                raise refused(self._topic.get_topic_name(), type(cause).__name__)
            log.warning("The checkpoint is waiting for Kafka: %r", cause)
            await asyncio.sleep(_RETRY_S)

    async def _try(
        self,
        partition: int,
        records: Sequence[tuple[bytes, bytes | None]],
        between: Callable[[], Awaitable[None]],
    ) -> BaseException | None:
        producer, topic = self._topic.app.producer, self._topic.get_topic_name()
        receipts: list[asyncio.Future[Any]] = []
        failures: list[Any] = []
        try:
            for key, value in records:
                receipts.append(await producer.send(topic, key, value, partition, None, None))
                await between()
        except (ProducerSendError, KafkaError) as error:
            failures.append(error)
        failures += await asyncio.gather(*receipts, return_exceptions=True)
        return next((each for each in failures if isinstance(each, BaseException)), None)
