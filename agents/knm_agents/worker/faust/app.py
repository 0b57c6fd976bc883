"""The Faust app: its settings, its topics, and its table with the writes to its changelog."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from aiokafka.errors import KafkaError, KafkaTimeoutError
from faust.exceptions import ProducerSendError

from knm_agents.worker.agreement import SharedSettings
from knm_agents.worker.checkpoint.checkpointer import Records
from knm_agents.worker.faust.group import FleetAssignor, credentials
from knm_agents.worker.faust.patches import PatchedApp, PromptTables
from knm_agents.worker.producer import refused
from knm_agents.worker.settings import WorkerSettings
from knm_schemas.kafka.progress import worker_group
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_RECORDS_A_FETCH = 1000
_RETRY_S = 0.5
_WRITE_TIMEOUT_S = 15.0  # Faust would wait 20 minutes for a broker that hangs


def new_app(kafka: KafkaSettings, settings: WorkerSettings, shared: SharedSettings) -> PatchedApp:
    """Call this inside the event loop that will run the app."""
    session_s = settings.session_timeout
    # Of the client properties, these have a counterpart in aiokafka.
    properties = kafka.client_properties
    idle_ms = int(properties.get("connections.max.idle.ms") or 0) or 540_000
    app = PatchedApp(
        worker_group(kafka),
        PartitionAssignor=FleetAssignor,
        TableManager=PromptTables,
        broker=[f"kafka://{address}" for address in kafka.broker_list],
        broker_credentials=credentials(kafka),
        broker_client_id=properties.get("client.id", "knm-worker"),
        consumer_connections_max_idle_ms=idle_ms,
        producer_connections_max_idle_ms=idle_ms,
        producer_metadata_max_age_ms=int(properties.get("metadata.max.age.ms", 300_000)),
        broker_session_timeout=session_s,
        broker_heartbeat_interval=min(0.5, session_s / 4),  # it brings word of a rebalance
        broker_rebalance_timeout=max(30.0, session_s),
        broker_request_timeout=max(30.0, session_s) + 10,
        broker_max_poll_interval=86_400.0,  # an agent may wait out a long outage
        broker_max_poll_records=_RECORDS_A_FETCH,
        stream_buffer_maxsize=4 * _RECORDS_A_FETCH,
        stream_wait_empty=False,
        consumer_metadata_max_age_ms=10_000,  # so that added partitions are soon noticed
        producer_request_timeout=_WRITE_TIMEOUT_S,
        producer_max_batch_size=2**19,
        store="memory://",
        table_standby_replicas=0,
        key_serializer="raw",
        value_serializer="raw",
        topic_allow_declare=False,  # `ensure_topics` makes and checks them
        topic_disable_leader=True,
        web_enabled=False,  # Faust's own server would give away the table
    )
    app.assignor.shared = shared  # type: ignore[attr-defined]
    return app


def raw_topic(app: PatchedApp, name: str, **options: Any) -> Any:
    """Agents decode and commit for themselves: Faust would acknowledge after an error too."""
    return app.topic(
        name, key_type=bytes, value_type=bytes, allow_empty=True, acks=False, **options
    )


def state_table(app: PatchedApp, kafka: KafkaSettings, partitions: int) -> Any:
    changelog = raw_topic(app, kafka.topic("state"), partitions=partitions)
    return app.Table(
        "state",
        key_type=bytes,
        value_type=bytes,
        partitions=partitions,
        changelog_topic=changelog,
        recovery_buffer_size=100,
    )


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
