"""What each route of the API takes in its address."""

import datetime
from typing import TypeVar, get_origin

from aiohttp import web
from pydantic import Field

from knm.config.section import Section
from knm.messages import LIVE_RUN
from knm_agents.console.responses import parsed
from knm_agents.console.streams import Condition, StreamKey

_QueryT = TypeVar("_QueryT", bound=Section)


class FilterQuery(Section):
    q: str = Field(default="", max_length=500)
    plant: str | None = None
    condition: list[Condition] = Field(default_factory=list)
    replayed: bool | None = None


class PageQuery(FilterQuery):
    offset: int = Field(default=0, ge=0, le=10**9)
    limit: int = Field(default=50, ge=0, le=1_000)


class _PeriodQuery(Section):
    period: str = Field(default="30d", max_length=30)
    limit: int = Field(default=50, ge=0, le=1_000)


class LossesQuery(_PeriodQuery):
    replayed: bool | None = None


class PlantQuery(_PeriodQuery):
    plant: str
    run: str | None = None
    columns: int = Field(default=366, ge=1, le=2_000)


class StreamQuery(Section):
    plant: str
    stream: str
    run: str = LIVE_RUN

    @property
    def key(self) -> StreamKey:
        return StreamKey(self.plant, self.stream, self.run)


class AlarmsQuery(StreamQuery):
    alarm: str | None = None


class DayQuery(StreamQuery):
    date: datetime.date | None = None
    at: float | None = None


class ChartQuery(AlarmsQuery):
    variable: list[str] = Field(default_factory=list, max_length=16)
    start: float | None = None
    end: float | None = None
    points: int = Field(default=1_000, ge=2, le=20_000)


def query_of(model: type[_QueryT], request: web.Request) -> _QueryT:
    fields = model.model_fields
    lists = {name for name, field in fields.items() if get_origin(field.annotation) is list}
    given = request.query
    return parsed(model, {key: given.getall(key) if key in lists else given[key] for key in given})
