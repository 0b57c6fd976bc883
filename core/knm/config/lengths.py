"""Lengths and rates as users write them: `500`, `5s`, `7d`, `1/30d`."""

import re
from dataclasses import dataclass

from knm.errors import SettingsError

_UNIT_S = {
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "m": 60.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86_400.0,
    "w": 7 * 86_400.0,
    "y": 365 * 86_400.0,
}
_LENGTH = re.compile(r"(\d{1,16}(?:\.\d*)?(?:e[+-]?\d{1,2})?|\.\d+)?\s*([a-z]*)")
_LONGEST_S = 200 * _UNIT_S["y"]  # stays within int64 nanoseconds


@dataclass(frozen=True, slots=True)
class Length:
    """A count of rows or frames, or a duration in seconds."""

    amount: float
    is_duration: bool = False

    @classmethod
    def parse(cls, text: object) -> "Length":
        if isinstance(text, Length):
            return text
        match = _LENGTH.fullmatch(str(text).strip().replace("_", ""))
        if match and match[0]:
            amount, unit = float(match[1] or 1), match[2]
            if unit in _UNIT_S and amount * _UNIT_S[unit] <= _LONGEST_S:
                return cls(amount * _UNIT_S[unit], is_duration=True)
            if unit in ("", "row", "rows") and amount.is_integer() and amount <= 1e15:
                return cls(amount)
        raise SettingsError(
            f"{text!r} is not a length: give a whole count such as 500, "
            "or a duration such as 20ms, 5s, 15min, 2h or 7d"
        )

    def count(self, period_s: float) -> int:
        """How many items this is, at one item every `period_s`."""
        return round(self.amount / period_s if self.is_duration else self.amount)

    def seconds(self, period_s: float) -> float:
        return self.amount if self.is_duration else self.amount * period_s

    def __str__(self) -> str:
        return (
            format_duration(self.amount, exact=True) if self.is_duration else f"{self.amount:.0f}"
        )


@dataclass(frozen=True, slots=True)
class Budget:
    """How many alarms a healthy stream may raise in a length of rows or time."""

    alarms: float
    per: Length

    @classmethod
    def parse(cls, text: object) -> "Budget":
        if isinstance(text, Budget):
            return text
        alarms, _, per = str(text).partition("/")
        try:
            budget = cls(float(alarms), Length.parse(per))
            if 1e-9 <= budget.alarms <= 1e9 and budget.per.amount > 0:
                return budget
        except ValueError:
            pass
        raise SettingsError(
            f"{text!r} is not a false-alarm budget: give alarms per duration or per rows, "
            "such as 1/30d or 1/100000"
        )

    def per_second(self, period_s: float) -> float:
        return self.alarms / self.per.seconds(period_s)

    def __str__(self) -> str:
        return f"{self.alarms:g}/{self.per}"


def parse_duration_s(text: object) -> float:
    """Seconds in a duration such as `15min`; a bare number is seconds."""
    try:
        return Length.parse(text).amount
    except SettingsError:
        try:
            return Length.parse(f"{text}s").amount
        except SettingsError:
            raise SettingsError(f"{text!r} is not a duration such as 30s, 15min or 2h") from None


def format_duration(seconds: float, *, exact: bool = False) -> str:
    """A duration in the largest unit that suits it; with `exact`, one that parses back."""
    for unit in ("d", "h", "min", "s", "ms"):
        amount = seconds / _UNIT_S[unit]
        if amount >= 1 and (not exact or amount.is_integer()):
            return f"{amount:.0f}{unit}" if exact or amount >= 100 else f"{amount:.3g}{unit}"
    return f"{seconds!r}s" if exact else f"{seconds:.3g}s"
