"""Small helpers for names and messages."""

import re
from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first `most` names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def name_words(name: str) -> list[str]:
    """The words of a column's name in lower case: `acPower (kW)` gives ac, power and kw."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"(?:[^\W_]|°)+", spaced.lower())


def printable(text: str) -> str:
    """`text` on one line with control characters spelled out, so that no terminal acts on it."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
