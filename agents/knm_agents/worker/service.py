"""One worker, from joining its group to leaving it."""

import asyncio
import contextlib
import gc
import logging
from collections.abc import Coroutine
from functools import partial
from typing import Any

from knm.config.policy import Policy
from knm.errors import KnmError
from knm_agents.feeds import Forwarder
from knm_agents.worker.agreement import SharedSettings
from knm_agents.worker.checkpoint.checkpointer import Checkpointer
from knm_agents.worker.checkpoint.records import end_marker
from knm_agents.worker.checkpoint.restore_partition import partitions_changed
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.faust.agents import Agents
from knm_agents.worker.faust.app import new_app, raw_topic, state_table, write_changelog
from knm_agents.worker.faust.assignment import Assignment
from knm_agents.worker.faust.group import explain_refusal
from knm_agents.worker.faust.patches import take_contents
from knm_agents.worker.partition import WorkerContext, WorkerCounters
from knm_agents.worker.producer import EventProducer
from knm_agents.worker.settings import WorkerSettings
from knm_agents.worker.takeover import Takeover, patiently
from knm_schemas.codec import Codec
from knm_schemas.kafka.settings import KafkaSettings, TopicKind
from knm_schemas.kafka.topics import TopicIds, ensure_topics

log = logging.getLogger(__name__)

# Together they keep a stop under 5 s.
_LAST_CHECKPOINT_S = 3.0
_LEAVING_S = 1.0
_ONLY_COPY_S = 120.0  # for a last checkpoint whose rows cannot be read again
# A rebalance holds up every partition, so it waits only for a small checkpoint, and briefly.
_REBALANCE_CHECKPOINT_S = 0.5
_REBALANCE_CHECKPOINT_STREAMS = 500
_ERROR_CHECK_S = 0.1
_TOPIC_CHECK_S = 5.0
_STALLED_S = 2.0


