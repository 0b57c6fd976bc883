"""A worker as a process: its signals, its routes and its exit."""

import asyncio
import gc
import signal
from collections.abc import Sequence

from knm.api.warmup import warm_up
from knm.config.policy import Policy
from knm_agents.feeds import FeedSettings, Forwarder
from knm_agents.web import health_routes, listen, serve_metrics
from knm_agents.worker.agreement import SharedSettings
from knm_agents.worker.metrics import worker_metrics
from knm_agents.worker.service import Worker
from knm_agents.worker.settings import WorkerSettings
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.tls import check_python_tls
from knm_schemas.kafka.topics import ensure_topics
from knm_schemas.registry import Registry

_DEFAULT_PORT = 9464
_OBJECTS_BETWEEN_COLLECTIONS = 2_000  # few, since a small cycle can hold on to a whole block


def run_worker(
    kafka: KafkaSettings,
    settings: WorkerSettings,
    policy: Policy,
    feeds: Sequence[FeedSettings] = (),
) -> None:
    """Returns after SIGTERM or SIGINT, and raises `KnmError` if the worker cannot go on."""
    forwarder = Forwarder(kafka, feeds, settings.session_timeout) if feeds else None
    shared = SharedSettings.of(policy, settings, feeds)
    listener = listen(settings.http, _DEFAULT_PORT)
    partitions = ensure_topics(kafka, warn=True)
    check_python_tls(kafka)
    if kafka.registry:
        Registry(kafka).prefetch()
    warm_up()
    gc.freeze()  # or every full collection would walk the compiler's objects
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    async def main() -> None:
        worker = Worker(kafka, settings, policy, partitions, forwarder, shared)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, worker.stop)
        health = health_routes(lambda: worker.is_ready, "joining its group, restoring, or cut off")
        async with serve_metrics(listener, health, lambda: worker_metrics(worker)):
            await worker.run()

    # Not `asyncio.run`, which would wait for Faust's tasks: in an outage they do not end.
    asyncio.new_event_loop().run_until_complete(main())
