"""Turns a nested document into points: dotted names, lists of named values, lists of readings."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from knm.errors import DataError

TIME_FIELDS = ("time", "timestamp", "ts", "datetime", "date_time", "@timestamp", "_time")
NO_OBJECT = "a row is not a JSON object"
MAX_POINTS = 50_000  # in a record
MAX_FIELDS = 10_000  # in a point
MAX_VALUES = 300_000  # in a record; a long name counts as several
_NAME_KEYS = ("name", "metric", "tag", "key", "variable", "field", "sensor", "id", "Name", "Id")
_VALUE_KEYS = ("value", "val", "Value")
# A list under one of these keys adds nothing to the names of its values.
_PLAIN_LISTS = re.compile(r"(?i)(metric|value|reading|measurement|field|tag|point|item)s|data")
# A row may carry such a list beside its own values. It holds no readings.
_REMARKS = re.compile(r"(?i)(alarm|alert|event|error|fault|warning|log|message)s?\.$")
_ITEMS_EXAMINED = 8
_CONTAINERS = (dict, list)
_DEEPEST = 8
_LONGEST_PATH = 1_000
_CHARACTERS_A_VALUE = 64
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class LimitError(DataError):
    """The whole record is refused."""


@dataclass(slots=True)
class Point:
    """Fields that were measured together."""

    fields: dict[str, Any]
    tags: dict[str, Any] = field(default_factory=dict)
    time: Any = None  # as it was written
    partial: bool = False  # other points of the record may belong to the same row
    bare: bool = False  # the record was one number, so it has the record's time


@dataclass(frozen=True, slots=True)
class Mentions:
    """What a topic's feeds say about the fields. A list that they refer into keeps its shape."""

    names: frozenset[str] = frozenset()
    times: frozenset[str] = frozenset(TIME_FIELDS)

    def has_position_in(self, path: str) -> bool:
        return any(n.startswith(path) and n[len(path) :][:1].isdigit() for n in self.names)

    def time_key(self, item: dict[str, Any], path: str = "") -> str | None:
        times = self.times
        return next((key for key in item if key.lower() in times or path + key in times), None)


