"""One pass over a table: its cells become times and values, stored device by device."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from knm.arrays import Flags, Floats, Ints
from knm.config.bounds import MAX_NAME_LENGTH
from knm.errors import DataError
from knm.text import listed
from knm_replay.files.formats.base import Grid
from knm_replay.files.formats.layout import kind_of
from knm_replay.files.options import NotARecordingError, ReadOptions
from knm_replay.files.parsing.cells import Batch, distinct, groups, kept, present, row_texts
from knm_replay.files.parsing.dates import NO_TIME
from knm_replay.files.parsing.names import find_name, listed_names, no_such_column, tidy
from knm_replay.files.parsing.numbers import NumberColumn
from knm_replay.files.parsing.time_search import find_timing
from knm_replay.files.parsing.times import Timing
from knm_replay.files.parsing.words import names_summary
from knm_replay.files.tables.spool import Spool, StoredRows

MAX_STREAMS = 50_000
_FEWEST_UNTIMED_ROWS = 50  # a shorter table with no time, met in a folder, is a list of something
_MOST_ROWS_EXAMINED = 1_000  # of those that a batch leaves out


@dataclass(frozen=True)
class Spelling:
    """What a pass takes as settled."""

    date_order: str | None = None
    thousands: dict[str, str] = field(default_factory=dict)  # the mark, by column
    thousands_everywhere: str = ""


def column_names(grid: Grid) -> list[str]:
    """A distinct name for every column: x3 for a third with none, and `P (2)` for a second P."""
    names: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    written = set(grid.names)
    for number, given in enumerate(grid.names, 1):
        name = stem = (given or f"x{number}")[: MAX_NAME_LENGTH - 10]
        while name in names or (name != given and name in written):
            repeats[stem] += 1
            name = f"{stem} ({repeats[stem] + 1})"
        names[name] = None
    return list(names)


class Scan:
    """Reads a grid into a spool, and keeps what it saw on the way."""

    def __init__(
        self,
        grid: Grid,
        options: ReadOptions,
        spelling: Spelling,
        spool: Spool,
        *,
        found: bool,
        is_context: bool,
    ) -> None:
        self.grid, self.names, self.is_context = grid, column_names(grid), is_context
        self.options = self._applicable(options) if is_context else options
        self._spelling, self._spool, self._found = spelling, spool, found
        self.timing = Timing()
        self.keys: dict[str, int] = {}  # the columns of --stream and --pivot
        self.columns: dict[int, NumberColumn] = {}
        self.stored: dict[tuple[str, ...], StoredRows] = {}
        self.whole = np.empty(0, bool)  # columns of whole numbers only
        self.first_batch: Batch = []
        self.first_times_ns = np.empty(0, np.int64)
        self.rows = self.left_out = 0
        self.first_left_out = ""
        grid.expected.types = {}
        for batch in grid.batches():
            if len(batch[0]):
                if not self.first_batch:
                    self._plan(batch)
                self._add(batch)
                self._expect()

    def _applicable(self, options: ReadOptions) -> ReadOptions:
        """The weather comes from another logger, so it need not have the inverters' columns."""

        def if_there(flag: str | None) -> str | None:
            return flag if flag and find_name(flag, self.names) is not None else None

        time = if_there(options.time)
        return replace(
            options,
            time=time,
            time_unit=options.time_unit if time else None,
            stream=if_there(options.stream),
            pivot=if_there(options.pivot),
        )

    def _plan(self, batch: Batch) -> None:
        names, spelling = self.names, self._spelling
        units = self.grid.units or [""] * len(names)
        unnamed = [not name for name in self.grid.names]
        may_be_a_list = self._found and len(batch[0]) < _FEWEST_UNTIMED_ROWS
        try:
            self.timing = find_timing(names, units, unnamed, batch, self.options)
        except DataError:
            if not may_be_a_list:
                raise
        if may_be_a_list and not self.timing.indices:
            raise NotARecordingError("a short table with no time column")
        for flag, name in (("--stream", self.options.stream), ("--pivot", self.options.pivot)):
            if name is not None:
                if (index := find_name(name, names)) is None:
                    raise DataError(no_such_column(name, flag, names))
                self.keys[flag] = index

        def reader(name: str) -> NumberColumn:
            return NumberColumn(name, spelling.thousands.get(name, spelling.thousands_everywhere))

        for column in self.timing.columns:
            if column.dates is not None:
                column.dates.order = spelling.date_order
            if column.numbers is not None:
                column.numbers = reader(column.numbers.name)
        taken = {*self.timing.indices, *self.keys.values()}
        self.columns = {at: reader(name) for at, name in enumerate(names) if at not in taken}
        if not self.columns:
            raise NotARecordingError(f"it has no column of values beside {listed_names(names)}")
        self.whole = np.ones(len(self.columns), bool)

    def _expect(self) -> None:
        """Once the decimal mark is beyond doubt, plain columns can skip the step through text."""
        columns = [*self.columns.values(), *(c.numbers for c in self.timing.columns if c.numbers)]
        marks = {mark for column in columns if column.is_numeric for mark in column.proven}
        types = {each.index: each.expected_type() for each in self.timing.columns if each.dates}
        if len(marks) == 1:
            (self.grid.expected.decimal,) = marks
            types |= {each.index: each.expected_type() for each in self.timing.columns}
            for index, column in self.columns.items():
                if column.plain and self.grid.expected.decimal not in column.thousands:
                    types[index] = pa.float64()
        self.grid.expected.types = {at: kind for at, kind in types.items() if kind is not None}

    def _add(self, batch: Batch) -> None:
        if self.timing.indices:
            times_ns = self.timing.read(batch)
            keep = times_ns != NO_TIME
        else:
            times_ns, keep = np.zeros(len(batch[0]), np.int64), self._rows_of_figures(batch)
        keys, codes = self._keys(batch)
        keep &= codes >= 0
        if not keep.all():
            self._leave_out(batch, np.flatnonzero(~keep))
            batch = [kept(cells, keep) for cells in batch]
            times_ns, codes = times_ns[keep], codes[keep]
        if not len(self.first_times_ns):  # the first batch of which any row is kept
            self.first_batch, self.first_times_ns = batch, times_ns
        if not len(times_ns):
            return
        values = self._values(batch)
        self.rows += len(times_ns)
        for code, rows in groups(codes):
            if keys[code] not in self.stored:
                self._check_new(keys[code])
                self.stored[keys[code]] = StoredRows(self._spool, len(self.columns))
            own = values if isinstance(rows, slice) else values.take(rows, axis=0)
            self.stored[keys[code]].append(times_ns[rows], own)

    def _values(self, batch: Batch) -> Floats:
        values = np.empty((len(batch[0]), len(self.columns)))
        for slot, (index, column) in enumerate(self.columns.items()):
            values[:, slot] = numbers = column.read(batch[index])
            if self.whole[slot]:
                self.whole[slot] = not (np.floor(numbers) < numbers).any()
        return values

    def _keys(self, batch: Batch) -> tuple[list[tuple[str, ...]], Ints]:
        """The devices in a batch, and each row's index among them, or -1 if it names none."""
        keys: list[tuple[str, ...]] = [()]
        codes = np.zeros(len(batch[0]), np.int64)
        for index in self.keys.values():
            texts, text_codes = distinct(batch[index])
            names: dict[str, int] = {}
            merged = [names.setdefault(n, len(names)) if n else -1 for n in map(tidy, texts)]
            name_codes, listing = np.array([*merged, -1])[text_codes], list(names)
            if keys == [()]:
                keys, codes = [(name,) for name in listing], name_codes
                continue
            named = (codes >= 0) & (name_codes >= 0)
            pairs, inverse = np.unique(
                (codes * len(names) + name_codes)[named], return_inverse=True
            )
            keys = [(*keys[pair // len(names)], listing[pair % len(names)]) for pair in pairs]
            codes = np.full(len(codes), -1)
            codes[named] = inverse
        return keys, codes

    def _check_new(self, key: tuple[str, ...]) -> None:
        columns = " and ".join(self.names[index] for index in self.keys.values())
        if len(self.stored) == MAX_STREAMS:
            raise DataError(
                f"{columns} has more than {MAX_STREAMS:,} different values; "
                "name the column that tells the devices apart"
            )
        if any(len(name) > MAX_NAME_LENGTH for name in key):
            raise DataError(f"a name in {columns} has more than {MAX_NAME_LENGTH} characters")

    def _rows_of_figures(self, batch: Batch) -> Flags:
        """With no time to go by: all but empty rows, repeated headers, remarks and totals."""
        size = len(batch[0])
        keep = np.zeros(size, bool)
        for index in self.columns:
            keep |= np.isfinite(NumberColumn("").read(batch[index]))
            if keep.mean() > 0.99:
                break
        for row in {*np.flatnonzero(~keep).tolist(), *range(max(0, size - 5), size)}:
            cells = [cell for cell in row_texts(batch, row) if cell]
            if cells:
                kinds = set(map(kind_of, cells))
                is_remark = "word" in kinds and "number" not in kinds and not keep[row]
                keep[row] = not is_remark and not names_summary(cells[0])
            elif not any(self.grid.units) and not self.grid.heading and not self.grid.separator:
                keep[row] = True  # typed cells, of which these are missing
        return keep

    def _leave_out(self, batch: Batch, rows: Ints) -> None:
        filled = np.zeros(len(batch[0]), bool)
        for cells in batch:
            filled |= present(cells)
        rows = rows[filled[rows]]
        self.left_out += max(0, len(rows) - _MOST_ROWS_EXAMINED)
        written = set(self.grid.names) - {""}
        for row in rows[:_MOST_ROWS_EXAMINED].tolist():
            cells = [tidy(cell) for cell in row_texts(batch, row)]
            if len(written.intersection(cells)) > max(1, len(written) // 2):
                if any(
                    cell and cell != name
                    for cell, name in zip(cells, self.grid.names, strict=True)
                    if name
                ):
                    raise DataError(
                        f"its columns change part-way, to {listed([c for c in cells if c], 12)}; "
                        "split it into one file for each header"
                    )
            elif any(cells) or not self.grid.separator:
                self.left_out += 1
                shown = " | ".join(filter(None, cells))[:80]
                self.first_left_out = self.first_left_out or shown
