"""Reads the points in a record: plain JSON, Telegraf's JSON, Influx line protocol or Avro.

A reader yields a `DataError` in place of a point that it cannot read, and goes on where it can.
"""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, TypeAlias
from uuid import UUID

from knm.errors import DataError
from knm_schemas.codec import CONFLUENT_HEADER_BYTES, Codec, is_confluent

_DEEPEST = 8
_LONGEST_PATH = 1_000


@dataclass(slots=True)
class Point:
    """Fields that were measured together."""

    fields: dict[str, Any]
    tags: dict[str, Any] = field(default_factory=dict)
    time: Any = None  # as it was written


Points: TypeAlias = Iterator[Point | DataError]

_JSON = json.JSONDecoder()
_BLANKS = re.compile(r"\s*")


def _documents(text: str) -> Iterator[dict[str, Any] | DataError]:
    """The objects in one or more JSON values, each an object or an array of them."""
    position = 0
    while (position := _BLANKS.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = _JSON.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            yield DataError(f"the record is not JSON ({cause})")
            return
        for each in value if isinstance(value, list) else [value]:
            yield each if isinstance(each, dict) else DataError("a row is not a JSON object")


def read_json(text: str) -> Points:
    for document in _documents(text):
        yield document if isinstance(document, DataError) else Point(dict(_leaves(document)))


def _leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Nested values under dotted names: `ac.power`, `strings.0`."""
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        if not isinstance(each, dict | list):
            yield f"{path}{key}", each
        elif depth < _DEEPEST and len(inner := f"{path}{key}.") < _LONGEST_PATH:
            yield from _leaves(each, inner, depth + 1)


def read_telegraf_json(text: str) -> Points:
    for document in _documents(text):
        if isinstance(document, DataError):
            yield document
            continue
        batch = document.get("metrics")
        for metric in batch if isinstance(batch, list) else [document]:
            match metric:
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


def _avro_point(record: dict[str, Any]) -> Point:
    """Avro's logical types become what JSON would hold."""
    fields = dict(_leaves(record))
    for name, value in fields.items():
        if isinstance(value, Decimal):
            fields[name] = float(value)
        elif isinstance(value, date | UUID):
            fields[name] = str(value)
    return Point(fields)


_TEXT_READERS: dict[str, Callable[[str], Points]] = {
    "json": read_json,
    "telegraf-json": read_telegraf_json,
    "influx": read_influx,
}


def read_points(value: bytes | None, feed_format: str, codec: Codec) -> Points:
    """Raises `BrokerError` if the record needs a schema registry that is out of reach."""
    try:
        if not value or value.isspace():
            raise DataError(f"the record is {'a tombstone' if value is None else 'empty'}")
        if feed_format == "avro":
            yield _avro_point(codec.decode_foreign(value))
        else:
            # Confluent's JSON Schema serializer puts its framing before plain JSON.
            framed = feed_format == "json" and is_confluent(value)
            text = value[CONFLUENT_HEADER_BYTES if framed else 0 :].decode("utf-8-sig")
            yield from _TEXT_READERS[feed_format](text)
    except UnicodeDecodeError:
        yield DataError("the record is not UTF-8 text")
    except DataError as error:
        yield error
