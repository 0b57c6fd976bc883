"""A backup: an Avro container of parts, each of which holds one Kafka record's value."""

import contextlib
import itertools
import json
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import fastavro

from knm.errors import DataError, KnmError

_VERSION = 1
_HEADER = "knm.backup"
_SCHEMA = {
    "type": "record",
    "name": "knm.BackupPart",
    "fields": [
        {"name": "kind", "type": "string"},
        {"name": "partition", "type": "int"},
        {"name": "plant", "type": "string"},
        {"name": "run", "type": "string"},
        {"name": "stream", "type": ["null", "string"]},
        {"name": "slot", "type": "int"},
        {"name": "value", "type": "bytes"},
        {"name": "crc", "type": "long"},
    ],
}


class Part(NamedTuple):
    """A partition's head comes before its plants, and a plant's snapshots before its head."""

    kind: Literal["partition", "snapshot", "plant", "sample", "event", "end"]
    value: bytes
    partition: int = 0
    plant: str = ""
    run: str = ""
    stream: str | None = None
    slot: int = 0


def write_backup(path: Path, source: dict[str, Any], parts: Iterable[Part]) -> None:
    """Replaces `path` in one step, so that a failure leaves an earlier backup whole."""

    def rows() -> Iterator[dict[str, Any]]:
        for part in itertools.chain(parts, [Part("end", b"")]):
            yield part._asdict() | {"crc": _crc(part)}

    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    header = {_HEADER: json.dumps(source | {"version": _VERSION})}
    try:
        with draft.open("wb") as file:
            fastavro.writer(file, _SCHEMA, rows(), metadata=header)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read_source(path: Path) -> dict[str, Any]:
    """What the backup was made from."""
    with _opened(path) as reader:
        source: dict[str, Any] = json.loads(reader.metadata[_HEADER])
        return source


def read_parts(path: Path) -> Iterator[Part]:
    """Raises `DataError` at the first damage, and if the file is cut short."""
    with _opened(path) as reader:
        for row in reader:
            crc, part = row.pop("crc"), Part(**row)
            if crc != _crc(part):
                break
            if part.kind == "end":
                return
            yield part
        raise ValueError


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            reader = fastavro.reader(file)
            if json.loads(reader.metadata[_HEADER])["version"] > _VERSION:
                raise DataError(f"{path} was written by a newer knm: upgrade this one")
            if reader.codec != "null":  # a small file could unpack to any size
                raise ValueError
            yield reader
    except KnmError:
        raise
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    except Exception:  # fastavro has no error of its own for bad bytes
        raise DataError(f"{path} is not a backup from `knm backup`, or is damaged") from None


def _crc(part: Part) -> int:
    return zlib.crc32(part.value, zlib.crc32(json.dumps([part.kind, *part[2:]]).encode()))
