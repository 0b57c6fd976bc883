"""The flags that say how recordings are read."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from knm.text import printable
from knm_cli.flags import FlagGroup, flag

if TYPE_CHECKING:
    from knm.config.policy import Policy
    from knm_replay.files import ReadOptions
    from knm_replay.recordings import Recording

FilesArgument = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Recordings: files, folders or archives.")
]


def print_note(text: str) -> None:
    print(f"knm: note: {printable(text)}", file=sys.stderr)


_files = partial(flag, panel="Files")
_spelling = partial(flag, panel="If a file is misread")


@dataclass(frozen=True)
class ReadFlags(FlagGroup):
    """How files are read. Whatever is not given is worked out from each file."""

    time: str | None = _files("The time column, DATE,CLOCK for two, or none.", "COL")
    rate: float | None = _files("Rows a second, where times are absent or coarse.", "HZ")
    timezone: str | None = _files("The clock's zone: Europe/Rome, +05:30.", "ZONE")
    stream: str | None = _files("One stream for each value of this column.", "COL")
    pivot: str | None = _files("One variable for each value of this column.", "COL")
    wide: str | None = _files("One stream for each column like this, or none.", "'inv*_power'")
    separate: bool = _files("Never join consecutive files into one stream.", default=False)
    plant: str | None = _files("Make all the files one plant.", "NAME")
    context: Path | None = _files("The plant's weather.", "FILE")
    dates: str | None = _spelling("day-first, month-first or year-first.", "ORDER")
    time_unit: str | None = _spelling(
        "s, ms, us, ns, min, h, d, excel, matlab, ticks or filetime.", "UNIT"
    )
    decimal: str | None = _spelling("point or comma.", "MARK")
    separator: str | None = _spelling("A character, tab or space.", "MARK")
    encoding: str | None = _spelling("Such as cp1251.", "NAME")
    header: int | None = _spelling("The line with the column names; 0 for none.", "LINE")
    sheet: str | None = _spelling("A workbook's sheet, or a MATLAB variable.", "NAME")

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
