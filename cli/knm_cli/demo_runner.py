"""A replay, a worker and a reader of its events, side by side in one process."""

import asyncio
import signal
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import cast

from confluent_kafka import KafkaError, KafkaException

from knm.api.warmup import warm_up
from knm.config.policy import Policy
from knm.errors import DataError
from knm.events import Event, Status
from knm_agents.worker.service import Worker
from knm_agents.worker.settings import WorkerSettings
from knm_cli.publishing import RunMessages
from knm_replay.producer import publish
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import REQUEST_TIMEOUT_S, describe, new_admin
from knm_schemas.kafka.progress import worker_group
from knm_schemas.kafka.reader import EventReader, Received, Removed
from knm_schemas.kafka.settings import KafkaSettings, TopicKind
from knm_schemas.rejected import Rejected

_TOPICS: tuple[TopicKind, ...] = ("alarms", "contributions", "status", "scores", "days", "rejected")
_MOST_UNREAD_BYTES = 2**20
_RECORD_OVERHEAD_BYTES = 300
_QUIET_WAIT_S = 3.0


class DemoRunner:
    """Every event that it shows has been through the broker."""

    def __init__(
        self,
        kafka: KafkaSettings,
        settings: WorkerSettings,
        policy: Policy,
        sources: RunMessages,
        *,
        speed: float | None,
        embedded: bool,
    ) -> None:
        self.last_statuses: list[Status] = []
        self._kafka, self._settings, self._policy = kafka, settings, policy
        self._sources, self._speed, self._embedded = sources, speed, embedded
        self._worker: Worker | None = None
        self._stop = threading.Event()
        self._is_served = False  # some worker will read what is published
        self._has_shown_all = False
        self._records_read = 0
        self._bytes_read = 0

    def run(
        self, partitions: int, show: Callable[[Event], None], conclude: Callable[[], bool]
    ) -> None:
        """Calls `conclude` after the last event. If that is true, the worker runs until Ctrl-C."""
        _warm_up_aloud()
        with EventReader(self._kafka, _TOPICS, from_start=False) as reader:
            loop = asyncio.new_event_loop()
            loop.run_until_complete(self._run(partitions, reader, show, conclude))
        if not self._has_shown_all:
            raise KeyboardInterrupt

    async def _run(
        self,
        partitions: int,
        reader: EventReader,
        show: Callable[[Event], None],
        conclude: Callable[[], bool],
    ) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, self._stop.set)

        async def follow() -> None:
            await asyncio.to_thread(self._follow, reader, show)
            self._has_shown_all = not self._stop.is_set()
            if not (self._has_shown_all and conclude()):
                self._stop.set()

        async def replay() -> None:
            while not (self._stop.is_set() or self._is_served):
                await asyncio.sleep(0.05)
            await asyncio.to_thread(self._publish)

        tasks = [asyncio.create_task(each) for each in (self._work(partitions), replay(), follow())]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        failed = [task for task in tasks if task.done() and task.exception()]
        self._stop.set()
        await asyncio.wait([tasks[0], tasks[2]])
        if failed:
            raise cast(BaseException, failed[0].exception())

    async def _work(self, partitions: int) -> None:
        # Joining a running fleet's workers would take live plants from them.
        while not self._embedded and await asyncio.to_thread(self._others_are_working):
            if not self._is_served:
                print("Using the workers that already run on this broker.", file=sys.stderr)
            self._is_served = True
            if await asyncio.to_thread(self._stop.wait, 1.0):
                return
        self._worker = worker = Worker(self._kafka, self._settings, self._policy, partitions)
        worker.context.replays_only = True
        if self._embedded:
            worker.producer.reader_is_behind = self._reader_is_behind
        running = asyncio.create_task(worker.run())
        while not (self._stop.is_set() or running.done()):
            self._is_served = self._is_served or worker.is_ready
            await asyncio.sleep(0.05)
        worker.stop()
        await running

    def _others_are_working(self) -> bool:
        admin, group = new_admin(self._kafka), worker_group(self._kafka)
        deadline = time.monotonic() + REQUEST_TIMEOUT_S
        while True:
            try:
                answers = admin.describe_consumer_groups([group], request_timeout=REQUEST_TIMEOUT_S)
                return bool(answers[group].result().members)
            except KafkaException as error:  # a new broker may have no coordinator yet
                if error.args[0].code() == KafkaError.GROUP_ID_NOT_FOUND:
                    return False
                if time.monotonic() > deadline or self._stop.wait(0.2):
                    cause = f"cannot tell whether {group} has workers: {describe(error)}"
                    raise BrokerError(cause) from None

    def _publish(self) -> None:
        publish(
            self._kafka,
            list(self._sources.plants.values()),
            speed=self._speed,
            consumed=self._consumed if self._embedded else None,
            stop=self._stop,
        )

    def _consumed(self, partition: int) -> int:
        held = self._worker.assignment.partitions.get(partition) if self._worker else None
        return (held and held.next_offset) or 0

    def _reader_is_behind(self) -> bool:
        """After each megabyte of events, until the reader has them all."""
        assert self._worker is not None
        producer = self._worker.producer
        records = sum(producer.sent[kind] for kind in _TOPICS)
        size = sum(producer.sent_bytes[kind] for kind in _TOPICS) + records * _RECORD_OVERHEAD_BYTES
        if self._records_read >= records or self._has_shown_all:
            self._bytes_read = size
        return size - self._bytes_read > _MOST_UNREAD_BYTES

    def _follow(self, reader: EventReader, show: Callable[[Event], None]) -> None:
        """Shows each plant's events in the order of their serial numbers, up to its last."""
        due = dict.fromkeys(self._sources.plants, 0)
        early: defaultdict[str, dict[int, Received]] = defaultdict(dict)
        while due and not self._stop.is_set():
            for received in reader.poll(0.1):
                if not self._is_ours(received) or received.serial is None:
                    continue
                plant = cast(Event, received.item).plant
                early[plant][received.serial] = received
                while ready := early[plant].pop(due.get(plant, -1), None):
                    event = cast(Event, ready.item)
                    show(event)
                    if isinstance(event, Status) and event.state == "finished":
                        self.last_statuses.append(event)
                    due[plant] += 1
                    if ready.last:
                        del due[plant]
            self._records_read = sum(reader.positions.values())

    def _is_ours(self, received: Received) -> bool:
        item, run = received.item, self._sources.run
        if isinstance(item, Rejected):
            if run.encode() in (item.value or b""):
                raise DataError(item.reason)
            return False
        return not isinstance(item, Removed) and item.run == run


def _warm_up_aloud() -> None:
    """Says nothing if the compiled loops are in the cache, and otherwise counts the seconds."""
    done, began, is_terminal = threading.Event(), time.monotonic(), sys.stderr.isatty()

    def count() -> None:
        if done.wait(_QUIET_WAIT_S):
            return
        while not done.is_set():
            seconds = time.monotonic() - began
            line = f"Preparing the detector, which the first run compiles: {seconds:.0f} s"
            print(line, end="\r" if is_terminal else "\n", file=sys.stderr, flush=True)
            done.wait(1 if is_terminal else 10)
        print(
            f"The detector is ready, after {time.monotonic() - began:.0f} s.".ljust(70),
            file=sys.stderr,
        )

    counter = threading.Thread(target=count)
    counter.start()
    try:
        warm_up()
    finally:
        done.set()
        counter.join()
