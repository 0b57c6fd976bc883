"""`knm reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from knm.text import printable
from knm_cli.read_flags import print_note


def reproduce(
    gpvs: Annotated[
        Path | None,
        typer.Argument(
            metavar="[GPVS]",
            help="The folder or zip of GPVS-Faults. Without it, only the synthetic study runs.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the report, tables and figures go.")
    ] = Path("knm-reproduction"),
    seeds: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=10_000, help="Runs of the synthetic study; 0 for none."
        ),
    ] = 30,
    onsets: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV of run and onset in seconds, to add or replace."),
    ] = None,
) -> None:
    """Reproduce the kernel norm paper: its tables and figures, and the controls that it lacks."""
    from rich.console import Console

    from knm_analysis.paper.study import run_study
    from knm_analysis.printing import print_tables

    with Console(stderr=True).status("Reading") as status:
        study = run_study(gpvs, out, seeds, onsets, progress=status.update)
    for note in study.notes:
        print_note(note)
    print_tables(study.headline)
    print(printable(f"Every table and figure is in {study.page}"))
