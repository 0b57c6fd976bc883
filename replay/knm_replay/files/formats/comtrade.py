"""COMTRADE (IEEE C37.111), which fault recorders and relays write.

A `.cfg` file has the names, scales and times of the samples in a `.dat`. A `.cff` holds both.
"""

import io
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from knm.arrays import Ints
from knm.errors import DataError
from knm_replay.files.formats.base import Format, Grid, InputFile
from knm_replay.files.parsing.cells import BATCH_CELLS, MAX_COLUMNS, Batch, Cells, from_numbers
from knm_replay.files.parsing.names import tidy
from knm_replay.files.sources import Source

_MAX_BYTES = 64 << 20  # The library reads a record whole.
_MAX_CELLS = 20_000_000
_COUNTS = re.compile(rb"(?i)[^\r\n]*(?:\r\n?|\n) *\d+ *, *(\d+)A *, *(\d+)D\s")
_SECTION = re.compile(rb"(?i)--- *file type: *([a-z]+)[^\r\n]*---(?:\r\n?|\n)")
_SAMPLES = re.compile(rb" *(\d+) *, *(\d+)((?: *, *-?\d+)+) *\r?")
_ANALOG_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_ZONE = re.compile(r"([-+]?)(\d\d?)(?:h(\d\d))?")


def _sniff(file: InputFile) -> bool:
    head = file.head.removeprefix(b"\xef\xbb\xbf")
    if _COUNTS.match(head) or _SECTION.match(head):
        return True
    return file.source.suffix == ".dat" and file.options.header is None and _are_samples(head)


def _are_samples(head: bytes) -> bool:
    """Rows that count from 1, beside a time and whole numbers."""
    rows = [_SAMPLES.fullmatch(line) for line in head.split(b"\n")[:-1]]
    if len(rows) < 3 or not all(rows):
        return head.startswith(b"\x01\0\0\0") and b"\x02\0\0\0" in head
    numbers, times = ([int(row[group]) for row in rows if row] for group in (1, 2))
    return numbers == [*range(1, len(rows) + 1)] and times == sorted(set(times))


def _principal(source: Source) -> Source | None:
    if source.suffix != ".dat" or (config := source.sibling(".cfg")) is None:
        return None
    with config.open() as file:
        return config if _COUNTS.match(file.read(512)) else None


