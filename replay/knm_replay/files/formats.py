"""Tells a file's format from its first bytes, since names are often wrong."""

import re
from contextlib import closing
from itertools import islice

from knm.errors import DataError
from knm_replay.files.cells import Grid
from knm_replay.files.delimited import read_delimited
from knm_replay.files.json_rows import REMARKS, read_json
from knm_replay.files.options import NotARecordingError, ReadOptions
from knm_replay.files.sources import Source
from knm_replay.files.text import Text
from knm_replay.files.typed_tables import read_matlab, read_parquet
from knm_replay.files.workbook import read_workbook


def open_grid(source: Source, options: ReadOptions) -> Grid:
    with source.open() as file:
        start = file.read(512)
    if start.startswith(b"PAR1"):
        return read_parquet(source)
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(source, options)
    if re.match(rb"MATLAB \d\.\d MAT", start) or (source.suffix == ".mat" and b"\0" in start):
        return read_matlab(source, options)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("it is an old or password-protected Excel file; save it as xlsx or CSV")
    if start[257:262] == b"ustar":
        raise DataError("it is a tar archive; unpack it and give the folder")
    text = Text(source, options.encoding)
    with closing(text.chunks(to_peek=True)) as chunks:
        starts = (REMARKS.sub(b"", chunk[:4096]).lstrip()[:512] for chunk in islice(chunks, 2))
        start = next(filter(None, starts), b"")
    if re.match(rb"(?i)<(\?xml|!doctype|html|table)", start):
        raise NotARecordingError("it is a web page or XML, not a table; export it as CSV")
    if re.match(rb'\{\s*"|\[\s*([{\[\]]|[-\d][^\n]*\]\s*\n\[)', start):
        return read_json(text)
    return read_delimited(text, options)
