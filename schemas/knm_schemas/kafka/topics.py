"""knm's topics: their keys, their layout, and making sure that they exist."""

import json
import time
from contextlib import closing
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    ClusterMetadata,
    ConfigResource,
    ResourceType,
)
from confluent_kafka.cimpl import NewTopic

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.errors import SettingsError
from knm.events import Alarm, Contribution, Day, Event, Status
from knm.messages import Message, Tick
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import (
    REQUEST_TIMEOUT_S,
    connect,
    describe,
    is_embedded,
    new_admin,
    new_consumer,
)
from knm_schemas.kafka.settings import KafkaSettings, TopicKind

DEFAULT_PARTITIONS = 12
_DAY_MS = 86_400_000
# Segments close early: only closed ones are compacted, and a restart reads whatever is not.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 * 2**20),
    "segment.ms": "600000",
    "min.compaction.lag.ms": "60000",
    "delete.retention.ms": "3600000",
    "min.cleanable.dirty.ratio": "0.3",
}


@dataclass(frozen=True)
class _TopicSpec:
    retention_days: int | None  # None: compacted, and kept for ever
    partitions: int | None = None  # None: as many as the samples topic

    def config(self) -> dict[str, str]:
        if self.retention_days is None:
            return _COMPACTED
        return {"cleanup.policy": "delete", "retention.ms": str(self.retention_days * _DAY_MS)}


LAYOUT: dict[TopicKind, _TopicSpec] = {
    "samples": _TopicSpec(7),
    "state": _TopicSpec(None),
    "control": _TopicSpec(90, partitions=1),
    "scores": _TopicSpec(7),
    "alarms": _TopicSpec(400),
    "contributions": _TopicSpec(400),
    "days": _TopicSpec(400),
    "status": _TopicSpec(None),
    "rejected": _TopicSpec(14, partitions=1),
}


def message_key(message: Message) -> bytes | None:
    """The plant, so that its streams meet in one partition."""
    return None if isinstance(message, Tick) else message.plant.encode()


def status_key(plant: str, stream: str, run: str) -> bytes:
    return json.dumps([plant, stream, run], separators=(",", ":")).encode()


def event_route(event: Event) -> tuple[TopicKind, bytes]:
    """The topic and key of an event."""
    if isinstance(event, Status):
        return "status", status_key(event.plant, event.stream, event.run)
    if isinstance(event, Alarm):
        return "alarms", event.plant.encode()
    if isinstance(event, Day):
        return "days", event.plant.encode()
    return "contributions" if isinstance(event, Contribution) else "scores", event.plant.encode()


def topic_exists(settings: KafkaSettings, kind: TopicKind) -> bool:
    """Raises `BrokerError` if this user may not know, since Kafka lists no such topic either."""
    name = settings.topic(kind)
    if name in connect(settings).topics:
        return True
    try:
        with closing(new_consumer(settings)) as consumer:  # which, unlike others, creates none
            error = consumer.list_topics(name, timeout=REQUEST_TIMEOUT_S).topics[name].error
        if error and error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
            raise KafkaException(error)
    except KafkaException as failure:
        raise BrokerError(f"cannot read {name}: {describe(failure)}") from None
    return not error


def ensure_topics(settings: KafkaSettings, kinds: tuple[TopicKind, ...] = tuple(LAYOUT)) -> int:
    """Creates the topics that are missing and checks the others.

    Returns the number of partitions of the samples topic, or of the first of `kinds` without it.
    """
    cluster = connect(settings)
    admin = new_admin(settings)
    try:
        if not is_embedded(cluster):
            _create(admin, cluster, settings, kinds)
        counts = {kind: _await_partitions(admin, settings.topic(kind)) for kind in kinds}
        if not is_embedded(cluster):
            _check_partitions(settings, counts)
            _check_configs(admin, settings, kinds)
    except KafkaException as error:
        raise BrokerError(
            f"cannot set up the topics {settings.prefix}.* at {settings.brokers}: {describe(error)}"
        ) from None
    return counts.get("samples", counts[kinds[0]])


def _create(
    admin: AdminClient,
    cluster: ClusterMetadata,
    settings: KafkaSettings,
    kinds: tuple[TopicKind, ...],
) -> None:
    samples = cluster.topics.get(settings.topic("samples"))
    partitions = (samples and len(samples.partitions)) or settings.partitions or DEFAULT_PARTITIONS
    replicas = settings.replication or min(3, len(cluster.brokers))
    # Otherwise a write that only one broker holds counts as stored.
    durable = {"min.insync.replicas": "2"} if replicas >= 3 else {}
    missing = [
        NewTopic(
            settings.topic(kind),
            num_partitions=LAYOUT[kind].partitions or partitions,
            replication_factor=replicas,
            config=LAYOUT[kind].config() | durable,
        )
        for kind in kinds
        if settings.topic(kind) not in cluster.topics
    ]
    if not missing:
        return
    for future in admin.create_topics(missing, request_timeout=REQUEST_TIMEOUT_S).values():
        try:
            future.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another client was first
                raise


def _await_partitions(admin: AdminClient, topic: str) -> int:
    """Waits until a new topic is known. On the embedded broker, asking for it creates it."""
    deadline = time.monotonic() + REQUEST_TIMEOUT_S
    while True:
        found = admin.list_topics(topic, timeout=REQUEST_TIMEOUT_S).topics[topic]
        if found.partitions:
            return len(found.partitions)
        if time.monotonic() > deadline:
            raise KafkaException(found.error or f"{topic} has no partitions")
        time.sleep(0.1)


def _check_partitions(settings: KafkaSettings, counts: dict[TopicKind, int]) -> None:
    if "samples" not in counts:
        return
    samples, state = settings.topic("samples"), settings.topic("state")
    found = counts["samples"]
    if counts.get("state", found) != found:
        raise SettingsError(
            f"{samples} has {found} partitions but {state} has {counts['state']}, so plants would "
            "lose their state: stop the workers, set a new prefix and the partitions you want "
            "under [kafka], and start them again to learn anew or load saved baselines"
        )
    if settings.partitions not in (None, found):
        raise SettingsError(
            f"{samples} has {found} partitions, not the {settings.partitions} in the settings: "
            f"set partitions = {found}, or move to a new prefix, where streams learn anew"
        )


def _check_configs(
    admin: AdminClient, settings: KafkaSettings, kinds: tuple[TopicKind, ...]
) -> None:
    layouts = {settings.topic(kind): LAYOUT[kind] for kind in kinds}
    resources = [ConfigResource(ResourceType.TOPIC, topic) for topic in layouts]
    answers = admin.describe_configs(resources, request_timeout=REQUEST_TIMEOUT_S)
    for resource, future in answers.items():
        try:
            config = {name: entry.value for name, entry in future.result().items()}
        except KafkaException as error:
            # A client may be allowed to use a topic, yet not to see its settings.
            unseen = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.UNKNOWN_TOPIC_OR_PART)
            if error.args[0].code() in unseen:
                continue
            raise
        wanted = layouts[resource.name].config()["cleanup.policy"]
        if (policy := config.get("cleanup.policy", wanted)) != wanted:
            raise SettingsError(
                f"{resource.name} has cleanup.policy={policy}, which would lose data: "
                f"set it to {wanted} with kafka-configs.sh --alter"
            )
        if int(config.get("max.message.bytes") or MAX_MESSAGE_BYTES) < MAX_MESSAGE_BYTES:
            raise SettingsError(
                f"{resource.name} has max.message.bytes={config['max.message.bytes']}: "
                "raise it to 1000000 with kafka-configs.sh --alter"
            )
