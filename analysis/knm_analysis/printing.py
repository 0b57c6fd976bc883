"""Tables on a terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from knm_analysis.tables import Table, encodable

_WIDEST = 10_000


def print_lines(title: str, lines: Iterable[str]) -> None:
    console = Console(highlight=False, soft_wrap=True)
    console.print(Text(encodable(title, console.encoding), "bold"))
    for line in (*lines, ""):
        console.print(Text(encodable(line, console.encoding)))


def print_tables(tables: Iterable[Table]) -> None:
    """A table that is too wide runs past the edge, since a figure that is cut short misleads."""
    console = Console(highlight=False)

    def text(words: str, style: str = "") -> Text:
        return Text(encodable(words, console.encoding), style)

    for table in tables:
        drawn = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
        )
        for column in table.columns:
            drawn.add_column(text(column.heading), justify="right" if column.spell else "left")
        for cells in table.cells():
            drawn.add_row(*map(text, cells))
        console.print(text(table.title, "bold"))
        Console(width=_WIDEST).print(drawn)
        if table.note:
            console.print(text(table.note, "dim"))
        console.print()
