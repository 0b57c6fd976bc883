"""Finds the column that a user means."""

import re
import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from knm.text import listed

_UNIT = re.compile(r"\s*[\[(（][^\[\]()（）]*[\])）]$")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


def tidy(text: str) -> str:
    """A name without the differences that nobody sees: spacing, control codes, split accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    text = " ".join(_COLOUR_CODE.sub("", text).split())
    return text if text.isprintable() else "".join(filter(str.isprintable, text)).strip()


def natural(text: str) -> list[str]:
    """A sort key that puts 2 before 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


def without_unit(name: str) -> str:
    return _UNIT.sub("", name) or name


def _letters(name: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", name).casefold())


def find_name(wanted: str, names: Sequence[str]) -> int | None:
    """The one column with this name; failing that, the one but for its case, spacing or unit."""
    wanted = tidy(wanted)
    if wanted in names:
        return names.index(wanted)
    bare = [without_unit(name) for name in names]
    for key, spellings in (
        (wanted, bare),
        (_letters(wanted), [_letters(name) for name in names]),
        (_letters(wanted), [_letters(name) for name in bare]),
    ):
        if spellings.count(key) == 1:
            return spellings.index(key)
    return None


def near_name(wanted: str, names: Sequence[str]) -> str | None:
    return next(iter(get_close_matches(wanted, names, n=1, cutoff=0.8)), None)


def no_such_column(wanted: str, flag: str, names: Sequence[str]) -> str:
    near = near_name(wanted, names)
    hint = f"did you mean {near}? " if near else ""
    return f"no column is named {wanted!r} ({flag}); {hint}the columns are {listed_names(names)}"


def listed_names(names: Sequence[str]) -> str:
    """The names to choose from: nearly always all of them."""
    return listed(names, 60)
