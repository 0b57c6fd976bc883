"""One worker, from joining its group to leaving it."""

import asyncio
import contextlib
import gc
import logging
from collections.abc import Coroutine, Mapping
from typing import Any, Protocol

from faust.types import TP

from knm.config.policy import Policy
from knm.errors import KnmError
from knm_agents.worker.agents import Agents
from knm_agents.worker.app import new_app, raw_topic, state_table
from knm_agents.worker.checkpoint import Checkpointer
from knm_agents.worker.errors import WorkerError
from knm_agents.worker.outbox import Outbox
from knm_agents.worker.partition import Context, Partition, Tally
from knm_agents.worker.patches import take_contents
from knm_agents.worker.recovery import partitions_changed
from knm_agents.worker.settings import WorkerSettings
from knm_agents.worker.tenure import Tenure
from knm_schemas.codec import Codec
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

# Together they keep a stop under 5 s.
_LAST_CHECKPOINT_S = 3.0
_LEAVING_S = 1.0
_WATCH_S = 0.1


class Feeds(Protocol):
    """Forwards rows from users' own topics into the samples topic, in a thread of its own."""

    @property
    def error(self) -> Exception | None: ...
    @property
    def counts(self) -> Mapping[str, int]: ...
    def start(self) -> None: ...
    def stop(self) -> None: ...
    def caught_up(self) -> bool: ...


class Worker:
    """Make it and run it inside one event loop."""

    def __init__(
        self,
        kafka: KafkaSettings,
        settings: WorkerSettings,
        policy: Policy,
        partitions: int,
        feeds: Feeds | None = None,
    ) -> None:
        self.feeds = feeds
        self._kafka, self._partition_count = kafka, partitions
        self._codec = Codec(kafka)
        self.outbox = Outbox(kafka, self._codec)
        self.context = Context(policy, settings, self.outbox, Tally())
        self._app = app = new_app(kafka, settings)
        self._table = state_table(app, kafka, partitions)
        self.checkpointer = Checkpointer(self._table, self.outbox)
        self._agents = Agents(app, self._codec, self.outbox, self._fail)
        app.agent(raw_topic(app, kafka.topic("samples")))(self._agents.monitor)
        app.agent(raw_topic(app, kafka.topic("control")))(self._agents.forward_commands)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)
        app.on_recovered = self._on_recovered
        app.consumer.backlog = self._agents.backlog
        self._awaits_recovery = False
        self._holding: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self._failure: BaseException | None = None

    @property
    def tenure(self) -> Tenure | None:
        """The partitions that it is working on, if it is."""
        tenure = self._agents.tenure
        return tenure if tenure and tenure.is_serving else None

    @property
    def is_ready(self) -> bool:
        return self.tenure is not None and self._app.consumer.is_member

    def lag(self, partition: Partition) -> int:
        """Records that the broker had at the last fetch, and that are still to be handled."""
        end = self._app.consumer.end_offset(TP(self._kafka.topic("samples"), partition.number))
        return 0 if partition.next_offset is None else max(0, end - partition.next_offset)

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Until `stop`, which saves first, or an error, which does not."""
        tasks = [self._spawn(self._app.start()), self._spawn(self._watch())]
        if self.feeds:
            self.feeds.start()
        try:
            await self._stopping.wait()
        finally:
            self._awaits_recovery = False
            leaving = [asyncio.to_thread(self.feeds.stop)] if self.feeds else []
            stopping_feeds = asyncio.gather(*leaving, return_exceptions=True)
            await self._end_tenure(save=self._failure is None)
            failure = self._failure
            for task in tasks:
                task.cancel()
            self.outbox.close()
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
        if self._agents.tenure:
            self._agents.tenure.is_serving = False
        if self._holding:
            self._holding.cancel()
        self._stopping.set()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        def check(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        task = asyncio.create_task(work)
        task.add_done_callback(check)
        return task

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_S)
            self.outbox.check()
            if self._app.crashed:
                raise self._app.crash_reason or WorkerError("Faust crashed: start the worker again")
            if self.feeds and self.feeds.error:
                raise self.feeds.error
            if self.tenure:  # Faust cannot answer this while it starts
                self._check_partition_count()

    def _check_partition_count(self) -> None:
        found = self._app.consumer.topic_partitions(self._kafka.topic("samples"))
        if found and found > self._partition_count:
            raise WorkerError(partitions_changed(self._partition_count, found))

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        self._awaits_recovery = False
        await self._end_tenure(save=True)

    async def _on_assigned(self, *_: Any, **__: Any) -> None:
        self._app.forget_tables()
        gc.collect()  # the last tenure's plants, before they are read again
        self._awaits_recovery = not self._stopping.is_set()

    def _on_recovered(self) -> None:
        if self._awaits_recovery:
            self._awaits_recovery = False
            self._holding = self._spawn(self._hold(take_contents(self._table)))

    async def _hold(self, contents: dict[bytes, bytes]) -> None:
        self._check_partition_count()
        samples = self._kafka.topic("samples")
        tenure = Tenure(self._app.consumer, samples, self.context, self.checkpointer)
        await tenure.restore(contents, self._partition_count)
        self._agents.tenure = tenure
        await tenure.open(self._kafka.topic("control"))
        held = len(tenure.partitions), self._partition_count, self.context.streams
        log.info("Ready: %d of %d partitions, with %d streams restored", *held)
        all_in = self.feeds.caught_up if self.feeds else lambda: True
        ticking = self._spawn(tenure.keep_ticking(self.outbox, self._codec, all_in))
        try:
            await tenure.keep_saving()
        finally:
            ticking.cancel()

    async def _end_tenure(self, save: bool) -> None:
        tenure, holding = self._agents.tenure, self._holding
        if tenure and holding and save:
            tenure.wind_up()
            if not (await asyncio.wait([holding], timeout=_LAST_CHECKPOINT_S))[0]:
                log.warning("No time to finish the checkpoint: some records will be read again")
        if tenure:
            tenure.is_serving = False
        self._agents.tenure = self._holding = None
        if holding:
            holding.cancel()
            with contextlib.suppress(asyncio.CancelledError, Exception):  # `_spawn` has seen it
                await holding
