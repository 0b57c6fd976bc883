"""The HTTP server of each service, and the health and metrics routes that they share."""

import contextlib
import ipaddress
import logging
import re
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from knm.errors import SettingsError

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))?:)?([0-9]{1,5})", re.ASCII)


def listen(address: str | None, default_port: int) -> socket.socket | None:
    """`address` is `PORT`, `HOST:PORT` or `off`. None means `default_port`, or else a free one."""
    if address == "off":
        return None
    if address is None:
        try:
            return socket.create_server((LOOPBACK, default_port))
        except OSError:
            return socket.create_server((LOOPBACK, 0))
    host, port = host_and_port(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # the latter for a name that DNS cannot spell
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise SettingsError(f"cannot listen on {address} ({cause}): change --http") from None


def host_and_port(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip())
    if not match or int(match[3]) > 65_535:
        raise SettingsError(f"{address!r} is not an HTTP address: give PORT or HOST:PORT")
    return match[1] or match[2] or LOOPBACK, int(match[3])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def url_of(listener: socket.socket) -> str:
    """Where this machine reaches `listener`."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextlib.asynccontextmanager
async def serve(
    app: web.Application, listener: socket.socket, **options: Any
) -> AsyncIterator[None]:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1, **options)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield
    finally:
        await runner.cleanup()


def health_routes(
    is_ready: Callable[[], bool], why_not_ready: str, when_ready: str = "ready"
) -> list[web.RouteDef]:
    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")  # an answer shows that the event loop is not stuck

    async def readiness(_: web.Request) -> web.Response:
        if is_ready():
            return web.Response(text=f"{when_ready}\n")
        return web.Response(status=503, text=f"{why_not_ready}\n")

    return [web.get("/healthz", health), web.get("/readyz", readiness)]


def serve_metrics(
    listener: socket.socket | None,
    health: list[web.RouteDef],
    metrics: Callable[[], Iterable[Metric]],
) -> contextlib.AbstractAsyncContextManager[None]:
    """Serves `health`, and `/metrics` with those of the process added. No listener, no server."""
    if listener is None:
        return contextlib.nullcontext()

    class Collector(ProcessCollector):
        def collect(self) -> list[Metric]:
            return [*metrics(), *super().collect()]

    async def scrape(_: web.Request) -> web.Response:
        body = generate_latest(Collector(registry=None))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    app = web.Application()
    app.add_routes([*health, web.get("/metrics", scrape)])
    log.info("Health and metrics: %s/metrics", url_of(listener))
    return serve(app, listener)


def labelled(
    family: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    text: str,
    label: str,
    values: Mapping[Any, float],
) -> Metric:
    """A metric with one sample for each value of `label`."""
    metric = family(name, text, labels=[label])
    for key, value in values.items():
        metric.add_metric([str(key)], value)
    return metric
