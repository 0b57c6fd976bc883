"""`knm inspect`: shows how a file was read."""

from typing import Annotated

import typer

from knm_cli.flags import DetectorFlags
from knm_cli.read_flags import FilesArgument, ReadFlags


def inspect(
    files: FilesArgument,
    read: ReadFlags,
    detector: DetectorFlags,
    json: Annotated[bool, typer.Option("--json", help="One JSON object a stream.")] = False,
) -> None:
    """Show how a file is read: its streams, times and variables."""
    from knm_cli.inspection import print_json, print_report

    recordings = read.recordings(files, detector.policy(), allow_mixed=True)
    (print_json if json else print_report)(recordings)
