"""An HTML page with no script and no link to anything outside it. All text is escaped."""

import base64
import os
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path

from knm.errors import KnmError
from knm_analysis.extras import require
from knm_analysis.tables import Column, Table

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ROWS = 2000
_MOST_ROWS_UNFOLDED = 20
_LONGEST_UNBROKEN = 24


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes
    caption: str = ""


class HtmlPage:
    """Made before the work, so that a page that cannot be written is refused at once."""

    def __init__(self, path: Path, title: str, *, pictures: bool = True) -> None:
        if pictures:
            require("matplotlib", "a report")
        if path.suffix.lower() not in (".html", ".htm"):
            # `--report *.csv` would otherwise overwrite the first recording.
            raise KnmError(f"a report is an HTML page: give a name that ends in .html, not {path}")
        if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise KnmError(f"cannot write the report {path}: choose a folder that you can write to")
        self.path, self._title = path, title
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        if text:
            self._parts.append(f'<p class="note">{escape(text)}</p>')

    def markup(self, markup: str) -> None:
        """The caller has escaped its text."""
        self._parts.append(markup)

    def table(self, table: Table, *, fold: bool = True) -> None:
        head = "".join(_cell("th", column, column.heading) for column in table.columns)
        body = "\n".join(
            f"<tr>{''.join(_cell('td', each, each.cell(record)) for each in table.columns)}</tr>"
            for record in table.records[:_MOST_ROWS]
        )
        markup = f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>'
        if fold and len(table.records) > _MOST_ROWS_UNFOLDED:
            summary = f"<summary>Show its {len(table.records):,} rows</summary>"
            markup = f"<details>{summary}{markup}</details>"
        self._parts.append(f"<h3>{escape(table.title)}</h3>{markup}")
        if len(table.records) > _MOST_ROWS:
            self.note(f"These are the first {_MOST_ROWS:,} of {len(table.records):,} rows.")
        self.note(table.note)

    def picture(self, picture: Picture) -> None:
        source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
        self._parts.append(
            f'<figure><img alt="{escape(picture.title)}" src="{source}">'
            f"<figcaption>{escape(picture.caption)}</figcaption></figure>"
        )

    def write(self) -> None:
        style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
        body = "\n".join(self._parts)
        text = (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            f"<title>{escape(self._title)}</title><style>{style}</style></head>\n"
            f"<body><main>{body}</main></body></html>\n"
        )
        try:
            self.path.write_text(text, encoding="utf-8", errors="replace")
        except OSError as error:
            raise KnmError(f"cannot write the report {self.path}: {error.strerror}") from None


def _cell(tag: str, column: Column, text: str) -> str:
    kind = "number" if column.spell else "short" if len(text) <= _LONGEST_UNBROKEN else "long"
    return f'<{tag} class="{kind}">{escape(text)}</{tag}>'
