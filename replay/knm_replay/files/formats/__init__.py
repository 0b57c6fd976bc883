"""The file formats. A file's content says which it has, since names are often wrong."""

from knm_replay.files.formats import (
    comtrade,
    delimited,
    json_rows,
    matlab,
    parquet,
    refused,
    workbook,
)
from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.options import NotARecordingError, ReadOptions
from knm_replay.files.sources import Source

__all__ = ["FORMATS", "Format", "Grid", "InputFile", "open_grid", "principal_of"]

# The first that knows a file reads it. Delimited text takes any file, so it comes last.
FORMATS: list[Format] = [
    parquet.FORMAT,
    workbook.FORMAT,
    matlab.FORMAT,
    comtrade.FORMAT,
    refused.OLD_EXCEL,
    refused.TAR,
    refused.MARKUP,
    json_rows.FORMAT,
    delimited.FORMAT,
]


def principal_of(source: Source) -> Source:
    """The file through which this one is read: nearly always itself."""
    return next(filter(None, (each.principal(source) for each in FORMATS)), source)


def open_grid(source: Source, options: ReadOptions) -> Grid:
    if source.found and not any(source.suffix in each.suffixes for each in FORMATS):
        raise NotARecordingError("its extension is not that of a data file")
    file = InputFile(source, options)
    return next(each for each in FORMATS if each.sniff(file)).read(file)
