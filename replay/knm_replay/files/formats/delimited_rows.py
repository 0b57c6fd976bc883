"""Cuts delimited text into cells."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.csv

from knm.errors import DataError
from knm_replay.files.formats.base import Expected
from knm_replay.files.formats.layout import filled_width, kind_of
from knm_replay.files.formats.text import (
    CHUNK_BYTES,
    MOST_LINES_IN_A_CELL,
    TextFile,
    with_line_feeds,
)
from knm_replay.files.parsing.cells import Batch, from_rows

_LINE_END = re.compile(rb"\r\n?|\n")
_BLANK_LINES = re.compile(rb"\n(?:[ \t,;|]*+\n)++")
_THREADS = 2


def unwrapped(line: str) -> str:
    return line[1:-1].replace('""', '"') if line.startswith('"') else line


def split(line: str, separator: str) -> list[str]:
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


def records(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its first line. A quote that is never closed swallows no rows."""
    opens = re.compile(rf'(^|{re.escape(separator)}) *"([^"]|"")*$')
    at = 0
    while at < len(lines):
        line, used = lines[at], 1
        if line.count('"') % 2 and opens.search(line):
            used = _lines_in_row(lines[at : at + MOST_LINES_IN_A_CELL], separator)
            line = " ".join(lines[at : at + used]) if used > 1 else "".join(line.rsplit('"', 1))
        yield at, split(line, separator)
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


class RowParser:
    """Parses chunks with Arrow, and those that hold an irregular row line by line."""

    def __init__(
        self, text: TextFile, separator: str, width: int, skip: int, wrapped: bool
    ) -> None:
        self._text, self._separator, self._width = text, separator, width
        self._skip, self._wrapped = skip, wrapped
        self._names = [str(index) for index in range(width)]
        self._damaged: list[str] = []
        self._damaged_count = 0
        self.notes: dict[str, str] = {}
        self.expected = Expected()

    def batches(self) -> Iterator[Batch]:
        rows, self._damaged, self._damaged_count = 0, [], 0
        for chunk, regular in self._parsed_ahead():
            if batch := regular or self._irregular(chunk):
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

    def _chunks(self) -> Iterator[bytes]:
        skip = self._skip
        for chunk in self._text.raw_chunks(CHUNK_BYTES):
            if skip:
                *skipped, chunk = _LINE_END.split(chunk, skip)
                skip -= len(skipped)
            yield chunk

    def _parsed_ahead(self) -> Iterator[tuple[bytes, Batch | None]]:
        """Threads parse the next chunks meanwhile. The first comes alone: it shows their types."""
        chunks = self._chunks()
        for chunk in islice(chunks, 1):
            yield chunk, self._regular(chunk, Expected())
        waiting: deque[tuple[bytes, Future[Batch | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for chunk in chunks:
                waiting.append((chunk, pool.submit(self._regular, chunk, replace(self.expected))))
                if len(waiting) > _THREADS:
                    oldest, parsed = waiting.popleft()
                    yield oldest, parsed.result()
            for chunk, parsed in waiting:
                yield chunk, parsed.result()

    def _regular(self, chunk: bytes, expected: Expected) -> Batch | None:
        separator, quoted = self._separator, b'"' in chunk
        if self._wrapped or separator == "  " or not separator.isascii():
            return None
        if quoted and (separator == " " or separator.encode() + b' "' in chunk):
            return None
        if quoted or separator == " ":
            chunk = with_line_feeds(chunk)
        if separator == " ":
            chunk = b"\n".join(b" ".join(line.split()) for line in chunk.split(b"\n"))
        for attempt in [expected, Expected()] if expected.types else [expected]:
            with suppress(pa.ArrowInvalid):
                table = self._parse(chunk, attempt)
                if table.num_rows and (not quoted or table.num_rows >= chunk.count(b"\n")):
                    return [column.chunk(0) for column in table.combine_chunks().columns]
        return None

    def _parse(self, chunk: bytes, expected: Expected) -> Any:
        types = expected.types
        return pyarrow.csv.read_csv(
            pa.BufferReader(chunk),
            pyarrow.csv.ReadOptions(
                column_names=self._names, use_threads=False, block_size=len(chunk) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=self._separator),
            pyarrow.csv.ConvertOptions(
                column_types={n: types.get(at, pa.string()) for at, n in enumerate(self._names)},
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
                decimal_point=expected.decimal,
            ),
        )

    def _irregular(self, chunk: bytes) -> Batch:
        lines = _BLANK_LINES.sub(b"\n", with_line_feeds(chunk)).decode().split("\n")
        if self._wrapped:
            lines = [unwrapped(line) for line in lines]
        rows = []
        for at, row in records(lines, self._separator):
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
