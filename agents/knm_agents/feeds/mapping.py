"""Turns a record of a user's topic into blocks. The same record always gives the same blocks."""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import groupby
from operator import attrgetter
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from knm.errors import DataError
from knm.messages import Block
from knm_agents.feeds.points import Point, read_points
from knm_agents.feeds.settings import PLACEHOLDER, FeedSettings
from knm_agents.feeds.times import parse_formatted_ns, parse_time_ns
from knm_schemas.codec import Codec
from knm_schemas.origins import Origin

_TIME_FIELDS = ("time", "timestamp", "ts", "datetime", "date_time", "@timestamp", "_time")
_BLOCK_ROWS = 256  # so many fit one message, even with the most variables


@dataclass(slots=True)
class Mapped:
    """The blocks that a record was converted to."""

    blocks: list[Block] = field(default_factory=list)
    problem: str | None = None  # of the first point that was unusable; the others are kept


@dataclass(slots=True)
class _Row:
    feed: "_Feed"
    plant: str
    stream: str
    names: tuple[str, ...]
    time_ns: int
    values: list[float]


class TopicMapper:
    """Applies all the feeds of one topic."""

    def __init__(self, feeds: Sequence[FeedSettings], codec: Codec) -> None:
        self._format, self._codec = feeds[0].format, codec
        self._feeds = [_Feed(feed) for feed in feeds]

    def map(self, origin: Origin, key: bytes | None, value: bytes | None) -> Mapped:
        envelope = {
            "_topic": origin.topic,
            "_key": key.decode(errors="replace") if key else None,
            "_timestamp": origin.timestamp_ms,
        }
        mapped, rows = Mapped(), []
        for point in read_points(value, self._format, self._codec):
            if isinstance(point, DataError):
                mapped.problem = mapped.problem or str(point)
                continue
            for feed in self._feeds:
                try:
                    if row := feed.row(point, envelope):
                        rows.append(row)
                except DataError as error:
                    mapped.problem = mapped.problem or str(error)
        for (feed, *_), alike in groupby(rows, attrgetter("feed", "plant", "stream", "names")):
            mapped.blocks += feed.blocks(list(alike))
        return mapped


class _Feed:
    def __init__(self, settings: FeedSettings) -> None:
        self._settings = settings
        self._zone = ZoneInfo(settings.timezone)
        templates = f"{settings.plant} {settings.stream} {settings.variable_name}"
        self._labels = {*PLACEHOLDER.findall(templates), *settings.where}  # never variables

    def row(self, point: Point, envelope: dict[str, Any]) -> _Row | None:
        """None if the point is not for this feed."""
        settings = self._settings
        labels = ChainMap(point.tags, point.fields, envelope)
        for name, pattern in settings.where.items():
            if (label := _label(labels.get(name))) is None or not fnmatchcase(label, pattern):
                return None
        time_field = self._time_field(point)
        numbers = self._numbers(point, time_field)
        if not numbers:
            # Another part of the row will have them, or a sleeping device has sent nulls.
            if settings.may_be_partial or (
                not settings.variables and None in point.fields.values()
            ):
                return None
            wanted = ", ".join((settings.variables or {}).values())[:200]
            raise DataError(
                f"the row has none of the fields {wanted}"
                if wanted
                else "the row holds no number; name numbers sent as text under variables"
            )
        names = tuple(numbers)
        if settings.variable_name != "{_field}":
            template = settings.variable_name
            names = tuple(_fill(template, labels.new_child({"_field": name})) for name in names)
        return _Row(
            self,
            _fill(settings.plant, labels),
            _fill(settings.stream, labels),
            names,
            self._time_ns(point, time_field, envelope["_timestamp"] * 1_000_000),
            list(numbers.values()),
        )

    def blocks(self, rows: list[_Row]) -> list[Block]:
        """`rows` share a stream and variables."""
        # The parts of a row are joined only where one block ends and the next begins.
        size = 1 if self._settings.may_be_partial else _BLOCK_ROWS
        return [
            Block(
                plant=rows[0].plant,
                stream=rows[0].stream,
                names=rows[0].names,
                times_ns=np.array([row.time_ns for row in rows[start : start + size]], np.int64),
                values=np.array([row.values for row in rows[start : start + size]]),
                context=self._settings.context,
                partial=self._settings.may_be_partial,
            )
            for start in range(0, len(rows), size)
        ]

    def _time_field(self, point: Point) -> str | None:
        if not self._settings.has_plain_rows or self._settings.time:
            return self._settings.time
        spelled = {name.lower(): name for name in point.fields}
        return next((spelled[name] for name in _TIME_FIELDS if name in spelled), None)

    def _time_ns(self, point: Point, time_field: str | None, sent_ns: int) -> int:
        written = point.time if time_field is None else point.fields.get(time_field)
        if isinstance(written, str) and self._settings.time_format:
            return parse_formatted_ns(written, self._settings.time_format, self._zone, sent_ns)
        if written is not None:
            return parse_time_ns(written, self._settings.time_unit, self._zone, sent_ns)
        if time_field == "_timestamp" or self._settings.format == "influx":
            return parse_time_ns(sent_ns, "ns", self._zone, sent_ns)
        raise DataError(
            f"the row has no time in {time_field!r}"
            if time_field
            else 'the row has no time: name its field with time, or set time = "_timestamp"'
        )

    def _numbers(self, point: Point, time_field: str | None) -> dict[str, float]:
        if (chosen := self._settings.variables) is not None:
            present = {name: source for name, source in chosen.items() if source in point.fields}
            return {name: _number(point.fields[source]) for name, source in present.items()}
        return {
            name: _number(value)
            for name, value in point.fields.items()
            if type(value) in (float, int) and name != time_field and name not in self._labels
        }


def _number(value: Any) -> float:
    """Anything else in a variable's field, such as null or "n/a", is a missing value."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _label(value: object) -> str | None:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():  # Telegraf turns 7 into 7.0
        return str(int(value))
    return str(value) if isinstance(value, str | int | float) and value != "" else None


def _fill(template: str, labels: Mapping[str, Any]) -> str:
    parts = PLACEHOLDER.split(template)
    for index in range(1, len(parts), 2):
        if (label := _label(labels.get(parts[index]))) is None:
            raise DataError(
                f"the row has no {parts[index]!r}, which {template!r} needs; "
                "if it is not meant for knm, leave it out with where"
            )
        parts[index] = label
    return "".join(parts)
