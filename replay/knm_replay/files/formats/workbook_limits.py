"""Looks a workbook over before it is opened, since a few kilobytes can unpack to gigabytes."""

import re
import zipfile
from typing import IO

from knm.errors import DataError

MAX_ROWS = 1_048_576  # Excel's own
_MAX_SHEETS_BYTES = 1 << 30
_MAX_TEXTS_BYTES = 64 << 20  # They are held in memory, as are the other parts.
_MAX_PART_BYTES = 16 << 20
_MAX_ROW_BYTES = 4 << 20
_MAX_ROW_TAGS = 120_000  # Excel has 16,384 columns, and a cell takes up to 6 tags.
_READ_BYTES = 1 << 16
_UNREAD = re.compile(r"xl/(media|embeddings|pivotCache|drawings|charts)/|calcChain|comments|\.bin$")


def check_workbook(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = [each for each in archive.infolist() if not _UNREAD.search(each.filename)]
        sheets = [each for each in parts if re.search(r"worksheets/[^/]+$", each.filename)]
        _check_size("its sheets", sum(each.file_size for each in sheets), _MAX_SHEETS_BYTES)
        for part in parts:
            if "sharedstrings" in part.filename.lower():
                _check_size("its texts", part.file_size, _MAX_TEXTS_BYTES)
            elif part not in sheets:
                _check_size(f"its part {part.filename[:60]}", part.file_size, _MAX_PART_BYTES)
        for sheet in sheets:
            with archive.open(sheet) as xml:
                _check_rows(xml)
    file.seek(0)


def _check_size(what: str, size: int, most: int) -> None:
    if size > most:
        raise DataError(
            f"unpacked, {what} would take {size >> 20:,} MB, and the limit is {most >> 20:,} MB; "
            "save it as CSV"
        )


def _check_rows(xml: IO[bytes]) -> None:
    """A row is parsed whole, so its size is measured first."""
    size = tags = 0
    while data := xml.read(_READ_BYTES):
        if b"row>" in data or b"row " in data:
            size = tags = 0
            continue
        size, tags = size + len(data), tags + data.count(b"<")
        if size > _MAX_ROW_BYTES or tags > _MAX_ROW_TAGS:
            raise DataError(f"it has a row of more than 16,384 cells or {_MAX_ROW_BYTES >> 20} MB")
