"""Turns blocks into numbered rows: drops repeats, matches variables by name, joins split rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from knm.arrays import Floats, Ints, Samples
from knm.compiled import compiled
from knm.config.bounds import MAX_NAME_LENGTH, MAX_VARIABLES
from knm.config.settings import Settings
from knm.errors import DataError
from knm.ingest.rows import Rows
from knm.messages import Block
from knm.solar.columns import weather_columns

# Modbus and logger codes for "no value", at their usual scale factors, also as float32 has them.
_CODES = np.array(
    [65535, 6553.5, 655.35, 32767, 3276.7, -32768, -3276.8, -9999, -99999, 2**31 - 1, -(2**31)]
    + [(2**32 - 1) / scale for scale in (1, 10, 100, 1000)]
)
_NO_VALUE_CODES: Floats = np.unique(
    np.concatenate((_CODES, _CODES.astype(np.float32).astype(float)))
)
_SMALLEST_CODE = 655.0
_LARGEST_VALUE = 1e18  # beyond lie the 64-bit codes, and squares that overflow
_SOURCES_KEPT = 8


def check_block(block: Block) -> None:
    if block.values.shape != (len(block.times_ns), len(block.names)):
        raise DataError(
            f"a block has {len(block.times_ns)} times and {len(block.names)} names, "
            f"but values of shape {block.values.shape}"
        )
    if len(block.names) > MAX_VARIABLES:
        raise DataError(f"{len(block.names):,} variables are over the limit of {MAX_VARIABLES}")
    if len(set(block.names)) < len(block.names):
        raise DataError(f"a variable's name is repeated among {', '.join(block.names)[:200]}")
    if max(map(len, (block.plant, block.stream, block.run, *block.names))) > MAX_NAME_LENGTH:
        raise DataError(f"a name is longer than the limit of {MAX_NAME_LENGTH} characters")


@dataclass(slots=True)
class BlockAssembler:
    names: list[str] = field(default_factory=list)  # the columns of its rows; it only grows
    rows_seen: int = 0
    next_sequence: dict[str, int] = field(default_factory=dict)  # by source, the latest last
    unfinished: Rows = field(default_factory=Rows.empty)  # a row of which parts may still come
    newest_ns: int = -(2**63)  # at the end of a numbered block
    _block_names: tuple[str, ...] | None = field(init=False, default=None)
    _columns: Ints = field(init=False)

    def blocks_missed(self, block: Block) -> int:
        """How many blocks were lost before this one; negative if it is itself a repeat."""
        if block.sequence is None:
            return 0
        missed = block.sequence - self.next_sequence.get(block.source, 0)
        last_ns = int(block.times_ns[-1]) if len(block.times_ns) else self.newest_ns
        if missed < 0 and last_ns > self.newest_ns:  # no repeat: its producer counts afresh
            missed = 0
        if missed >= 0:
            self.newest_ns = max(self.newest_ns, last_ns)
            self.next_sequence.pop(block.source, None)
            self.next_sequence[block.source] = block.sequence + 1
            if len(self.next_sequence) > _SOURCES_KEPT:
                del self.next_sequence[next(iter(self.next_sequence))]
        return missed

    def match(self, names: tuple[str, ...], settings: Settings | None) -> list[str]:
        """Prepare for blocks with these names, and return those that are new. None selects all."""
        if names == self._block_names:
            return []
        wanted = names if settings is None or settings.variables is None else settings.variables
        if settings is not None and settings.solar:
            wanted = (*wanted, *weather_columns(names, settings.solar))
        excluded = () if settings is None else settings.exclude
        new = [name for name in wanted if name not in self.names and name not in excluded]
        new = list(dict.fromkeys(new))[: MAX_VARIABLES - len(self.names)]
        self.names += new
        self.unfinished = self.unfinished.widened(len(self.names))
        position = {name: index for index, name in enumerate(names)}
        self._columns = np.array([position.get(name, -1) for name in self.names], np.int64)
        self._block_names = names
        return new

    def rows(self, block: Block) -> Rows:
        """The block's rows. `match` has seen its names."""
        values = _gather(_compiled_layout(block.values), self._columns, _NO_VALUE_CODES)
        numbers = np.arange(self.rows_seen, self.rows_seen + len(values))
        rows = Rows(numbers, np.array(block.times_ns, np.int64), values)
        if len(self.unfinished) and rows.times_ns[0] == self.unfinished.times_ns[0]:
            np.copyto(values[0], self.unfinished.values[0], where=np.isnan(values[0]))
            numbers -= 1
        else:
            rows = self.unfinished.then(rows)
        self.rows_seen = int(numbers[-1]) + 1
        # The first row always waits: until the second begins, nobody knows how many parts it has.
        if block.partial and (self.rows_seen == 1 or np.isnan(values[-1]).any()):
            self.unfinished = rows[-1:].copy()
            return rows[:-1]
        self.flush()
        return rows

    def flush(self) -> Rows:
        """The row that waited for more parts, if any."""
        rows = self.unfinished
        if len(rows):
            self.unfinished = Rows.empty(len(self.names))
        return rows


def _compiled_layout(values: Samples) -> Samples:
    """A read-only C array of float32 or float64, so that `_gather` is compiled in two forms."""
    kind: type[np.floating[Any]] = np.float32 if values.dtype == np.float32 else np.float64
    view: Samples = np.ascontiguousarray(values, kind).view()
    view.flags.writeable = False
    return view


@compiled
def _gather(values: Samples, columns: Ints, codes: Floats) -> Floats:
    """The chosen columns, with NaN for an absent column, an infinity or a no-value code."""
    gathered = np.empty((len(values), len(columns)))
    for row in range(len(values)):
        for column in range(len(columns)):
            value = values[row, columns[column]] if columns[column] >= 0 else np.nan
            if abs(value) > _SMALLEST_CODE:
                missing = abs(value) > _LARGEST_VALUE
                for code in codes:
                    missing |= value == code
                if missing:
                    value = np.nan
            gathered[row, column] = value
    return gathered
