"""The notifier as a process: its signals, its threads, and its health and metrics routes."""

import asyncio
import logging
import signal
from concurrent.futures import ThreadPoolExecutor

from knm_agents.notify.metrics import notifier_metrics
from knm_agents.notify.service import Notifier
from knm_agents.notify.settings import NotifySettings
from knm_agents.notify.store import open_store
from knm_agents.web import health_routes, listen, serve_metrics
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_DEFAULT_PORT = 9465
_NOT_READY = "reading the backlog, or cut off from Kafka"


def run_notifier(kafka: KafkaSettings, settings: NotifySettings) -> None:
    """Until SIGTERM or SIGINT. Threads may still wait on a dead server, so exit abruptly after."""
    channels = [settings.new_channel(each) for each in settings.destination]
    heartbeat = settings.new_heartbeat()
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    # Name look-ups and Apprise block a thread each: one that hangs must not starve the others.
    loop.set_default_executor(ThreadPoolExecutor(2 * len(channels) + 4))
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)

    async def run(notifier: Notifier) -> None:
        listener = listen(settings.http, _DEFAULT_PORT)
        health = health_routes(lambda: notifier.is_ready, _NOT_READY, when_ready="ok")
        async with serve_metrics(listener, health, lambda: notifier_metrics(notifier)):
            try:
                await notifier.run(stop)
            finally:
                for channel in filter(None, (*channels, heartbeat)):
                    await channel.close()

    with open_store(settings.state_path(kafka.prefix), owner=True) as store:
        log.info("State: %s", store.path)
        loop.run_until_complete(run(Notifier(kafka, settings, channels, store, heartbeat)))
