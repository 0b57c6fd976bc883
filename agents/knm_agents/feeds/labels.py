"""Templates, which build a name from a point's labels, and patterns, which take a label apart."""

import re
from collections.abc import Mapping
from typing import Any

from knm.errors import DataError

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_LONGEST_LABEL = 1_000  # far too long for a name, which is then refused
_WILDCARD = re.compile(r"(\{[^{}]+\}|\*)")


def as_label(value: object) -> str | None:
    if isinstance(value, str):
        return value or None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():  # Telegraf turns 7 into 7.0
        return str(int(value))
    return str(value) if isinstance(value, int | float) else None


class Template:
    """Such as `inverter-{id}`."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._start, *rest = PLACEHOLDER.split(text)
        self._parts = list(zip(rest[::2], rest[1::2], strict=True))

    def fill(self, labels: Mapping[str, Any]) -> str:
        filled = self._start
        for name, after in self._parts:
            if (label := as_label(labels.get(name))) is None:
                raise DataError(
                    f"the row has no {name!r}, which {self._text!r} needs; "
                    "if it is not meant for knm, leave it out with where"
                )
            filled += label[:_LONGEST_LABEL] + after
        return filled


class LabelPattern:
    """Such as `solar/{device}/*/{quantity}`. Each part ends where the text after it first fits."""

    def __init__(self, pattern: str) -> None:
        first, *rest = _WILDCARD.split(pattern)
        self._names = [wildcard[1:-1] for wildcard in rest[::2]]
        if (
            not any(self._names)
            or "" in rest[1:-1:2]
            or re.search("[{}]", first + "".join(rest[1::2]))
        ):
            raise ValueError('give a pattern with text between its parts: "solar/{device}/{name}"')
        # The groups are atomic, so a label that does not fit fails in one pass.
        groups = [f"(?>(.+?){re.escape(text)})" for text in rest[1:-1:2]]
        last = f"(.+){re.escape(rest[-1])}"
        self._regex = re.compile("".join([re.escape(first), *groups, last]), re.DOTALL)

    def parts(self, label: object) -> dict[str, str] | None:
        """None if the label does not fit."""
        found = self._regex.fullmatch(as_label(label) or "")
        return found and dict(zip(self._names, found.groups(), strict=True))
