"""knm's topics: their keys, and making sure that they exist."""

import json
import logging
import time
from collections.abc import Sequence
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ClusterMetadata, TopicMetadata  # type: ignore[attr-defined]

from knm.errors import SettingsError
from knm.events import Alarm, Contribution, Day, Event, Status
from knm.messages import Message, Tick
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import (
    CONNECT_TIMEOUT_S,
    REQUEST_TIMEOUT_S,
    connect,
    describe,
    is_embedded,
    new_admin,
    new_consumer,
)
from knm_schemas.kafka.layout import LAYOUT as LAYOUT
from knm_schemas.kafka.layout import create_missing, topic_problems
from knm_schemas.kafka.settings import KafkaSettings, TopicKind

log = logging.getLogger("knm.topics")

_SECOND_LOOK_S = 1.0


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


class TopicIds:
    """A topic that is deleted and made anew keeps its name, but gets another id."""

    def __init__(self, settings: KafkaSettings, kinds: Sequence[TopicKind]) -> None:
        self._settings, self._kinds = settings, {settings.topic(kind): kind for kind in kinds}
        self._admin: AdminClient | None = None
        self._is_embedded: bool | None = None

    def read(self) -> dict[TopicKind, str]:
        """Of the topics that exist. A broker that has no ids gives empty ones."""
        if self._is_embedded is None:
            self._is_embedded = is_embedded(connect(self._settings))
        if self._is_embedded:
            return dict.fromkeys(self._kinds.values(), "")
        found = self._ask()
        if len(found) < len(self._kinds):  # a broker that has just started may not know of it yet
            time.sleep(_SECOND_LOOK_S)
            self._admin = None
            found |= self._ask()
        return found

    def _ask(self) -> dict[TopicKind, str]:
        admin = self._admin = new_admin(self._settings) if self._admin is None else self._admin
        asked, found = TopicCollection(list(self._kinds)), {}
        for name, answer in admin.describe_topics(asked, request_timeout=CONNECT_TIMEOUT_S).items():
            try:
                uuid = answer.result().topic_id
            except KafkaException as error:
                if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    self._admin = None
                    raise BrokerError(
                        f"Kafka does not describe {name}: {describe(error)}"
                    ) from None
            else:
                is_given = uuid and uuid.get_least_significant_bits()
                found[self._kinds[name]] = str(uuid) if is_given else ""
        return found


def ensure_present(settings: KafkaSettings, kinds: Sequence[TopicKind]) -> ClusterMetadata:
    """For readers, which check nothing of a topic that is there."""
    names, cluster = [settings.topic(kind) for kind in kinds], connect(settings)
    # More than once only if the broker that answers has yet to hear of a new topic.
    while not all(name in cluster.topics and cluster.topics[name].partitions for name in names):
        ensure_topics(settings, tuple(kinds))
        cluster = connect(settings)
    return cluster


def ensure_topics(
    settings: KafkaSettings, kinds: tuple[TopicKind, ...] = tuple(LAYOUT), *, warn: bool = False
) -> int:
    """Creates the topics that are missing and checks the others. `warn` logs lesser problems.

    Returns the number of partitions of the samples topic, or of the first of `kinds` without it.
    """
    cluster = connect(settings)
    admin = new_admin(settings)
    try:
        if not is_embedded(cluster):
            create_missing(admin, cluster, settings, kinds)
        topics = {kind: _await_topic(admin, settings.topic(kind)) for kind in kinds}
        if not is_embedded(cluster):
            for problem in topic_problems(admin, cluster, settings, topics):
                if problem.is_fatal:
                    raise SettingsError(problem.text)
                if warn:
                    log.warning("%s", problem.text)
    except KafkaException as error:
        raise BrokerError(
            f"cannot set up the topics {settings.prefix}.* at {settings.brokers}: {describe(error)}"
        ) from None
    return len(topics.get("samples", topics[kinds[0]]).partitions)


def _await_topic(admin: AdminClient, topic: str) -> TopicMetadata:
    """Waits until a new topic is known. On the embedded broker, asking for it creates it."""
    deadline = time.monotonic() + REQUEST_TIMEOUT_S
    while True:
        found = admin.list_topics(topic, timeout=REQUEST_TIMEOUT_S).topics[topic]
        if found.partitions:
            return found
        if time.monotonic() > deadline:
            raise KafkaException(found.error or f"{topic} has no partitions")
        time.sleep(0.1)
