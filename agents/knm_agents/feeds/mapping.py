"""Turns a record of a user's topic into blocks. The same record always gives the same blocks."""

import math
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import groupby
from operator import attrgetter
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from knm.config.bounds import MAX_NAME_LENGTH, MAX_VARIABLES
from knm.errors import DataError
from knm.ingest.sunspec import are_raw, is_scale_factor, scale_factors, scaled
from knm.messages import Block
from knm_agents.feeds.labels import LabelPattern, Template, as_label
from knm_agents.feeds.nesting import TIME_FIELDS, LimitError, Mentions, Point
from knm_agents.feeds.points import read_points
from knm_agents.feeds.settings import FeedSettings
from knm_agents.feeds.times import parse_formatted_ns, parse_time_ns
from knm_schemas.codec import Codec
from knm_schemas.origins import Origin

_TIME_FIELDS = (*TIME_FIELDS, "last_updated")  # the last is Home Assistant's
_BLOCK_KEY = attrgetter("feed", "plant", "stream", "names", "partial")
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
    partial: bool


class TopicMapper:
    """Applies all the feeds of one topic."""

    def __init__(self, feeds: Sequence[FeedSettings], codec: Codec) -> None:
        self._format, self._codec = feeds[0].format, codec
        self._feeds = [_Feed(feed) for feed in feeds]
        names = (n for f in feeds for n in (*f.label_names, *(f.variables or {}).values(), f.time))
        times = (time for feed in feeds if feed.time for time in (feed.time, feed.time.lower()))
        self._mentions = Mentions(frozenset(filter(None, names)), frozenset((*TIME_FIELDS, *times)))

    def map(self, origin: Origin, key: bytes | None, value: bytes | None) -> Mapped:
        envelope = {
            "_topic": origin.topic,
            "_key": key.decode(errors="replace") if key else None,
            "_timestamp": origin.timestamp_ms,
        }
        mapped, rows = Mapped(), []
        try:
            for point in read_points(value, self._format, self._codec, self._mentions):
                if isinstance(point, DataError):
                    mapped.problem = mapped.problem or str(point)
                    continue
                for feed in self._feeds:
                    try:
                        if row := feed.row(point, envelope):
                            rows.append(row)
                    except DataError as error:
                        mapped.problem = mapped.problem or str(error)
        except LimitError as error:
            return Mapped(problem=str(error))
        runs = [rows] if len(rows) == 1 else (list(run) for _, run in groupby(rows, _BLOCK_KEY))
        for run in runs:
            mapped.blocks += run[0].feed.blocks(run)
        return mapped


class _Feed:
    def __init__(self, settings: FeedSettings) -> None:
        self._settings = settings
        self._zone = ZoneInfo(settings.timezone)
        self._labels, self._has_plain_rows = settings.label_names, settings.has_plain_rows
        self._plant, self._stream = Template(settings.plant), Template(settings.stream)
        self._variable, self._partial = Template(settings.variable_name), settings.may_be_partial
        self._patterns = {name: LabelPattern(text) for name, text in settings.extract.items()}

    def row(self, point: Point, envelope: dict[str, Any]) -> _Row | None:
        """None if the point is not for this feed."""
        settings = self._settings
        labels = {**envelope, **point.fields, **point.tags}
        for name, extractor in self._patterns.items():
            if (parts := extractor.parts(labels.get(name))) is None:
                return None
            labels |= parts
        for name, pattern in settings.where.items():
            if (label := as_label(labels.get(name))) is None or not fnmatchcase(label, pattern):
                return None
        time_field = self._time_field(point)
        numbers = self._numbers(point, time_field)
        partial = self._partial or point.partial
        if not numbers:
            # Another part of the row will have them, or a sleeping device has sent nulls.
            if partial or (not settings.variables and None in point.fields.values()):
                return None
            wanted = ", ".join((settings.variables or {}).values())[:200]
            raise DataError(
                f"the row has none of the fields {wanted}"
                if wanted
                else "the row holds no number; name numbers sent as text under variables"
            )
        if len(numbers) > MAX_VARIABLES:
            raise DataError(
                f"the row has {len(numbers):,} numbers, and a stream may have {MAX_VARIABLES}: "
                "choose some under variables"
            )
        names = tuple(numbers)
        if settings.variable_name != "{_field}":
            names = tuple(self._variable.fill(ChainMap({"_field": n}, labels)) for n in names)
        plant, stream = self._plant.fill(labels), self._stream.fill(labels)
        if len(longest := max(plant, stream, *names, key=len)) > MAX_NAME_LENGTH:
            raise DataError(
                f"the name {longest[:30]!r}... is too long: the limit is {MAX_NAME_LENGTH}"
            )
        time_ns = self._time_ns(point, time_field, envelope["_timestamp"] * 1_000_000)
        return _Row(self, plant, stream, names, time_ns, list(numbers.values()), partial)

    def blocks(self, rows: list[_Row]) -> list[Block]:
        """`rows` share a stream and variables."""
        # The parts of a row are joined only where one block ends and the next begins.
        size = 1 if rows[0].partial else _BLOCK_ROWS
        if len(rows) > size:
            return [self._block(rows[start : start + size]) for start in range(0, len(rows), size)]
        return [self._block(rows)]

    def _block(self, rows: list[_Row]) -> Block:
        first = rows[0]
        return Block(
            plant=first.plant,
            stream=first.stream,
            names=first.names,
            times_ns=np.array([row.time_ns for row in rows], np.int64),
            values=np.array([row.values for row in rows]),
            context=self._settings.context,
            partial=first.partial,
        )

    def _time_field(self, point: Point) -> str | None:
        if not self._has_plain_rows or self._settings.time:
            return self._settings.time
        if "time" in point.fields:
            return "time"
        for fields in (point.fields, point.tags):
            spelled = {name.lower(): name for name in fields}
            if found := next((spelled[name] for name in _TIME_FIELDS if name in spelled), None):
                return found
        return "_timestamp" if point.bare else None

    def _time_ns(self, point: Point, time_field: str | None, sent_ns: int) -> int:
        written = point.time
        if time_field is not None:
            written = point.fields.get(time_field, point.tags.get(time_field))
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
        fields = point.fields
        factors = scale_factors(tuple(fields)) if self._settings.scale_factors else {}
        if factors:
            fields = fields | _with_factors_applied(fields, factors)
        if (chosen := self._settings.variables) is not None:
            if self._has_plain_rows and point.tags:  # the fields around a list of readings
                fields = point.tags | fields
            present = {name: source for name, source in chosen.items() if source in fields}
            return {name: _number(fields[source]) for name, source in present.items()}
        others = {time_field, *self._labels}
        if self._has_plain_rows and point.tags:  # `readings.at` is the field `at` too
            others |= {name.rpartition(".")[2] for name in others if name in point.tags}
        return {
            name: _number(value)
            for name, value in fields.items()
            if type(value) in (float, int)
            and name not in others
            and not (factors and is_scale_factor(name))
        }


def _with_factors_applied(fields: dict[str, Any], factors: dict[str, str]) -> dict[str, float]:
    names = [name for name in factors if not math.isnan(_number(fields[name]))]
    registers = np.array([_number(fields[name]) for name in names])
    powers = np.array([_number(fields[factors[name]]) for name in names])
    values = scaled(registers, powers) if are_raw(registers) else registers
    return dict(zip(names, values.tolist(), strict=True))


def _number(value: Any) -> float:
    """Anything else in a variable's field, such as null or "n/a", is a missing value."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
