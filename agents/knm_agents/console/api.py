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
from knm_agents.console.commands import Commands, Order
from knm_agents.console.export import streams_csv
from knm_agents.console.fleet import Fleet, Selection
from knm_agents.console.follower import Follower
from knm_agents.console.history import History
from knm_agents.console.replies import Refusal, json_body, parsed, reply
from knm_agents.console.streams import Condition, Stream, StreamKey

_QueryT = TypeVar("_QueryT", bound=Section)


class _Filter(Section):
    q: str = Field(default="", max_length=500)
    plant: str | None = None
    condition: list[Condition] = Field(default_factory=list)
    replayed: bool | None = None


class _Page(_Filter):
    offset: int = Field(default=0, ge=0, le=10**9)
    limit: int = Field(default=50, ge=0, le=1_000)


class _OneStream(Section):
    plant: str
    stream: str
    run: str = LIVE_RUN


class _Chart(_OneStream):
    alarm: str | None = None
    variable: list[str] = Field(default_factory=list, max_length=16)
    start: float | None = None
    end: float | None = None
    points: int = Field(default=1_000, ge=2, le=20_000)


@dataclass(frozen=True)
class Api:
    fleet: Fleet
    follower: Follower
    history: History
    commands: Commands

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
            web.get("/commands/{id}", self._outcome),
        ]

    async def _health(self, _: web.Request) -> web.Response:
        health = {
            "loaded": self.follower.is_loaded,
            "problem": self.follower.problem,
            "workers": self.follower.workers,
            "streams": len(self.fleet),
            "overflowed": self.fleet.overflowed,
            "now": time.time(),
        }
        return reply(health)

    async def _plants(self, request: web.Request) -> web.Response:
        query = _query(_Page, request)
        plants = self._select(query).plants
        if query.plant is not None:
            plants = {query.plant: plants[query.plant]} if query.plant in plants else {}
        page = islice(plants.items(), query.offset, query.offset + query.limit)
        listed = [{"plant": name, "conditions": counts} for name, counts in page]
        return self._listing({"total": len(plants), "plants": listed})

    async def _streams(self, request: web.Request) -> web.Response:
        query = _query(_Page, request)
        found = self._select(query)
        page = [each.summary() for each in found.streams[query.offset :][: query.limit]]
        return self._listing(
            {"total": len(found.streams), "conditions": found.conditions, "streams": page}
        )

    async def _export(self, request: web.Request) -> web.Response:
        streams = self._select(_query(_Filter, request)).streams
        self._require_loaded()
        return web.Response(
            body=await asyncio.to_thread(streams_csv, streams),
            content_type="text/csv",
            charset="utf-8",
            headers={"Content-Disposition": 'attachment; filename="streams.csv"'},
        )

    async def _stream(self, request: web.Request) -> web.Response:
        stream = self._find(_query(_OneStream, request))
        return reply(stream.summary() | {"status": stream.whole_status()})

    async def _alarms(self, request: web.Request) -> web.Response:
        stream = self._find(_query(_OneStream, request))
        self._require_kafka()
        return reply(await self.history.alarms(stream))

    async def _scores(self, request: web.Request) -> web.Response:
        query = _query(_Chart, request)
        stream, span = self._find(query), (query.start, query.end)
        self._require_kafka()
        return reply(
            await self.history.scores(stream, query.alarm, query.variable, span, query.points)
        )

    async def _command(self, request: web.Request) -> web.Response:
        order = parsed(Order, await json_body(request))
        self._require_kafka()
        self._require_loaded()
        if order.stream is None:
            if not any(each.key[::2] == (order.plant, order.run) for each in self.fleet.ranked()):
                raise Refusal(404, "there is no such plant in that run")
        else:
            stream = self._find(_OneStream(plant=order.plant, stream=order.stream, run=order.run))
            if order.alarm is not None and all(each.id != order.alarm for each in stream.alarms):
                raise Refusal(409, "that alarm does not stand on this stream")
        return reply(await asyncio.to_thread(self.commands.send, order), 202)

    async def _outcome(self, request: web.Request) -> web.Response:
        if outcome := self.commands.outcome(request.match_info["id"]):
            return reply(outcome)
        raise Refusal(404, "this console has not sent such a command since it started")

    def _select(self, query: _Filter) -> Selection:
        return self.fleet.select(query.q, query.plant, query.condition, query.replayed)

    def _listing(self, document: dict[str, Any]) -> web.Response:
        return reply({"complete": self.follower.is_loaded} | document)

    def _find(self, query: _OneStream) -> Stream:
        self._require_loaded()  # or its alarms might be missing
        if stream := self.fleet.get(StreamKey(query.plant, query.stream, query.run)):
            return stream
        raise Refusal(404, "there is no such stream: it may be retired, or its replay expired")

    def _require_loaded(self) -> None:
        if not self.follower.is_loaded:
            raise Refusal(503, self.follower.problem or "the console is still reading the topics")

    def _require_kafka(self) -> None:
        if problem := self.follower.problem:
            raise Refusal(503, problem)


def _query(model: type[_QueryT], request: web.Request) -> _QueryT:
    fields = model.model_fields
    lists = {name for name, field in fields.items() if get_origin(field.annotation) is list}
    given = request.query
    return parsed(model, {key: given.getall(key) if key in lists else given[key] for key in given})