def _read(file: InputFile) -> Grid:
    config, data = _parts(file)
    try:
        record, rows = _load(config, data, file.options.encoding)
        times = _times(record, rows)
    except DataError:
        raise
    except Exception as error:  # The library lets its parsers' errors through.
        raise DataError(f"it is not a readable COMTRADE record ({error!r})") from None
    analog, status = record.cfg.analog_channels, record.cfg.status_channels

    def batches() -> Iterator[Batch]:
        step = max(1, BATCH_CELLS // (1 + len(analog) + len(status)))
        for start in range(0, rows, step):
            some = slice(start, min(start + step, rows))
            flags = [from_numbers(each[some]).cast(pa.bool_()) for each in record.status]
            yield [times[some], *(from_numbers(each[some]) for each in record.analog), *flags]

    names = ["time", *(tidy(channel.name) for channel in (*analog, *status))]
    units = ["", *(tidy(channel.uu) for channel in analog), *[""] * len(status)]
    grid = Grid(names, batches, units, choices={"format": f"COMTRADE, {record.ft.upper()}"})
    if rows < record.total_samples:
        grid.notes["cut"] = f"it holds only {rows:,} of its {record.total_samples:,} samples"
    return grid


def _whole(source: Source) -> bytes:
    with source.open() as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise DataError(f"a COMTRADE file may have {_MAX_BYTES >> 20} MB; export it as CSV")
    return data.removeprefix(b"\xef\xbb\xbf")


def _parts(file: InputFile) -> tuple[bytes, bytes]:
    """The configuration and the samples."""
    whole = _whole(file.source)
    if _COUNTS.match(whole):
        if (samples := file.source.sibling(".dat")) is None:
            raise DataError(
                f"it describes a COMTRADE record, but {file.source.stem}.dat is missing"
            )
        return whole, _whole(samples)
    if not _SECTION.match(whole):
        raise DataError(
            f"it seems to hold the samples of a COMTRADE record, but {file.source.stem}.cfg, with "
            "their names and scales, is missing; if it is a plain table, give --header 0"
        )
    config, start, kind = b"", 0, b""
    for section in _SECTION.finditer(whole):
        config = whole[start : section.start()] if kind == b"CFG" else config
        start, kind = section.end(), section[1].upper()
        if kind == b"DAT":
            return config, whole[start:]
    raise DataError("it is a COMTRADE file with no DAT section")


def _load(config: bytes, data: bytes, encoding: str | None) -> tuple[Any, int]:
    """The record, and how many of its samples are there: the library fills the rest with zeros."""
    import comtrade

    counts = _COUNTS.match(config)
    if not counts or not 0 < int(counts[1]) + int(counts[2]) <= MAX_COLUMNS:
        raise DataError(f"a COMTRADE record must have from 1 to {MAX_COLUMNS:,} channels")
    try:
        text = config.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = config.decode("cp1252", "replace")
    settings = comtrade.Cfg(ignore_warnings=True)
    settings.read(io.StringIO(text, newline=None))
    analog, status, stated = (
        settings.analog_count,
        settings.status_count,
        settings.sample_rates[-1][1],
    )
    if stated * (1 + analog + status) > _MAX_CELLS:
        raise DataError(f"a COMTRADE record may have {_MAX_CELLS:,} values; export it as CSV")
    samples: Any = data
    if width := _ANALOG_BYTES.get(settings.ft.upper()):
        rows = len(data) // (8 + width * analog + 2 * -(-status // 16))
    else:
        # Blanks may pad the code for a missing value, which the library then takes for a number.
        data = re.sub(
            rb"\n\n+", b"\n", data.translate(None, b" \x1a").replace(b"\r", b"\n")
        ).strip()
        data = re.sub(rb",(?=,|\n|\Z)", b",nan", data) if settings.rev_year != "1991" else data
        if data[data.rfind(b"\n") + 1 :].count(b",") < 1 + analog + status:
            data = data[: max(0, data.rfind(b"\n"))]
        rows, samples = data.count(b"\n") + bool(data), io.TextIOWrapper(io.BytesIO(data), "ascii")
    if rows > stated:
        raise DataError(f"its .cfg announces {stated:,} samples, but there are {rows:,}")
    record = comtrade.Comtrade(
        ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True
    )
    with np.errstate(all="ignore"):
        record.read(io.StringIO(text, newline=None), samples)
    return record, rows


def _times(record: Any, rows: int) -> Cells:
    start = record.start_timestamp
    if start.year < 100:  # The 1991 revision has two digits, and a missing date is the year 1.
        start = start.replace(year=start.year + (1900 if start.year >= 70 else 2000))
    # The library keeps the zone of the 2013 revision, but has no property for it.
    zone = _ZONE.fullmatch(code) if isinstance(code := record.cfg._time_code, str) else None
    if zone:
        start -= int(f"{zone[1]}1") * timedelta(hours=int(zone[2]), minutes=int(zone[3] or 0))
    start_ns = (start - datetime(1970, 1, 1)) // timedelta(microseconds=1) * 1000
    elapsed_s = record.time[:rows]
    if not (np.abs(elapsed_s) < 1e9).all():
        raise DataError("its samples have no usable times")
    times_ns: Ints = start_ns + np.rint(elapsed_s * 1e9).astype(np.int64)
    return from_numbers(times_ns).cast(pa.timestamp("ns", "UTC" if zone else None))


FORMAT = Format(_sniff, _read, (".cfg", ".cff"), _principal)