class Worker:
    """Create it inside the event loop that will run it."""

    def __init__(
        self,
        kafka: KafkaSettings,
        settings: WorkerSettings,
        policy: Policy,
        partitions: int,
        feeds: Forwarder | None = None,
        shared: SharedSettings | None = None,
    ) -> None:
        self.feeds = feeds
        self._kafka, self._partition_count = kafka, partitions
        self._shared = shared or SharedSettings.of(policy, settings)
        self._codec = Codec(kafka)
        self._topics = TopicIds(kafka, ("samples", "state"))
        self._topic_ids = self._topics.read()
        self.producer = EventProducer(kafka, self._codec)
        self.context = WorkerContext(policy, settings, self.producer, WorkerCounters())
        self.context.topic_id = self._topic_ids.get("samples", "")
        self._app = app = new_app(kafka, settings, self._shared)
        self._table = state_table(app, kafka, partitions)
        self.checkpointer = Checkpointer(partial(write_changelog, self._table), self.producer)
        samples = kafka.topic("samples")
        self.assignment = Assignment(app.consumer, samples, self.context, self.checkpointer)
        agents = Agents(app, self.assignment, self._codec, self.producer, self._fail)
        app.agent(raw_topic(app, samples))(agents.monitor)
        app.agent(raw_topic(app, kafka.topic("control")))(agents.forward_commands)
        self._recovered = asyncio.Event()
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)
        app.consumer.before_recovery = self._keep_what_stays
        app.consumer.backlog = agents.backlog
        app.on_recovered = self._recovered.set
        self._takeover: asyncio.Task[None] | None = None
        self._refusal: asyncio.Task[None] | None = None
        self._has_joined = False
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None
        self._samples_are_gone = False

    @property
    def is_ready(self) -> bool:
        holds_all = self.assignment.is_complete and not self.assignment.is_stopped
        return holds_all and self._app.consumer.is_member

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Runs until `stop`, and writes a last checkpoint; or until an error, and writes none."""
        assignment = self.assignment
        feeds_caught_up = self.feeds.caught_up if self.feeds else lambda: True
        jobs = (
            self._app.start(),
            self._check_for_errors(),
            self._watch_topics(),
            assignment.run_checkpoints(),
            assignment.run_ticks(self.producer, self._codec, feeds_caught_up),
            assignment.run_reports(self.producer),
        )
        tasks = [self._spawn(job) for job in jobs]
        try:
            await self._stopping.wait()
        finally:
            leaving = [asyncio.to_thread(self.feeds.stop)] if self.feeds else []
            stopping_feeds = asyncio.gather(*leaving, return_exceptions=True)
            assignment.is_stopped = True
            self._cancel_takeover()
            limit_s = _ONLY_COPY_S if self._samples_are_gone else _LAST_CHECKPOINT_S
            if self._failure is None and not await assignment.save_within(limit_s):
                log.warning("No time to finish the checkpoint: some records will be read again")
            failure = self._failure
            for task in tasks:
                task.cancel()
            self.producer.close()
            stopping_app = asyncio.ensure_future(self._app.stop())
            await asyncio.wait([stopping_app, stopping_feeds], timeout=_LEAVING_S)  # type: ignore[type-var]
        if isinstance(failure, KnmError):
            raise failure
        if failure is not None:
            log.error("The worker stops after an unexpected error", exc_info=failure)
            raise WorkerError(
                f"the worker stopped after {failure!r}: start it again, "
                "and it will go on from its last checkpoint"
            )
        if self._samples_are_gone:
            raise WorkerError(
                f"{self._kafka.topic('samples')} has been deleted: start the worker again, and "
                "its streams will go on with a new topic"
            )

    def _fail(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        self._failure = self._failure or error
        self.assignment.is_stopped = True
        self.assignment.keep_only(())  # so that no checkpoint holds what the error has left
        self._cancel_takeover()
        self._stopping.set()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def check(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        task = asyncio.create_task(work)
        task.add_done_callback(check)
        return task

    async def _check_for_errors(self) -> None:
        while True:
            await asyncio.sleep(_ERROR_CHECK_S)
            self.producer.check()
            if self._app.crashed:
                raise self._app.crash_reason or WorkerError("Faust crashed: start the worker again")
            if self.feeds and self.feeds.error:
                raise self.feeds.error
            self._app.consumer.check_membership()
            if self._app.consumer.is_refused and self._refusal is None:
                self._refusal = self._spawn(explain_refusal(self._kafka, self._shared))
            if self.assignment.is_complete:  # Faust cannot answer this while it starts
                self._check_partition_count()

    def _check_partition_count(self) -> None:
        found = self._app.consumer.topic_partitions(self._kafka.topic("samples"))
        if found and found > self._partition_count:
            raise WorkerError(partitions_changed(self._partition_count, found))

    async def _watch_topics(self) -> None:
        while True:
            await asyncio.sleep(_TOPIC_CHECK_S)
            found = await self._check_topics()
            if found.get("state") != self._topic_ids.get("state") and not self._stopping.is_set():
                log.error("%s has been deleted: writing it again", self._kafka.topic("state"))
                await patiently(partial(ensure_topics, self._kafka, ("samples", "state")))
                self._topic_ids["state"] = (await patiently(self._topics.read)).get("state", "")
                self.assignment.rewrite()

    async def _check_topics(self) -> dict[TopicKind, str]:
        """The topics' ids. The worker stops if the samples topic is not the one that it knew."""
        found = await patiently(self._topics.read)
        if found.get("samples") != self._topic_ids.get("samples"):
            self._samples_are_gone = self.assignment.is_stopped = True
            self.stop()
        return found

    def _assigned(self, kind: TopicKind) -> set[int]:
        topic = self._kafka.topic(kind)
        return {tp.partition for tp in self._app.consumer.assignment() if tp.topic == topic}

    def _cancel_takeover(self) -> None:
        self.assignment.is_complete = False
        if self._takeover:
            self._takeover.cancel()

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        """It is not yet known which partitions go. Their next owner repeats what is not saved."""
        self._cancel_takeover()
        if 0 < self.assignment.unsaved_streams() <= _REBALANCE_CHECKPOINT_STREAMS:
            await self.assignment.save_within(_REBALANCE_CHECKPOINT_S)

    def _keep_what_stays(self, is_unbroken: bool) -> None:
        """After a missed generation another worker may have had a partition, so none is kept."""
        self._cancel_takeover()
        if self._refusal:
            self._refusal.cancel()
            self._refusal = None
        # With the topic gone its partitions have no next owner, and their rows are in memory only.
        if self._app.consumer.topic_partitions(self._kafka.topic("samples")) or not is_unbroken:
            self.assignment.keep_only(self._assigned("samples") if is_unbroken else ())
        self._app.assignor.kept = frozenset(self.assignment.partitions)  # type: ignore[attr-defined]

    async def _on_assigned(self, *_: Any, **__: Any) -> None:
        self._app.forget_tables()
        if not self._stopping.is_set():
            self._recovered.clear()
            self._takeover = self._spawn(self._take_over())

    async def _take_over(self) -> None:
        assignment, assigned = self.assignment, self._assigned("samples")
        if self.feeds and not self._has_joined:  # a worker that is refused must forward nothing
            self.feeds.start()
        self._has_joined = True
        kept = assigned & assignment.partitions.keys()
        await assignment.open(kept)
        new = assigned - kept
        if new or not assigned:
            await self._check_topics()
        # A topic that is missing brings another rebalance when it is back.
        if self._stopping.is_set() or not new <= self._assigned("state"):
            return
        assignment.keep_only(assigned)
        if new:
            gc.collect()  # frees the plants that have gone, before others take their place
        await self._await_recovery()
        self._check_partition_count()
        takeover = Takeover(self._kafka, self._partition_count, self.context, self.producer)
        async for planner in takeover.restore(new, take_contents(self._table)):
            assignment.add(planner)
        control = self._kafka.topic("control")
        commands = [tp for tp in self._app.consumer.assignment() if tp.topic == control]
        await assignment.open(new, commands)
        assignment.is_complete = True
        held = len(assigned), self._partition_count, len(kept), self.context.streams
        log.info("Ready: %d of %d partitions, %d of them kept, with %d streams", *held)

    async def _await_recovery(self) -> None:
        """Faust waits for the record at a changelog's last offset, so there must be one.

        A transaction's marker or compaction can leave none. A later record does as well.
        """
        before: dict[int, int] = {}
        marked: set[int] = set()
        while not self._recovered.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._recovered.wait(), _STALLED_S)
            remaining = self._app.unrecovered()
            if remaining == before:
                for number in remaining.keys() - marked:
                    marked.add(number)
                    marker = [(end_marker(number), None)]
                    await write_changelog(self._table, number, marker, partial(asyncio.sleep, 0))
            before = remaining
