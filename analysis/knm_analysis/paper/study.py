"""The whole reproduction, written to a folder: one page, and each table and figure as a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from knm.errors import KnmError, SettingsError
from knm_analysis.extras import require
from knm_analysis.paper import gpvs_tables, synthetic
from knm_analysis.paper.gpvs_tables import Runs
from knm_analysis.paper.runs import read_runs
from knm_analysis.paper.spliced import FOUR_VARIABLES
from knm_analysis.report.page import HtmlPage, Picture
from knm_analysis.tables import Table, write_csv

Progress = Callable[[str], None]


@dataclass
class Study:
    page: Path
    headline: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def run_study(
    gpvs: Path | None,
    folder: Path,
    seeds: int,
    onsets: Path | None = None,
    progress: Progress = lambda text: None,
) -> Study:
    if gpvs is None and not seeds:
        raise SettingsError("nothing to do: give the GPVS-Faults folder, or more than 0 seeds")
    require("sklearn", "the reproduction")
    require("matplotlib", "the reproduction")
    runs = read_runs(gpvs, onsets) if gpvs else {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        writer = _StudyWriter(folder)
        if runs:
            _gpvs(writer, runs, progress)
        else:
            writer.note("no GPVS-Faults folder was given, so this is the synthetic study alone")
        if seeds:
            _synthetic(writer, seeds, progress)
    except OSError as error:
        raise KnmError(f"cannot write to {folder}: {error.strerror}") from None
    writer.page.write()
    return writer.study


class _StudyWriter:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.page = HtmlPage(folder / "report.html", "Kernel norm monitoring, reproduced")
        self.page.paragraph(
            "The method and the published figures are those of Jorry, Duma, Reinikainen, Haario "
            "and Roininen (LUT University, 2026). GPVS-Faults is by Bakdi, Guichi, Mekhilef and "
            "Bounoua (2020, doi:10.17632/n76t439f65.1, CC BY 4.0)."
        )
        self.study = Study(self.page.path)

    def note(self, text: str) -> None:
        self.study.notes.append(text)
        self.page.paragraph(f"Note: {text}.")

    def table(self, name: str, table: Table, *, headline: bool = False) -> None:
        if table.records:
            self.page.table(table)
            self.study.headline += [table] if headline else []
            with (self._folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                write_csv(table.records, file)

    def picture(self, name: str, picture: Picture) -> None:
        self.page.picture(picture)
        (self._folder / f"{name}.png").write_bytes(picture.png)


def _gpvs(writer: _StudyWriter, runs: Runs, progress: Progress) -> None:
    rate_hz = next(iter(runs.values())).rows_in(1)
    if any(abs(run.rows_in(1) - rate_hz) > 0.02 * rate_hz for run in runs.values()):
        raise KnmError(
            "the runs differ in their rate: give the original or a thinned copy, not both"
        )
    writer.page.paragraph(f"Runs: {', '.join(runs)}, at {rate_hz:,} rows a second.")
    if rate_hz < 9000:
        writer.note(f"these runs have {rate_hz:,} rows a second, and the paper's had 10,000")
    if absent := [name for name in ("F0L", "F2L", "F4L") if name not in runs]:
        writer.note(f"the paper's own tables and figures need {' and '.join(absent)} too")
    if gpvs_tables.paper_runs(runs):
        progress("The paper's tables")
        _published_tables(writer, runs)
        progress("The paper's figures")
        _published_figures(writer, runs)
    progress("Every fault, the in-run protocol and the control")
    writer.page.heading("What the paper leaves undone")
    writer.table("spliced-every-fault", gpvs_tables.every_fault(runs))
    writer.table("healthy-control", gpvs_tables.healthy_control(runs), headline=True)
    totals, each_run = gpvs_tables.in_run(runs)
    writer.table("in-run", totals, headline=True)
    writer.table("in-run-by-run", each_run)


def _published_tables(writer: _StudyWriter, runs: Runs) -> None:
    writer.page.heading("The paper's tables")
    writer.page.paragraph(
        "The paper does not state its protocol. Its counts fit this one: frames of 0.1 s, the "
        "healthy run followed by a whole fault run that counts as faulty throughout, and FAR taken "
        "on the windows that set the limits. It mostly measures how two runs differ: see the "
        "control and the in-run protocol below."
    )
    writer.table("spliced-vdc", gpvs_tables.beside_published(runs, ("Vdc",)), headline=True)
    four = gpvs_tables.beside_published(runs, FOUR_VARIABLES)
    writer.table("spliced-four-variables", four, headline=True)
    writer.table("spliced-feature-variants", gpvs_tables.feature_variants(runs))


def _published_figures(writer: _StudyWriter, runs: Runs) -> None:
    from knm_analysis.paper import gpvs_figures as figures

    healthy, faults = runs["F0L"], gpvs_tables.paper_runs(runs)
    writer.page.heading("The paper's figures")
    writer.picture("signals", figures.signals(healthy, faults))
    writer.picture("norm-raw", figures.raw_norms(healthy, faults))
    for components in (3, 6):
        picture = figures.variable_norms(healthy, faults, components)
        writer.picture(f"norm-{components}-components", picture)
    writer.picture("norm-combined", figures.combined_norms(healthy, faults))
    writer.picture("contributions", figures.contributions(healthy, faults))
    writer.picture("histograms", figures.histograms(healthy))
    writer.picture("correlations", figures.correlations([healthy, faults[0]]))


def _synthetic(writer: _StudyWriter, seeds: int, progress: Progress) -> None:
    from knm_analysis.paper import synthetic_figures as figures

    records = synthetic.study(seeds, progress)
    results = pd.DataFrame(records).astype({"mean_delay_rows": float})
    writer.page.heading("The synthetic study")
    writer.picture("synthetic-trajectories", figures.trajectories())
    writer.picture("synthetic-sensitivity", figures.sensitivity(results))
    writer.picture("synthetic-false-alarms", figures.false_alarms(results))
    writer.table("synthetic", synthetic.table(records, "Every fault size, window and kernel"))
    middle = [each for each in records if each["delta"] == 1]
    writer.study.headline.append(synthetic.table(middle, "Synthetic study at δ = 1"))
