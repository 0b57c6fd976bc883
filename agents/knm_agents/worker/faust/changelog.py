"""Writes to the changelog of the state table."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka.errors import KafkaError, KafkaTimeoutError
from faust.exceptions import ProducerSendError

from knm_agents.worker.checkpoint.checkpointer import Records
from knm_agents.worker.producer import refused

log = logging.getLogger(__name__)

_RETRY_S = 0.5


async def write_changelog(
    table: Any, partition: int, records: Records, after_each: Callable[[], Awaitable[None]]
) -> None:
    """Returns once Kafka has all the records, however long an outage lasts.

    `table.send_changelog` will not do: its queue holds up the agents, and crashes in an outage.
    """
    producer, topic = table.app.producer, table.changelog_topic.get_topic_name()
    while True:
        receipts: list[asyncio.Future[Any]] = []
        results: list[Any] = []
        try:
            for key, value in records:
                receipts.append(await producer.send(topic, key, value, partition, None, None))
                await after_each()
        except (ProducerSendError, KafkaError) as error:
            results.append(error)
        results += await asyncio.gather(*receipts, return_exceptions=True)
        failure = next((each for each in results if isinstance(each, BaseException)), None)
        if failure is None:
            return
        cause = failure.__cause__ if isinstance(failure, ProducerSendError) else failure
        if not (isinstance(cause, KafkaTimeoutError) or getattr(cause, "retriable", False)):
            raise refused(topic, type(cause).__name__)
        log.warning("The checkpoint is waiting for Kafka: %r", cause)
        await asyncio.sleep(_RETRY_S)
