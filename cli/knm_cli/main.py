"""The entry point: gathers the commands, and turns a user's mistake into one line."""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from knm.errors import KnmError
from knm.text import printable
from knm_cli.flags import expand_groups

# Each is a module of `knm_cli.commands` with a function, or a Typer group, of the same name.
_COMMANDS = {
    "Try it": ("demo", "detect", "report", "inspect", "evaluate", "reproduce"),
    "Run a fleet": ("worker", "replay", "simulate", "notify", "console"),
    "Operate": ("status", "tail", "control", "baseline", "check", "backup", "restore"),
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"knm {version('knm')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A fault monitor for solar fleets: it learns from healthy data and names what changed."""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for panel, names in _COMMANDS.items():
        for name in names:
            command = getattr(import_module(f"knm_cli.commands.{name}"), name)
            if isinstance(command, typer.Typer):
                app.add_typer(command, name=name, rich_help_panel=panel)
            else:
                app.command(name, rich_help_panel=panel)(expand_groups(command))
    return app


def main() -> None:
    # The matrices are small: BLAS threads only cost start-up time and steal other workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects, and collecting them, on the way or at exit, is wasted.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    try:
        build_app()(prog_name="knm")
    except KnmError as error:
        print(f"knm: {printable(str(error))}", file=sys.stderr)
        sys.exit(1)
