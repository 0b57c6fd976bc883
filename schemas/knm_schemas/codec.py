"""Turns messages and events into the bytes of a Kafka record, and back."""

from typing import TYPE_CHECKING, Any

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.errors import DataError
from knm.events import Event
from knm.messages import Message
from knm_schemas import catalog, events
from knm_schemas.binary import Cursor
from knm_schemas.origins import Origin
from knm_schemas.rejected import Rejected
from knm_schemas.samples import pack_sample, read_sample

if TYPE_CHECKING:
    from knm_schemas.kafka.settings import KafkaSettings
    from knm_schemas.registry import Registry

CONFLUENT_HEADER_BYTES = 5


class Codec:
    """Writes the framing that the settings name, and reads any.

    Whatever the bytes, a decoder returns or raises `DataError`; only a schema registry that is
    out of reach raises `BrokerError`.
    """

    def __init__(self, settings: "KafkaSettings | None" = None) -> None:
        self._json_events = settings is not None and settings.event_format == "json"
        self._registry: Registry | None = None
        if settings is not None and settings.registry:
            from knm_schemas import registry

            self._registry = registry.Registry(settings)

    def encode_sample(self, message: Message, origin: Origin | None = None) -> bytes:
        return _within_limit(b"".join([self._header("sample"), *pack_sample(message, origin)]))

    def decode_sample(self, data: bytes | None) -> tuple[Message, Origin | None]:
        """A block's arrays are read-only views of `data`."""
        _, body, start = self._open(data, ("sample",))
        return read_sample(Cursor(body, start))

    def encode_event(self, event: Event) -> bytes:
        if self._json_events:
            return _within_limit(events.to_json(event))
        return _within_limit(self._header(event.type) + events.pack_event(event))

    def decode_event(self, data: bytes | None) -> Event:
        if data and data.startswith(b"{"):
            return events.from_json(_within_limit(data))
        name, body, start = self._open(data, events.EVENT_TYPES)
        return events.from_record(name, catalog.current(name).read(body, start))

    def encode_rejected(self, rejected: Rejected) -> bytes:
        return self._header("rejected") + catalog.current("rejected").write(rejected.to_record())

    def decode_rejected(self, data: bytes | None) -> Rejected:
        name, body, start = self._open(data, ("rejected",))
        return Rejected.from_record(catalog.current(name).read(body, start))

    def decode_foreign(self, data: bytes) -> dict[str, Any]:
        """A record of a user's own schema, in Confluent framing."""
        if not is_confluent(data):
            raise DataError(
                f"the record is not in Confluent framing: it starts {data[:8].hex(' ')}"
            )
        schema, start = self._writer(data)
        return schema.read(data, start)

    def _header(self, name: str) -> bytes:
        return self._registry.header(name) if self._registry else catalog.current(name).header

    def _open(self, data: bytes | None, expected: tuple[str, ...]) -> tuple[str, bytes, int]:
        """The schema's name, the body in that schema's current version, and where it starts."""
        if not data:
            raise DataError("the record is a tombstone" if data is None else "the record is empty")
        writer, start = self._writer(_within_limit(data))
        if writer.name not in expected:
            raise DataError(
                f"the record's type is {writer.name[:40]!r}, "
                f"and this topic takes {' or '.join(expected)}"
            )
        return writer.name, *catalog.upgraded(writer, data, start)

    def _writer(self, data: bytes) -> tuple[catalog.Schema, int]:
        if schema := catalog.known().get(data[: catalog.HEADER_BYTES]):
            return schema, catalog.HEADER_BYTES
        if data.startswith(catalog.SINGLE_OBJECT):
            raise DataError(
                f"the record's schema is unknown (fingerprint {data[2:10].hex()}): "
                "it is not knm's, or is from a newer knm"
            )
        if is_confluent(data):
            if self._registry is None:
                raise DataError(
                    "the record starts like Confluent framing, which needs registry under [kafka]"
                )
            schema_id = int.from_bytes(data[1:CONFLUENT_HEADER_BYTES], "big")
            return self._registry.schema(schema_id), CONFLUENT_HEADER_BYTES
        hint = "; JSON rows belong in a [[feed]] topic" if data[:1] in b"{[" else ""
        raise DataError(f"the record is not framed Avro: it starts with {data[:8].hex(' ')}{hint}")


def is_confluent(data: bytes) -> bool:
    """Whether `data` starts with a zero and a schema id."""
    return len(data) > CONFLUENT_HEADER_BYTES and data[0] == 0


def _within_limit(data: bytes) -> bytes:
    if len(data) > MAX_MESSAGE_BYTES:
        raise DataError(f"the message has {len(data):,} bytes: the limit is {MAX_MESSAGE_BYTES:,}")
    return data
