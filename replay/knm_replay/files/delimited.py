"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

import pyarrow as pa
import pyarrow.csv

from knm.errors import DataError
from knm_replay.files.cells import Batch, Grid, from_rows
from knm_replay.files.layout import HEAD_ROWS, filled_width, find_layout, kind_of
from knm_replay.files.options import ReadOptions
from knm_replay.files.text import MOST_LINES_IN_A_CELL, Text

_SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    "  ": "runs of spaces",
    " ": "spaces",
}
_ONE_COLUMN = "\t"
_HEAD_BYTES = 1 << 20


def read_delimited(text: Text, options: ReadOptions) -> Grid:
    lines = _head_lines(text, HEAD_ROWS + (options.header or 0))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip(" "), re.IGNORECASE)
    if declared:
        lines[0] = ""
    # A spreadsheet that opened the file with the wrong separator saves each line as one cell.
    wrapped = all(re.fullmatch(r'"([^"]|"")*[;\t|]([^"]|"")*"|', line) for line in lines[:20])
    if wrapped:
        lines = [_unwrapped(line) for line in lines]
    separator = options.separator_mark or (declared[1] if declared else _find_separator(lines))
    starts, rows = zip(*_records(lines, separator), strict=True)
    header = options.header
    if header is not None:
        header = sum(start < header for start in starts) - 1
    layout = find_layout(rows, separator, header)
    where = "no header" if layout.header is None else f"names on line {starts[layout.header] + 1}"
    first_line = starts[layout.first_row]
    reader = _Rows(text, separator, len(layout.names), first_line, wrapped)
    grid = Grid(layout.names, reader.batches, layout.units, layout.heading, separator)
    reader.notes = grid.notes
    grid.choices["format"] = (
        f"{text.encoding_name} text separated by {_SEPARATOR_NAMES.get(separator, separator)}; "
        f"{where}; rows from line {first_line + 1}"
    )
    return grid


def _head_lines(text: Text, count: int) -> list[str]:
    head = b""
    for chunk in text.chunks():
        head += chunk
        if len(head) > _HEAD_BYTES or head.count(b"\n") > count:
            break
    return [line.decode() for line in head.split(b"\n", count)[:count]]


def _unwrapped(line: str) -> str:
    return line[1:-1].replace('""', '"') if line.startswith('"') else line


