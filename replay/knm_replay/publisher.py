"""Sends a plant's live rows from Python."""

import logging
import secrets
import threading
import weakref
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from knm.arrays import Ints, Samples
from knm.config.bounds import MAX_NAME_LENGTH
from knm.config.section import validated
from knm.errors import DataError, SettingsError
from knm.messages import Block
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.sender import Sender
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import ensure_topics

_BLOCK_BYTES = 500_000
_LATEST_S = 9.2e9  # the year 2261, where int64 nanoseconds end
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_TIMEOUT_S = 7 * 86_400
_LAST_FLUSH_S = 10.0

log = logging.getLogger("knm.publisher")


class Publisher:
    """Sends one plant's live rows to Kafka, in the background. Threads may share it.

    Parameters
    ----------
    plant : str
        The plant's name. Its streams are each other's peers, and share its weather.
    timeout_s : float
        Seconds that a row may wait for the brokers. After that every call raises `KnmError`.
    **kafka
        Any setting of `[kafka]`, such as `brokers`. docs/topics.md lists them.

    Examples
    --------
    >>> with Publisher("roof", brokers="localhost:9092") as plant:
    ...     plant.send("inverter-1", {"power": 4120.0, "volts": None})
    ...     plant.send("weather", {"irradiance": 812.0}, time=1717243200, context=True)
    ...     plant.send_rows("fast", ["Ipv"], [1717243200.0, 1717243200.1], [[1.48], [1.47]])
    """

    def __init__(self, plant: str, *, timeout_s: float = 300.0, **kafka: Any) -> None:
        settings = validated(KafkaSettings, kafka)
        if not (isinstance(plant, str) and 0 < len(plant) <= MAX_NAME_LENGTH):
            raise SettingsError(f"the plant needs a name of 1 to {MAX_NAME_LENGTH} characters")
        if not 1 <= timeout_s <= _LONGEST_TIMEOUT_S:
            raise SettingsError(f"timeout_s must be from 1 to {_LONGEST_TIMEOUT_S:,} seconds")
        ensure_topics(settings, ("samples",))
        self._plant, self._topic = plant, settings.topic("samples")
        self._codec, self._sender = Codec(settings), Sender(settings, timeout_s=timeout_s)
        # Blocks are numbered afresh by each publisher, so a restart is not taken for a repeat.
        self._source = secrets.token_hex(6)
        self._sequences: Counter[str] = Counter()
        self._lock = threading.Lock()
        weakref.finalize(self, _last_flush, self._sender, plant)

    def send(
        self,
        stream: str,
        row: Mapping[str, float | None],
        time: datetime | np.datetime64 | float | None = None,
        *,
        context: bool = False,
    ) -> None:
        """Queue one row. A bad one raises `KnmError`, and nothing is sent.

        Parameters
        ----------
        stream : str
            The device's name within the plant.
        row : mapping
            Each variable's value in any fixed unit, or None if it is missing.
        time : float, datetime or datetime64
            Unix seconds, a datetime with a zone, or a datetime64 in UTC. By default, now.
        context : bool
            Whether the stream is the plant's weather, which is used but not monitored.
        """
        times: Any = [datetime.now(UTC) if time is None else time]
        values: Any = [list(row.values())]
        self.send_rows(stream, list(row), times, values, context=context)

    def send_rows(
        self,
        stream: str,
        names: Sequence[str],
        times: ArrayLike | Sequence[datetime],
        values: ArrayLike,
        *,
        context: bool = False,
    ) -> None:
        """Queue many rows. `stream` and `context` are as for `send`.

        Parameters
        ----------
        names : sequence of str
            The variables, such as a DataFrame's columns.
        times : array_like, shape (rows,)
            Each row's time, in any of the forms that `send` takes.
        values : array_like, shape (rows, len(names))
            NaN is missing. float32 is sent as it is, and all else as float64.
        """
        variables, times_ns = tuple(map(str, names)), _times_ns(times)
        numbers = _numbers(values, (len(times_ns), len(variables)))
        size = max(1, _BLOCK_BYTES // (8 + numbers.itemsize * len(variables)))
        with self._lock:
            for start in range(0, len(times_ns), size):
                block = Block(
                    plant=self._plant,
                    stream=str(stream),
                    names=variables,
                    times_ns=times_ns[start : start + size],
                    values=numbers[start : start + size],
                    sequence=self._sequences[str(stream)],
                    source=self._source,
                    context=context,
                )
                value = self._codec.encode_sample(block)
                self._sender.send(self._topic, self._plant.encode(), value)
                self._sequences[block.stream] += 1

    def flush(self) -> None:
        """Wait until the brokers hold every row, or raise `KnmError`. Leaving `with` does too."""
        self._sender.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()


def _last_flush(sender: Sender, plant: str) -> None:
    """A script that ends without `flush` would otherwise lose its last rows unawares."""
    with suppress(BrokerError):
        if sender.flush(_LAST_FLUSH_S):
            return
    log.error("Kafka has not stored the last rows of plant %r", plant)


def _numbers(values: ArrayLike, shape: tuple[int, int]) -> Samples:
    try:
        array = np.asarray(values)
        numbers: Samples = array if array.dtype == np.float32 else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"the values must be numbers, or None if missing: {error}") from None
    if numbers.shape != shape and (numbers.size or shape[0]):
        raise DataError(
            f"values of shape {numbers.shape} do not fit {shape[0]:,} times and {shape[1]} names"
        )
    return numbers


def _times_ns(times: ArrayLike | Sequence[datetime]) -> Ints:
    array = np.asarray(times)
    if array.ndim == 1 and array.dtype.kind == "M" and not np.isnat(array).any():
        _check_range(array.astype("datetime64[s]").astype(np.float64))
        return array.astype("datetime64[ns]").astype(np.int64)
    if array.ndim == 1 and array.dtype.kind in "iuf":
        _check_range(array)
        # A float of this size holds no more than microseconds.
        return np.round(array.astype(np.float64) * 1e6).astype(np.int64) * 1000
    if array.ndim == 1 and all(isinstance(each, datetime) and each.tzinfo for each in array):
        microseconds = np.array([(each - _EPOCH) // timedelta(microseconds=1) for each in array])
        _check_range(microseconds / 1e6)
        return microseconds.astype(np.int64) * 1000
    raise DataError("give each row's time as Unix seconds, a datetime with a zone, or datetime64")


def _check_range(seconds: Any) -> None:
    if not (np.abs(seconds) < _LATEST_S).all():
        raise DataError("a time is missing or out of range: a number must be Unix seconds")
