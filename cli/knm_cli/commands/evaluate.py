"""`knm evaluate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from knm_cli.flags import BaselineFromFlag, DetectorFlags, FlagGroup
from knm_cli.read_flags import FilesArgument, ReadFlags

ReportFlag = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Write a self-contained HTML report."),
]


def _truth(flag: str, text: str, metavar: str) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="What is a fault")


@dataclass(frozen=True)
class TruthFlags(FlagGroup):
    """Where the faults are. With none of these, alarms are only counted."""

    labels: Annotated[
        str | None, _truth("--labels", "The column that marks faulty rows.", "COL")
    ] = None
    healthy_label: Annotated[
        float, _truth("--healthy-label", "That column's value on healthy rows.", "X")
    ] = 0
    onsets: Annotated[
        Path | None, _truth("--onsets", "A CSV of stream, onset and perhaps end.", "FILE")
    ] = None
    onset: Annotated[
        str | None, _truth("--onset", "One onset for all: 160, 8.5s, a date, or FROM..TO.", "WHEN")
    ] = None
    inject: Annotated[
        list[str] | None,
        _truth("--inject", "Put faults in: Vdc=+1sd,+2sd or AC,DC=-15% or Vdc=stuck.", "FAULT"),
    ] = None
    inject_at: Annotated[
        str | None, _truth("--inject-at", "When: a row, 10d or a date; else halfway.", "WHEN")
    ] = None

    @property
    def labelled(self) -> bool:
        return bool(self.labels or self.onsets or self.onset or self.inject)


def evaluate(
    files: FilesArgument,
    truth: TruthFlags,
    detector: DetectorFlags,
    read: ReadFlags,
    compare: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="More detectors: all, robust, paper, paper-rbf (or another kernel), "
            "iforest, lof, ocsvm, pca-t2, pca-q.",
        ),
    ] = None,
    sweep: Annotated[
        str | None, typer.Option(metavar="SETTING=A,B", help="Try each value: window=50,100,200.")
    ] = None,
    by_stream: Annotated[
        bool, typer.Option("--by-stream", help="Give each stream's figures too.")
    ] = False,
    json: Annotated[bool, typer.Option("--json", help="One JSON object a line.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    report: ReportFlag = None,
    baseline_from: BaselineFromFlag = None,
) -> None:
    """Score detectors on recordings: faults found, false alarms, and the paper's measures."""
    from knm.errors import SettingsError
    from knm_cli.evaluating import print_outcomes, run_evaluation

    if json and csv:
        raise SettingsError("choose one of --json and --csv")
    outcomes = run_evaluation(
        files, truth, detector, read, compare, sweep, baseline_from=baseline_from, report=report
    )
    print_outcomes(outcomes, labelled=truth.labelled, by_stream=by_stream, as_json=json, as_csv=csv)
