"""What the simulators share: any range of rows, the same however it is cut."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from knm.arrays import NS_PER_S, Ints, Samples
from knm.errors import SettingsError

CHUNK_ROWS = 1000


class Simulator(ABC):
    """An endless seeded stream. Each chunk of rows has its own generator, so none needs another."""

    stream: ClassVar[str]
    rate_hz: ClassVar[int]
    block_rows: ClassVar[int]  # rows in a message, unless the caller chooses
    usual_rows: ClassVar[int]  # a run long enough to learn and to show the fault
    preset: ClassVar[str | None]  # the detector preset that suits it

    def __init__(self, seed: int, names: tuple[str, ...], onset_row: int | None) -> None:
        if seed < 0:
            raise SettingsError(f"the seed is {seed}: it must be 0 or more")
        self.seed = seed
        self.names = names
        self.onset_row = onset_row  # the first faulty row; None if it stays healthy

    def values(self, count: int, start: int = 0) -> Samples:
        """Rows `start` to `start + count`, as rows × names."""
        if count < 0 or start < 0:
            raise SettingsError("a simulator's rows count up from 0")
        first, last = start // CHUNK_ROWS, (start + max(count, 1) - 1) // CHUNK_ROWS
        chunks = [
            self._chunk(
                np.arange(index * CHUNK_ROWS, (index + 1) * CHUNK_ROWS),
                np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,))),
            )
            for index in range(first, last + 1)
        ]
        offset = start - first * CHUNK_ROWS
        return (chunks[0] if first == last else np.concatenate(chunks))[offset : offset + count]

    def times_ns(self, count: int, start: int = 0) -> Ints:
        """The times of those rows, from 0."""
        return np.arange(start, start + count, dtype=np.int64) * (NS_PER_S // self.rate_hz)

    @abstractmethod
    def _chunk(self, rows: Ints, random: np.random.Generator) -> Samples:
        """The values of one chunk's row numbers."""
