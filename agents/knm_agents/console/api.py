"""The JSON API under `/api/v1`, as `docs/console.md` describes it."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timezone
from functools import partial
from itertools import islice
from typing import Any

from aiohttp import web

from knm.events import Alarm
from knm.messages import LIVE_RUN, RECORD_ONLY
from knm.zones import zone_named
from knm_agents.console import archived_alarms, ledger_views
from knm_agents.console.archiver import Archiver
from knm_agents.console.commands import CommandRequest, CommandSender
from knm_agents.console.consumer import FleetConsumer
from knm_agents.console.export import streams_csv
from knm_agents.console.fleet import FleetView, Selection
from knm_agents.console.history import HistoryReader
from knm_agents.console.queries import (
    AlarmsQuery,
    ChartQuery,
    DayQuery,
    FilterQuery,
    LossesQuery,
    PageQuery,
    PlantQuery,
    StreamQuery,
    query_of,
)
from knm_agents.console.responses import ApiError, json_body, parsed, reply
from knm_agents.console.streams import StreamKey, StreamView
from knm_schemas.archive.database import ArchiveError
from knm_schemas.archive.incidents import ArchivedAlarm
from knm_schemas.archive.settings import ReportSettings


@dataclass(frozen=True)
class Api:
    fleet: FleetView
    consumer: FleetConsumer
    history: HistoryReader
    commands: CommandSender
    archiver: Archiver
    report: ReportSettings

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/health", self._health),
            web.get("/plants", self._plants),
            web.get("/streams", self._streams),
            web.get("/streams.csv", self._export),
            web.get("/losses", self._losses),
            web.get("/plant", self._plant),
            web.get("/stream/day", self._day),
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
            "archive_problem": self.archiver.problem,
            "now": time.time(),
        }
        return reply(health)

    async def _plants(self, request: web.Request) -> web.Response:
        query = query_of(PageQuery, request)
        plants, sizes = self._select(query).plants, self.fleet.plant_sizes()
        if query.plant is not None:
            plants = {query.plant: plants[query.plant]} if query.plant in plants else {}
        page = islice(plants.items(), query.offset, query.offset + query.limit)
        listed = [
            {"plant": name, "conditions": counts, "streams": sizes[name]} for name, counts in page
        ]
        return self._listing({"total": len(plants), "plants": listed})

    async def _streams(self, request: web.Request) -> web.Response:
        query = query_of(PageQuery, request)
        found = self._select(query)
        page = [each.summary() for each in found.streams[query.offset :][: query.limit]]
        listing = {"total": len(found.streams), "conditions": found.conditions, "streams": page}
        if query.plant is not None:
            whole, now = self.fleet.select(plant=query.plant).streams, time.time()
            mutes = [each.muted_until(now) for each in whole if each.key.run == LIVE_RUN]
            listing["plant"] = {
                "streams": len(whole),
                "live": len(mutes),
                "muted_until": max(filter(None, mutes), default=None),
                "muted": sum(map(bool, mutes)),
                "unacknowledged": len(_unacknowledged(whole, LIVE_RUN)),
                "unacknowledged_matching": len(_unacknowledged(found.streams, LIVE_RUN)),
            }
        return self._listing(listing | {"timezone": self._zone(query.plant)})

    async def _losses(self, request: web.Request) -> web.Response:
        query = query_of(LossesQuery, request)
        read = partial(ledger_views.fleet_losses, report=self.report, **query.model_dump())
        found, complete = await self.archiver.cached(query, read)
        streams = [each | self._present(each, each["stream"]) for each in found["streams"]]
        return self._ledger(found | {"streams": streams}, complete)

    async def _plant(self, request: web.Request) -> web.Response:
        query = query_of(PlantQuery, request)
        read = partial(ledger_views.plant_ledger, report=self.report, **query.model_dump())
        found, complete = await self.archiver.cached(query, read)
        streams = [each | self._present(found, each["stream"]) for each in found["streams"]]
        return self._ledger(found | {"streams": streams}, complete)

    async def _day(self, request: web.Request) -> web.Response:
        query = query_of(DayQuery, request)
        read = partial(ledger_views.stream_day, key=query.key, wanted=query.date, at=query.at)
        return reply(await self.archiver.query(read) | {"complete": self.archiver.is_loaded})

    async def _export(self, request: web.Request) -> web.Response:
        streams = self._select(query_of(FilterQuery, request)).streams
        self._require_loaded()
        return web.Response(
            body=await asyncio.to_thread(streams_csv, streams),
            content_type="text/csv",
            charset="utf-8",
            headers={"Content-Disposition": 'attachment; filename="streams.csv"'},
        )

    async def _stream(self, request: web.Request) -> web.Response:
        stream = await self._find_or_recall(query_of(StreamQuery, request))
        more = {"status": stream.full_status(), "timezone": self._zone(stream.key.plant)}
        return reply(stream.summary() | more | {"power": stream.power()})

    async def _alarms(self, request: web.Request) -> web.Response:
        query = query_of(AlarmsQuery, request)
        stream = await self._find_or_recall(query)
        self._require_kafka()
        found = await self.history.alarms(stream)
        ids = [*(each["id"] for each in found["alarms"]), query.alarm or ""]
        archived: list[ArchivedAlarm] = []
        if not self.archiver.problem:  # standing alarms must not wait for a database
            with contextlib.suppress(ArchiveError):
                archived = await self._archived(query.key, ids)
        complete = found["complete"] and bool(self.archiver.is_loaded or self.archiver.problem)
        return reply(
            {"complete": complete, "alarms": archived_alarms.merged(found["alarms"], archived)}
        )

    async def _scores(self, request: web.Request) -> web.Response:
        query = query_of(ChartQuery, request)
        stream, span = await self._find_or_recall(query), (query.start, query.end)
        self._require_kafka()
        return reply(
            await self.history.scores(stream, query.alarm, query.variable, span, query.points)
        )

    async def _command(self, request: web.Request) -> web.Response:
        body = parsed(CommandRequest, await json_body(request))
        self._require_kafka()
        self._require_loaded()
        acknowledged = await (self._check_plant if body.stream is None else self._check_stream)(
            body
        )
        return reply(await asyncio.to_thread(self.commands.send, body, acknowledged), 202)

    async def _check_plant(self, body: CommandRequest) -> list[Alarm]:
        """The alarms to acknowledge one by one."""
        if not any(each.key[::2] == (body.plant, body.run) for each in self.fleet.ranked()):
            raise ApiError(404, "there is no such plant in that run")
        if body.matching is None:
            return []
        streams = self.fleet.select(body.matching.q, body.plant, body.matching.condition).streams
        if alarms := _unacknowledged(streams, body.run):
            return alarms
        raise ApiError(409, "no matching alarm waits to be acknowledged")

    async def _check_stream(self, body: CommandRequest) -> list[Alarm]:
        """The alarm that is acknowledged by closing it, if there is one."""
        query = StreamQuery(plant=body.plant, stream=body.stream or "", run=body.run)
        is_record = body.action in RECORD_ONLY
        stream = await self._find_or_recall(query) if is_record else self._find(query)
        standing = [each for each in stream.alarms if each.id == body.alarm]
        if body.alarm is not None and not standing:
            if not is_record:
                raise ApiError(409, "that alarm does not stand on this stream")
            if all(each.id != body.alarm for each in await self._archived(query.key, [body.alarm])):
                raise ApiError(404, "this stream has had no such alarm")
        return [each for each in standing if body.action == "close" and not each.acknowledged]

    async def _command_result(self, request: web.Request) -> web.Response:
        if result := self.commands.result(request.match_info["id"]):
            return reply(result)
        raise ApiError(404, "this console has not sent such a command since it started")

    def _select(self, query: FilterQuery) -> Selection:
        return self.fleet.select(query.q, query.plant, query.condition, query.replayed)

    def _listing(self, document: dict[str, Any]) -> web.Response:
        return reply({"complete": self.consumer.is_loaded} | document)

    def _ledger(self, document: dict[str, Any], complete: bool) -> web.Response:
        state = {"loaded": self.archiver.is_loaded, "problem": self.archiver.problem}
        return reply(document | state | {"complete": complete})

    def _find(self, query: StreamQuery) -> StreamView:
        self._require_loaded()  # or its alarms might be missing
        if stream := self.fleet.get(query.key):
            return stream
        raise ApiError(404, "there is no such stream: it may be retired, or its replay expired")

    async def _find_or_recall(self, query: StreamQuery) -> StreamView:
        """A stream that has left Kafka still has a page while the archive holds its days."""
        self._require_loaded()
        if self.fleet.get(query.key) is None and not self.archiver.problem:
            read = partial(ledger_views.stream_day, key=query.key, wanted=None, at=None)
            if (found := await self.archiver.query(read))["archived"]:
                return StreamView.gone(query.key, found["began"])
        return self._find(query)

    async def _archived(self, key: StreamKey, ids: list[str]) -> list[ArchivedAlarm]:
        return await self.archiver.query(partial(archived_alarms.alarms_of, key=key, ids=ids))

    def _present(self, where: dict[str, Any], stream: str) -> dict[str, Any]:
        """How a stream of the ledger is doing now, and who is on it."""
        found = self.fleet.get(StreamKey(where["plant"], stream, where["run"]))
        return {"condition": found and found.condition, "alarm": found and found.leading_alarm}

    def _zone(self, plant: str | None) -> str:
        """As a browser names it."""
        zone = zone_named(self.report.for_plant(plant or "").timezone)
        return str(zone).removeprefix("UTC") or "UTC" if isinstance(zone, timezone) else str(zone)

    def _require_loaded(self) -> None:
        if not self.consumer.is_loaded:
            raise ApiError(503, self.consumer.problem or "the console is still reading the topics")

    def _require_kafka(self) -> None:
        if problem := self.consumer.problem:
            raise ApiError(503, problem)


def _unacknowledged(streams: Iterable[StreamView], run: str) -> list[Alarm]:
    own = (each for each in streams if each.key.run == run)
    return [alarm for each in own for alarm in each.alarms if not alarm.acknowledged]
