"""The Avro schemas that ship in `avro/`, and their fingerprints.

To change a schema, copy it to `avro/NAME.N.avsc` first (N counts from 1). Messages that were
written with it are then still known by their fingerprint, and resolved to the current schema.
"""

import io
import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from knm.errors import DataError

SINGLE_OBJECT = b"\xc3\x01"
HEADER_BYTES = 10


@dataclass(frozen=True, slots=True, eq=False)
class Schema:
    """One version of one kind of message."""

    name: str  # sample, alarm, contribution, status, scores, day, rejected, state or baseline
    text: str
    parsed: Any
    header: bytes  # of Avro's single-object framing

    @classmethod
    def parse(cls, text: str) -> "Schema":
        try:
            document = json.loads(text)
            name = document["name"].rpartition(".")[2].lower()
            if document["type"] != "record":
                raise TypeError
            canonical = to_parsing_canonical_form(document)
            digest = fingerprint(canonical, "CRC-64-AVRO")
            parsed = fastavro.parse_schema(document)
        except Exception:  # fastavro's errors share no base
            raise DataError("the message's schema is not that of an Avro record") from None
        _check_bounded(json.loads(canonical), {})
        return cls(name, text, parsed, SINGLE_OBJECT + bytes.fromhex(digest))

    def write(self, record: dict[str, Any]) -> bytes:
        buffer = io.BytesIO()
        try:
            fastavro.schemaless_writer(buffer, self.parsed, record)
        except (ValueError, TypeError, OverflowError, AttributeError) as error:
            raise DataError(f"not a valid {self.name}: {str(error)[:200]}") from None
        return buffer.getvalue()

    def read(self, data: bytes, start: int = 0, writer: "Schema | None" = None) -> dict[str, Any]:
        """The record that starts at `start`.

        With `writer`, the schema that wrote it, a record in a union comes as (name, record), so
        that writing it again takes the same branch.
        """
        buffer = io.BytesIO(data)
        buffer.seek(start)
        try:
            record: Any = fastavro.schemaless_reader(
                buffer, (writer or self).parsed, self.parsed, return_record_name=bool(writer)
            )
        except Exception as error:  # as above
            cause = f"{type(error).__name__}: {error}"[:120]
            raise DataError(f"the bytes do not fit the {self.name} schema ({cause})") from None
        if extra := len(data) - buffer.tell():
            raise DataError(f"{extra:,} stray bytes follow the message")
        return dict(record)


def _check_bounded(schema: Any, takes_bytes: dict[str, bool | None]) -> bool:
    """Refuses a schema under which a few bytes could keep a decoder busy without end.

    Returns whether its values take any bytes. `takes_bytes` has None for a half-defined type.
    """
    if isinstance(schema, list):
        for branch in schema:
            _check_bounded(branch, takes_bytes)
        return True
    if isinstance(schema, str):
        if (takes := takes_bytes.get(schema, schema != "null")) is None:
            raise DataError(f"the message's schema is recursive, in {schema[:40]!r}")
        return takes
    takes = schema.get("size") != 0
    if schema["type"] == "record":
        takes_bytes[schema["name"]] = None
        parts = [_check_bounded(field["type"], takes_bytes) for field in schema["fields"]]
        takes = any(parts)
    elif schema["type"] == "map":
        _check_bounded(schema["values"], takes_bytes)
    elif schema["type"] == "array" and not _check_bounded(schema["items"], takes_bytes):
        raise DataError("the message's schema has an array of empty items")
    if "name" in schema:
        takes_bytes[schema["name"]] = takes
    return takes


@cache
def current(name: str) -> Schema:
    """The schema that this release writes."""
    return Schema.parse(files("knm_schemas").joinpath("avro", f"{name}.avsc").read_text("utf-8"))


@cache
def known() -> dict[bytes, Schema]:
    """Every version of every schema, by its single-object header."""
    entries = files("knm_schemas").joinpath("avro").iterdir()
    schemas = (Schema.parse(entry.read_text("utf-8")) for entry in entries)
    return {schema.header: schema for schema in schemas}


def upgraded(writer: Schema, data: bytes, start: int) -> tuple[bytes, int]:
    """The body that `writer` wrote from `start` on, as the current schema would write it."""
    reader = current(writer.name)
    if writer.header == reader.header:
        return data, start
    return reader.write(reader.read(data, start, writer)), 0
