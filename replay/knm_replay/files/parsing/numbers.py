"""Numbers as people write them: decimal commas, thousands marks, units and "no value" words.

Most cells can be read only one way. The exception is `1,234` or `1.234`, which is settled from
the rest of the column and of the file.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from knm.arrays import Floats
from knm.errors import DataError
from knm.text import listed
from knm_replay.files.parsing.cells import (
    Cells,
    is_text,
    kept,
    matches,
    text_bytes,
    to_floats,
    to_ints,
)

MISSING = (
    r"(?i)^(|[-–—_?*./\\#]+|[-+]?nan|na|n[/.]a\.?|n\.?d\.?|k\.a\.|nat|<na>|null|\(null\)|none|nil"
    r"|\\n|missing|no data|undefined|#[a-z0-9/_]+[!?]?|-?1\.#[a-z]+\d*|[-+]?(inf|infinity|∞))$"
)
_TRUE, _FALSE = r"(?i)^(true|wahr|vrai|vero)$", r"(?i)^(false|falsch|faux|falso)$"
_PLAIN = r"^[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?$"
_ONE_NUMBER = r"^[^\pL\p{Nd}]{0,4}\p{Nd}[\p{Nd}\pZ.,'’．，]*([eEdD][-+−]?\d+)?[^\p{Nd}]{0,8}2?$"
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[%s]\d{3}$"
_PREFIXES = {"": 0, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_UNITS = r"(?P<prefix>[mkKMG]?)(?P<unit>Wh?|Wp|V|Ah?|VAh?|VA[rR]h?|varh?|Hz|Ω|Pa|bar|W/m2|m/s)"
_SPELLED = re.compile(
    r"(?P<sign>[-+(]?) ?[$€£]? ?(?P<digits>[.,]?\d[\d., ']*?)(?:[eEdD](?P<power>[-+]?\d{1,3}))?"
    rf" ?(?:{_UNITS}|(?P<symbol>%|°[CF]?|hPa|rpm|[$€£]))?(?P<after>[-)]?)"
)
_GROUPED = re.compile(
    r"(?P<whole>[1-9]\d{0,2}(?P<group>[., '])(?:\d{2,3}(?P=group))*\d{3})"
    r"(?:(?!(?P=group))(?P<mark>[.,])(?P<fraction>\d*))?"
)
_UNGROUPED = re.compile(r"(?P<whole>\d*)(?:(?P<mark>[.,])(?P<fraction>\d*))?")
_LOOKALIKES = str.maketrans("−–’", "--'")
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


class Spelled(NamedTuple):
    """A cell's number. With `either_way`, its mark has been taken for a decimal one."""

    signed_digits: str
    power: int
    mark: str
    either_way: bool
    unit: str
    prefix: str


def parse_number(text: str) -> Spelled | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    cell = _SPELLED.fullmatch(text.strip().lstrip("=").strip("'\"")) if len(text) < 100 else None
    if cell is None or (cell["sign"] == "(") != (cell["after"] == ")"):
        return None
    parts, either_way = _UNGROUPED.fullmatch(cell["digits"]), False
    if parts:
        mark = parts["mark"] or ""
        either_way = not cell["power"] and bool(_GROUPED.fullmatch(cell["digits"]))
    elif parts := _GROUPED.fullmatch(cell["digits"]):
        mark = parts["mark"] or _OTHER_MARK.get(parts["group"], "")
    else:
        return None
    sign = "-" if cell["sign"] == "-" or cell["after"] else ""
    digits = f"{sign}{''.join(filter(str.isdigit, parts['whole']))}.{parts['fraction'] or 0}"
    unit = cell["unit"] or cell["symbol"] or ""
    return Spelled(digits, int(cell["power"] or 0), mark, either_way, unit, cell["prefix"] or "")


