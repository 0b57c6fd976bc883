"""Keeps the fleet view up to date from Kafka, and reports when it may be stale."""

import contextlib
import logging
import threading

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from knm.errors import KnmError
from knm_agents.console.commands import CommandSender
from knm_agents.console.fleet import FleetView
from knm_schemas.kafka.clients import connect, is_embedded, new_admin
from knm_schemas.kafka.reader import EventReader
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_PROBE_S = 3.0
_PROBE_TIMEOUT_S = 6.0


class FleetConsumer:
    """Reads the topics from their start, so a restart loses nothing. It retries for ever."""

    def __init__(self, kafka: KafkaSettings, fleet: FleetView, commands: CommandSender) -> None:
        self.is_loaded = False  # it has read all that the topics held at its start
        self.workers: int | None = None  # None if Kafka does not say
        self._kafka, self._fleet, self._commands = kafka, fleet, commands
        self._stopped = threading.Event()
        self._read_problem: str | None = None
        self._probe_problem: str | None = None
        self._threads = [
            threading.Thread(target=work, name="knm-console", daemon=True)
            for work in (self._follow, self._probe)
        ]

    @property
    def problem(self) -> str | None:
        """Why the fleet may be out of date."""
        return self._read_problem or self._probe_problem

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stopped.set()
        for thread in self._threads:
            thread.join(1.0)  # longer only while it waits for a broker that is down

    def _follow(self) -> None:
        with contextlib.ExitStack() as stack:
            statuses = alarms = None
            while not self._stopped.is_set():
                try:
                    statuses = statuses or stack.enter_context(
                        EventReader(self._kafka, ("status", "rejected"), from_start=("status",))
                    )
                    self._take(statuses)
                    # Statuses come first, as they tell which streams' alarms are worth keeping.
                    if statuses.caught_up:
                        alarms = alarms or stack.enter_context(
                            EventReader(self._kafka, ("alarms",))
                        )
                        self._take(alarms)
                        self.is_loaded = alarms.caught_up
                    self._read_problem = None
                except Exception as error:  # or the page would freeze and still look healthy
                    is_known = isinstance(error, KnmError)
                    problem = str(error) if is_known else f"cannot read the topics: {error!r}"
                    if problem != self._read_problem:
                        log.warning("%s", problem, exc_info=not is_known)
                    self._read_problem = problem
                    self._stopped.wait(_RETRY_S)

    def _take(self, reader: EventReader) -> None:
        if batch := reader.poll(0.0 if reader.caught_up and not self.is_loaded else 0.05):
            self._fleet.apply(batch)
            self._commands.record_results(batch)

    def _probe(self) -> None:
        """Asks the broker at intervals, since a consumer cannot tell an outage from silence."""
        while not self._stopped.is_set():
            try:
                has_groups = not is_embedded(connect(self._kafka))
                admin = new_admin(self._kafka)
                while not self._stopped.is_set():
                    admin.list_topics(timeout=_PROBE_TIMEOUT_S)
                    admin.poll(0)
                    self._probe_problem = None
                    self.workers = self._count_workers(admin) if has_groups else None
                    self._stopped.wait(_PROBE_S)
            except KnmError as error:
                self._probe_problem = str(error)
            except KafkaException:
                self._probe_problem = f"Kafka at {self._kafka.brokers} has stopped answering"
            self.workers = None
            self._stopped.wait(_RETRY_S)

    def _count_workers(self, admin: AdminClient) -> int | None:
        group = f"{self._kafka.prefix}.worker"
        asked = admin.describe_consumer_groups([group], request_timeout=_PROBE_TIMEOUT_S)
        try:
            return len(asked[group].result(_PROBE_TIMEOUT_S).members)
        except (KafkaException, TimeoutError):  # this login may not be allowed to see groups
            return None
