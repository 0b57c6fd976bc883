"""confluent-kafka clients that keep quiet, and a first contact that explains its failure."""

import logging
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.errors import SettingsError
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.oauth import EXTENSIONS_PROPERTY, token_source
from knm_schemas.kafka.settings import KafkaSettings

CONNECT_TIMEOUT_S = 8.0
REQUEST_TIMEOUT_S = 30.0

# A broker that hangs keeps its connections open, so only a timeout or new metadata leads past it.
_FAILING_OVER = {
    "reconnect.backoff.max.ms": 2000,
    "socket.timeout.ms": 20_000,
    "socket.connection.setup.timeout.ms": 10_000,
    "topic.metadata.refresh.interval.ms": 30_000,
}

ClientT = TypeVar("ClientT")

# librdkafka writes to stderr unless it is given a logger. Failures surface as errors instead.
_LOG = logging.getLogger("knm.librdkafka")
_LOG.addHandler(logging.NullHandler())
_LOG.propagate = False


def _config(settings: KafkaSettings, extra: dict[str, Any]) -> dict[str, Any]:
    dotted = {
        name if name.endswith(("_cb", "on_commit")) else name.replace("_", "."): value
        for name, value in extra.items()
    }
    quiet = {"logger": _LOG, "log_level": 0, "enable.metrics.push": False}
    config = settings.client_config() | quiet | _FAILING_OVER | dotted
    if settings.sasl == "OAUTHBEARER":
        tokens = token_source(settings)
        tokens.current()  # so that a failure is explained, which librdkafka would not do
        config["oauth_cb"] = tokens.for_librdkafka
    given = dict(settings.client_properties)
    given.pop(EXTENSIONS_PROPERTY, None)
    return config | given


def _client(kind: Callable[[dict[str, Any]], ClientT], config: dict[str, Any]) -> ClientT:
    try:
        return kind(config)
    except KafkaException as error:
        if error.args[0].code() != KafkaError._INVALID_ARG:
            raise
        raise SettingsError(f"check client_properties under [kafka]: {describe(error)}") from None


def new_producer(settings: KafkaSettings, **extra: Any) -> Producer:
    """Keeps order through retries, and partitions as Java and aiokafka do.

    `extra` takes librdkafka's properties, with dots or underscores.
    """
    defaults = {
        "enable.idempotence": True,
        "partitioner": "murmur2_random",
        "batch.size": MAX_MESSAGE_BYTES,
    }
    return _client(Producer, _config(settings, defaults | extra))


def new_consumer(settings: KafkaSettings, **extra: Any) -> Consumer:
    """Commits nothing by itself, and joins no group unless it subscribes."""
    defaults = {
        "group.id": f"{settings.prefix}.reader",
        "enable.auto.commit": False,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 50,
        "fetch.queue.backoff.ms": 20,
        "queued.max.messages.kbytes": 16_384,
    }
    return _client(Consumer, _config(settings, defaults | extra))


def new_admin(settings: KafkaSettings, **extra: Any) -> AdminClient:
    return _client(AdminClient, _config(settings, extra))


def connect(settings: KafkaSettings) -> ClusterMetadata:
    """The cluster's brokers and topics, or a `BrokerError` that says why there are none."""
    errors: list[KafkaError] = []
    admin = new_admin(settings, error_cb=errors.append)
    deadline = time.monotonic() + CONNECT_TIMEOUT_S
    while True:
        try:
            return admin.list_topics(timeout=2.0)
        except KafkaException:
            admin.poll(0.05)
        refused = any(error.code() == KafkaError._AUTHENTICATION for error in errors)
        if refused or time.monotonic() >= deadline:
            raise BrokerError(_explain(settings, errors))


def is_embedded(cluster: ClusterMetadata) -> bool:
    """Whether this is librdkafka's in-process broker, which has no admin requests."""
    return (cluster.cluster_id or "").startswith("mockCluster")


def describe(error: KafkaException | KafkaError) -> str:
    cause = error.args[0] if isinstance(error, KafkaException) else error
    return cause.str() if isinstance(cause, KafkaError) else str(cause)


def _explain(settings: KafkaSettings, errors: list[KafkaError]) -> str:
    where = f"Kafka at {settings.brokers}"
    codes = {error.code() for error in errors}
    text = " ".join(error.str() for error in errors)
    if KafkaError._AUTHENTICATION in codes and settings.sasl == "OAUTHBEARER":
        return (
            f"{where} refused the OAUTHBEARER token: check its issuer, audience, scope and expiry"
        )
    if KafkaError._AUTHENTICATION in codes:
        return (
            f"{where} refused the {settings.sasl} login of {settings.username!r}: "
            "check sasl, username and the password"
        )
    if "certificate verify failed" in text:
        return (
            f"the certificate of {where} is not trusted, or is for another host: "
            "set ca_file under [kafka], and use the name that the certificate gives"
        )
    if KafkaError._RESOLVE in codes:
        return f"cannot reach {where}: the host name is unknown; check --broker"
    if KafkaError._SSL in codes or re.search("Disconnected|SSL|Invalid response size", text):
        return (
            f"{where} broke off a {settings.security_protocol} connection: "
            "check the port, and tls, sasl and cert_file under [kafka]"
        )
    if "refused" in text:
        return (
            f"cannot reach {where} (connection refused): "
            "start the broker, or name another with --broker"
        )
    # A broker that expects a login hangs up without a word.
    return (
        f"cannot reach {where} (no answer): "
        "start the broker, or check --broker, and tls and sasl under [kafka]"
    )
