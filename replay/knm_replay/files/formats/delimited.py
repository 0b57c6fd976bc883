"""CSV and its relatives: finds the separator and the header."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.formats.delimited_rows import RowParser, records, split, unwrapped
from knm_replay.files.formats.layout import HEAD_ROWS, find_layout, kind_of
from knm_replay.files.formats.text import TextFile
from knm_replay.files.options import NotARecordingError
from knm_replay.files.parsing.date_shapes import shape_of
from knm_replay.files.parsing.words import names_time

_SEPARATOR_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    "  ": "runs of spaces",
    " ": "spaces",
}
_ONE_COLUMN = "\t"
_SUFFIXES = (".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".log", ".prn", ".asc")
_HEAD_BYTES = 1 << 20


def _read(file: InputFile) -> Grid:
    text, options = file.text, file.options
    lines = _head_lines(text, HEAD_ROWS + (options.header or 0))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip(" "), re.IGNORECASE)
    if declared:
        lines[0] = ""
    # A spreadsheet that opened the file with the wrong separator saves each line as one cell.
    wrapped = all(re.fullmatch(r'"([^"]|"")*[;\t|]([^"]|"")*"|', line) for line in lines[:20])
    if wrapped:
        lines = [unwrapped(line) for line in lines]
    separator = options.separator_mark or (declared[1] if declared else _find_separator(lines))
    starts, rows = zip(*records(lines, separator), strict=True)
    header = options.header
    if header is not None:
        header = sum(start < header for start in starts) - 1
    try:
        layout = find_layout(rows, separator, header)
    except NotARecordingError as error:
        if sum(map(bool, lines)) < 3:
            raise
        raise NotARecordingError(f"{error}, unless --separator or --header shows them") from None
    where = "no header" if layout.header is None else f"names on line {starts[layout.header] + 1}"
    first_line = starts[layout.first_row]
    reader = RowParser(text, separator, len(layout.names), first_line, wrapped)
    grid = Grid(layout.names, reader.batches, layout.units, layout.heading, separator)
    reader.notes, reader.expected = grid.notes, grid.expected
    grid.choices["format"] = (
        f"{text.encoding_name} text separated by {_SEPARATOR_NAMES.get(separator, separator)}; "
        f"{where}; rows from line {first_line + 1}"
    )
    return grid


def _head_lines(text: TextFile, count: int) -> list[str]:
    head = b""
    for chunk in text.chunks(to_peek=True):
        head += chunk
        if len(head) > _HEAD_BYTES or head.count(b"\n") > count:
            break
    return [line.decode() for line in head.split(b"\n", count)[:count]]


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the least text which is no number or date."""
    lines = [line for line in lines if line.strip()]
    if not lines:
        return ","
    top, sample = lines[: len(lines) // 2 + 1], lines[len(lines) // 2 :][-30:]
    sample = sample[-max(3, 40_000 // max(map(len, sample))) :]
    for separator in "\t;,":
        # A logger may write bare times all night, so that only the header shows the separator.
        names = (line.split(separator) for line in top if separator in line)
        if all(map(shape_of, sample)) and any(names_time(row[0], surely=True) for row in names):
            return separator
    leftovers: dict[str, float] = {}
    for separator in _SEPARATOR_NAMES:
        rows = [row for _, row in records(sample, separator)]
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
    headers = [line for line in top if _text_length(split(line, best))]
    one_name = headers and (" " in best or len(split(headers[-1], best)) == 1)
    return _ONE_COLUMN if one_name and _text_length(sample) <= leftovers[best] else best


def _text_length(cells: Iterable[str]) -> int:
    return sum(len(cell) for cell in cells if kind_of(cell) == "word")


FORMAT = Format(lambda file: True, _read, _SUFFIXES)
