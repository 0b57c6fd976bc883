"""Reads a text file in any usual encoding as chunks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import cached_property
from itertools import islice
from typing import IO

from knm.errors import DataError
from knm_replay.files.options import NotARecordingError
from knm_replay.files.parsing.words import encoding_of_header
from knm_replay.files.sources import Source

CHUNK_BYTES = 2 << 20
_PEEK_BYTES = 64 << 10
MAX_LINE_BYTES = 4 << 20
MAX_BLANK_BYTES = 64 << 20  # A spreadsheet may write a million empty rows.
MOST_LINES_IN_A_CELL = 20
_BLANKS = b' \t\r\n,;|"'
_PROBE_BYTES = 4096
REMARKS = re.compile(rb"^(//|```).*\n?", re.MULTILINE)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For bytes that are not UTF-8. Those that Windows-1252 lacks stay distinct, as names must.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte)
    for byte in range(0x80, 0x100)
}


class TextFile:
    """A text file, which can be read any number of times."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source = source
        with source.open() as file:
            start = file.read(4096)
        self._encoding = encoding or _wide_encoding(start) or _legacy_encoding(start)
        self.encoding_name = (self._encoding or "utf-8").upper()
        self.garbled = False  # whole words were not UTF-8, so it is hardly a Western encoding
        controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", start))
        if self._encoding is None and controls > max(2, len(start) // 50):
            raise NotARecordingError(
                "it is not text, xlsx, Parquet or a MATLAB file; export it as CSV"
            )

    @cached_property
    def head(self) -> bytes:
        """How the text begins, after blank lines and remarks."""
        with closing(self.chunks(to_peek=True)) as chunks:
            starts = (REMARKS.sub(b"", chunk[:4096]).lstrip()[:512] for chunk in islice(chunks, 2))
            return next(filter(None, starts), b"")

    def chunks(self, *, to_peek: bool = False) -> Generator[bytes, None, None]:
        """Runs of lines that end in a line feed, but for the last. Quoted cells stay whole."""
        with closing(self.raw_chunks(_PEEK_BYTES if to_peek else CHUNK_BYTES)) as chunks:
            yield from map(with_line_feeds, chunks)

    def raw_chunks(self, size: int) -> Generator[bytes, None, None]:
        """As `chunks`, with the file's own line ends."""
        blank = 0
        with closing(self._runs_of_lines(size)) as runs:
            for number, lines in enumerate(runs):
                blank += _blank_bytes(lines)
                if blank > MAX_BLANK_BYTES:
                    raise DataError(f"it has more than {MAX_BLANK_BYTES >> 20} MB of blank lines")
                # Parsing them would be slow, and only the first are counted to find the header.
                if not number or lines.strip(_BLANKS):
                    yield lines

    def _runs_of_lines(self, size: int) -> Generator[bytes, None, None]:
        with self._source.open() as file:
            rest = b""
            for data in self._blocks(file, size):
                if b'"' in rest or b'"' in data or b"\n" not in data:
                    rest, data = b"", rest + data
                cut = _last_line_end(data)
                if len(data) - cut > MAX_LINE_BYTES:
                    raise DataError(f"it has a line of more than {MAX_LINE_BYTES >> 20} MB")
                if cut:
                    yield self._cleaned(b"".join([rest, memoryview(data)[:cut]]))
                rest = data[cut:]
            if rest:
                yield self._cleaned(rest)

    def _blocks(self, file: IO[bytes], size: int) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")("replace")
        while data := file.read(size):
            try:
                yield decoder.decode(data).encode(errors="replace") if self._encoding else data
            except UnicodeError:
                raise DataError(f"it is not {self.encoding_name} text; check --encoding") from None

    def _cleaned(self, lines: bytes) -> bytes:
        for padding in (b"\0", b"\x1a"):  # left by a power cut, and by DOS
            if padding in lines:
                lines = lines.replace(padding, b"")
        if lines.isascii():
            return lines
        lines = lines.replace(codecs.BOM_UTF8, b"")
        try:
            lines.decode()
        except UnicodeDecodeError:
            text = lines.decode(errors="surrogateescape")
            self.encoding_name = "Windows-1252"
            self.garbled |= bool(re.search("[\udc80-\udcff]{3}", text))
            return text.translate(_WESTERN).encode()
        return lines


def _blank_bytes(lines: bytes) -> int:
    """About how much of a chunk lies in long runs of blank lines."""
    probes = (lines[at : at + _PROBE_BYTES] for at in range(0, len(lines), _PROBE_BYTES))
    return sum(len(each) for each in probes if not each.strip(_BLANKS) and each.count(b"\n") > 1)


def with_line_feeds(lines: bytes) -> bytes:
    return lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy_encoding(start: bytes) -> str | None:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return encoding_of_header(start)
    return None


def _last_line_end(data: bytes) -> int:
    last = cut = (data.rfind(b"\n") + 1) or (data.rfind(b"\r", 0, -1) + 1)
    if b'"' not in data:
        return last
    quotes = data.count(b'"', 0, cut)
    for _ in range(MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return cut or last
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes -= data.count(b'"', earlier, cut)
        cut = earlier
    return last
