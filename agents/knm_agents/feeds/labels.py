"""Templates, which build a name from a point's labels, and patterns, which take a label apart."""

import re
from collections.abc import Mapping
from typing import Any

from knm.errors import DataError

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_WILDCARD = re.compile(r"(\{[^{}]+\}|\*)")


def as_label(value: object) -> str | None:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():  # Telegraf turns 7 into 7.0
        return str(int(value))
    return str(value) if isinstance(value, str | int | float) and value != "" else None


def fill(template: str, labels: Mapping[str, Any]) -> str:
    parts = PLACEHOLDER.split(template)
    for index in range(1, len(parts), 2):
        if (label := as_label(labels.get(parts[index]))) is None:
            raise DataError(
                f"the row has no {parts[index]!r}, which {template!r} needs; "
                "if it is not meant for knm, leave it out with where"
            )
        parts[index] = label[:1000]  # far too long for a name, which is refused later
    return "".join(parts)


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
