"""The past of the streams that someone is looking at.

Kafka is the store. The console reads a stream's scores and old alarms only when asked, so its
memory and its load do not grow with the fleet's history.
"""

import asyncio
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from confluent_kafka import KafkaException

from knm_agents.console.past import Alarms, Causes
from knm_agents.console.replies import Refusal
from knm_agents.console.scanner import Excerpt, Scanner
from knm_agents.console.streams import Stream, StreamKey
from knm_agents.console.trace import Trace
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe
from knm_schemas.kafka.settings import KafkaSettings

MOST_CELLS = 12_000_000  # of 8 bytes, in all views
_MOST_VIEWS = 256
_IDLE_S = 120.0  # after which starting afresh is quicker than catching up
_READ_S = 1.0  # for one request
_THREADS, _MOST_WAITING = 3, 64
_SETTLED_S = 60.0  # a run's last scores are written by this long after its last status

_T = TypeVar("_T")


@dataclass(slots=True)
class _View:
    """A stream's alarms, or one stretch of its scores."""

    alarms: Alarms = field(default_factory=Alarms)
    causes: Causes = field(default_factory=Causes)
    trace: Trace = field(default_factory=Trace)
    excerpts: list[Excerpt] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)
    used_at: float = 0.0

    def extend(self, scanner: Scanner) -> bool:
        share_s = _READ_S / len(self.excerpts)
        done = [each.extend(scanner, time.monotonic() + share_s) for each in self.excerpts]
        return all(done)


class History:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._pool = ThreadPoolExecutor(_THREADS, "knm-history")
        self._waiting = 0
        self._lock = threading.Lock()
        self._idle_scanners: list[Scanner] = []
        self._views: OrderedDict[tuple[StreamKey, str, str | None], _View] = OrderedDict()

    async def alarms(self, stream: Stream) -> dict[str, Any]:
        def read(scanner: Scanner) -> dict[str, Any]:
            view = self._view(stream.key, "alarms")
            with view.lock:
                complete = self._read_alarms(view, stream.key, scanner)
                return {"complete": complete, "alarms": view.alarms.listed(stream, view.causes)}

        return await self._in_thread(read)

    async def scores(
        self,
        stream: Stream,
        alarm_id: str | None,
        names: Sequence[str],
        span: tuple[float | None, float | None],
        points: int,
    ) -> dict[str, Any]:
        def read(scanner: Scanner) -> dict[str, Any]:
            view = self._view(stream.key, "scores", alarm_id)
            with view.lock:
                if not view.excerpts:
                    view.excerpts = self._score_excerpts(view.trace, stream, alarm_id, scanner)
                complete = bool(view.excerpts) and view.extend(scanner)
                return {"complete": complete} | view.trace.series(names, *span, points)

        return await self._in_thread(read)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            while self._idle_scanners:
                self._idle_scanners.pop().close()

    def _read_alarms(self, view: _View, key: StreamKey, scanner: Scanner) -> bool:
        view.excerpts = view.excerpts or [
            Excerpt("alarms", key, view.alarms),
            Excerpt("contributions", key, view.causes),
        ]
        return view.extend(scanner)

    def _score_excerpts(
        self, trace: Trace, stream: Stream, alarm_id: str | None, scanner: Scanner
    ) -> list[Excerpt]:
        """Where to read; nowhere while the alarm is still being looked for."""
        if alarm_id is None:
            ended_at = stream.status_at + _SETTLED_S
            has_ended = stream.status.state == "finished" and ended_at < time.time()
            return [Excerpt("scores", stream.key, trace, ended_at if has_ended else None)]
        view = self._view(stream.key, "alarms")
        with view.lock:
            complete = self._read_alarms(view, stream.key, scanner)
            raised_at = view.alarms.raised_at(alarm_id)
        if raised_at is None and complete and (standing := stream.uncleared.get(alarm_id)):
            raised_at = standing[1]  # it is older than the search goes
        if raised_at is not None:
            return [Excerpt("scores", stream.key, trace, raised_at, ahead=0.5)]
        if complete:
            raise Refusal(404, "that alarm is not among the stream's latest")
        return []

    def _view(self, key: StreamKey, topic: str, alarm_id: str | None = None) -> _View:
        now = time.monotonic()
        with self._lock:
            cells = sum(each.trace.cells + each.alarms.cells for each in self._views.values())
            while oldest := next(iter(self._views.values()), None):
                is_crowded = cells > MOST_CELLS or len(self._views) > _MOST_VIEWS
                if not is_crowded and oldest.used_at > now - _IDLE_S:
                    break
                cells -= oldest.trace.cells + oldest.alarms.cells
                self._views.popitem(last=False)
            view = self._views.pop((key, topic, alarm_id), None) or _View()
            self._views[key, topic, alarm_id], view.used_at = view, now
        return view

    async def _in_thread(self, read: Callable[[Scanner], _T]) -> _T:
        if self._waiting >= _MOST_WAITING:
            raise Refusal(503, "too many histories are being read at once: try again")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._pool.submit(self._with_scanner, read))
        finally:
            self._waiting -= 1

    def _with_scanner(self, read: Callable[[Scanner], _T]) -> _T:
        with self._lock:
            idle = self._idle_scanners.pop() if self._idle_scanners else None
        scanner = idle or Scanner(self._kafka)
        try:
            return read(scanner)
        except KafkaException as error:
            raise BrokerError(f"cannot read the stream's history: {describe(error)}") from None
        finally:
            with self._lock:
                self._idle_scanners.append(scanner)
