"""What `knm inspect` prints."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from knm.arrays import NS_PER_S
from knm.config.lengths import format_duration
from knm.text import printable
from knm_replay.files.parsing.names import listed_names
from knm_replay.files.tables.clock import wall_clock
from knm_replay.recordings import Part, Recording

if TYPE_CHECKING:
    from rich.table import Table

_CELLS_AT_ONCE = 1 << 17
_MOST_STREAMS_SHOWN = 50


@dataclass
class _Variable:
    name: str
    unit: str
    count: int = 0
    missing: int = 0
    mean: float = 0.0
    least: float = float("inf")
    most: float = float("-inf")


def _variables(parts: Sequence[Part]) -> list[_Variable]:
    """Figures over the finite values of the monitored columns, in the file's order."""
    variables: dict[str, _Variable] = {}
    for part in parts:
        stream = part.stream
        names, units = stream.names, {each.name: each.unit for each in stream.summary.columns}
        step = max(1, _CELLS_AT_ONCE // stream.stored.width)
        for start in range(0, stream.rows, step):
            columns = np.ascontiguousarray(stream.read(start, start + step)[1].T)
            for name, at in sorted(part.columns.items(), key=lambda item: item[1]):
                variable = variables.setdefault(name, _Variable(name, units[names[at]]))
                known = np.isfinite(columns[at])
                finite = columns[at] if known.all() else columns[at][known]
                variable.missing += len(columns[at]) - len(finite)
                if len(finite):
                    variable.count += len(finite)
                    share = len(finite) / variable.count
                    with np.errstate(over="ignore", invalid="ignore"):
                        variable.mean = variable.mean * (1 - share) + float(finite.mean()) * share
                    variable.least = min(variable.least, float(finite.min()))
                    variable.most = max(variable.most, float(finite.max()))
    return list(variables.values())


def print_json(recordings: Sequence[Recording]) -> None:
    for recording in recordings:
        streams: dict[str, list[Part]] = {}
        for part in recording.parts:
            streams.setdefault(part.name, []).append(part)
        for name, parts in streams.items():
            variables = [
                {
                    "name": each.name,
                    "mean": each.mean if each.count and np.isfinite(each.mean) else None,
                    "missing": each.missing,
                }
                for each in _variables(parts)
            ]
            summary = {
                "plant": recording.plant,
                "stream": name,
                "rows": sum(part.stream.rows for part in parts),
                "start": min(part.stream.start_ns for part in parts) / NS_PER_S,
                "end": max(part.stream.end_ns for part in parts) / NS_PER_S,
                "variables": variables,
            }
            print(json.dumps(summary))


def print_report(recordings: Sequence[Recording]) -> None:
    from rich.console import Console

    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    files: dict[int, dict[str, Part]] = {}
    for recording in recordings:
        for part in recording.parts:
            files.setdefault(id(part.stream.summary), {})[part.name] = part

    def show(table: "Table") -> None:
        for line in console.render_lines(table, pad=False):
            text = "".join(segment.text for segment in line).rstrip()
            print(text.encode(console.encoding, "backslashreplace").decode(console.encoding))
        print()

    for by_name in files.values():
        parts = list(by_name.values())
        for table in (_choices_table(parts), _streams_table(parts), _variables_table(parts)):
            show(table)


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]], right: range) -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False, show_header=any(headings))
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _choices_table(parts: Sequence[Part]) -> "Table":
    summary = parts[0].stream.summary
    monitored = {part.stream.names[at] for part in parts for at in part.columns.values()}
    left_out = [
        column.name + ("" if column.role == "variable" else f" ({column.role})")
        for column in summary.columns
        if column.name not in monitored and column.role not in ("time", "stream")
    ]
    rows = [("File", summary.file), *((key.capitalize(), v) for key, v in summary.choices.items())]
    if left_out:
        rows.append(("Left out", listed_names(left_out)))
    return _table(("", ""), rows, range(0))


def _streams_table(parts: Sequence[Part]) -> "Table":
    rows = [
        (
            part.name + (" (context)" if part.context else ""),
            f"{part.stream.rows:,}",
            _moment(part.stream.start_ns, part.stream.dated),
            _moment(part.stream.end_ns, part.stream.dated),
            _period(part.stream.period_s),
        )
        for part in parts[:_MOST_STREAMS_SHOWN]
    ]
    if len(parts) > len(rows):
        rows.append((f"and {len(parts) - len(rows):,} more", "", "", "", ""))
    return _table(("Stream", "Rows", "From", "To", "A row every"), rows, range(1, 2))


def _variables_table(parts: Sequence[Part]) -> "Table":
    rows = [
        (
            each.name + (f" [{each.unit}]" if each.unit else ""),
            *(f"{x:.6g}" if each.count else "-" for x in (each.mean, each.least, each.most)),
            f"{each.missing:,}",
        )
        for each in _variables(parts)
    ]
    return _table(("Variable", "Mean", "Least", "Most", "Missing"), rows, range(1, 5))


def _period(period_s: float | None) -> str:
    if not period_s:
        return "-"
    return (
        format_duration(period_s) if period_s >= 1 else f"{period_s:.3g}s ({1 / period_s:,.0f} Hz)"
    )


def _moment(time_ns: int, dated: bool) -> str:
    if not dated:
        return f"{time_ns / NS_PER_S:.6g} s"
    return f"{wall_clock(time_ns):%Y-%m-%d %H:%M:%S} UTC"
