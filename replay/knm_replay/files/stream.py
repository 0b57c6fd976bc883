"""A stream that has been read, and what was understood of its file."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from knm.arrays import Floats, Ints
from knm.config.bounds import MAX_VARIABLES
from knm.errors import DataError
from knm_replay.files.parsing.names import find_name, listed_names, near_name, no_such_column
from knm_replay.files.tables.spool import StoredRows

if TYPE_CHECKING:
    from knm.config.settings import Settings

Role: TypeAlias = Literal[
    "variable", "id", "true/false", "shared", "not the output", "time", "stream", "text", "empty"
]
_NUMERIC: tuple[Role, ...] = ("variable", "id", "true/false", "shared", "not the output")


@dataclass(frozen=True)
class FileColumn:
    name: str
    role: Role
    unit: str = ""
    slot: int | None = None  # its place among the stored values

    @property
    def is_numeric(self) -> bool:
        return self.role in _NUMERIC


@dataclass
class FileSummary:
    """How one file was read."""

    file: str
    columns: list[FileColumn] = field(default_factory=list)
    choices: dict[str, str] = field(default_factory=dict)  # what was settled, and on what evidence
    notes: list[str] = field(default_factory=list)  # what a user should know even unasked
    dated: bool = False
    date_order: str | None = None  # when this file showed it
    mixed_streams: str | None = None  # set when several devices' rows were not told apart


@dataclass
class RecordedStream:
    """The rows of one device, oldest first. They wait in a temporary file until they are read."""

    plant: str
    name: str
    summary: FileSummary
    stored: StoredRows
    start_ns: int  # a wrongly dated row moves neither end
    end_ns: int
    period_s: float | None
    named_by_file: bool = True
    whole: "RecordedStream | None" = None  # the table of which it is some of the columns

    @property
    def rows(self) -> int:
        return len(self.stored)

    @property
    def dated(self) -> bool:
        return self.summary.dated

    @property
    def names(self) -> tuple[str, ...]:
        """Every numeric column, in the file's order."""
        return tuple(column.name for column in self._numeric())

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that are monitored unless the settings name others."""
        return tuple(each.name for each in self.summary.columns if each.role == "variable")

    def read(self, start: int = 0, stop: int | None = None) -> tuple[Ints, Floats]:
        """Times in nanoseconds, and values with a column for each of `names`."""
        stop = self.rows if stop is None else min(stop, self.rows)
        slots = [column.slot for column in self._numeric() if column.slot is not None]
        values = self.stored.values(start, stop)
        if len(slots) < self.stored.width:
            values = values.take(slots, axis=1)
        return np.ascontiguousarray(self.stored.times(start, stop)), np.ascontiguousarray(values)

    def column(self, name: str) -> Floats:
        return self.read()[1][:, self._index(name, "column")].copy()

    def select(self, settings: "Settings") -> dict[str, int]:
        """The columns to monitor: the name that each goes by, and its place in `names`."""
        if settings.context:
            return self.select_all()
        if settings.variables is None:
            chosen = {name: self.names.index(name) for name in self.variables}
        else:
            wanted = [name for name in settings.variables if name not in settings.exclude]
            chosen = {name: self._index(name, "--vars") for name in wanted}
        excluded = {find_name(name, self.names) for name in settings.exclude}
        return self._checked({name: at for name, at in chosen.items() if at not in excluded})

    def select_all(self) -> dict[str, int]:
        return self._checked({name: self.names.index(name) for name in self.variables})

    def _numeric(self) -> list[FileColumn]:
        return [column for column in self.summary.columns if column.role in _NUMERIC]

    def _index(self, name: str, flag: str) -> int:
        every = [column.name for column in self.summary.columns]
        found = find_name(name, every)
        if found is None:
            raise DataError(f"{self.summary.file}: {no_such_column(name, flag, every)}")
        column = self.summary.columns[found]
        if column.role not in _NUMERIC:
            what = {"time": "is the time", "stream": "names the streams", "text": "holds text"}
            raise DataError(
                f"{self.summary.file}: {column.name} ({flag}) {what.get(column.role, 'is empty')}; "
                f"the numeric columns are {listed_names(self.names)}"
            )
        return self.names.index(column.name)

    def _checked(self, chosen: dict[str, int]) -> dict[str, int]:
        if not chosen:
            raise DataError(
                f"{self.summary.file}: no column is left to monitor; "
                f"name some of {listed_names(self.names)} with --vars"
            )
        if len(chosen) > MAX_VARIABLES:
            raise DataError(
                f"{self.summary.file}: {len(chosen):,} variables, and a stream may have "
                f"{MAX_VARIABLES}; choose some with --vars. If each line holds one variable, "
                "save the table transposed"
            )
        return chosen


def unmatched_exclusions(excluded: set[str], streams: list[RecordedStream]) -> list[str]:
    """Excluded names that no file has. A near miss is an error: a typo would let a label in."""
    summaries = {id(stream.summary): stream.summary for stream in streams}.values()
    headers = {tuple(column.name for column in summary.columns) for summary in summaries}
    every = list(dict.fromkeys(name for header in sorted(headers) for name in header))
    found = {
        name: {header[at] for header in headers if (at := find_name(name, header)) is not None}
        for name in sorted(excluded)
    }
    kept = [name for name in every if not any(name in columns for columns in found.values())]
    unmatched = [name for name, columns in found.items() if not columns]
    for name in unmatched:
        if near_name(name, kept):
            raise DataError(no_such_column(name, "--exclude", every))
    return [no_such_column(name, "--exclude", every) for name in unmatched]