@dataclass
class NumberColumn:
    """Reads one column's cells, and gathers what they show about its spelling."""

    name: str
    thousands: str = ""  # the marks that group digits in a cell that could be read either way
    numbers: int = 0
    truths: int = 0
    words: int = 0
    some_words: set[str] = field(default_factory=set)
    unit: tuple[str, str] | None = None  # prefix and unit of the first cell that had one
    proven: set[str] = field(default_factory=set)  # marks that can only be decimal ones
    either_way: dict[str, str] = field(default_factory=dict)  # an example for each mark
    bare: set[float] = field(default_factory=set)  # the extremes of the numbers with no mark
    plain: bool = True  # every cell so far was a bare number

    def read(self, cells: Cells) -> Floats:
        if not is_text(cells):
            return self._read_typed(cells)
        if self.plain:
            try:
                return self._read_plain(cells)
            except pa.ArrowInvalid:
                self.plain = False
        cells = pc.utf8_trim_whitespace(cells)
        plain = matches(cells, _PLAIN)
        values = np.full(len(cells), np.nan)
        if plain.any():
            values[plain] = self._read_plain(kept(cells, plain))
        if not plain.all():
            values[~plain] = self._read_other(kept(cells, ~plain))
        return values

    def _read_typed(self, cells: Cells) -> Floats:
        filled = len(cells) - cells.null_count
        if pa.types.is_temporal(cells.type):
            self.words += filled
            return np.full(len(cells), np.nan)
        values = to_floats(cells)
        if pa.types.is_boolean(cells.type):
            self.truths += filled
        elif self.numbers or np.isfinite(values).any():
            self.numbers += filled
        return values

    def _read_plain(self, cells: Cells) -> Floats:
        data, _ = text_bytes(cells)
        pointed = pc.replace_substring(cells, ",", ".") if b"," in data else cells
        to_floats(pointed[:16])  # a cast that fails is slow, so text is met here first
        values = to_floats(pointed)
        self.numbers += int(np.isfinite(values).sum())
        for mark in ".,":
            if mark.encode() in data and (mark not in self.proven or mark in self.thousands):
                values = self._weigh_mark(cells, values, mark)
        if not self.proven:
            marked = b"." in data or b"," in data
            bare = np.abs(values[matches(cells, r"^[-+]?\d+$")] if marked else values)
            self._note_bare(bare[np.isfinite(bare)])
        return values

    def _weigh_mark(self, cells: Cells, values: Floats, mark: str) -> Floats:
        proof = rf"(^[-+]?0?|\d{{4}})[{mark}]\d*$|[{mark}](\d{{0,2}}|\d{{4,}})$|[{mark}]\d*[eE]."
        first = (text for text in cells[:16].to_pylist() if text)
        if any(re.search(proof, text) for text in first) or matches(cells, proof).any():
            self.proven.add(mark)
            if mark not in self.thousands:
                return values
        either_way = matches(cells, _EITHER_WAY % mark)
        if either_way.any():
            self.either_way.setdefault(mark, cells[int(either_way.argmax())].as_py())
        if mark in self.thousands:
            return np.where(either_way, np.rint(values * 1000), values)
        return values

    def _note_bare(self, sizes: Floats) -> None:
        for part in (sizes, sizes[(sizes >= 100) & (sizes < 1000)]):
            if len(part) and len(self.bare) < 100:
                self.bare |= {float(part.min()), float(part.max())}

    def _read_other(self, cells: Cells) -> Floats:
        encoded = cells.dictionary_encode()
        texts, codes = encoded.dictionary, to_ints(encoded.indices, -1)
        values = np.full(len(texts) + 1, np.nan)  # the last is for nulls
        for index in np.flatnonzero(matches(texts, _ONE_NUMBER)):
            values[index] = self._read_spelled(texts[index].as_py())
        counts = np.bincount(codes[codes >= 0], minlength=len(texts))
        self.numbers += int(counts[~np.isnan(values[:-1])].sum())
        for pattern, value in ((_TRUE, 1.0), (_FALSE, 0.0)):
            truth = matches(texts, pattern)
            values[:-1][truth] = value
            self.truths += int(counts[truth].sum())
        words = np.isnan(values[:-1]) & ~matches(texts, MISSING)
        self.words += int(counts[words].sum())
        if len(self.some_words) < 10:
            self.some_words.update(kept(texts, words)[:10].to_pylist())
        return values[codes]

    def _read_spelled(self, text: str) -> float:
        number = parse_number(text)
        if number is None:
            return np.nan
        power = number.power
        if number.unit:
            prefix, unit = self.unit = self.unit or (number.prefix, number.unit)
            if number.unit != unit:
                return np.nan
            power += _PREFIXES[number.prefix] - _PREFIXES[prefix]
        if number.either_way:
            self.either_way.setdefault(number.mark, text)
            power += 3 * (number.mark in self.thousands)
        elif number.mark:
            self.proven.add(number.mark)
        return float(f"{number.signed_digits}e{power}")

    @property
    def is_numeric(self) -> bool:
        """Mostly numbers, or numbers and a state word or two, such as "Off" all night."""
        few_words = len(self.some_words) <= 3 and self.numbers * 10 >= self.words
        return self.numbers > self.truths and (self.numbers >= self.words or few_words)

    def decimal_mark(self) -> str | None:
        """The decimal mark, where cells such as `987` beside `1,012` show it."""
        if len(self.proven) == 1:
            return next(iter(self.proven))
        if self.proven or len(self.either_way) != 1 or not self.bare:
            return None
        (mark,) = self.either_way
        if max(self.bare) >= 1000:
            return mark
        # A point is a decimal one far more often, so it takes more to show otherwise.
        shown = mark == "," or sum(size >= 100 for size in self.bare) >= 2
        return _OTHER_MARK[mark] if shown else None


def settle_marks(columns: Sequence[NumberColumn], separator: str) -> tuple[dict[str, str], str]:
    """The thousands mark of each column where it matters, and the file's decimal mark."""
    numeric = [column for column in columns if column.is_numeric]
    proven = {mark for column in numeric for mark in column.proven}
    shown = proven or {mark for column in numeric if (mark := column.decimal_mark())}
    common = next(iter(shown)) if len(shown) == 1 else None
    thousands = {}
    for column in (column for column in numeric if column.either_way):
        decimal = column.decimal_mark()
        if not column.proven and common:
            decimal = common
        if decimal is None and "," in column.either_way and separator != ",":
            raise DataError(
                f"{column.either_way[',']!r} in column {column.name} may have a decimal comma or "
                "a thousands mark, and nothing in the file shows which; "
                "give --decimal comma or --decimal point"
            )
        if (mark := _OTHER_MARK[decimal or "."]) in column.either_way:
            thousands[column.name] = mark
    return thousands, common or "."


def describe_marks(decimal: str, thousands: dict[str, str]) -> str:
    text = f"decimal {_MARK_NAMES[decimal]}"
    for mark in sorted(set(thousands.values())):
        names = [name for name, each in thousands.items() if each == mark]
        text += f"; a {_MARK_NAMES[mark]} marks thousands in {listed(names)}"
    return text
