"""Stretches of a plant's own days."""

import calendar
import re
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

from knm.errors import SettingsError

Period: TypeAlias = Literal["day", "month", "year"]

_LAST_DAYS = re.compile(r"([1-9][0-9]{0,4})d")
_CALENDAR = re.compile(r"([0-9]{4})(?:-([0-9]{2})(?:-([0-9]{2}))?)?")


class Span(NamedTuple):
    """Both days belong to it."""

    first: date = date.min
    last: date = date.max

    @property
    def days(self) -> int:
        return max((self.last - self.first).days + 1, 0)

    def within(self, other: "Span") -> "Span":
        return Span(max(self.first, other.first), min(self.last, other.last))


def calendar_span(text: str) -> Span:
    """The days of 2022, 2022-07 or 2022-07-01."""
    try:
        if not (found := _CALENDAR.fullmatch(text)):
            raise ValueError
        year, month, day = (None if each is None else int(each) for each in found.groups())
        first = date(year or 0, 1 if month is None else month, 1 if day is None else day)
    except ValueError:
        raise SettingsError(
            f"{text[:40]!r} is not a date: write 2022, 2022-07 or 2022-07-01"
        ) from None
    month = month or 12
    return Span(first, date(first.year, month, day or calendar.monthrange(first.year, month)[1]))


def parse_span(text: str, newest: date) -> Span:
    """`all`, the last days up to `newest` such as `30d`, a calendar span, or two joined by `..`."""
    if text == "all":
        return Span()
    if found := _LAST_DAYS.fullmatch(text):
        return Span(date.fromordinal(max(newest.toordinal() - int(found[1]) + 1, 1)), newest)
    first, _, last = text.partition("..")
    return Span(calendar_span(first).first, calendar_span(last or first).last)
