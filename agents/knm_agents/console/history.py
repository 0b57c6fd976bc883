"""Reads the history of a stream on request, and caches it for a while.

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

from knm_agents.console.recent_alarms import RecentAlarms, RecentContributions
from knm_agents.console.responses import ApiError
from knm_agents.console.scores import ScoreBuffer
from knm_agents.console.search import RangeReader, TopicSearch
from knm_agents.console.streams import StreamKey, StreamView
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import describe
from knm_schemas.kafka.settings import KafkaSettings

MOST_CELLS = 12_000_000  # of 8 bytes, in the whole cache
_MOST_CACHED = 256
_IDLE_S = 120.0  # after which starting afresh is quicker than catching up
_READ_S = 1.0  # for one request
_THREADS, _MOST_WAITING = 3, 64
_SETTLED_S = 60.0  # a run's last scores are written by this long after its last status

_T = TypeVar("_T")


@dataclass(slots=True)
class _CacheEntry:
    """A stream's alarms, or one time range of its scores."""

    alarms: RecentAlarms = field(default_factory=RecentAlarms)
    causes: RecentContributions = field(default_factory=RecentContributions)
    scores: ScoreBuffer = field(default_factory=ScoreBuffer)
    searches: list[TopicSearch] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)
    used_at: float = 0.0

    def advance(self, reader: RangeReader) -> bool:
        share_s = _READ_S / len(self.searches)
        done = [each.advance(reader, time.monotonic() + share_s) for each in self.searches]
        return all(done)


class HistoryReader:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._pool = ThreadPoolExecutor(_THREADS, "knm-history")
        self._waiting = 0
        self._lock = threading.Lock()
        self._idle_readers: list[RangeReader] = []
        self._cache: OrderedDict[tuple[StreamKey, str, str | None], _CacheEntry] = OrderedDict()

    async def alarms(self, stream: StreamView) -> dict[str, Any]:
        def read(reader: RangeReader) -> dict[str, Any]:
            entry = self._cached(stream.key, "alarms")
            with entry.lock:
                complete = self._read_alarms(entry, stream.key, reader)
                return {"complete": complete, "alarms": entry.alarms.listed(stream, entry.causes)}

        return await self._in_thread(read)

    async def scores(
        self,
        stream: StreamView,
        alarm_id: str | None,
        names: Sequence[str],
        span: tuple[float | None, float | None],
        points: int,
    ) -> dict[str, Any]:
        def read(reader: RangeReader) -> dict[str, Any]:
            entry = self._cached(stream.key, "scores", alarm_id)
            with entry.lock:
                if not entry.searches:
                    entry.searches = self._score_searches(entry.scores, stream, alarm_id, reader)
                complete = bool(entry.searches) and entry.advance(reader)
                return {"complete": complete} | entry.scores.series(names, *span, points)

        return await self._in_thread(read)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            while self._idle_readers:
                self._idle_readers.pop().close()

    def _read_alarms(self, entry: _CacheEntry, key: StreamKey, reader: RangeReader) -> bool:
        entry.searches = entry.searches or [
            TopicSearch("alarms", key, entry.alarms),
            TopicSearch("contributions", key, entry.causes),
        ]
        return entry.advance(reader)

    def _score_searches(
        self, scores: ScoreBuffer, stream: StreamView, alarm_id: str | None, reader: RangeReader
    ) -> list[TopicSearch]:
        """Empty while the search for the alarm is still going on."""
        if alarm_id is None:
            ended_at = stream.status_at + _SETTLED_S
            has_ended = stream.status.state == "finished" and ended_at < time.time()
            return [TopicSearch("scores", stream.key, scores, ended_at if has_ended else None)]
        entry = self._cached(stream.key, "alarms")
        with entry.lock:
            complete = self._read_alarms(entry, stream.key, reader)
            raised_at = entry.alarms.raised_at(alarm_id)
        if raised_at is None and complete and (standing := stream.uncleared.get(alarm_id)):
            raised_at = standing[1]  # it is older than the search goes
        if raised_at is not None:
            return [TopicSearch("scores", stream.key, scores, raised_at, ahead=0.5)]
        if complete:
            raise ApiError(404, "that alarm is not among the stream's latest")
        return []

    def _cached(self, key: StreamKey, topic: str, alarm_id: str | None = None) -> _CacheEntry:
        now = time.monotonic()
        with self._lock:
            cells = sum(each.scores.cells + each.alarms.cells for each in self._cache.values())
            while oldest := next(iter(self._cache.values()), None):
                is_full = cells > MOST_CELLS or len(self._cache) > _MOST_CACHED
                if not is_full and oldest.used_at > now - _IDLE_S:
                    break
                cells -= oldest.scores.cells + oldest.alarms.cells
                self._cache.popitem(last=False)
            entry = self._cache.pop((key, topic, alarm_id), None) or _CacheEntry()
            self._cache[key, topic, alarm_id], entry.used_at = entry, now
        return entry

    async def _in_thread(self, read: Callable[[RangeReader], _T]) -> _T:
        if self._waiting >= _MOST_WAITING:
            raise ApiError(503, "too many histories are being read at once: try again")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._pool.submit(self._with_reader, read))
        finally:
            self._waiting -= 1

    def _with_reader(self, read: Callable[[RangeReader], _T]) -> _T:
        with self._lock:
            idle = self._idle_readers.pop() if self._idle_readers else None
        reader = idle or RangeReader(self._kafka)
        try:
            return read(reader)
        except KafkaException as error:
            raise BrokerError(f"cannot read the stream's history: {describe(error)}") from None
        finally:
            with self._lock:
                self._idle_readers.append(reader)
