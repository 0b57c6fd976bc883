"""The flags that say how recordings are read."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from knm.text import printable
from knm_cli.flags import FlagGroup

if TYPE_CHECKING:
    from knm.config.policy import Policy
    from knm_replay.files import ReadOptions
    from knm_replay.recordings import Recording

FilesArgument = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Recordings: files, folders or archives.")
]


def print_note(text: str) -> None:
    print(f"knm: note: {printable(text)}", file=sys.stderr)


def _files(flag: str, text: str, metavar: str) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="Files")


def _spelling(flag: str, text: str, metavar: str) -> Any:
    return typer.Option(flag, help=text, metavar=metavar, rich_help_panel="If a file is misread")


@dataclass(frozen=True)
class ReadFlags(FlagGroup):
    """How files are read. Whatever is not given is worked out from each file."""

    time: Annotated[
        str | None, _files("--time", "The time column, DATE,CLOCK for two, or none.", "COL")
    ] = None
    rate: Annotated[
        float | None, _files("--rate", "Rows a second, where times are absent or coarse.", "HZ")
    ] = None
    timezone: Annotated[
        str | None, _files("--timezone", "The clock's zone: Europe/Rome, +05:30.", "ZONE")
    ] = None
    stream: Annotated[
        str | None, _files("--stream", "One stream for each value of this column.", "COL")
    ] = None
    pivot: Annotated[
        str | None, _files("--pivot", "One variable for each value of this column.", "COL")
    ] = None
    plant: Annotated[str | None, _files("--plant", "Make all the files one plant.", "NAME")] = None
    context: Annotated[Path | None, _files("--context", "The plant's weather.", "FILE")] = None
    dates: Annotated[
        str | None, _spelling("--dates", "day-first, month-first or year-first.", "ORDER")
    ] = None
    time_unit: Annotated[
        str | None, _spelling("--time-unit", "s, ms, us, ns, min, h, d, excel or matlab.", "UNIT")
    ] = None
    decimal: Annotated[str | None, _spelling("--decimal", "point or comma.", "MARK")] = None
    separator: Annotated[
        str | None, _spelling("--separator", "A character, tab or space.", "MARK")
    ] = None
    encoding: Annotated[str | None, _spelling("--encoding", "Such as cp1251.", "NAME")] = None
    header: Annotated[
        int | None, _spelling("--header", "The line with the column names; 0 for none.", "LINE")
    ] = None
    sheet: Annotated[
        str | None, _spelling("--sheet", "A workbook's sheet, or a MATLAB variable.", "NAME")
    ] = None

    def options(self) -> "ReadOptions":
        from knm_replay.files import ReadOptions

        return ReadOptions(**{each.name: getattr(self, each.name) for each in fields(ReadOptions)})

    def recordings(
        self, paths: Sequence[Path], policy: "Policy", *, allow_mixed: bool = False
    ) -> list["Recording"]:
        """One recording a plant. Every file is read and checked before this returns."""
        from knm_replay.recordings import open_recordings

        return open_recordings(
            paths,
            policy,
            self.options(),
            plant=self.plant,
            context=self.context,
            note=print_note,
            allow_mixed=allow_mixed,
        )
