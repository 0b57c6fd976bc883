"""The notifier as a process: its signals, its threads, and its health and metrics routes."""

import asyncio
import logging
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

from aiohttp import web
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)

from knm_agents.listening import listen, url_of
from knm_agents.notify.channels import channels_of
from knm_agents.notify.metrics import NotifierCollector
from knm_agents.notify.service import Notifier
from knm_agents.notify.settings import NotifySettings
from knm_agents.notify.store import open_store
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_DEFAULT_PORT = 9465


def run_notifier(kafka: KafkaSettings, settings: NotifySettings) -> None:
    """Until SIGTERM or SIGINT. Threads may still wait on a dead server, so exit abruptly after."""
    channels = channels_of(settings.destination, settings)
    with open_store(settings.state_path(kafka.prefix), owner=True) as store:
        log.info("State: %s", store.path)
        loop, stop = asyncio.new_event_loop(), asyncio.Event()
        # Name look-ups and Apprise block a thread each: one that hangs must not starve the others.
        loop.set_default_executor(ThreadPoolExecutor(2 * len(channels) + 2))
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop.set)
        notifier = Notifier(kafka, settings, channels, store)
        if listener := listen(settings.http, _DEFAULT_PORT):
            loop.run_until_complete(_serve(notifier, listener))
        try:
            loop.run_until_complete(notifier.run(stop))
        finally:
            for channel in channels:
                loop.run_until_complete(channel.close())


async def _serve(notifier: Notifier, listener: socket.socket) -> None:
    registry = CollectorRegistry()
    registry.register(NotifierCollector(notifier))
    ProcessCollector(registry=registry)

    async def answer(request: web.Request) -> web.Response:
        if request.path == "/metrics":
            body = generate_latest(registry)
            return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
        if request.path == "/readyz" and not notifier.is_ready:
            return web.Response(status=503, text="reading the backlog, or cut off from Kafka\n")
        return web.Response(text="ok\n")

    app = web.Application()
    app.add_routes(web.get(path, answer) for path in ("/healthz", "/readyz", "/metrics"))
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    log.info("Health and metrics: %s/metrics", url_of(listener))
