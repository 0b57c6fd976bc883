"""Tells by their names which of an inverter's other variables say why its output is short."""

import functools
import re
from dataclasses import dataclass

from knm.config.solar import SolarSettings
from knm.solar.columns import names_total, units_of
from knm.text import name_words

# As in `columns`, each is matched against a name's words, with a space before and after each.
_DC = r" (dc|pv|string|str|mpp?t?|array|in|input)\d* "
_VOLTAGE = re.compile(r" ([uv]|volt\w*|spannung|tensi\w*)\d* ")
_CURRENT = re.compile(r" (i|current|strom|corr\w*|courant|amps?)\d* ")
_DC_VOLTAGE = re.compile(r" [uv](dc|pv|mpp?|str)\d* | dcv\d* |dcvolt")
_AC_VOLTAGE = re.compile(
    r" [uv] ?(ac|grid|netz|l[123]|ph)|acvolt|netzspannung| acv\d* "
    r"| (ac|grid|mains|line|phase|l[123]) (\w+ )?(volt|[uv] )| volt\w* (ac|grid|phase|l[123]) "
)
_DC_CURRENT = re.compile(r" i(dc|pv|mpp?|str)\d* | dca\d* |dccurr")
_DC_POWER = re.compile(r" p(dc|pv|str)\d+ | (string|str|mppt) ?\d+ ")
_SETPOINT = re.compile(r"setpoint|set point|limit|curtail|wmaxlim|sollwert")
_STATUS = re.compile(r" (status|state|st|mode|error|fault|err|alarm|code|fehler\w*) ")
_DAILY = re.compile(r"daily|today|oggi| (day|tag) ")
_KILOWATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}


@dataclass(frozen=True, slots=True)
class Roles:
    """Positions among an inverter's variables, of which the power is the first."""

    dc_voltages: tuple[int, ...]
    dc_currents: tuple[int, ...]  # or the powers of single strings
    ac_voltages: tuple[int, ...]
    setpoint: int | None
    status: int | None
    counter: int | None
    unit: str  # of the power; it ends in h where each value is the energy of its interval

    @property
    def kilowatts(self) -> float | None:
        """In one unit of the power, or kWh in one unit of its energy."""
        return _KILOWATTS.get(self.unit.removesuffix("h"))


@functools.lru_cache(maxsize=1024)
def find_roles(names: tuple[str, ...], settings: SolarSettings) -> Roles:
    words = {at: " ".join(["", *name_words(name), ""]) for at, name in enumerate(names) if at}

    def on_dc_side(whole: re.Pattern[str], part: re.Pattern[str]) -> list[int]:
        return [
            at
            for at, text in words.items()
            if whole.search(text) or (part.search(text) and re.search(_DC, text))
        ]

    def first(named: str | None, found: list[int]) -> int | None:
        return names.index(named) if named in names else next(iter(found), None)

    voltages, currents = on_dc_side(_DC_VOLTAGE, _VOLTAGE), on_dc_side(_DC_CURRENT, _CURRENT)
    currents += [
        at for at in words if _DC_POWER.search(words[at]) and at not in voltages + currents
    ]
    counters = [at for at in words if names_total(names[at])]
    return Roles(
        tuple(voltages),
        tuple(currents),
        tuple(at for at in words if _AC_VOLTAGE.search(words[at]) and at not in voltages),
        first(settings.setpoint, [at for at in words if _SETPOINT.search(words[at])]),
        first(settings.status, [at for at in words if _STATUS.search(words[at])]),
        first(settings.counter, sorted(counters, key=lambda at: bool(_DAILY.search(words[at])))),
        settings.unit or units_of(names[0])[0],
    )
