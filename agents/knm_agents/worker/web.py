"""The health, readiness and metrics routes."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from knm_agents.listening import url_of
from knm_agents.worker.metrics import registry_for
from knm_agents.worker.service import Worker

log = logging.getLogger(__name__)

DEFAULT_PORT = 9464


@contextlib.asynccontextmanager
async def serving(worker: Worker, listener: socket.socket | None) -> AsyncIterator[None]:
    if listener is None:
        yield
        return
    registry = registry_for(worker)

    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")  # the agents share this loop, so they are not stuck

    async def readiness(_: web.Request) -> web.Response:
        if worker.is_ready:
            return web.Response(text="ready\n")
        return web.Response(status=503, text="joining its group, restoring, or cut off\n")

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_LATEST}
        return web.Response(body=generate_latest(registry), headers=headers)

    app = web.Application()
    app.add_routes(
        [web.get("/healthz", health), web.get("/readyz", readiness), web.get("/metrics", metrics)]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    log.info("Health and metrics: %s/metrics", url_of(listener))
    try:
        yield
    finally:
        await runner.cleanup()
