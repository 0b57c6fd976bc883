"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

from knm.errors import DataError, KnmError
from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.formats.layout import HEAD_ROWS, TableLayout, filled_width, find_layout
from knm_replay.files.formats.workbook_limits import MAX_ROWS, check_workbook
from knm_replay.files.options import NotARecordingError, ReadOptions
from knm_replay.files.parsing.cells import Batch, in_batches, typed_number
from knm_replay.files.parsing.names import find_name, listed_names


def _read(source: InputFile) -> Grid:
    with _opened(source) as book:
        title, layout, others = _choose_sheet(book, source.options)
    width = len(layout.names)

    def batches() -> Iterator[Batch]:
        with _opened(source) as book:
            rows = islice(_rows(book[title], width), layout.first_row, None)
            yield from in_batches(((row + [""] * width)[:width] for row in rows if any(row)), width)

    grid = Grid(layout.names, batches, layout.units, layout.heading)
    where = "no header" if layout.header is None else f"names on row {layout.header + 1}"
    grid.choices["format"] = f"workbook, sheet {title}; {where}"
    if others:
        grid.notes["sheets"] = (
            f"read the sheet {title}, not {listed_names(others)}; choose with --sheet"
        )
    return grid


@contextmanager
def _opened(source: InputFile) -> Iterator[Any]:
    import openpyxl

    with source.open() as file:
        try:
            check_workbook(file)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles, which portals leave out
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield book
        except KnmError:
            raise
        except Exception as error:  # openpyxl lets its parsers' errors through
            raise DataError(
                f"it is not a readable xlsx workbook ({error}); save it again"
            ) from None


def _choose_sheet(book: Any, options: ReadOptions) -> tuple[str, TableLayout, list[str]]:
    """The sheet that was named, or else the first of those with the longest table."""
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if options.sheet is not None:
        titles = [sheet.title for sheet in book.worksheets]
        if (index := find_name(options.sheet, titles)) is None:
            raise DataError(
                f"no sheet is named {options.sheet!r}; there are {listed_names(titles)}"
            )
        sheets = [book.worksheets[index]]
    header = None if options.header is None else options.header - 1
    tables, refusal = {}, NotARecordingError("it has no sheet")
    for sheet in sheets:
        head = list(islice(_rows(sheet), HEAD_ROWS + (options.header or 0)))
        width = max(map(filled_width, head), default=0)
        try:
            layout = find_layout([(row + [""] * width)[:width] for row in head], "", header)
            tables[sheet.title] = sum(map(any, head[layout.first_row :])), layout
        except NotARecordingError as error:
            refusal = error
    if not tables:
        raise refusal
    longest = max(rows for rows, _ in tables.values())
    title = next(title for title, (rows, _) in tables.items() if rows >= 0.9 * longest)
    return title, tables[title][1], [other for other in tables if other != title]


def _rows(sheet: Any, width: int | None = None) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # exporters often state them wrongly
    blank = None  # The library fills a gap in the rows' numbers with one empty row, repeated.
    for number, row in enumerate(sheet.iter_rows(max_col=width, values_only=True)):
        if number == MAX_ROWS:
            raise DataError(f"the sheet {sheet.title} has a row past Excel's last, {MAX_ROWS:,}")
        cells = [] if row is blank else [_text(value) for value in row]
        blank = blank if any(cells) else row
        yield cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else typed_number(repr(value))
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)


# An archive is unpacked before it gets here, unless it is a workbook.
FORMAT = Format(lambda file: file.head.startswith(b"PK\x03\x04"), _read, (".xlsx", ".xlsm", ".zip"))
