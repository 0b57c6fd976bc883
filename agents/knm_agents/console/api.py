"""The JSON API under `/api/v1`, as `docs/console.md` describes it."""

import asyncio
import time
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar, get_origin

from aiohttp import web
from pydantic import Field

from knm.config.section import Section
from knm.messages import LIVE_RUN
from knm_agents.console.commands import CommandRequest, CommandSender
from knm_agents.console.consumer import FleetConsumer
from knm_agents.console.export import streams_csv
from knm_agents.console.fleet import FleetView, Selection
from knm_agents.console.history import HistoryReader
from knm_agents.console.responses import ApiError, json_body, parsed, reply
from knm_agents.console.streams import Condition, StreamKey, StreamView

_QueryT = TypeVar("_QueryT", bound=Section)


class _FilterQuery(Section):
    q: str = Field(default="", max_length=500)
    plant: str | None = None
    condition: list[Condition] = Field(default_factory=list)
    replayed: bool | None = None


class _PageQuery(_FilterQuery):
    offset: int = Field(default=0, ge=0, le=10**9)
    limit: int = Field(default=50, ge=0, le=1_000)


class _StreamQuery(Section):
    plant: str
    stream: str
    run: str = LIVE_RUN


class _ChartQuery(_StreamQuery):
    alarm: str | None = None
    variable: list[str] = Field(default_factory=list, max_length=16)
    start: float | None = None
    end: float | None = None
    points: int = Field(default=1_000, ge=2, le=20_000)


@dataclass(frozen=True)
class Api:
    fleet: FleetView
    consumer: FleetConsumer
    history: HistoryReader
    commands: CommandSender

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/health", self._health),
            web.get("/plants", self._plants),
            web.get("/streams", self._streams),
            web.get("/streams.csv", self._export),
            web.get("/stream", self._stream),
            web.get("/stream/alarms", self._alarms),
            web.get("/stream/scores", self._scores),
            web.post("/commands", self._command),
            web.get("/commands/{id}", self._command_result),
        ]

    async def _health(self, _: web.Request) -> web.Response:
        health = {
            "loaded": self.consumer.is_loaded,
            "problem": self.consumer.problem,
            "workers": self.consumer.workers,
            "streams": len(self.fleet),
            "overflowed": self.fleet.overflowed,
            "now": time.time(),
        }
        return reply(health)

    async def _plants(self, request: web.Request) -> web.Response:
        query = _query(_PageQuery, request)
        plants = self._select(query).plants
        if query.plant is not None:
            plants = {query.plant: plants[query.plant]} if query.plant in plants else {}
        page = islice(plants.items(), query.offset, query.offset + query.limit)
        listed = [{"plant": name, "conditions": counts} for name, counts in page]
        return self._listing({"total": len(plants), "plants": listed})

    async def _streams(self, request: web.Request) -> web.Response:
        query = _query(_PageQuery, request)
        found = self._select(query)
        page = [each.summary() for each in found.streams[query.offset :][: query.limit]]
        return self._listing(
            {"total": len(found.streams), "conditions": found.conditions, "streams": page}
        )

    async def _export(self, request: web.Request) -> web.Response:
        streams = self._select(_query(_FilterQuery, request)).streams
        self._require_loaded()
        return web.Response(
            body=await asyncio.to_thread(streams_csv, streams),
            content_type="text/csv",
            charset="utf-8",
            headers={"Content-Disposition": 'attachment; filename="streams.csv"'},
        )

    async def _stream(self, request: web.Request) -> web.Response:
        stream = self._find(_query(_StreamQuery, request))
        return reply(stream.summary() | {"status": stream.full_status()})

    async def _alarms(self, request: web.Request) -> web.Response:
        stream = self._find(_query(_StreamQuery, request))
        self._require_kafka()
        return reply(await self.history.alarms(stream))

    async def _scores(self, request: web.Request) -> web.Response:
        query = _query(_ChartQuery, request)
        stream, span = self._find(query), (query.start, query.end)
        self._require_kafka()
        return reply(
            await self.history.scores(stream, query.alarm, query.variable, span, query.points)
        )

    async def _command(self, request: web.Request) -> web.Response:
        body = parsed(CommandRequest, await json_body(request))
        self._require_kafka()
        self._require_loaded()
        if body.stream is None:
            if not any(each.key[::2] == (body.plant, body.run) for each in self.fleet.ranked()):
                raise ApiError(404, "there is no such plant in that run")
        else:
            stream = self._find(_StreamQuery(plant=body.plant, stream=body.stream, run=body.run))
            if body.alarm is not None and all(each.id != body.alarm for each in stream.alarms):
                raise ApiError(409, "that alarm does not stand on this stream")
        return reply(await asyncio.to_thread(self.commands.send, body), 202)

    async def _command_result(self, request: web.Request) -> web.Response:
        if result := self.commands.result(request.match_info["id"]):
            return reply(result)
        raise ApiError(404, "this console has not sent such a command since it started")

    def _select(self, query: _FilterQuery) -> Selection:
        return self.fleet.select(query.q, query.plant, query.condition, query.replayed)

    def _listing(self, document: dict[str, Any]) -> web.Response:
        return reply({"complete": self.consumer.is_loaded} | document)

    def _find(self, query: _StreamQuery) -> StreamView:
        self._require_loaded()  # or its alarms might be missing
        if stream := self.fleet.get(StreamKey(query.plant, query.stream, query.run)):
            return stream
        raise ApiError(404, "there is no such stream: it may be retired, or its replay expired")

    def _require_loaded(self) -> None:
        if not self.consumer.is_loaded:
            raise ApiError(503, self.consumer.problem or "the console is still reading the topics")

    def _require_kafka(self) -> None:
        if problem := self.consumer.problem:
            raise ApiError(503, problem)


def _query(model: type[_QueryT], request: web.Request) -> _QueryT:
    fields = model.model_fields
    lists = {name for name, field in fields.items() if get_origin(field.annotation) is list}
    given = request.query
    return parsed(model, {key: given.getall(key) if key in lists else given[key] for key in given})
