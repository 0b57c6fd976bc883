"""What a user can say about a file. Whatever is left out is worked out from the file."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from knm.errors import DataError, SettingsError

Note: TypeAlias = Callable[[str], None]

TIME_UNITS = ("s", "ms", "us", "ns", "min", "h", "d", "excel", "matlab", "ticks", "filetime")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


class NotARecordingError(DataError):
    """A file holds no table of numbers. In a folder or an archive it is passed over."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the flag of the same name, which `docs/files.md` describes."""

    time: str | None = None
    time_unit: str | None = None
    rate: float | None = None
    timezone: str | None = None
    stream: str | None = None
    pivot: str | None = None
    wide: str | None = None
    separate: bool = False
    dates: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        _check_choice("--time-unit", self.time_unit, TIME_UNITS)
        _check_choice("--dates", self.dates, ("day-first", "month-first", "year-first"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        if self.wide not in (None, "none") and (self.wide or "").count("*") != 1:
            raise SettingsError(
                "--wide takes the outputs' name with * for the device, as in 'inv*_power', or none"
            )
        if self.wide not in (None, "none") and self.stream:
            raise SettingsError("give --wide or --stream, and not both")
        if self.rate is not None and not 1e-8 <= self.rate <= 1e9:
            raise SettingsError(f"--rate is {self.rate:g}: give rows a second, from 1e-8 to 1e9")
        if self.header is not None and self.header < 0:
            raise SettingsError("--header takes the line with the column names, or 0 for none")
        mark = self.separator_mark
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise SettingsError(
                "--separator takes one character, or comma, semicolon, tab, pipe or space"
            )
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise SettingsError(
                    f"--encoding {self.encoding!r} is unknown: try utf-8, cp1252 or shift_jis"
                ) from None

    @property
    def separator_mark(self) -> str | None:
        return None if self.separator is None else SEPARATORS.get(self.separator, self.separator)


def _check_choice(flag: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise SettingsError(f"{flag} is {value!r}: choose {', '.join(choices)}")
