"""The health, readiness and metrics routes."""

import contextlib
import logging
import re
import socket
from collections.abc import AsyncIterator

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from knm.errors import SettingsError
from knm_agents.worker.metrics import registry_for
from knm_agents.worker.service import Worker

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 9464
_ADDRESS = re.compile(r"(?:\[?([\w.:-]*?)\]?:)?([0-9]{1,5})", re.ASCII)


def listen(address: str | None) -> socket.socket | None:
    """`address` is `PORT`, `HOST:PORT` or `off`. A port alone is on loopback."""
    if address == "off":
        return None
    if address is None:  # several workers may share a machine
        try:
            return socket.create_server((LOOPBACK, DEFAULT_PORT))
        except OSError:
            return socket.create_server((LOOPBACK, 0))
    match = _ADDRESS.fullmatch(address.strip())
    if not match or int(match[2]) > 65_535:
        raise SettingsError(f"{address!r} is not an HTTP address: give PORT, HOST:PORT or off")
    host = match[1] or LOOPBACK
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, int(match[2])), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise SettingsError(f"cannot listen on {address} ({cause}): change --http") from None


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
    host, port = listener.getsockname()[:2]
    log.info("Health and metrics: http://%s:%d/metrics", f"[{host}]" if ":" in host else host, port)
    try:
        yield
    finally:
        await runner.cleanup()
