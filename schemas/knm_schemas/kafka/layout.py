"""How each topic should be laid out: creating it so, and finding where an existing one differs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AdminClient,
    ClusterMetadata,
    ConfigResource,
    ResourceType,
    TopicMetadata,
)
from confluent_kafka.cimpl import NewTopic

from knm.errors import SettingsError
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import CONNECT_TIMEOUT_S, REQUEST_TIMEOUT_S, describe
from knm_schemas.kafka.settings import KafkaSettings, TopicKind

log = logging.getLogger("knm.topics")

MORE_PARTITIONS = "`knm backup` and `knm restore` move a fleet to a new prefix with more partitions"
_REPLICAS = 3
_LEAST_BATCH_BYTES = 1_000_000  # the largest record, with its key and its batch's own bytes
_REFUSED_PROPERTY = (
    KafkaError.INVALID_CONFIG,
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_REQUEST,
)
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


class Problem(NamedTuple):
    text: str  # says what to mend
    is_fatal: bool = False


def create_missing(
    admin: AdminClient,
    cluster: ClusterMetadata,
    settings: KafkaSettings,
    kinds: Sequence[TopicKind],
) -> None:
    missing = [kind for kind in kinds if settings.topic(kind) not in cluster.topics]
    if not missing:
        return
    # The state's count stands in for that of a samples topic that was deleted.
    paired = (
        cluster.topics.get(name) for name in (settings.topic("samples"), settings.topic("state"))
    )
    found = next((len(each.partitions) for each in paired if each and each.partitions), None)
    partitions = found or settings.partitions or DEFAULT_PARTITIONS
    if not settings.create_topics:
        wanted = "; ".join(
            f"{settings.topic(kind)} (partitions: {LAYOUT[kind].partitions or partitions}, "
            f"cleanup.policy={LAYOUT[kind].config()['cleanup.policy']})"
            for kind in missing
        )
        raise SettingsError(
            f"create_topics is false, so create these, or allow their use: {wanted}"
        )
    names = [settings.topic(kind) for kind in missing]
    replicas = settings.replication or _usual_replicas(admin, cluster, names)
    # Otherwise a write that only one broker holds counts as stored.
    durable = {"min.insync.replicas": "2"} if replicas >= _REPLICAS else {}
    wanted_topics = [
        NewTopic(
            settings.topic(kind),
            num_partitions=LAYOUT[kind].partitions or partitions,
            replication_factor=replicas,
            config=LAYOUT[kind].config() | durable | settings.topic_properties,
        )
        for kind in missing
    ]
    for topic, error in zip(wanted_topics, _create(admin, wanted_topics), strict=True):
        if error and error.code() in _REFUSED_PROPERTY:
            required = {"cleanup.policy", *settings.topic_properties}
            (error,) = _create(admin, [_without_refused(admin, topic, required)])
        if error and error.code() == KafkaError.INVALID_REPLICATION_FACTOR:
            raise BrokerError(
                f"{topic.topic} needs {replicas} replicas, but {len(cluster.brokers)} brokers are "
                "up: start the others, or set replication under [kafka] to accept fewer"
            )
        if error:
            raise KafkaException(error)


def topic_problems(
    admin: AdminClient,
    cluster: ClusterMetadata,
    settings: KafkaSettings,
    topics: Mapping[TopicKind, TopicMetadata],
) -> Iterator[Problem]:
    counts = {kind: len(each.partitions) for kind, each in topics.items()}
    yield from _partition_problems(settings, counts)
    resources = {kind: ConfigResource(ResourceType.TOPIC, settings.topic(kind)) for kind in topics}
    answers = admin.describe_configs(list(resources.values()), request_timeout=CONNECT_TIMEOUT_S)
    wanted = settings.replication or min(_REPLICAS, len(broker_ids(cluster)))
    unseen: list[str] = []
    cause, thin, unsafe = "", [], []
    for kind, topic in topics.items():
        name = settings.topic(kind)
        replicas = min(len(each.replicas) for each in topic.partitions.values())
        thin += [name] if replicas < wanted else []
        try:
            config = {key: each.value for key, each in answers[resources[kind]].result().items()}
        except KafkaException as error:  # a client may use a topic, yet not see its settings
            if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                unseen, cause = [*unseen, name], describe(error)
            continue
        yield from _config_problems(name, kind, config)
        unsafe += (
            [name] if replicas >= _REPLICAS and config.get("min.insync.replicas") == "1" else []
        )
    if thin:
        yield Problem(
            f"fewer than {wanted} replicas hold {', '.join(thin)}, so one broker's loss can lose "
            "data: add replicas with kafka-reassign-partitions.sh"
        )
    if unsafe:
        yield Problem(
            f"min.insync.replicas is 1 for {', '.join(unsafe)}, so a write that one broker holds "
            "counts as stored: set it to 2 with kafka-configs.sh --alter"
        )
    if unseen:
        yield Problem(
            f"Kafka does not show the settings of {', '.join(unseen)} ({cause}): allow "
            "DescribeConfigs, or check cleanup.policy and max.message.bytes yourself"
        )


def _create(
    admin: AdminClient, topics: list[NewTopic], validate_only: bool = False
) -> list[KafkaError | None]:
    answers = admin.create_topics(
        topics, request_timeout=REQUEST_TIMEOUT_S, validate_only=validate_only
    )
    failures = (answers[each.topic].exception() for each in topics)
    errors = [failure.args[0] if failure else None for failure in failures]
    # Another client may have been first.
    return [e if e and e.code() != KafkaError.TOPIC_ALREADY_EXISTS else None for e in errors]


def _without_refused(admin: AdminClient, topic: NewTopic, required: set[str]) -> NewTopic:
    """Managed services allow only some properties, and do not say which in a form to be read."""

    def having(config: dict[str, str]) -> NewTopic:
        return NewTopic(topic.topic, topic.num_partitions, topic.replication_factor, config=config)

    wanted = dict(topic.config or {})
    config = {name: value for name, value in wanted.items() if name in required}
    if _create(admin, [having(config)], validate_only=True)[0]:
        return having(config)
    for name in sorted(wanted.keys() - required):
        (error,) = _create(admin, [having(config | {name: wanted[name]})], validate_only=True)
        if error:
            log.warning(
                "%s is made without %s, which Kafka refuses: %s", topic.topic, name, describe(error)
            )
        else:
            config[name] = wanted[name]
    return having(config)


def broker_ids(cluster: ClusterMetadata) -> set[int]:
    """Metadata lists only the brokers that are up, but replicas name the others."""
    partitions = (each for topic in cluster.topics.values() for each in topic.partitions.values())
    return {*cluster.brokers, *(broker for each in partitions for broker in each.replicas)}


def _usual_replicas(admin: AdminClient, cluster: ClusterMetadata, missing: list[str]) -> int:
    """Three, unless nothing suggests that the cluster has more brokers than those that are up."""
    brokers = len(broker_ids(cluster))
    if brokers >= _REPLICAS:
        return _REPLICAS
    # The controller counts the brokers that are registered, even while they are down. Every topic
    # is tried, since one that another client has just made passes with any number of replicas.
    for replicas in range(_REPLICAS, brokers, -1):
        trials = [NewTopic(name, 1, replicas) for name in missing]
        if not any(_create(admin, trials, validate_only=True)):
            return replicas
    resource = ConfigResource(ResourceType.BROKER, str(min(cluster.brokers)))
    try:
        answer = admin.describe_configs([resource], request_timeout=CONNECT_TIMEOUT_S)[resource]
        config = {name: entry.value or "" for name, entry in answer.result().items()}
    except KafkaException:
        return brokers
    hints = [brokers, int(config.get("default.replication.factor") or 1)]
    if "__consumer_offsets" not in cluster.topics:
        hints.append(int(config.get("offsets.topic.replication.factor") or 1))
    if "controller" in config.get("process.roles", ""):  # then its fellow voters are brokers too
        hints.append(config.get("controller.quorum.voters", "").count("@"))
    return min(_REPLICAS, max(hints))


def _partition_problems(settings: KafkaSettings, counts: dict[TopicKind, int]) -> Iterator[Problem]:
    if "samples" not in counts:
        return
    samples, state, found = settings.topic("samples"), settings.topic("state"), counts["samples"]
    if counts.get("state", found) != found:
        text = f"{samples} has {found} partitions but {state} has {counts['state']}"
        yield Problem(f"{text}, so plants would lose their state: {MORE_PARTITIONS}", True)
    if settings.partitions not in (None, found):
        text = f"{samples} has {found} partitions, not the {settings.partitions} in the settings"
        yield Problem(f"{text}: set partitions = {found}; {MORE_PARTITIONS}", True)


def _config_problems(name: str, kind: TopicKind, config: dict[str, str]) -> Iterator[Problem]:
    wanted, alter = LAYOUT[kind].config()["cleanup.policy"], "with kafka-configs.sh --alter"
    if (policy := config.get("cleanup.policy") or wanted).lower() != wanted:
        text = f"{name} has cleanup.policy={policy}, which would lose data"
        yield Problem(f"{text}: set it to {wanted} {alter}", True)
    if (most := int(config.get("max.message.bytes") or _LEAST_BATCH_BYTES)) < _LEAST_BATCH_BYTES:
        text = f"{name} has max.message.bytes={most}, which limits a whole batch"
        yield Problem(f"{text}: raise it to {_LEAST_BATCH_BYTES} {alter}", True)
