"""Runs the console in threads of its own, alone or beside a worker."""

import asyncio
import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from aiohttp import web

from knm_agents.console.access import add_headers, guard, open_listener
from knm_agents.console.api import Api
from knm_agents.console.commands import Commands
from knm_agents.console.fleet import Fleet
from knm_agents.console.follower import Follower
from knm_agents.console.history import History
from knm_agents.console.pages import page_routes
from knm_agents.console.replies import explain_failures
from knm_agents.console.settings import ConsoleSettings
from knm_agents.listening import url_of
from knm_schemas.kafka.settings import KafkaSettings

_MOST_BODY_BYTES = 16_384
_LONGEST_URL_BYTES = 65_536  # a chart's query may hold 19 names, percent-encoded


@dataclass(frozen=True)
class Console:
    url: str


@contextlib.contextmanager
def serve_console(kafka: KafkaSettings, settings: ConsoleSettings) -> Iterator[Console]:
    """Serves until the block ends. It starts at once, and reads the topics meanwhile."""
    token = settings.token()
    fleet, commands = Fleet(settings.max_streams), Commands(kafka)
    api = Api(fleet, Follower(kafka, fleet, commands), History(kafka), commands)
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(open_listener(settings.http, has_token=token is not None))
        stack.callback(api.history.close)
        api.follower.start()
        stack.callback(api.follower.stop)

        loop = stack.enter_context(_background_loop())
        runner = web.AppRunner(
            _application(api, token),
            access_log=None,
            shutdown_timeout=0.2,
            max_line_size=_LONGEST_URL_BYTES,
            max_field_size=_LONGEST_URL_BYTES,
        )
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result())
        asyncio.run_coroutine_threadsafe(web.SockSite(runner, listener).start(), loop).result()
        yield Console(url_of(listener))


@contextlib.contextmanager
def _background_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="knm-console", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _application(api: Api, token: str | None) -> web.Application:
    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        if api.follower.is_loaded and not api.follower.problem:
            return web.Response(text="ready\n")
        return web.Response(status=503, text="reading the topics, or cut off from Kafka\n")

    guarded = web.Application(middlewares=[explain_failures, guard(token)])
    guarded.add_routes(api.routes())
    app = web.Application(client_max_size=_MOST_BODY_BYTES)
    app.add_routes([*page_routes(), web.get("/healthz", health), web.get("/readyz", readiness)])
    app.add_subapp("/api/v1", guarded)
    app.on_response_prepare.append(add_headers)
    return app
