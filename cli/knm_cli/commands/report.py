"""`knm report`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from knm.errors import SettingsError
from knm_cli.flags import ArchiveFlag, BaselineFromFlag, BrokerFlag, DetectorFlags, FlagGroup, flag
from knm_cli.read_flags import ReadFlags

_Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[FILE]...", help="Recordings. Without any, the archive is read."),
]
_report = partial(flag, panel="Report")


@dataclass(frozen=True)
class ReportFlags(FlagGroup):
    """What the report covers, and its form."""

    period: str = _report("day, month or year.", "NAME", default="month")
    first: str | None = _report(
        "The first day: 2022, 2022-07 or 2022-07-01.", "DATE", name="--from"
    )
    last: str | None = _report("The last day, month or year.", "DATE", name="--to")
    price: float | None = _report("Of a kWh.", "X")
    currency: str | None = _report("Such as EUR.", "NAME")
    rating: list[str] | None = _report("An inverter's kWp, or every one's.", "[STREAM=]KW")
    run: str | None = _report("A replay in the archive.", "ID")
    json: bool = _report("One JSON object for each stream and period.", default=False)
    csv: bool = _report("The same as CSV.", default=False)
    html: Annotated[
        Path | None,
        typer.Option(
            "--html",
            "--report",
            metavar="FILE.html",
            help="Write one self-contained page.",
            rich_help_panel="Report",
        ),
    ] = None


def report(
    wanted: ReportFlags,
    detector: DetectorFlags,
    read: ReadFlags,
    files: _Files = None,
    baseline_from: BaselineFromFlag = None,
    archive: ArchiveFlag = None,
    broker: BrokerFlag = None,
) -> None:
    """Report energy, availability and losses by cause, from recordings or from the archive."""
    from knm_cli.report_request import Request

    if wanted.json and wanted.csv:
        raise SettingsError("choose one of --json and --csv")
    request = Request.of(wanted, detector.config, read.timezone)
    if files:
        read = request.in_plant_zone(read)
        with request.back_test(files, detector, read, baseline_from) as events:
            from knm_cli import reporting  # its libraries load while the back-test runs

            statements = reporting.from_events(request, events, read)
    else:
        from knm_cli import reporting

        statements = reporting.from_archive(request, archive, broker, read.plant)
    reporting.show(request, statements)