def _split(line: str, separator: str) -> list[str]:
    if separator == "  ":
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _records(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line. A quote that is never closed swallows no rows."""
    opens = re.compile(rf'(^|{re.escape(separator)}) *"([^"]|"")*$')
    at = 0
    while at < len(lines):
        line, used = lines[at], 1
        if line.count('"') % 2 and opens.search(line):
            used = _lines_in_row(lines[at : at + MOST_LINES_IN_A_CELL], separator)
            line = " ".join(lines[at : at + used]) if used > 1 else "".join(line.rsplit('"', 1))
        yield at, _split(line, separator)
        at += used


def _lines_in_row(lines: Sequence[str], separator: str) -> int:
    """The lines of a row whose first ends inside quotes: 1 if they would hold other rows."""
    quotes = 1
    for count, line in enumerate(lines[1:], 2):
        if line.partition('"')[0].count(separator) >= max(2, lines[0].count(separator)):
            break
        quotes += line.count('"')
        if quotes % 2 == 0:
            return count
    return 1


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the least text which is no number or date."""
    lines = [line for line in lines if line.strip()]
    if not lines:
        return ","
    top, sample = lines[: len(lines) // 2 + 1], lines[len(lines) // 2 :][-30:]
    sample = sample[-max(3, 40_000 // max(map(len, sample))) :]
    leftovers: dict[str, float] = {}
    for separator in _SEPARATOR_NAMES:
        rows = [row for _, row in _records(sample, separator)]
        widths = Counter(map(len, rows))
        if widths.most_common(1)[0][0] > 1:
            leftovers[separator] = _text_length(cell for row in rows for cell in row)
            if " " in separator:
                # Splitting text at its spaces always gains a little, so spaces must gain much.
                leftovers[separator] = 2 * leftovers[separator] + (len(widths) > 1) / 2
    if not leftovers:
        return _ONE_COLUMN
    best = min(leftovers, key=leftovers.__getitem__)
    # Each line may be one value, such as 1,5: it is if its header does not split either.
    headers = [line for line in top if _text_length(_split(line, best))]
    one_name = headers and (" " in best or len(_split(headers[-1], best)) == 1)
    return _ONE_COLUMN if one_name and _text_length(sample) <= leftovers[best] else best


def _text_length(cells: Iterable[str]) -> int:
    return sum(len(cell) for cell in cells if kind_of(cell) == "word")


class _Rows:
    """Parses chunks with Arrow, and those that hold an irregular row line by line."""

    def __init__(self, text: Text, separator: str, width: int, skip: int, wrapped: bool) -> None:
        self._text, self._separator, self._width = text, separator, width
        self._skip, self._wrapped = skip, wrapped
        self._names = [str(index) for index in range(width)]
        self._damaged: list[str] = []
        self._damaged_count = 0
        self.notes: dict[str, str] = {}

    def batches(self) -> Iterator[Batch]:
        skip, rows = self._skip, 0
        self._damaged, self._damaged_count = [], 0
        for chunk in self._text.chunks():
            if skip:
                *skipped, chunk = chunk.split(b"\n", skip)
                skip -= len(skipped)
            if batch := self._regular(chunk) or self._irregular(chunk):
                rows += len(batch[0])
                yield batch
        if self._text.garbled:
            self.notes["encoding"] = "it is not UTF-8; if names look wrong, give --encoding"
        if self._damaged:
            spaced = " " in self._separator
            problem = (
                f"{self._damaged_count:,} of its rows have {'more or fewer' if spaced else 'more'} "
                f"cells than the {self._width} columns, the first being {self._damaged[0]!r}"
            )
            if self._damaged_count > max(3, rows // 20):
                raise DataError(f"{problem}; check its quotes, or give --separator or --header")
            self.notes["damaged"] = f"{problem}; they were left out"

    def _regular(self, chunk: bytes) -> Batch | None:
        separator, quoted = self._separator, b'"' in chunk
        if self._wrapped or separator == "  " or not separator.isascii():
            return None
        if quoted and (separator == " " or separator.encode() + b' "' in chunk):
            return None
        if separator == " ":
            chunk = b"\n".join(b" ".join(line.split()) for line in chunk.split(b"\n"))
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(chunk),
                pyarrow.csv.ReadOptions(
                    column_names=self._names, use_threads=False, block_size=len(chunk) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=separator),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(self._names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
            if table.num_rows and (not quoted or table.num_rows >= chunk.count(b"\n")):
                return [column.combine_chunks() for column in table.columns]
        return None

    def _irregular(self, chunk: bytes) -> Batch:
        lines = chunk.decode().split("\n")
        if self._wrapped:
            lines = [_unwrapped(line) for line in lines]
        rows = []
        for at, row in _records(lines, self._separator):
            filled = filled_width(row) if len(row) != self._width else self._width
            if not filled or lines[at].lstrip().startswith(("# ", "```")):
                continue
            if filled > self._width or (" " in self._separator and filled < self._width):
                if any(kind_of(cell) == "number" for cell in row):
                    self._damaged_count += 1
                    self._damaged = self._damaged or [lines[at][:80]]
                continue
            if len(row) < self._width and at == len(lines) - 1 and kind_of(row[-1]) != "word":
                self.notes["cut"] = (
                    "its last line is cut short, so that line's last cell is not used"
                )
                row.pop()
            rows.append(list(islice(chain(row, [""] * self._width), self._width)))
        return from_rows(rows)
