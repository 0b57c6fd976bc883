"""Records of the state table. They always use single-object framing, so need no registry."""

from dataclasses import dataclass, field

from knm.arrays import Floats, Tree
from knm.errors import DataError
from knm_schemas import catalog
from knm_schemas.binary import (
    NULL,
    PRESENT,
    Cursor,
    pack_long,
    pack_optional_double,
    pack_optional_text,
    pack_text,
)
from knm_schemas.errors import NewerFormatError
from knm_schemas.trees import pack_array, pack_tree, read_array, read_tree


@dataclass(slots=True, kw_only=True)
class StateRecord:
    """The snapshot of one stream or, with no `stream`, of a plant or partition."""

    format_version: int
    plant: str
    run: str
    stream: str | None = None
    offset: int  # in the samples partition
    sigma_opt: float | None = None
    mu: float | None = None
    sigma_hat: float | None = None
    window: Floats | None = None
    tree: Tree = field(default_factory=dict)  # the rest of the detector's state
    checkpoint: Tree = field(default_factory=dict)  # the worker's own bookkeeping


def encode_state(record: StateRecord) -> bytes:
    return b"".join(
        [
            catalog.current("state").header,
            pack_long(record.format_version),
            pack_text(record.plant),
            pack_text(record.run),
            pack_optional_text(record.stream),
            pack_long(record.offset),
            *map(pack_optional_double, (record.sigma_opt, record.mu, record.sigma_hat)),
            NULL if record.window is None else PRESENT + pack_array(record.window),
            pack_tree(record.tree),
            pack_tree(record.checkpoint),
        ]
    )


def decode_state(data: bytes, newest_version: int) -> StateRecord:
    """Raises `NewerFormatError` for a record that is newer than `newest_version`."""
    writer = catalog.known().get(data[: catalog.HEADER_BYTES])
    if writer is None and data.startswith(catalog.SINGLE_OBJECT):
        raise NewerFormatError("the stored state has a schema from a newer knm: upgrade knm")
    if writer is None or writer.name != "state":
        raise DataError("this is not a knm state record")
    cursor = Cursor(*catalog.upgraded(writer, data, catalog.HEADER_BYTES))
    version = cursor.long()
    if version > newest_version:
        raise NewerFormatError(
            f"the stored state has format {version}, and this knm reads up to {newest_version}: "
            "upgrade knm"
        )
    record = StateRecord(
        format_version=version,
        plant=cursor.text(),
        run=cursor.text(),
        stream=cursor.text() if cursor.present() else None,
        offset=cursor.long(),
        sigma_opt=cursor.double() if cursor.present() else None,
        mu=cursor.double() if cursor.present() else None,
        sigma_hat=cursor.double() if cursor.present() else None,
        window=read_array(cursor) if cursor.present() else None,
        tree=read_tree(cursor),
        checkpoint=read_tree(cursor),
    )
    cursor.finish()
    return record
