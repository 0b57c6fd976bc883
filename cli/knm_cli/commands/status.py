"""`knm status`."""

import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from knm.text import printable
from knm_cli.flags import BrokerFlag, ConfigFlag, StreamFilter, kafka_settings

if TYPE_CHECKING:
    from knm.events import Status

_HEADINGS = ("plant", "stream", "run", "state", "alarms", "σ_opt", "μ", "σ̂", "limits", "changed")


def status(
    only: StreamFilter,
    broker: BrokerFlag = None,
    config: ConfigFlag = None,
    json: Annotated[bool, typer.Option("--json", help="One status event a line.")] = False,
) -> None:
    """List the streams with their state and limits, those in trouble first."""
    from knm_cli.printing import print_json
    from knm_schemas.kafka.reader import EventReader
    from knm_schemas.kafka.statuses import newest_statuses
    from knm_schemas.kafka.topics import topic_exists

    kafka, everything = kafka_settings(config, broker), []
    if topic_exists(kafka, "status"):
        with EventReader(kafka, ("status",)) as reader:
            everything = newest_statuses(reader)
    statuses = [each for each in everything if only.matches(each)]
    statuses.sort(key=lambda each: (not _has_failed(each), not each.open_alarms))
    if not statuses:
        print(
            f"None of the {len(everything):,} streams matches."
            if everything
            else f"No streams in {kafka.topic('status')} yet: start `knm worker` and send data.",
            file=sys.stderr,
        )
    elif json:
        for each in statuses:
            print_json(each)
    else:
        _print_table(statuses)


def _print_table(statuses: "list[Status]") -> None:
    """Padded by hand: Rich takes a minute over 10,000 rows, and would cut names short."""
    from rich.cells import cell_len

    rows = [_HEADINGS, *(tuple(map(printable, _cells(each))) for each in statuses)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        for row in rows
    ]
    lines += [
        printable(f"{each.plant}/{each.stream} failed: {each.message}")
        for each in statuses
        if _has_failed(each)
    ]
    text = "\n".join(line.rstrip() for line in lines)
    print(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))


def _has_failed(status: "Status") -> bool:
    """A replay that failed has finished too."""
    return status.state == "failed" or status.reason in ("failed", "too-little-data")


def _cells(status: "Status") -> tuple[str, ...]:
    from knm_analysis.tables import moment

    state: str = status.state
    if _has_failed(status):
        state = "failed"
    elif state == "learning":
        state += f" {status.progress:.0%}"
    if (status.muted_until or 0) > time.time():
        state += f", muted until {moment(status.muted_until or 0)}"
    return (
        status.plant,
        status.stream,
        status.run,
        state,
        str(len(status.open_alarms) or "-"),
        *map(_number, (status.sigma_opt, status.mu, status.sigma_hat)),
        "-" if status.upper is None else f"{_number(status.lower)} to {_number(status.upper)}",
        moment(status.time),
    )


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"
