"""Looks at a deployment and says what to mend. It changes nothing, and pages nobody."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

from confluent_kafka import KafkaException
from confluent_kafka.admin import ClusterMetadata  # type: ignore[attr-defined]

from knm.errors import KnmError
from knm.text import listed
from knm_agents.fleet.state_topic import read_group
from knm_agents.notify.channels.base import AnyChannel, DeliveryError
from knm_agents.notify.outbox import Outbox
from knm_agents.notify.settings import NotifySettings
from knm_agents.notify.store import has_owner, open_store
from knm_agents.worker.agreement import SharedSettings
from knm_agents.worker.faust.group import Group
from knm_schemas.kafka.clients import connect, describe, new_admin, new_consumer
from knm_schemas.kafka.layout import LAYOUT, broker_ids, topic_problems
from knm_schemas.kafka.offsets import end_offsets, offsets_at, oldest_offsets
from knm_schemas.kafka.progress import read_progress
from knm_schemas.kafka.reader import EventReader
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.statuses import newest_statuses
from knm_schemas.kafka.tls import check_python_tls
from knm_schemas.registry import Registry

_STALE_REPORT_S = 120.0  # which allows for a minute between two machines' clocks
_LONGEST_LAG_S = 60.0
_LONGEST_WAIT_S = 600.0

Level = Literal["ok", "warning", "error"]
_Found = Iterator[tuple[Level, str]]


@dataclass(frozen=True, slots=True)
class Finding:
    part: str
    level: Level
    text: str


class DeploymentCheck:
    def __init__(
        self, kafka: KafkaSettings, shared: SharedSettings, notify: NotifySettings
    ) -> None:
        self._kafka, self._shared, self._notify = kafka, shared, notify
        self._cluster: ClusterMetadata | None = None
        self._group: Group | None = None
        self._has_topics = False

    def findings(self) -> Iterator[Finding]:
        """A part is left out if one that it rests on has failed."""
        yield from _run("brokers", self._brokers)
        if self._cluster:
            yield from _run("topics", self._topics)
            yield from _run("replication", self._replication)
            yield from _run("workers", self._workers)
        if self._has_topics:
            yield from _run("lag", self._lag)
            yield from _run("streams", self._streams)
        if self._group and self._group.members:
            yield from _run("settings", self._settings)
        if self._kafka.registry:
            yield from _run("registry", self._registry)
        yield from _run("destinations", self._destinations)
        if self._notify.destination:
            yield from _run("notifier", self._notifier)

    def _brokers(self) -> _Found:
        cluster = connect(self._kafka)
        check_python_tls(self._kafka)
        self._cluster = cluster
        if down := sorted(broker_ids(cluster) - cluster.brokers.keys()):
            yield "error", f"down, with the ids {listed(list(map(str, down)))}: start them"
        else:
            yield "ok", f"{len(cluster.brokers)} up"

    def _topics(self) -> _Found:
        assert self._cluster
        kafka, known = self._kafka, self._cluster.topics
        topics = {kind: known[kafka.topic(kind)] for kind in LAYOUT if kafka.topic(kind) in known}
        self._has_topics = {"samples", "status"} <= topics.keys()
        if missing := [kafka.topic(kind) for kind in LAYOUT if kind not in topics]:
            cure = "a worker creates them as it starts" if kafka.create_topics else "create them"
            yield "error", f"missing, or hidden from this user: {', '.join(missing)}; {cure}"
        admin = new_admin(kafka)
        problems = list(topic_problems(admin, self._cluster, kafka, topics)) if topics else []
        for problem in problems:
            yield "error" if problem.is_fatal else "warning", problem.text
        if not (missing or problems):
            yield (
                "ok",
                f"{len(topics)}, with {len(topics['samples'].partitions)} partitions of samples",
            )

    def _replication(self) -> _Found:
        assert self._cluster
        names = set(map(self._kafka.topic, LAYOUT))
        topics = (topic for name, topic in self._cluster.topics.items() if name in names)
        if not (partitions := [each for topic in topics for each in topic.partitions.values()]):
            return
        replicas = min(len(each.replicas) for each in partitions)
        if count := sum(each.leader < 0 for each in partitions):
            yield "error", f"{count} partitions have no leader: start the brokers that hold them"
        elif count := sum(len(each.isrs) < len(each.replicas) for each in partitions):
            yield "warning", f"{count} partitions have replicas out of sync: see to their brokers"
        elif replicas < 3:
            yield (
                "warning",
                f"{replicas} of the 3 replicas that real plants should have: add brokers",
            )
        else:
            yield "ok", f"{replicas} replicas, all in sync"

    def _workers(self) -> _Found:
        self._group = group = read_group(self._kafka)
        if not group.members:
            yield "error", "none runs, so nothing is monitored: start `knm worker`"
        elif group.state != "Stable":
            yield (
                "warning",
                f"{group.members}, in a long rebalance: see whether one keeps restarting",
            )
        else:
            yield "ok", f"{group.members} running"

    def _lag(self) -> _Found:
        progress, topic, now = read_progress(self._kafka), self._kafka.topic("samples"), time.time()
        places = [(topic, number) for number in progress]
        with closing(new_consumer(self._kafka)) as consumer:
            ends, oldest = end_offsets(consumer, places), oldest_offsets(consumer, places)
            recent = offsets_at(consumer, places, round((now - _LONGEST_LAG_S) * 1000))
        read = {place: max(progress[place[1]].read, oldest[place]) for place in places}
        lag = sum(max(0, ends[place] - read[place]) for place in places)
        late = sum(
            read[each] < (ends[each] if recent[each] < 0 else recent[each]) for each in places
        )
        stuck = sum(now - (each.at or now) > _STALE_REPORT_S for each in progress.values())
        if stuck and self._group and self._group.members:
            yield "error", f"{stuck} partitions have not moved for minutes: see the workers' logs"
        elif late:
            cure = "add workers, unless they are catching up"
            yield "warning", f"{lag:,} records; {late} partitions are over a minute behind: {cure}"
        else:
            yield "ok", f"{lag:,} records"

    def _streams(self) -> _Found:
        with EventReader(self._kafka, ("status",)) as reader:
            statuses = [each for each in newest_statuses(reader) if each.state != "retired"]
        states = Counter(each.state for each in statuses)
        if states["failed"]:
            yield "warning", f"{states['failed']:,} have failed: `knm status` says why"
        else:
            yield "ok", ", ".join(f"{n:,} {state}" for state, n in states.items()) or "none yet"

    def _settings(self) -> _Found:
        assert self._group
        if differences := self._group.differences(self._shared):
            cure = "a worker with these cannot join; `knm worker --dry-run` shows their effect"
            yield "error", f"not those of the running workers ({differences}): {cure}"
        elif self._group.shared:
            yield "ok", "those of the running workers"

    def _registry(self) -> _Found:
        Registry(self._kafka).probe()
        yield "ok", f"{self._kafka.registry} answers"

    def _destinations(self) -> _Found:
        notify = self._notify
        if not notify.destination:
            yield "warning", "there is none, so nobody is told: add a [[notify.destination]]"
        routed = {name for route in notify.routes for name in route.to}
        for each in notify.destination:
            try:
                problem = asyncio.run(_probe(notify.new_channel(each)))
            except KnmError as error:
                yield "error", str(error)
                continue
            if problem:
                yield "error", f"{each.name} is out of reach ({problem}): check its URL and server"
            elif each.name not in routed:
                yield "warning", f"no route goes to {each.name}: add a [[notify.route]]"
            else:
                yield "ok", f"{each.name} is set up; `knm notify --test` sends it a sample"

    def _notifier(self) -> _Found:
        if self._notify.new_heartbeat() is None:
            yield "warning", "nobody is told if knm stops: add a [notify.heartbeat]"
        if not (path := self._notify.state_path(self._kafka.prefix)).is_file():
            yield "warning", f"there is no {path}: start `knm notify`, or check on its machine"
            return
        with open_store(path) as store:
            failed, waiting = (Outbox(store).totals(state) for state in ("failed", "waiting"))
        late = [name for name, (_, at) in waiting.items() if time.time() - at > _LONGEST_WAIT_S]
        if not has_owner(path):
            yield "error", f"none is running with {path}: start `knm notify`"
        elif names := sorted({*failed, *late}):
            yield (
                "error",
                f"notices have not reached {listed(names)}: see `knm notify --undelivered`",
            )
        else:
            yield "ok", "running, with no notice overdue"


def _run(part: str, check: Callable[[], _Found]) -> Iterator[Finding]:
    try:
        for level, text in check():
            yield Finding(part, level, text)
    except KnmError as error:
        yield Finding(part, "error", str(error))
    except KafkaException as error:
        yield Finding(part, "error", describe(error))


async def _probe(channel: AnyChannel) -> str | None:
    try:
        await channel.probe()
    except DeliveryError as error:
        return channel.redact(error.reason)
    finally:
        await channel.close()
    return None
