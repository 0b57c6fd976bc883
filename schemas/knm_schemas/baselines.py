"""Saved baselines: an Avro container file with one `knm.Baseline` record."""

import io
import os
from pathlib import Path
from typing import IO, Any

import avro.schema
from avro.datafile import DataFileReader, DataFileWriter
from avro.io import BinaryEncoder, DatumReader, DatumWriter

from knm.arrays import Tree
from knm.errors import DataError
from knm_schemas import catalog
from knm_schemas.binary import Cursor, pack_long
from knm_schemas.errors import NewerFormatError
from knm_schemas.trees import pack_tree, read_tree

MAGIC = b"Obj\x01"  # how every Avro container begins
_MOST_HEADER_BYTES = 1 << 16  # knm's own has under 3,000


class _PackedRecordWriter(DatumWriter):
    """Takes a record as bytes: a general writer cannot tell a tree's lists from its mappings."""

    def write(self, datum: Any, encoder: BinaryEncoder) -> None:
        encoder.write(datum)


def write_baseline(path: Path, tree: Tree, version: int) -> None:
    """Replaces `path` in one step, so that a failure leaves an earlier baseline whole."""
    schema = avro.schema.parse(catalog.current("baseline").text)
    draft = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        try:
            with draft.open("wb") as file:
                container = DataFileWriter(file, _PackedRecordWriter(), schema)
                container.append(pack_long(version) + pack_tree(tree))
                container.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}") from None


def read_baseline(path: Path, newest_version: int) -> tuple[Tree, int]:
    """The saved tree and its format version, which is at most `newest_version`."""
    try:
        with path.open("rb") as file:
            cursor = Cursor(*_record(file))
        version = cursor.long()
        if version > newest_version:
            raise NewerFormatError
        return read_tree(cursor), version
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    except NewerFormatError:
        raise NewerFormatError(f"{path} was saved by a newer knm: upgrade knm") from None
    except Exception:  # avro lets many kinds of error through
        raise DataError(f"{path} is not a saved baseline, or is damaged") from None


def _record(file: IO[bytes]) -> tuple[bytes, int]:
    """The one record, and where it starts. A file of another kind is refused by its header."""
    head = io.BytesIO(file.read(_MOST_HEADER_BYTES))
    container = DataFileReader(head, DatumReader())
    writer = catalog.Schema.parse(container.schema)
    # Compression is refused unread: a small file could unpack to any size.
    if writer.name != "baseline" or container.codec != "null":
        raise DataError
    if writer.header not in catalog.known():
        raise NewerFormatError
    count, size = container.raw_decoder.read_long(), container.raw_decoder.read_long()
    block = head.read()
    block += file.read(max(0, size + len(container.sync_marker) - len(block)))
    if count != 1 or size < 0 or block[size:] != container.sync_marker or file.read(1):
        raise DataError
    return catalog.upgraded(writer, block[:size], 0)
