"""Reads the points in a record: plain JSON, Telegraf's JSON, Influx line protocol or Avro.

A reader yields a `DataError` in place of a point that it cannot read, and goes on where it can.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import Any, TypeAlias
from uuid import UUID

from knm.errors import DataError
from knm_agents.feeds.nesting import (
    MAX_POINTS,
    NO_OBJECT,
    Flattener,
    LimitError,
    Mentions,
    Point,
    check_width,
)
from knm_schemas.codec import CONFLUENT_HEADER_BYTES, Codec, is_confluent

MAX_RECORD_BYTES = 4_000_000  # Kafka's own limit is on the compressed size
MAX_AVRO_BYTES = 1_000_000  # A byte of Avro can become an object.

Points: TypeAlias = Iterator[Point | DataError]

_JSON = json.JSONDecoder()
_FLAT_OBJECT = re.compile(rb"\{[^{[]{1,4000}")  # most records: too small for any limit
_BLANKS = re.compile(r"\s*")
_BARE_VALUE = re.compile(
    r'\s*+("?)([-+]?[0-9]*+\.?[0-9]*+(?<=[0-9])(e[-+]?[0-9]++)?|nan|null|unavailable|unknown)\1\s*+',
    re.IGNORECASE | re.ASCII,
)


def _documents(text: str) -> Iterator[Any]:
    """One or more JSON values, and a `DataError` for the rest if it is not JSON."""
    position = 0
    while (position := _BLANKS.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = _JSON.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            yield DataError(f"the record is not JSON ({cause})")
            return
        yield value


def read_json(text: str, mentions: Mentions) -> Points:
    if _BARE_VALUE.fullmatch(text):
        word = text.strip().strip('"')
        yield Point({"value": float(word) if word[-1].isdigit() else math.nan}, bare=True)
        return
    flattener = Flattener(mentions)
    for document in _documents(text):
        if not isinstance(document, dict | list):
            yield document if isinstance(document, DataError) else DataError(NO_OBJECT)
            continue
        try:
            yield from flattener.points(document)
        except LimitError:
            raise
        except DataError as error:
            yield error


def read_telegraf_json(text: str) -> Points:
    for document in _documents(text):
        for each in document if isinstance(document, list) else [document]:
            batch = each.get("metrics") if isinstance(each, dict) else None
            for metric in batch if isinstance(batch, list) else [each]:
                match metric:
                    case DataError():
                        yield metric
                    case {"fields": dict(fields), "timestamp": time}:
                        tags = metric["tags"] if isinstance(metric.get("tags"), dict) else {}
                        yield Point(fields, tags | {"_measurement": metric.get("name")}, time)
                    case _:
                        yield DataError("this is not Telegraf's JSON: it lacks fields or timestamp")


# Every repeat is possessive, so a line that does not match fails in one pass.
_KEY = r"(?:[^\\,= \n]|\\.)++"
_TAG_VALUE = r"(?:[^\\, \n]|\\.)++"
_FIELD_VALUE = r'"(?:[^\\"]|\\[\s\S])*+"|[^",\s]++'
_PAIR = rf"{_KEY}=(?:{_FIELD_VALUE})"
_LINE = re.compile(
    rf"(?P<measurement>{_TAG_VALUE})(?P<tags>(?:,{_KEY}={_TAG_VALUE})*+)"
    rf" ++(?P<fields>{_PAIR}(?:,{_PAIR})*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)"
)
_TAG = re.compile(rf",({_KEY})=({_TAG_VALUE})")
_FIELD = re.compile(rf"({_KEY})=({_FIELD_VALUE})")
_SKIPPED = re.compile(r"(?:\s++|#[^\n]*+)*+")
_ESCAPE = re.compile(r"\\([,= ])")
_STRING_ESCAPE = re.compile(r'\\([\\"])')
_FLAGS = {
    **dict.fromkeys(("t", "T", "true", "True", "TRUE"), True),
    **dict.fromkeys(("f", "F", "false", "False", "FALSE"), False),
}


def read_influx(text: str) -> Points:
    position = 0
    while (position := _SKIPPED.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line = _LINE.match(text, position)
        end = line.end() if line else text.find("\n", position) + 1 or len(text)
        point = _influx_point(line) if line else None
        shown = text[position : min(end, position + 80)].rstrip()
        yield point or DataError(f"this is not line protocol: {shown!r}")
        position = end


def _influx_point(line: re.Match[str]) -> Point | None:
    try:
        fields = {_plain(key): _influx_value(text) for key, text in _FIELD.findall(line["fields"])}
    except ValueError:
        return None
    tags = {_plain(key): _plain(value) for key, value in _TAG.findall(line["tags"])}
    tags["_measurement"] = _plain(line["measurement"])
    return Point(fields, tags, line["time"] and int(line["time"]))


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _influx_value(text: str) -> object:
    if text[0] == '"':
        return _STRING_ESCAPE.sub(r"\1", text[1:-1])
    if text in _FLAGS:
        return _FLAGS[text]
    return int(text[:-1]) if text[-1] in "iu" else float(text)


def _as_json(point: Point | DataError) -> Point | DataError:
    """Avro's logical types become what JSON would hold."""
    for fields in (point.fields, point.tags) if isinstance(point, Point) else ():
        for name, value in fields.items():
            if isinstance(value, Decimal):
                fields[name] = float(value)
            elif isinstance(value, date | UUID):
                fields[name] = str(value)
    return point


def read_points(
    value: bytes | None, feed_format: str, codec: Codec, mentions: Mentions
) -> Iterable[Point | DataError]:
    """Raises `LimitError`, and `BrokerError` if a schema registry is needed and out of reach."""
    if value and feed_format == "json" and _FLAT_OBJECT.fullmatch(value):
        with suppress(ValueError):  # The general reader names the cause.
            return [Point(_JSON.decode(value.decode()))]
    return _within_limits(value, feed_format, codec, mentions)


def _within_limits(
    value: bytes | None, feed_format: str, codec: Codec, mentions: Mentions
) -> Points:
    most = MAX_AVRO_BYTES if feed_format == "avro" else MAX_RECORD_BYTES
    if value and len(value) > most:
        raise LimitError(f"the record has {len(value):,} bytes uncompressed: the limit is {most:,}")
    try:
        for count, point in enumerate(_read(value, feed_format, codec, mentions)):
            if count == MAX_POINTS:
                raise LimitError(f"the record has more than {MAX_POINTS:,} rows: send smaller ones")
            if isinstance(point, Point):
                check_width(len(point.fields))
            yield point
    except UnicodeDecodeError:
        yield DataError("the record is not UTF-8 text")
    except LimitError:
        raise
    except DataError as error:
        yield error


def _read(value: bytes | None, feed_format: str, codec: Codec, mentions: Mentions) -> Points:
    if not value or value.isspace():
        raise DataError(f"the record is {'a tombstone' if value is None else 'empty'}")
    if feed_format == "avro":
        return map(_as_json, Flattener(mentions).points(codec.decode_foreign(value)))
    # Confluent's JSON Schema serializer puts its framing before plain JSON.
    framed = feed_format == "json" and is_confluent(value)
    text = value[CONFLUENT_HEADER_BYTES if framed else 0 :].decode("utf-8-sig")
    if feed_format == "json":
        return read_json(text, mentions)
    return read_influx(text) if feed_format == "influx" else read_telegraf_json(text)
