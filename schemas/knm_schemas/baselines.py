"""Saved baselines: an Avro container file with one `knm.Baseline` record."""

import io
import os
from pathlib import Path

import fastavro

from knm.arrays import Tree
from knm.errors import DataError
from knm_schemas import catalog
from knm_schemas.binary import Cursor, pack_long
from knm_schemas.errors import NewerFormatError
from knm_schemas.trees import pack_tree, read_tree

MAGIC = b"Obj\x01"  # how every Avro container begins


def write_baseline(path: Path, tree: Tree, version: int) -> None:
    """Replaces `path` in one step, so that a failure leaves an earlier baseline whole."""
    schema = catalog.current("baseline")
    record = schema.read(pack_long(version) + pack_tree(tree), writer=schema)
    draft = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        try:
            with draft.open("wb") as file:
                fastavro.writer(file, schema.parsed, [record])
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
            data = MAGIC + file.read() if file.read(len(MAGIC)) == MAGIC else b""
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    try:
        cursor = Cursor(*_body(data))
        version = cursor.long()
        if version > newest_version:
            raise NewerFormatError
        return read_tree(cursor), version
    except NewerFormatError:
        raise NewerFormatError(f"{path} was saved by a newer knm: upgrade knm") from None
    except Exception:  # fastavro's errors share no base
        raise DataError(f"{path} is not a saved baseline, or is damaged") from None


def _body(data: bytes) -> tuple[bytes, int]:
    blocks = fastavro.block_reader(io.BytesIO(data))
    writer = catalog.Schema.parse(blocks.metadata["avro.schema"])
    # Compression is refused unread: a small file could unpack to any size.
    if writer.name != "baseline" or blocks.codec != "null":
        raise DataError
    if writer.header not in catalog.known():
        raise NewerFormatError
    (block,) = blocks
    body: io.BytesIO = block.bytes_  # type: ignore[attr-defined]
    return catalog.upgraded(writer, body.getvalue(), 0)
