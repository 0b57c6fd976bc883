"""Reads one file into streams: scans it, settles what was ambiguous, and puts its times right."""

from dataclasses import replace
from datetime import tzinfo
from shlex import quote

from knm.arrays import NS_PER_S
from knm.config.bounds import MAX_VARIABLES
from knm.errors import DataError
from knm.text import listed
from knm_replay.files.formats import open_grid
from knm_replay.files.options import NotARecordingError, ReadOptions
from knm_replay.files.parsing.cells import MAX_COLUMNS
from knm_replay.files.parsing.names import listed_names, natural
from knm_replay.files.parsing.numbers import describe_marks, settle_marks
from knm_replay.files.parsing.words import names_value
from knm_replay.files.sources import Source
from knm_replay.files.stream import FileColumn, FileSummary, RecordedStream
from knm_replay.files.tables import clock, roles
from knm_replay.files.tables.pivot import joined
from knm_replay.files.tables.scale_factors import apply_scale_factors
from knm_replay.files.tables.scan import Scan, Spelling
from knm_replay.files.tables.spool import Spool, StoredRows


def read_table(
    source: Source, options: ReadOptions, spool: Spool, *, is_context: bool
) -> list[RecordedStream]:
    """The file's streams. Their plant, and a name taken from the file, are left to the caller."""
    zone = None if options.timezone is None else clock.find_zone(options.timezone)
    grid = open_grid(source, options)
    if source.found and len(grid.names) > MAX_VARIABLES and not any(grid.names):
        raise NotARecordingError(f"{len(grid.names):,} columns with no names; is it transposed?")
    summary = FileSummary(source.label, choices=grid.choices)
    marks = {None: "", "point": ",", "comma": "."}
    spelling = Spelling(options.dates, thousands_everywhere=marks[options.decimal])
    scan = Scan(grid, options, spelling, spool, found=source.found, is_context=is_context)
    settled = _settle(scan, spelling, source, summary)
    pivot = None
    if scan.timing.indices and "--pivot" not in scan.keys:
        pivot = roles.variable_column(scan, roles.find_columns(scan))
    if settled or pivot:
        options, spelling = replace(options, pivot=pivot or options.pivot), settled or spelling
        scan = Scan(grid, options, spelling, spool, found=source.found, is_context=is_context)
    summary.columns = roles.find_columns(scan)
    _check_rows(scan, summary)
    summary.notes += grid.notes.values()

    times = _TimeCorrector(scan, summary, zone)
    surveys = {key: times.correct(rows) for key, rows in scan.stored.items()}
    times.report(list(surveys.values()))
    stored = scan.stored
    if "--pivot" in scan.keys:
        stored = _pivoted(scan, summary, spool)
        summary.choices["variables"] = f"one for each value of {scan.names[scan.keys['--pivot']]}"
        surveys = {key: clock.survey(rows) for key, rows in stored.items()}
    apply_scale_factors(summary, stored.values())
    if "--stream" in scan.keys:
        summary.choices["streams"] = f"{len(stored):,}, by {scan.names[scan.keys['--stream']]}"
    return [
        RecordedStream(
            plant="",
            name=key[0] if key else "",
            summary=summary,
            stored=stored[key],
            start_ns=surveys[key].start_ns,
            end_ns=surveys[key].end_ns,
            period_s=surveys[key].period_ns / NS_PER_S or None,
            named_by_file=not key or (is_context and len(stored) == 1),
        )
        for key in sorted(stored, key=lambda key: [natural(name) for name in key])
    ]


def _settle(
    scan: Scan, spelling: Spelling, source: Source, summary: FileSummary
) -> Spelling | None:
    """Weigh the whole file's evidence. Returns a spelling if it must be read again."""
    options, again = scan.options, False
    numbers = [*scan.columns.values(), *(c.numbers for c in scan.timing.columns if c.numbers)]
    decimal = "," if options.decimal == "comma" else "."
    if options.decimal is None:
        thousands, decimal = settle_marks(numbers, scan.grid.separator)
        spelling, again = replace(spelling, thousands=thousands), bool(thousands)
    if decimal == "," or spelling.thousands:
        summary.choices["numbers"] = describe_marks(decimal, spelling.thousands)
    for column in scan.timing.columns:
        if column.dates is None or not column.dates.orders_used or options.dates is not None:
            continue
        order, evidence = column.dates.settle(scan.grid.heading, source.stem, decimal)
        if evidence:
            summary.date_order = order
            summary.choices["dates"] = f"{order}: {evidence}"
        spelling = replace(spelling, date_order=order)
        again |= column.dates.orders_used != {order}
    return spelling if again else None


def _check_rows(scan: Scan, summary: FileSummary) -> None:
    lacking = [scan.names[index] for index in (*scan.timing.indices, *scan.keys.values())]
    problem = (
        f"{scan.left_out:,} of its rows have no readable {' or '.join(lacking) or 'number'}"
        + (f", the first being {scan.first_left_out!r}" if scan.first_left_out else "")
    )
    if not lacking and scan.left_out > scan.rows:
        raise NotARecordingError("it is mostly text, not a table of numbers")
    if scan.left_out > max(10, scan.rows / 4) or (scan.left_out and not scan.rows):
        raise DataError(f"{problem}; check --time, --dates and --stream")
    if not scan.rows:
        raise NotARecordingError("it has no rows of numbers")
    if not any(column.role in ("variable", "id", "true/false") for column in summary.columns):
        raise NotARecordingError(f"it has no column of numbers among {listed_names(scan.names)}")
    if scan.left_out:
        summary.notes.append(f"{problem}; they were left out")
    worded = [each for each in scan.columns.values() if each.is_numeric and each.words]
    if worded:
        summary.notes.append(
            f"{sum(each.words for each in worded):,} of the cells in "
            f"{listed([each.name for each in worded], 5)} are no numbers, such as "
            f"{min(worded[0].some_words)[:40]!r}; they count as missing"
        )


