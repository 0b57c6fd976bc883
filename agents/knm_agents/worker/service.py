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
from knm_agents.worker.checkpoint.checkpointer import Checkpointer
from knm_agents.worker.checkpoint.restore_partition import partitions_changed
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.faust.agents import Agents
from knm_agents.worker.faust.app import new_app, raw_topic, state_table, write_changelog
from knm_agents.worker.faust.assignment import Assignment
from knm_agents.worker.faust.patches import take_contents
from knm_agents.worker.partition import WorkerContext, WorkerCounters
from knm_agents.worker.producer import EventProducer
from knm_agents.worker.settings import WorkerSettings
from knm_schemas.codec import Codec
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

# Together they keep a stop under 5 s.
_LAST_CHECKPOINT_S = 3.0
_LEAVING_S = 1.0
_ERROR_CHECK_S = 0.1


class Worker:
    """Create it inside the event loop that will run it."""

    def __init__(
        self,
        kafka: KafkaSettings,
        settings: WorkerSettings,
        policy: Policy,
        partitions: int,
        feeds: Forwarder | None = None,
    ) -> None:
        self.feeds = feeds
        self._kafka, self._partition_count = kafka, partitions
        self._codec = Codec(kafka)
        self.producer = EventProducer(kafka, self._codec)
        self.context = WorkerContext(policy, settings, self.producer, WorkerCounters())
        self._app = app = new_app(kafka, settings)
        self._table = state_table(app, kafka, partitions)
        self.checkpointer = Checkpointer(partial(write_changelog, self._table), self.producer)
        self._agents = Agents(app, self._codec, self.producer, self._fail)
        app.agent(raw_topic(app, kafka.topic("samples")))(self._agents.monitor)
        app.agent(raw_topic(app, kafka.topic("control")))(self._agents.forward_commands)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)
        app.on_recovered = self._on_recovered
        app.consumer.backlog = self._agents.backlog
        self._awaits_recovery = False
        self._assignment_task: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None

    @property
    def assignment(self) -> Assignment | None:
        """Its partitions, or None while it joins its group or restores their state."""
        assignment = self._agents.assignment
        return assignment if assignment and assignment.is_serving else None

    @property
    def is_ready(self) -> bool:
        return self.assignment is not None and self._app.consumer.is_member

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Runs until `stop`, and writes a last checkpoint; or until an error, and writes none."""
        tasks = [self._spawn(self._app.start()), self._spawn(self._check_for_errors())]
        if self.feeds:
            self.feeds.start()
        try:
            await self._stopping.wait()
        finally:
            self._awaits_recovery = False
            leaving = [asyncio.to_thread(self.feeds.stop)] if self.feeds else []
            stopping_feeds = asyncio.gather(*leaving, return_exceptions=True)
            await self._end_assignment(save=self._failure is None)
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

    def _fail(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        self._failure = self._failure or error
        if self._agents.assignment:
            self._agents.assignment.is_serving = False
        if self._assignment_task:
            self._assignment_task.cancel()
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
            if self.assignment:  # Faust cannot answer this while it starts
                self._check_partition_count()

    def _check_partition_count(self) -> None:
        found = self._app.consumer.topic_partitions(self._kafka.topic("samples"))
        if found and found > self._partition_count:
            raise WorkerError(partitions_changed(self._partition_count, found))

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        self._awaits_recovery = False
        await self._end_assignment(save=True)

    async def _on_assigned(self, *_: Any, **__: Any) -> None:
        self._app.forget_tables()
        gc.collect()  # frees the last assignment's plants before they are restored again
        self._awaits_recovery = not self._stopping.is_set()

    def _on_recovered(self) -> None:
        if self._awaits_recovery:
            self._awaits_recovery = False
            self._assignment_task = self._spawn(self._run_assignment(take_contents(self._table)))

    async def _run_assignment(self, contents: dict[bytes, bytes]) -> None:
        self._check_partition_count()
        samples = self._kafka.topic("samples")
        assignment = Assignment(self._app.consumer, samples, self.context, self.checkpointer)
        await assignment.restore(contents, self._partition_count)
        self._agents.assignment = assignment
        await assignment.open(self._kafka.topic("control"))
        held = len(assignment.partitions), self._partition_count, self.context.streams
        log.info("Ready: %d of %d partitions, with %d streams restored", *held)
        feeds_caught_up = self.feeds.caught_up if self.feeds else lambda: True
        ticking = self._spawn(assignment.run_ticks(self.producer, self._codec, feeds_caught_up))
        try:
            await assignment.run_checkpoints()
        finally:
            ticking.cancel()

    async def _end_assignment(self, save: bool) -> None:
        assignment, task = self._agents.assignment, self._assignment_task
        if assignment and task and save:
            assignment.drain()
            if not (await asyncio.wait([task], timeout=_LAST_CHECKPOINT_S))[0]:
                log.warning("No time to finish the checkpoint: some records will be read again")
        if assignment:
            assignment.is_serving = False
        self._agents.assignment = self._assignment_task = None
        if task:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError, Exception):  # `_spawn` has seen it
                await task