class Flattener:
    """Reads the documents of one record, and stops when it has built more than a record may."""

    def __init__(self, mentions: Mentions) -> None:
        self._mentions = mentions
        self._values = 0

    def points(self, document: dict[str, Any] | list[Any]) -> Iterator[Point | DataError]:
        if isinstance(document, list):
            keys = self._keys_of_named_values(document)
            keys = keys if keys and len(set(_names(document, keys))) > 1 else None
            if keys and not any(self._mentions.time_key(each) for each in document):
                yield Point(self._named_values(document, keys, ""))
            else:
                yield from self._items(document, "", {}, keys)
            return
        fields: dict[str, Any] = {}
        lists: list[tuple[str, list[Any]]] = []
        self._add(document, "", 0, fields, lists)
        if not lists:
            yield Point(fields)
        for path, items in lists:
            yield from self._items(items, path, fields, self._keys_of_named_values(items))

    def _items(
        self, items: list[Any], path: str, outer: dict[str, Any], keys: tuple[str, str] | None
    ) -> Iterator[Point | DataError]:
        """A point for each item. What stands outside the list only labels them."""
        for item in items:
            if not isinstance(item, dict):
                yield DataError(NO_OBJECT)
            elif not path and not keys:
                yield from self.points(item)
            else:
                fields: dict[str, Any] = {}
                self._add(item, "", 0, fields, None)
                tags = outer | fields | {path + name: each for name, each in fields.items()}
                self._count(len(tags) + len(fields) * len(path) // _CHARACTERS_A_VALUE)
                if keys:
                    yield Point(self._named_values([item], keys, path), tags, partial=True)
                else:
                    yield Point(fields, tags)

    def _add(
        self,
        value: dict[str, Any] | list[Any],
        path: str,
        depth: int,
        fields: dict[str, Any],
        lists: list[tuple[str, list[Any]]] | None,
    ) -> None:
        """Nested values go into `fields`, and lists whose items have times into `lists`."""
        if isinstance(value, list) and value and not self._mentions.has_position_in(path):
            keys, first = self._keys_of_named_values(value), value[0]
            timed = isinstance(first, dict) and self._mentions.time_key(first, path)
            names = _names(value, keys) if keys else []
            distinct = keys and len(set(names)) == len(names)
            if timed and lists is not None and not (distinct and _one_moment(value, timed)):
                if not _REMARKS.search(path):
                    lists.append((path, value))
                return
            if keys and distinct:
                fields |= self._named_values(value, keys, path)
                if timed and not self._mentions.time_key(fields):
                    fields[timed] = first[timed]
                return
            if keys or _is_timed_array(first):
                raise DataError(
                    f"the list {path[:-1][:60]!r} holds several readings, but not as objects "
                    'with a time, such as {"time": ..., "power": ...}'
                )
        check_width(len(fields) + len(value))
        self._count(len(value) * (1 + len(path) // _CHARACTERS_A_VALUE))
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            if not isinstance(each, _CONTAINERS):
                fields[f"{path}{key}"] = each
            elif depth < _DEEPEST and len(inner := f"{path}{key}.") < _LONGEST_PATH:
                self._add(each, inner, depth + 1, fields, lists)
        if not depth and isinstance(value, dict) and isinstance(value.get("metrics"), list):
            fields.pop("seq", None)  # Sparkplug numbers its messages.

    def _keys_of_named_values(self, items: list[Any]) -> tuple[str, str] | None:
        """The keys of the name and the value, if the items are like `{"name": "W", "value": 1}`."""
        if not items or not all(isinstance(each, dict) for each in items):
            return None
        # One item that lacks its name or value must not turn the others' names into positions.
        some = items[:_ITEMS_EXAMINED]
        name = next((k for k in _NAME_KEYS if any(isinstance(e.get(k), str) for e in some)), None)
        value = next((key for key in _VALUE_KEYS if any(key in each for each in some)), None)
        if name is None or value is None or not self._mentions.names.isdisjoint((name, value)):
            return None
        return name, value

    def _named_values(
        self, items: list[dict[str, Any]], keys: tuple[str, str], path: str
    ) -> dict[str, Any]:
        check_width(len(items))
        self._count(len(items) * (1 + len(path) // _CHARACTERS_A_VALUE))
        outer, dot, own = path[:-1].rpartition(".")
        prefix = outer + dot if _PLAIN_LISTS.fullmatch(own) else path
        named = ((_name(each, keys), each.get(keys[1])) for each in items)
        return {prefix + name: _number_if_any(value) for name, value in named if name}

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise LimitError(f"the record has more than {MAX_VALUES:,} values: send smaller ones")


def check_width(fields: int) -> None:
    if fields > MAX_FIELDS:
        raise LimitError(f"a row has {fields:,} fields or more: the limit is {MAX_FIELDS:,}")


def _name(item: dict[str, Any], keys: tuple[str, str]) -> str:
    return name.strip() if isinstance(name := item.get(keys[0]), str) else ""


def _names(items: list[dict[str, Any]], keys: tuple[str, str]) -> list[str]:
    return [name for each in items if (name := _name(each, keys))]


def _number_if_any(value: object) -> object:
    """A list that holds values of any type often has them all as text."""
    with suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value


def _one_moment(items: list[dict[str, Any]], key: str) -> bool:
    return all(each.get(key) == items[0][key] for each in items)


def _is_timed_array(item: object) -> bool:
    """Whether this is like `[1717243200, 41.5]`."""
    if not isinstance(item, list) or len(item) < 2:
        return False
    first = item[0]
    return (
        bool(_DATE.match(first)) if isinstance(first, str) else type(first) is int and first > 1e9
    )
