"""Schema ids for Confluent framing, from a Schema Registry."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from knm.errors import DataError, SettingsError
from knm_schemas import catalog
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.settings import KafkaSettings, TopicKind, trusting
from knm_schemas.kafka.tls import certificate_problem

if TYPE_CHECKING:
    from confluent_kafka.schema_registry import SchemaRegistryClient

_TOPICS: dict[str, TopicKind] = {
    "sample": "samples",
    "alarm": "alarms",
    "contribution": "contributions",
    "day": "days",
    "status": "status",
    "scores": "scores",
    "rejected": "rejected",
}
_REMEMBERED_IDS = 1_000
_REFUSAL_KEPT_S = 60.0  # a flood of records with one bad id costs one request

T = TypeVar("T")

# What `prefetch` has found, by URL and subject. Every codec of the process then has it.
_PREFETCHED: dict[tuple[str | None, str], int] = {}


class Registry:
    """Registers knm's schemas under `TOPIC-value`, and fetches those that others wrote with."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._client = _client(settings)
        self._headers: dict[str, bytes] = {}
        self._schemas: dict[int, catalog.Schema] = {}
        self._refused: dict[int, tuple[float, str]] = {}
        for name in _TOPICS:
            if (found := _PREFETCHED.get((settings.registry, self._subject(name)))) is not None:
                self._schemas[found] = catalog.current(name)
                self._headers[name] = b"\x00" + found.to_bytes(4, "big")

    def prefetch(self) -> None:
        """Gets the ids of all of knm's schemas, so that no later outage holds up a write."""
        for name in _TOPICS:
            found = int.from_bytes(self.header(name)[1:], "big")
            _PREFETCHED[self._settings.registry, self._subject(name)] = found

    def probe(self) -> None:
        """Raises `BrokerError` unless it answers. It registers nothing."""
        self._ask(self._client.get_subjects)

    def header(self, name: str) -> bytes:
        if name not in self._headers:
            schema_id = self._register(catalog.current(name))
            self._headers[name] = b"\x00" + schema_id.to_bytes(4, "big")
        return self._headers[name]

    def schema(self, schema_id: int) -> catalog.Schema:
        if schema_id not in self._schemas:
            since, reason = self._refused.get(schema_id, (0.0, ""))
            if reason and time.monotonic() - since < _REFUSAL_KEPT_S:
                raise DataError(reason)
            try:
                _remember(self._schemas, schema_id, self._fetch(schema_id))
            except DataError as error:
                _remember(self._refused, schema_id, (time.monotonic(), str(error)))
                raise
        return self._schemas[schema_id]

    def _subject(self, name: str) -> str:
        return f"{self._settings.topic(_TOPICS[name])}-value"

    def _register(self, schema: catalog.Schema) -> int:
        from confluent_kafka.schema_registry import Schema

        subject = self._subject(schema.name)
        entry = Schema(schema.text, "AVRO")
        # Looking first lets a client work that may read subjects but not write them.
        found = self._ask(lambda: self._client.lookup_schema(subject, entry).schema_id)
        if found is None:
            found = self._ask(lambda: self._client.register_schema(subject, entry))
        if found is None:
            raise BrokerError(f"{self._settings.registry} is not a schema registry: check the URL")
        self._schemas[found] = schema
        return found

    def _fetch(self, schema_id: int) -> catalog.Schema:
        found = self._ask(lambda: self._client.get_schema(schema_id)) if schema_id < 2**31 else None
        if found is None:
            raise DataError(f"the record's schema id, {schema_id}, is not in the registry")
        return catalog.Schema.parse(found.schema_str or "")

    def _ask(self, request: Callable[[], T]) -> T | None:
        """The registry's answer, or None if it has no such schema."""
        from confluent_kafka.schema_registry.error import SchemaRegistryError

        where = f"the schema registry at {self._settings.registry}"
        try:
            return request()
        except SchemaRegistryError as error:
            if error.error_code in (40401, 40402, 40403):
                return None
            advice = {
                401: "check registry_username and the password",
                403: "this user lacks the right",
                404: "check the URL",
            }.get(error.http_status_code, str(error.error_message)[:200])
            raise BrokerError(f"{where} answered {error.http_status_code}: {advice}") from None
        except Exception as error:  # the HTTP library is the client's own business
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                cause = certificate_problem(error, "registry_ca_file")
                raise BrokerError(f"the certificate of {where} {cause}") from None
            raise BrokerError(f"cannot reach {where}: {error}") from None


def _remember(cache: dict[int, T], schema_id: int, value: T) -> None:
    cache[schema_id] = value
    if len(cache) > _REMEMBERED_IDS:
        del cache[next(iter(cache))]


def _client(settings: KafkaSettings) -> "SchemaRegistryClient":
    try:
        from confluent_kafka.schema_registry import SchemaRegistryClient
    except ImportError:
        raise SettingsError(
            "registry is set, but its client is missing: install knm with the extra [registry]"
        ) from None
    config: dict[str, Any] = {"url": settings.registry, "timeout": 4, "max.retries": 1}
    if settings.registry_ca_file:
        trusting(settings.registry_ca_file, "registry_ca_file")
        config["ssl.ca.location"] = str(settings.registry_ca_file)
    if settings.registry_username:
        login = f"{settings.registry_username}:{settings.registry_password()}"
        config["basic.auth.user.info"] = login
    return SchemaRegistryClient(config)
