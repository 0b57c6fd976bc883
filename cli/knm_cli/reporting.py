"""The work of `knm report`. Recordings pass through a temporary archive, so both sources agree."""

import sys
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import cast

from knm.errors import DataError
from knm.events import Alarm, Day, Event
from knm_analysis.printing import print_lines, print_tables
from knm_analysis.report.owner import write_owner_report
from knm_analysis.report.statement import Statement, fleet_table
from knm_analysis.tables import Record, write_csv, write_json_lines
from knm_cli.commands.report import ReportFlags
from knm_cli.flags import kafka_settings
from knm_cli.read_flags import ReadFlags, print_note
from knm_cli.report_request import SOLAR_PRESET, Request
from knm_schemas.archive.database import Archive
from knm_schemas.archive.follower import ArchiveFollower
from knm_schemas.archive.ledger import KWH, find_runs
from knm_schemas.archive.settings import ArchiveSettings, default_path
from knm_schemas.archive.spans import Period
from knm_schemas.archive.writer import write
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.settings import KafkaSettings

_BATCH = 1000  # events


def _statements(
    request: Request, archive: Archive, plant: str | None, run: str | None
) -> list[Statement]:
    """The worst plant first. Raises `DataError` if there are days, but none in the span."""
    period = cast(Period, request.flags.period)
    with archive.reading() as connection:
        runs = find_runs(connection, plant, run)
        found = [
            Statement.read(
                connection,
                each,
                request.span,
                request.settings.for_plant(each.plant, request.terms),
                period,
            )
            for each in runs
        ]
    found = [each for each in found if each.ledger.days]
    if runs and not found:
        first, last = (
            min(each.span.first for each in runs),
            max(each.span.last for each in runs),
        )
        raise DataError(f"no day lies between --from and --to: the days run from {first} to {last}")
    return sorted(found, key=lambda each: (each.total.unit != KWH, -each.total.lost_energy))


def from_events(request: Request, events: Iterable[Event], read: ReadFlags) -> list[Statement]:
    """`read` is how the recordings behind them were read."""
    with Archive.temporary() as archive:
        _store(archive, events)
        statements = _statements(request, archive, None, None)
    if not statements:
        raise DataError(
            "the recordings gave no day of solar power: a report needs dated rows and a power "
            f"column; `knm detect --preset {SOLAR_PRESET}` says what each stream lacks"
        )
    for each in statements:
        each.ledger.run = replace(each.ledger.run, run="")  # a file has no run to name
        if each.ledger.terms.timezone != read.timezone:
            print_note(f"give --plant {each.plant}, so that its file is read in its own time zone")
    return statements


def _store(archive: Archive, events: Iterable[Event]) -> None:
    """In batches, so that memory stays flat, and without the curves, which no report shows."""
    items = ((each, 0.0) for each in events)
    while batch := list(islice(items, _BATCH)):
        write(archive, batch, with_curves=False)


def from_archive(
    request: Request, place: str | None, broker: str | None, plant: str | None
) -> list[Statement]:
    """If a broker is known, what Kafka holds is archived first, so no console need be running."""
    kafka = kafka_settings(request.config.path, broker)
    place = request.config.section("archive", ArchiveSettings, url=place).url
    with closing(Archive(place or default_path(kafka.prefix))) as archive:
        if broker or "kafka" in request.config.document:
            _catch_up(kafka, archive, required=bool(broker))
        elif archive.path and not archive.path.exists():
            raise DataError(
                f"there is no archive at {archive.name}: give a recording, or --archive, or fill "
                "it with `knm console` or with --broker"
            )
        statements = _statements(request, archive, plant, request.flags.run)
    if not statements:
        which = " of that plant and run" if plant or request.flags.run else " yet"
        raise DataError(f"the archive {archive.name} holds no day{which}")
    return statements


def _catch_up(kafka: KafkaSettings, archive: Archive, *, required: bool) -> None:
    try:
        with ArchiveFollower(kafka, archive) as follower:
            follower.catch_up()
    except BrokerError as error:
        if required:
            raise
        print_note(f"{error}; the archive may lack the latest days")


def show(request: Request, statements: Sequence[Statement]) -> None:
    for each in statements:
        terms, total = each.ledger.terms, each.total
        if total.unit != KWH and (terms.price is not None or terms.ratings):
            print_note(
                f"{each.plant} has no known unit, so no cost or performance ratio: "
                "set unit under [detector.solar]"
            )
        elif terms.ratings and total.performance_ratio is None:
            print_note(
                f"{each.plant} has no performance ratio: it needs irradiance, "
                "and a rating that matches a stream"
            )
    if request.page:
        write_owner_report(request.page, statements)
    records = (record for each in statements for record in each.records())
    if request.flags.json:
        write_json_lines(records, sys.stdout)
    elif request.flags.csv:
        write_csv(_flat(list(records)), sys.stdout)
    elif request.page:
        print(f"Wrote {request.page.path}.", file=sys.stderr)
    else:
        _print_statements(statements)


def print_summary(events: Sequence[Alarm | Day], config: Path | None, timezone: str | None) -> None:
    """What the faults among these events cost, in short."""
    with Archive.temporary() as archive:
        _store(archive, events)
        statements = _statements(Request.of(ReportFlags(), config, timezone), archive, None, None)
    print()
    tables = [
        replace(each.incidents_table(), title=f"Incidents at {each.plant}", note="")
        for each in statements
    ]
    print_tables(table for table in (fleet_table(statements), *tables) if table.records)


def _flat(records: list[Record]) -> list[Record]:
    causes = sorted({cause for each in records for cause in each["lost"]})
    return [
        {name: value for name, value in each.items() if name != "lost"}
        | {f"lost_{cause}": each["lost"].get(cause, 0.0) for cause in causes}
        for each in records
    ]


def _print_statements(statements: Sequence[Statement]) -> None:
    if len(statements) > 1:
        print_tables([fleet_table(statements)])
    for each in statements:
        figures = [f"{one.name:<18}{one.value}, {one.note}" for one in each.figures()]
        print_lines(
            f"{each.plant}: {each.scope}", [*figures, "", *textwrap.wrap(each.balance(), 100)]
        )
        tables = (
            each.causes_table(),
            each.streams_table(),
            each.incidents_table(),
            each.periods_table(),
        )
        print_tables(table for table in tables if table.records)
