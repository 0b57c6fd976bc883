"""Events as Avro records, and as JSON for consumers without Avro."""

import json
import math
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from knm.errors import DataError
from knm.events import Alarm, Contribution, Day, Event, Scores, Share, Status, VariableRange
from knm_schemas import catalog
from knm_schemas.binary import pack_double, pack_flag, pack_long, pack_names, pack_text

EVENT_TYPES = ("alarm", "contribution", "status", "scores", "day")

_COLUMNS = {"rows": "<i8", "times": "<f8", "norms": "<f8", "ratios": "<f8"}
_MOST_NUMBERS = 24_000  # of up to 25 bytes each as JSON
_PRECISIONS = {"float64": "<f8", "float32": "<f4"}
_FIELDS = {
    kind: [field.name for field in fields(kind)]
    for kind in (Alarm, Contribution, Status, Scores, Day, Share, VariableRange)
}


def pieces(event: Event) -> list[Event]:
    """`event`, or its scores cut into pieces that each fit a message in any format."""
    if not isinstance(event, Scores):
        return [event]
    step = _MOST_NUMBERS // (len(_COLUMNS) + len(event.names))
    if len(event.rows) <= step:
        return [event]
    cut: list[Event] = []
    for start in range(0, len(event.rows), step):
        part = {name: getattr(event, name)[start : start + step] for name in (*_COLUMNS, "values")}
        cut.append(replace(event, row=int(part["rows"][-1]), time=float(part["times"][-1]), **part))
    return cut


def _plain(instance: Event | Share | VariableRange) -> dict[str, Any]:
    return {name: getattr(instance, name) for name in _FIELDS[type(instance)]}


def pack_event(event: Event) -> bytes:
    """The Avro body. That of scores is written by hand, since nearly every block gives some."""
    if not isinstance(event, Scores):
        return catalog.current(event.type).write(_to_record(event))
    is_single = event.values.dtype == np.float32
    return b"".join(
        [
            _pack_stream(event.plant, event.stream, event.run, event.replayed),
            pack_double(event.time),
            pack_long(event.row),
            _pack_numbers(event.rows, "<i8"),
            _pack_numbers(event.times, "<f8"),
            _pack_numbers(event.norms, "<f8"),
            pack_double(event.lower),
            pack_double(event.upper),
            _pack_numbers(event.ratios, "<f8"),
            pack_names(tuple(event.names)),
            pack_long(is_single),
            _pack_numbers(event.values, "<f4" if is_single else "<f8"),
        ]
    )


@lru_cache(maxsize=16_384)
def _pack_stream(plant: str, stream: str, run: str, replayed: bool) -> bytes:
    return pack_text(plant) + pack_text(stream) + pack_text(run) + pack_flag(replayed)


def _pack_numbers(numbers: ArrayLike, dtype: str) -> bytes:
    packed = np.asarray(numbers, dtype).tobytes()
    return pack_long(len(packed)) + packed


def _to_record(event: Alarm | Contribution | Status | Day) -> dict[str, Any]:
    record = _plain(event)
    for name in ("variables", "features"):
        if name in record:
            record[name] = [_plain(each) for each in record[name]]
    return record


def _packed(scores: dict[str, Any]) -> dict[str, Any]:
    dtypes = _COLUMNS | {"values": _PRECISIONS[scores["precision"]]}
    return scores | {name: np.asarray(scores[name], dtypes[name]).tobytes() for name in dtypes}


def from_record(event_type: str, record: dict[str, Any]) -> Event:
    if event_type == "alarm":
        return Alarm(**record)
    if event_type == "day":
        return Day(**record)
    if event_type == "status":
        ranges = [VariableRange(**each) for each in record.pop("variables")]
        return Status(**record, variables=ranges)
    if event_type == "contribution":
        for name in ("variables", "features"):
            record[name] = [Share(**each) for each in record[name]]
        return Contribution(**record)
    dtypes = _COLUMNS | {"values": _PRECISIONS[record.pop("precision")]}
    windows, names = len(record["rows"]) // 8, tuple(record.pop("names"))
    for name, dtype in dtypes.items():
        shape = (windows, len(names)) if name == "values" else (windows,)
        if len(record[name]) != math.prod(shape) * np.dtype(dtype).itemsize:
            raise DataError(f"the scores' {name} do not fit their {windows:,} windows")
        record[name] = np.frombuffer(record[name], dtype).reshape(shape)
    return Scores(**record, names=names)


def to_json(event: Event) -> bytes:
    """Strict JSON: a number that is not finite becomes null."""
    if isinstance(event, Scores):
        record = _plain(event) | {"precision": event.values.dtype.name}
    else:
        record = _to_record(event)
    document = _finite({"type": event.type} | record)
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode()


def _finite(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _finite(value.tolist())
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def from_json(data: bytes) -> Event:
    """Checks the types by passing the event through its Avro schema."""
    try:
        document = json.loads(data)
        event_type = document["type"]
        if event_type not in EVENT_TYPES:
            raise ValueError("its type is unknown")
        schema = catalog.current(event_type)
        record = _with_nan(_packed(document) if event_type == "scores" else document, schema.parsed)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise DataError(f"the JSON is not a knm event ({str(error)[:120]})") from None
    return from_record(event_type, schema.read(schema.write(record)))


def _with_nan(value: Any, schema: Any) -> Any:
    """Turns null back into NaN where the schema demands a number."""
    if schema == "double" and value is None:
        return math.nan
    kind = schema["type"] if isinstance(schema, dict) else None
    if kind == "record" and isinstance(value, dict):
        types = {field["name"]: field["type"] for field in schema["fields"]}
        return {name: _with_nan(value[name], types[name]) for name in types if name in value}
    if kind == "map" and isinstance(value, dict):
        return {name: _with_nan(each, schema["values"]) for name, each in value.items()}
    if kind == "array" and isinstance(value, list):
        return [_with_nan(each, schema["items"]) for each in value]
    return value
