"""JSON Lines, and JSON files that hold one list of rows."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from knm.errors import DataError
from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.formats.text import REMARKS, TextFile
from knm_replay.files.options import NotARecordingError
from knm_replay.files.parsing.cells import MAX_COLUMNS, Batch, in_batches, typed_number
from knm_replay.files.parsing.names import tidy

Key = tuple[str, ...]

_START = re.compile(rb'\{\s*"|\[\s*([{\[\]]|[-\d][^\n]*\]\s*\n\[)')
_TRAILING_COMMA = re.compile(r",\s*(?=[}\]])|,\s*$")
_MAX_DOCUMENT_BYTES = 64 << 20
# Numbers stay text, so that times in nanoseconds keep every digit.
_DECODER = json.JSONDecoder(parse_float=typed_number, parse_int=str, parse_constant=str)


def _read(file: InputFile) -> Grid:
    document, notes = _document(file.text), dict[str, str]()

    def records() -> Iterator[dict[Key, str]]:
        rows = _lines(file.text, notes) if document is None else document
        return (dict(_leaves(row, ())) for row in rows)

    keys: dict[Key, str] = {}
    for record in records():  # a variable may first appear on any line
        keys |= record
        if len(keys) > MAX_COLUMNS:
            raise DataError(f"its rows have more than {MAX_COLUMNS:,} different keys")
    if not keys:
        raise NotARecordingError("it has no rows")

    def batches() -> Iterator[Batch]:
        return in_batches(([each.get(key, "") for key in keys] for each in records()), len(keys))

    leaves = Counter(key[-1] for key in keys)
    names = [tidy(key[-1] if leaves[key[-1]] == 1 else ".".join(key)) for key in keys]
    choices = {"format": "JSON Lines" if document is None else "JSON"}
    return Grid(names, batches, choices=choices, notes=notes)


def _decoded(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return _DECODER.decode(text)
    with suppress(ValueError, RecursionError):
        return _DECODER.decode(_TRAILING_COMMA.sub("", text))
    return None


def _document(text: TextFile) -> list[Any] | None:
    """The rows of a file that is one JSON value, or None if it has a row on each line."""
    data = b""
    for chunk in text.chunks():
        data += REMARKS.sub(b"", chunk)
        lines = data.lstrip().split(b"\n", 3)[:3]
        if sum(line.startswith((b"{", b"[")) and line.rstrip()[-1:] in b"}]" for line in lines) > 1:
            return None
        if len(data) > _MAX_DOCUMENT_BYTES:
            raise DataError(
                f"a JSON file may have {_MAX_DOCUMENT_BYTES >> 20} MB; write it as JSON Lines"
            )
    value = _decoded(data.decode())
    if value is None:
        if isinstance(_decoded(data.decode().lstrip().partition("\n")[0]), dict):
            return None
        raise NotARecordingError("it is not valid JSON or JSON Lines")
    return _rows_in(value) or [value]


def _rows_in(value: Any, depth: int = 0) -> list[Any]:
    """The longest list of rows in a document, or the rows of its lists of equal length."""
    if not isinstance(value, dict) or depth > 4:
        return (
            value if isinstance(value, list) and value and isinstance(value[0], dict | list) else []
        )
    if rows := _data_frame_rows(value):
        return rows
    nested = max((_rows_in(each, depth + 1) for each in value.values()), key=len, default=[])
    lists = {name: each for name, each in value.items() if isinstance(each, list)}
    longest = max(map(len, lists.values()), default=0)
    if len(nested) >= longest:
        return nested
    columns = {name: each for name, each in lists.items() if len(each) == longest}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _data_frame_rows(table: dict[str, Any]) -> list[Any]:
    """The rows of a table that has its names apart, or its cells keyed by row and by column."""
    names, rows = table.get("columns"), table.get("data", table.get("values"))
    if isinstance(names, list) and isinstance(rows, list):
        index = table.get("index")
        labels = index if isinstance(index, list) and len(index) == len(rows) else None
        return [
            ({"": labels[at]} if labels else {}) | dict(zip(map(str, names), row, strict=False))
            for at, row in enumerate(rows)
            if isinstance(row, list)
        ]
    if not table or not all(isinstance(each, dict) and each for each in table.values()):
        return []
    inner = dict.fromkeys(key for each in table.values() for key in each)
    if all(key[:1].isdigit() for key in inner):
        return [{"": key} | {name: each.get(key) for name, each in table.items()} for key in inner]
    if all(key[:1].isdigit() for key in table):
        return [{"": key} | each for key, each in table.items()]
    return []


def _lines(text: TextFile, notes: dict[str, str]) -> Iterator[Any]:
    number = good = bad = first_bad = 0
    for chunk in text.chunks():
        for line in chunk.decode().removesuffix("\n").split("\n"):
            number += 1
            if not line or line.isspace():
                continue
            if isinstance(row := _decoded(line), dict | list):
                good += 1
                yield row
            elif not line.startswith(("//", "```")):
                bad, first_bad = bad + 1, first_bad or number
    problem = f"{bad:,} of its lines are not JSON objects, the first being line {first_bad:,}"
    if bad > max(3, good // 20):
        raise DataError(f"{problem}; JSON Lines has one whole object on each line")
    if bad:
        notes["damaged"] = f"{problem}; they were left out"


def _leaves(value: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(value, list):
        stem = key[-1] + "_" if key else "x"
        value, key = {f"{stem}{at}": each for at, each in enumerate(value, 1)}, key[:-1]
    for name, each in value.items():
        if not isinstance(each, dict | list):
            yield (*key, name), "" if each is None else str(each)
        elif len(key) < 8 and (key or isinstance(each, dict) or name[:1] != "x"):
            yield from _leaves(each, (*key, name))


FORMAT = Format(lambda file: _START.match(file.text.head), _read, (".json", ".jsonl", ".ndjson"))
