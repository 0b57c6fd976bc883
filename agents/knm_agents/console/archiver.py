"""Keeps the archive up to date from Kafka, and runs the console's queries on it."""

import asyncio
import logging
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import sqlalchemy as sa

from knm.errors import KnmError
from knm_schemas.archive.database import Archive
from knm_schemas.archive.follower import ArchiveFollower
from knm_schemas.kafka.settings import KafkaSettings

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_THREADS = 4
_MOST_CACHED = 32
_REST = 20  # while events arrive, a query is reused for this many times as long as it took

_T = TypeVar("_T")


class _Cached(NamedTuple):
    answer: Any
    batches: int
    good_until: float


class Archiver:
    """A database that is down holds up nothing else, and Kafka keeps what it has missed."""

    def __init__(self, kafka: KafkaSettings, archive: Archive) -> None:
        self.is_loaded = False
        self.problem: str | None = None
        self._kafka, self._archive = kafka, archive
        self._batches = 0
        self._cache: OrderedDict[Hashable, _Cached] = OrderedDict()
        self._pool = ThreadPoolExecutor(_THREADS, "knm-archive")
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="knm-archive", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._thread.join(2.0)  # longer only while it waits for a server that is down

    async def query(self, read: Callable[[sa.Connection], _T]) -> _T:
        def run() -> _T:
            with self._archive.reading() as connection:
                return read(connection)

        return await asyncio.wrap_future(self._pool.submit(run))

    async def cached(self, key: Hashable, read: Callable[[sa.Connection], _T]) -> tuple[_T, bool]:
        """The answer, and whether it holds all that has been archived."""
        batches, began = self._batches, time.monotonic()
        known = self._cache.get(key)
        if known is None or (known.batches != batches and known.good_until < began):
            answer, now = await self.query(read), time.monotonic()
            known = self._cache[key] = _Cached(answer, batches, now + _REST * (now - began))
        self._cache.move_to_end(key)
        while len(self._cache) > _MOST_CACHED:
            self._cache.popitem(last=False)
        return known.answer, self.is_loaded and known.batches == batches

    def _follow(self) -> None:
        while not self._stopped.is_set():
            try:
                with ArchiveFollower(self._kafka, self._archive) as follower:
                    self.problem = None
                    while not self._stopped.is_set():
                        self._batches += bool(follower.step())
                        self.is_loaded = follower.caught_up
            except Exception as error:  # or the ledger would freeze and still look whole
                is_known = isinstance(error, KnmError)
                problem = str(error) if is_known else f"cannot fill the archive: {error!r}"
                if problem != self.problem and not self._stopped.is_set():
                    log.warning("%s", problem, exc_info=not is_known)
                self.problem, self.is_loaded = problem, False
                self._stopped.wait(_RETRY_S)
