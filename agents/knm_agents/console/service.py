"""Runs the console in threads of its own, alone or beside a worker."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Iterator
from typing import NamedTuple

from aiohttp import web

from knm_agents.console.access import add_headers, guard, open_listener
from knm_agents.console.api import Api
from knm_agents.console.archiver import Archiver
from knm_agents.console.commands import CommandSender
from knm_agents.console.consumer import FleetConsumer
from knm_agents.console.fleet import FleetView
from knm_agents.console.history import HistoryReader
from knm_agents.console.pages import page_routes
from knm_agents.console.responses import errors_as_json
from knm_agents.console.settings import ConsoleSettings
from knm_agents.web import health_routes, serve, url_of
from knm_schemas.archive.database import Archive
from knm_schemas.archive.settings import ReportSettings
from knm_schemas.kafka.settings import KafkaSettings

_MOST_BODY_BYTES = 16_384
_URL_BYTES = 65_536  # a chart's query may hold 19 names, percent-encoded


class RunningConsole(NamedTuple):
    url: str


@contextlib.contextmanager
def serve_console(
    kafka: KafkaSettings,
    settings: ConsoleSettings,
    archive: Archive | None = None,
    report: ReportSettings | None = None,
) -> Iterator[RunningConsole]:
    """Serves until the block ends. It reads the topics in the background.

    With no `archive` it fills a temporary one.
    """
    token = settings.token()
    fleet, commands = FleetView(settings.max_streams), CommandSender(kafka)
    consumer, stop = FleetConsumer(kafka, fleet, commands), asyncio.Event()

    async def run(listener: socket.socket) -> None:
        async with serve(app, listener, max_line_size=_URL_BYTES, max_field_size=_URL_BYTES):
            await stop.wait()

    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(open_listener(settings.http, has_token=token is not None))
        archiver = Archiver(kafka, archive or stack.enter_context(Archive.temporary()))
        api = Api(
            fleet, consumer, HistoryReader(kafka), commands, archiver, report or ReportSettings()
        )
        app = _application(api, token)
        stack.callback(api.history.close)
        archiver.start()
        stack.callback(archiver.stop)
        api.consumer.start()
        stack.callback(api.consumer.stop)
        loop = stack.enter_context(contextlib.closing(asyncio.new_event_loop()))
        thread = threading.Thread(target=loop.run_until_complete, args=[run(listener)], daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(loop.call_soon_threadsafe, stop.set)
        yield RunningConsole(url_of(listener))


def _application(api: Api, token: str | None) -> web.Application:
    health = health_routes(
        lambda: api.consumer.is_loaded and not api.consumer.problem,
        "reading the topics, or cut off from Kafka",
    )
    guarded = web.Application(middlewares=[errors_as_json, guard(token)])
    guarded.add_routes(api.routes())
    app = web.Application(client_max_size=_MOST_BODY_BYTES)
    app.add_routes([*page_routes(), *health])
    app.add_subapp("/api/v1", guarded)
    app.on_response_prepare.append(add_headers)
    return app
