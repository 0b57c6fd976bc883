"""`knm evaluate`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from knm_cli.flags import BaselineFromFlag, DetectorFlags, FlagGroup, flag
from knm_cli.read_flags import FilesArgument, ReadFlags

ReportFlag = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Write a self-contained HTML report."),
]


_truth = partial(flag, panel="What is a fault")


@dataclass(frozen=True)
class TruthFlags(FlagGroup):
    """Where the faults are. With none of these, alarms are only counted."""

    labels: str | None = _truth("The column that marks faulty rows.", "COL")
    healthy_label: float = _truth("That column's value on healthy rows.", "X", default=0)
    onsets: Path | None = _truth("A CSV of stream, onset and perhaps end.", "FILE")
    onset: str | None = _truth("One onset for all: 160, 8.5s, a date, or FROM..TO.", "WHEN")
    inject: list[str] | None = _truth(
        "Put faults in: Vdc=+1sd,+2sd or AC,DC=-15% or Vdc=stuck.", "FAULT"
    )
    inject_at: str | None = _truth("When: a row, 10d or a date; else halfway.", "WHEN")
    field: bool = _truth("A solar plant's history: count its pages, with hindsight.", default=False)
    since: str | None = _truth("With --field, score only from then on.", "WHEN")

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
    from knm_cli.evaluation import print_outcomes, run_evaluation, run_field_evaluation

    if json and csv:
        raise SettingsError("choose one of --json and --csv")
    if truth.field:
        others = {"compare": compare, "sweep": sweep, "report": report, "inject": truth.inject}
        for name, value in (others | {"baseline-from": baseline_from}).items():
            if value:
                raise SettingsError(f"--field does not go with --{name}")
        run_field_evaluation(files, truth, detector, read, by_stream, as_json=json, as_csv=csv)
        return
    if truth.since:
        raise SettingsError("--since needs --field")
    outcomes = run_evaluation(
        files, truth, detector, read, compare, sweep, baseline_from=baseline_from, report=report
    )
    print_outcomes(outcomes, labelled=truth.labelled, by_stream=by_stream, as_json=json, as_csv=csv)
