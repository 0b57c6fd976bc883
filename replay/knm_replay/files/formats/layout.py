"""Finds the header and the first row of data among titles, units and other preamble."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise

from knm.errors import DataError
from knm_replay.files.options import NotARecordingError
from knm_replay.files.parsing.cells import MAX_COLUMNS
from knm_replay.files.parsing.date_shapes import shape_of
from knm_replay.files.parsing.names import tidy
from knm_replay.files.parsing.numbers import MISSING, parse_number
from knm_replay.files.parsing.words import is_unit, names_summary, names_time

Row = Sequence[str]

HEAD_ROWS = 400  # the header must lie within these
_TYPICAL_ROWS = 40
_MOST_ROWS_ABOVE_HEADER = 20  # rows of figures about the export, which look like data
_MISSING = re.compile(MISSING)
_SIMPLE_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?")


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """One of blank, number, time and word."""
    cell = cell.strip()
    if _SIMPLE_NUMBER.fullmatch(cell):
        return "number"
    if _MISSING.match(cell):
        return "blank"
    return "number" if parse_number(cell) else "time" if shape_of(cell) else "word"


@dataclass
class TableLayout:
    names: list[str]
    units: list[str]
    header: int | None  # indices among the rows given
    first_row: int
    heading: str


def filled_width(row: Row) -> int:
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)


def typical_rows(rows: Sequence[Row]) -> list[Row]:
    """The last rows with a figure in them, which lie below any preamble."""
    typical: list[Row] = []
    for row in reversed(rows):
        if any(kind_of(cell) in ("number", "time") for cell in row):
            typical.append(row)
            if len(typical) == _TYPICAL_ROWS or len(typical) * len(row) > 4_000:
                break
    return typical


class _Profile:
    """What the rows of data look like."""

    def __init__(self, rows: Sequence[Row]) -> None:
        typical = typical_rows(rows)
        if not typical:
            empty = not any(filled_width(row) for row in rows)
            raise NotARecordingError("it is empty" if empty else "it has no rows of numbers")
        self.width = Counter(len(row) for row in typical).most_common(1)[0][0]
        if self.width > MAX_COLUMNS:
            raise DataError(f"it has {self.width:,} columns, and a file may have {MAX_COLUMNS:,}")
        self.filled = Counter(filled_width(row) for row in typical).most_common(1)[0][0]
        kinds = [
            Counter(kind_of(row[at]) for row in typical if at < len(row))
            for at in range(self.width)
        ]
        self.figures = [
            at
            for at, each in enumerate(kinds)
            if each["number"] + each["time"] >= max(1, each["word"])
        ]
        if not self.figures:
            raise NotARecordingError("it has no column of numbers")
        self.times = [at for at in self.figures if kinds[at]["time"] > kinds[at]["number"]]

    def _kinds(self, row: Row, columns: Sequence[int]) -> list[str]:
        return [kind_of(row[at]) if at < len(row) else "blank" for at in columns]

    def is_data(self, row: Row) -> bool:
        if "time" in self._kinds(row, self.times):
            return len(row) > 1 or self.width == 1
        kinds = self._kinds(row, self.figures)
        if kinds[0] == "word" or "word" in self._kinds(row, self.times):
            return False
        if not self.times and all(cell.strip().lower() == "nan" for cell in row):
            return bool(row)
        return "number" in kinds and 3 * kinds.count("word") <= len(kinds)

    def is_names(self, row: Row) -> bool:
        """Whether a row has a cell above most of the figures, as a title does not."""
        figures = [at for at in self.figures if at not in self.times] or self.figures
        if len(row) == self.width - 1:
            row = ["", *row]
        covered = sum(at < len(row) and bool(row[at].strip()) for at in figures)
        several = sum(bool(cell.strip()) for cell in row) > 1 or len(figures) == 1
        return several and 2 * covered >= len(figures)

    def is_all_words(self, row: Row) -> bool:
        kinds = self._kinds(row, self.figures)
        return self.is_names(row) and not self.is_data(row) and "number" not in kinds


def find_layout(rows: Sequence[Row], separator: str, header: int | None) -> TableLayout:
    """`header` is the index of the row of names if the user gave it, and -1 for none."""
    profile = _Profile(rows if header is None else rows[header + 1 :])
    if header is None:
        first_row = _first_data_row(rows, profile)
        header = _names_row(rows[:first_row], profile, separator)
    else:
        below = range(header + 1, len(rows))
        first_row = next((at for at in below if profile.is_data(rows[at])), header + 1)
    heading = "\n".join(" ".join(row) for row in rows[:first_row])
    if header is None or header < 0:
        width = max(profile.width, profile.filled)
        return TableLayout([""] * width, [""] * width, None, first_row, heading)
    names = _aligned(rows[header], profile, separator)
    units = [""] * len(names)
    between = [row for row in rows[header + 1 : first_row] if not _is_summary(row)]
    for row in between:
        for at, cell in enumerate(map(tidy, row[: len(names)])):
            if cell and (not is_unit(units[at]) or units[at].lower() in ("analog", "counter")):
                units[at] = cell
    names = _specified(_qualified(names, rows[:header]), between)
    return TableLayout(names, [unit.strip("[]()") for unit in units], header, first_row, heading)


def _first_data_row(rows: Sequence[Row], profile: _Profile) -> int:
    every = (at for at, row in enumerate(rows[:HEAD_ROWS]) if profile.is_data(row))
    data = list(islice(every, 2 * _MOST_ROWS_ABOVE_HEADER + 1))
    if not data:
        raise NotARecordingError("it has no rows of numbers")
    top = [cell.strip() for cell in rows[data[0]]]
    counting = [str(number) for number in range(len(top))]
    if data[0] == 0 and len(top) > 2 and len(data) > 1 and top in (counting, ["", *counting[:-1]]):
        return data[1]  # a data frame's default names
    if data[0] == 1 and not profile.times and _is_damaged_data(rows[0]):
        return 0
    first = data[0]
    for count, (above, below) in enumerate(pairwise(data), 1):
        if count > min(_MOST_ROWS_ABOVE_HEADER, len(data) - count):
            break
        seen = {tidy(cell) for row in rows[:first] for cell in row} if below > above + 1 else set()
        for row in rows[above + 1 : below]:
            words = {tidy(cell) for cell in row} - {""}
            varied = len(words) > 1 or not profile.is_names(rows[first - 1] if first else [])
            if profile.is_all_words(row) and varied and 2 * len(words - seen) > len(words):
                first = below
    skipped = rows[first - 1] if first > 1 else []
    if skipped and kind_of(skipped[0]) == "number" and profile.is_all_words(rows[first - 2]):
        return first - 1  # a first row of data with a word among its few cells
    return first


def _is_damaged_data(row: Row) -> bool:
    """Whether a row is readings of which the first was garbled. Names are seldom fractions."""
    fractions = sum(kind_of(cell) == "number" and "." in cell for cell in row[1:])
    return fractions > max(1, len(row) / 2) and any(map(str.isdigit, row[0]))


def _is_summary(row: Row) -> bool:
    return len(row) > 1 and names_summary(tidy(row[0])) and "number" in map(kind_of, row[1:])


def _names_row(above: Sequence[Row], profile: _Profile, separator: str) -> int | None:
    """The lowest row of names that does not merely describe the row above it."""
    candidates = [
        at for at, row in enumerate(above) if profile.is_names(row) and not _is_summary(row)
    ]
    if not candidates:
        short = [at for at, row in enumerate(above) if any(map(names_time, row)) and len(row) > 1]
        return short[-1] if short and separator == "," else None
    while len(candidates) > 1:
        upper, lower = candidates[-2:]
        joined = all(filled_width(row) for row in above[upper:lower])
        only_units = all(is_unit(tidy(cell)) for cell in above[lower] if cell.strip())
        timed = any(names_time(cell, surely=True) for cell in above[upper])
        if not (joined or (only_units and timed)) or not _describes(
            above[lower], above[upper], profile
        ):
            break
        candidates.pop()
    return candidates[-1]


def _describes(lower: Row, upper: Row, profile: _Profile) -> bool:
    """Whether a header row gives the units or kinds of the names in the row above it."""
    upper_timed, lower_timed = (
        any(names_time(cell, surely=True) for cell in row) for row in (upper, lower)
    )
    if lower_timed and not upper_timed and tidy(upper[0]):
        return False
    names, cells = (
        [cell for at, cell in enumerate(map(tidy, row)) if cell and at not in profile.times]
        for row in (upper, lower)
    )
    described = len(cells) - (lower_timed and not profile.times)
    units = 2 * sum(map(is_unit, cells)) > described
    repeats = not lower_timed and len(set(cells)) < len(cells) and len(names) == len(set(names))
    return len(names) >= described and (units or repeats or (upper_timed and not lower_timed))


def _aligned(header: Row, profile: _Profile, separator: str) -> list[str]:
    """The names, one for each column."""
    names = [tidy(cell) for cell in header]
    spaced = separator.isspace() and separator != "\t"
    if names and names[0] not in ("#", "%"):
        names[0] = re.sub(r"^(#|% )\s*", "", names[0])
    elif spaced and len(names) > profile.width:
        del names[0]
    if spaced and len(names) > profile.width:
        names = re.sub(r"\n(?=[\[(])", " ", "\n".join(names)).split("\n")
    if len(names) == profile.filled - 1 and (spaced or not names_time(names[0])):
        names.insert(0, "")  # row labels, or a date before its clock time
    too_few = len(names) < profile.filled and (spaced or separator == ",")
    if too_few or (spaced and len(names) > profile.width):
        cause = "names or cells hold spaces" if spaced else "decimal commas are not in quotes"
        raise DataError(
            f"the header has {len(names)} names but the rows have {profile.filled} cells, as when "
            f"{cause}; export it with semicolons, or give --separator or --header"
        )
    return names + [""] * (profile.width - len(names))


def _qualified(names: list[str], above: Sequence[Row]) -> list[str]:
    """Repeated names, each with the device or group that a row above gives it."""
    counts = Counter(names)
    repeated = [at for at, name in enumerate(names) if name and counts[name] > 1]
    for row in reversed(above if repeated else []):
        cells = [tidy(cell) for cell in row] + [""] * len(names)
        for at in range(1, len(cells)):
            cells[at] = cells[at] or cells[at - 1]  # merged cells
        joined = {at: f"{cells[at]} {names[at]}".strip() for at in repeated}
        if len(set(joined.values())) == len(repeated):
            return [joined.get(at, name) for at, name in enumerate(names)]
    return names


def _specified(names: list[str], below: Sequence[Row]) -> list[str]:
    """Devices' names that repeat, each with the quantity that the row below gives it."""
    named = [name for name in names[1:] if name]
    if not below or len(below[0]) < len(names) or len(set(named)) == len(named):
        return names
    cells = [tidy(cell) for cell in below[0]]
    joined = [f"{name} {cell}".strip() for name, cell in zip(names[1:], cells[1:], strict=False)]
    if len(set(joined)) < len(joined) or any(map(is_unit, cells[1:])):
        return names
    return [names[0], *joined]