class _TimeCorrector:
    """Puts each stream's times right, and says what was done."""

    def __init__(self, scan: Scan, summary: FileSummary, zone: tzinfo | None) -> None:
        self._scan, self._summary, self._timing = scan, summary, scan.timing
        self._local = self._timing.dated and not self._timing.absolute
        self._zone = zone if self._local else None
        self._impossible = 0
        summary.dated = self._timing.dated

    def correct(self, rows: StoredRows) -> clock.Survey:
        rate_hz, choices = self._scan.options.rate, self._summary.choices
        if not self._timing.indices:
            clock.number_rows(rows, 0, rate_hz or 1.0)
            return clock.survey(rows)
        found = clock.survey(rows)
        if found.back > 2 * found.forward:
            rows.reverse()
            choices["order"] = "newest first in the file, so reversed"
            found = clock.survey(rows)
        if self._timing.clock_only and found.back:
            clock.pass_midnights(rows)
            found = clock.survey(rows)
        if self._timing.dated and clock.sort_if_shuffled(rows, found):
            choices["order"] = "not by time in the file, so sorted"
            found = clock.survey(rows)
        if self._zone is not None:
            self._impossible += clock.local_to_utc(rows, self._zone, found.period_ns)
            found = clock.survey(rows)
        if rate_hz is not None and not self._scan.is_context:
            clock.number_rows(rows, found.start_ns, rate_hz)
            found = clock.survey(rows)
        return found

    def report(self, surveys: list[clock.Survey]) -> None:
        scan, summary = self._scan, self._summary
        summary.choices["time"] = self._description()
        numbered = not self._timing.indices and not (scan.options.time or scan.options.rate)
        if numbered and (unread := roles.unread_times(scan, summary.columns)):
            summary.notes.append(unread)
        if self._impossible:
            summary.notes.append(
                f"{self._impossible:,} of its times fall in an hour that {self._zone} skips; "
                "if the clock ignores daylight saving, give --timezone its offset, such as +01:00"
            )
        change = next((each.clock_change for each in surveys if each.clock_change), "")
        if change and self._local and self._zone is None:
            summary.notes.append(
                f"{change}, as for daylight saving; give its zone with --timezone, such as "
                "Europe/Rome, to keep every row at its true time"
            )
        behind = sum(each.behind for each in surveys)
        if behind < max(2, scan.rows / 5):
            return
        problem = f"{behind:,} of its {scan.rows:,} rows repeat a time or go back in time"
        devices = [] if len(scan.keys) == 2 else roles.device_columns(scan, summary.columns)
        variables = [column for column in summary.columns if column.role == "variable"]
        if devices and "--stream" not in scan.keys:
            summary.mixed_streams = (
                f"{problem}, as it holds several devices; give --stream {quote(devices[0])}"
            )
            if len(variables) == 1 and not scan.keys:
                summary.mixed_streams += f", or --pivot {quote(devices[0])} if that names variables"
        elif devices:
            summary.mixed_streams = (
                f"{problem}; if {devices[0]} names variables, give it to --pivot"
            )
        else:
            summary.notes.append(
                f"{problem}, and will not be used; if it holds several devices give --stream, "
                "and if its times are too coarse or start again, --rate"
            )

    def _description(self) -> str:
        scan, timing, rate_hz = self._scan, self._timing, self._scan.options.rate
        if not timing.indices:
            return f"no column; rows are {f'at {rate_hz:g} Hz' if rate_hz else 'numbered'} from 0"
        text = " and ".join(scan.names[index] for index in timing.indices)
        text += "".join(column.describe() for column in timing.columns)
        if self._local:
            text += (
                f", in the zone {self._zone}" if self._zone else ", with no zone, so read as UTC"
            )
        if rate_hz is not None and not self._scan.is_context:
            text += f"; after the first row, {rate_hz:g} Hz"
        return text


def _pivoted(scan: Scan, summary: FileSummary, spool: Spool) -> dict[tuple[str, ...], StoredRows]:
    values = [column for column in summary.columns if column.role == "variable"]
    if len(values) > 1:
        values = [column for column in values if names_value(column.name)]
    if len(values) != 1 or values[0].slot is None or not scan.timing.indices:
        raise DataError("--pivot needs a time column and one column of numbers, or one named value")
    names = {name: at for at, name in enumerate(dict.fromkeys(key[-1] for key in scan.stored))}
    if len(names) > MAX_COLUMNS:
        raise DataError(f"--pivot gives {len(names):,} variables; is it the right column?")
    summary.columns = [FileColumn(name, "variable", slot=at) for name, at in names.items()]
    devices: dict[tuple[str, ...], dict[int, StoredRows]] = {}
    for key, rows in scan.stored.items():
        devices.setdefault(key[:-1], {})[names[key[-1]]] = rows
    return {key: joined(each, values[0].slot, len(names), spool) for key, each in devices.items()}
