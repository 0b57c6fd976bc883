"""Tables of results, and their spelling for people and for spreadsheets."""

import csv
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any, TextIO, TypeAlias

from knm.config.lengths import format_duration
from knm.text import printable

Record: TypeAlias = Mapping[str, Any]

_FIRST_DATE_S = 1e8  # 1973: a smaller time counts from the start of its recording


def share(value: float) -> str:
    return f"{value:.3f}"


def count(value: float) -> str:
    return f"{value:,.0f}"


def number(value: float) -> str:
    return count(value) if abs(value) >= 999.5 else f"{value:.3g}"


def amount(value: float) -> str:
    """Energy: whole units from 100 up, and more digits the smaller it is."""
    digits = 0 if abs(value) >= 99.95 or not value else 1 if abs(value) >= 0.995 else 2
    return f"{round(value, digits) + 0:,.{digits}f}"


def percent(value: float) -> str:
    return f"{value:.1%}"


def duration(seconds: float) -> str:
    if 0 < seconds < 1e-3:
        return f"{seconds * 1e3:.2g}ms"
    return format_duration(seconds) if seconds else "0s"


def is_date(seconds: float) -> bool:
    return seconds >= _FIRST_DATE_S


def moment(seconds: float, zone: tzinfo = UTC) -> str:
    if is_date(seconds):
        return (
            datetime.fromtimestamp(seconds, zone).isoformat(" ", "seconds").replace("+00:00", "Z")
        )
    return f"{seconds:.2f} s"


def without_cost(summary: str) -> str:
    """An alarm's summary gives its cost at that time, which misleads beside the final one."""
    return re.sub(r" Energy lost\b.*?\.(?= |$)", "", summary)


def encodable(text: str, encoding: str) -> str:
    """`text` made safe for a terminal, with ? for each character that its encoding lacks."""
    return printable(text).encode(encoding, "replace").decode(encoding)


def stream_name(plant: str, stream: str) -> str:
    """The plant alone where that already names the stream, as it does for a file."""
    return plant if plant.rpartition("/")[2] == stream else f"{plant}/{stream}"


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    spell: Callable[[float], str] | None = None  # None for text
    beside: str | None = None  # the key of a second figure, shown in brackets

    def cell(self, record: Record) -> str:
        value = record.get(self.key)
        if value is None or self.spell is None:
            return "–" if value is None else str(value)
        other = record.get(self.beside) if self.beside else None
        return self.spell(value) + ("" if other is None else f" ({self.spell(other)})")


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    records: Sequence[Record]
    note: str = ""

    def cells(self) -> list[list[str]]:
        return [[column.cell(record) for column in self.columns] for record in self.records]


def write_json_lines(records: Iterable[Record], file: TextIO) -> None:
    file.writelines(json.dumps(record) + "\n" for record in records)


def write_csv(records: Sequence[Record], file: TextIO) -> None:
    """Every field of the records, unrounded."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(keys)
    writer.writerows([_inert(record.get(key)) for key in keys] for record in records)


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value
