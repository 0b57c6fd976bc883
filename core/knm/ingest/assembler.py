"""Turns blocks into numbered rows: drops repeats, matches variables by name, joins split rows."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from knm.arrays import NS_PER_S, Flags, Floats, Ints, Samples, one_int
from knm.compiled import compiled_in_place
from knm.config.bounds import MAX_NAME_LENGTH, MAX_VARIABLES
from knm.config.settings import Settings
from knm.errors import DataError
from knm.ingest.codes import BUCKETS, LEAST_CODE, MAY_BE_CODE, NO_VALUE_CODES
from knm.ingest.hold import HeldValues
from knm.ingest.rows import Rows
from knm.messages import Block
from knm.solar.columns import weather_columns

_LARGEST_VALUE = 1e18  # beyond lie the 64-bit codes, and squares that overflow
_SOURCES_KEPT = 8
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
# How far apart the parts of a row may be dated: before the period is known, and at the most.
_FIRST_JOIN_NS, LONGEST_JOIN_NS = NS_PER_S // 2, 5 * NS_PER_S


def check_block(block: Block) -> None:
    if block.values.shape != (len(block.times_ns), len(block.names)):
        raise DataError(
            f"a block has {len(block.times_ns)} times and {len(block.names)} names, "
            f"but values of shape {block.values.shape}"
        )
    longest = _check_variables(tuple(block.names))
    if max(longest, len(block.plant), len(block.stream), len(block.run)) > MAX_NAME_LENGTH:
        raise DataError(f"a name is longer than the limit of {MAX_NAME_LENGTH} characters")


@lru_cache(maxsize=64)
def _check_variables(names: tuple[str, ...]) -> int:
    """Returns the length of the longest name."""
    if len(names) > MAX_VARIABLES:
        raise DataError(f"{len(names):,} variables are over the limit of {MAX_VARIABLES}")
    if len(set(names)) < len(names):
        raise DataError(f"a variable's name is repeated among {', '.join(names)[:200]}")
    return max(map(len, names), default=0)


@dataclass(slots=True)
class BlockAssembler:
    names: list[str] = field(default_factory=list)  # the columns of its rows; it only grows
    rows_seen: int = 0
    next_sequence: dict[str, int] = field(default_factory=dict)  # by source, the latest last
    unfinished: Rows = field(default_factory=Rows.empty)  # a row of which parts may still come
    newest_ns: int = -(2**63)  # at the end of a numbered block
    partial_ns: int | None = None  # the time of the last row, if it came in parts
    held: HeldValues | None = None  # under the setting `hold`
    _block_names: tuple[str, ...] | None = field(init=False, default=None)
    _columns: Ints = field(init=False)

    @property
    def has_begun(self) -> bool:
        return bool(self.rows_seen or self.held)

    def is_routine(self, block: Block) -> bool:
        """Whether it is the next block, with the same names, and no row is waiting or held."""
        if block.sequence is not None and block.sequence != self.next_sequence.get(block.source):
            return False
        is_plain = not (block.partial or self.held or len(self.unfinished.numbers))
        return is_plain and block.names == self._block_names

    def take_row(self, block: Block, time_ns: int) -> Rows:
        """As `blocks_missed` and `rows`, for a routine block of one row."""
        if block.sequence is not None:
            self.blocks_missed(block)
        row = Rows(one_int(self.rows_seen), one_int(time_ns), self._values(block))
        self.rows_seen, self.partial_ns = self.rows_seen + 1, None
        return row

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
        offered = (*self.held.names, *names) if self.held else names
        wanted = offered if settings is None or settings.variables is None else settings.variables
        if settings is not None and settings.solar:
            wanted = (*wanted, *weather_columns(offered, settings.solar))
        excluded = () if settings is None else settings.exclude
        new = [name for name in wanted if name not in self.names and name not in excluded]
        new = list(dict.fromkeys(new))[: MAX_VARIABLES - len(self.names)]
        self.names += new
        self.unfinished = self.unfinished.widened(len(self.names))
        position = {name: index for index, name in enumerate(names)}
        self._columns = np.array([position.get(name, -1) for name in self.names], np.int64)
        self._block_names = names
        return new

    def rows(self, block: Block, period_ns: int = 0, hold_ns: int = 0) -> Rows:
        """The block's rows, or with `hold_ns` those that are made from it.

        `match` has seen its names. A block with none says that nothing has changed by its time.
        """
        values, times_ns = self._values(block), np.array(block.times_ns, np.int64)
        if hold_ns:
            self.held = held = self.held or HeldValues()
            held.arrange(self.names)
            if not block.names:
                return self._numbered(*held.until(int(times_ns[-1]), hold_ns))
            sent = np.broadcast_to(self._columns >= 0, values.shape)
            return self._numbered(*held.resample(times_ns, values, sent, hold_ns))
        self.held = None
        if not block.partial and not len(self.unfinished.numbers):
            self.partial_ns = None
            return self._numbered(times_ns, values)
        continues = self._continues(int(times_ns[0]), values[0], block.partial, period_ns)
        if continues and len(self.unfinished):
            np.copyto(values[0], self.unfinished.values[0], where=np.isnan(values[0]))
            times_ns[0] = self.unfinished.times_ns[0]
            self.rows_seen -= 1
            self._take_unfinished()
        elif continues and len(values) == 1:
            return Rows.empty(len(self.names))
        rows = self._numbered(times_ns, values)
        self.partial_ns = int(times_ns[-1]) if block.partial else None
        # The first row always waits: until the second begins, nobody knows how many parts it has.
        if block.partial and (self.rows_seen == 1 or np.isnan(values[-1]).any()):
            self.unfinished = rows[-1:].copy()
            return rows[:-1]
        return rows

    def flush(self, hold_ns: int = 0) -> Rows:
        """The row that waited for more parts, if any."""
        if hold_ns and self.held:
            self.held.arrange(self.names)
            return self._numbered(*self.held.until(self.held.heard_ns, hold_ns))
        return self._take_unfinished()

    def _values(self, block: Block) -> Floats:
        """In the stream's columns. `_gather` is compiled for C arrays of float32 and float64."""
        given = block.values
        given = np.ascontiguousarray(given, None if given.dtype is _SINGLE else _DOUBLE)
        values = np.empty((len(given), len(self._columns)))
        _gather(given, self._columns, NO_VALUE_CODES, MAY_BE_CODE, values)
        return values

    def _take_unfinished(self) -> Rows:
        rows = self.unfinished
        if len(rows):
            self.unfinished = Rows.empty(len(self.names))
        return rows

    def _numbered(self, times_ns: Ints, values: Floats) -> Rows:
        """New rows, behind the one that waited for more parts."""
        rows = Rows(np.arange(self.rows_seen, self.rows_seen + len(values)), times_ns, values)
        self.rows_seen += len(values)
        return self._take_unfinished().then(rows) if len(self.unfinished.numbers) else rows

    def _continues(self, time_ns: int, values: Floats, partial: bool, period_ns: int) -> bool:
        """Whether these values are a further part of the last row.

        A part has the row's time. Or it was dated on arrival, as from MQTT: then it comes a moment
        later, and brings no variable that the row has.
        """
        if len(self.unfinished) and time_ns == self.unfinished.times_ns[0]:
            return True
        reach_ns = min(period_ns // 4, LONGEST_JOIN_NS) if period_ns else _FIRST_JOIN_NS
        if not partial or self.partial_ns is None or abs(time_ns - self.partial_ns) > reach_ns:
            return False
        lacking = np.isnan(self.unfinished.values[0]) if len(self.unfinished) else False
        return bool((np.isnan(values) | lacking).all())


@compiled_in_place
def _gather(values: Samples, columns: Ints, codes: Floats, may_be_code: Flags, out: Floats) -> None:
    """The chosen columns, with NaN for an absent column, an infinity or a no-value code."""
    for row in range(len(values)):
        for column in range(len(columns)):
            value = values[row, columns[column]] if columns[column] >= 0 else np.nan
            if not abs(value) <= _LARGEST_VALUE:
                value = np.nan
            elif abs(value) >= LEAST_CODE and may_be_code[int(abs(value)) % BUCKETS]:
                for code in codes:
                    if value == code:
                        value = np.nan
            out[row, column] = value
