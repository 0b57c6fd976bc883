"""Tells power, irradiance and temperature among a stream's variables by their names."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from knm.config.settings import Settings
from knm.config.solar import SolarSettings
from knm.text import name_words

# Each pattern is matched against a name's words in lower case, with a space before and after each.
_POWER = re.compile(
    r"power|pwr|leistung|potenza|pot[eê]ncia|puissance|vermogen|watt| teho | p ?(ac|dc|pv|out)"
    r"| (p|w|kw|mw|kwac|kwdc|acp|dcp) "
)
_NOT_POWER = re.compile(
    r"react|reatt|blind|appar|schein|factor|faktor|limit|setpoint|set point|rated|nominal|expected"
    r"|forecast|consum| (load|max|peak|batt\w*|status|state|k?var|k?va|[km]?wh) "
)
# The flows of a home or a site that are never the output, and those at the grid, which may be.
_DEMAND = re.compile(
    r"consum|conso|verbrauch|verbruik|bezug|import|purchas|prelie|prelev|batt|akku|wallbox"
    r"|charg(e|ing) |heat ?pump|wh ?in | (load|loads|usage|soc|from grid|(house|home) (power|w)) "
)
_GRID = re.compile(r"einspeis|export|feed ?in|immess|z[äa]e?hler| (grid|netz|net|rete|red|meter) ")
_AC_SIDE = re.compile(r" (p?ac|acp|kwac|active|real|out|output|pout) |acpower")
_DC_SIDE = re.compile(r" (p?dc|dcp|kwdc|p?pv|in|input|string|mppt|l[123]|phase) |dcpower")
_YIELD = re.compile(r"output|produ|generat|energ|yield|ertrag| [km]?wh ")
_CURRENT = re.compile(r"current|strom|corr|courant| (i|iac|idc|ipv|amps?) ")
_TOTAL = re.compile(r"total|daily|today|cumul|lifetime|counter|gesamt|oggi| (day|tag|month|year) ")
_NO_OUTPUT = re.compile(
    r"volt|spannung|tens|freq|temp|status|state|error|code|serial|nummer"
    r"| ([uv](ac|dc|pv|l)?\d*|hz|id|sn|no|nr|number|numero) "
)
_IRRADIANCE = re.compile(
    r"irrad|irragg|radia(tion|zione|ci[oó]n|nce|ç)|strahlung|insolat|pyrano|ensoleill|rayonnement"
    r"|w m ?[2²]|wm2| (poa|ghi|gti|gpoa|gii|dni|dhi|irr|g|sun|sunlight|solar rad) "
)
_IN_PLANE = re.compile(r"poa|gti|gii|plane|tilt| g m\d* ")
_HORIZONTAL = re.compile(r"ghi|horiz|orizz| g h\d* ")
_PARTIAL_LIGHT = re.compile(r"dni|dhi|diffus|direct|rear|back|albedo|clear")
_TEMPERATURE = re.compile(r"temp| (t|tmod|tamb|tcell|tair|tmp|°c|°f) ")
_MODULE = re.compile(r"modul|panel| t?cell| (t?mod|bom|pv|array|t m\d*) ")
_AIR = re.compile(r"ambi|outdoor|outside|umgebung|au(ss|ß)en| (t?amb|t?air|t u\d*) ")
_OTHER_WEATHER = re.compile(
    r" (wind(speed|dir\w*|gust|richtung|geschw\w*)?|rain(fall|rate)?|snow(fall|depth)?)\d* "
    r"| (clouds?|cloudcover) |humid|precip|pressure|zenith|azimuth|elevation"
)
_FAHRENHEIT = re.compile(r"fahrenheit|°f| (f|degf) ")
_UNIT = re.compile(r" ([km]?wh?)(?:ac|dc)? ")


@dataclass(frozen=True, slots=True)
class Columns:
    """Positions among a stream's variables."""

    power: int | None
    irradiance: int | None
    temperature: int | None
    is_horizontal: bool  # the irradiance, going by its name
    of_module: bool  # the temperature is the modules', not the air's
    fahrenheit: bool
    monitored: tuple[int, ...]  # power first


@functools.lru_cache(maxsize=1024)
def find_columns(names: tuple[str, ...], settings: SolarSettings, context: bool) -> Columns:
    words = [_words(name) for name in names]
    weather = names if context else weather_columns(names, settings)
    own = [index for index, name in enumerate(names) if name not in weather]
    outside = [index for index, name in enumerate(names) if name in weather]
    power = _choose(names, settings.power, {i: _as_power(words[i]) for i in own})
    light = _choose(names, settings.irradiance, {i: _as_irradiance(words[i]) for i in outside})
    heat = _choose(names, settings.temperature, {i: _as_temperature(words[i]) for i in outside})
    heat_words = "" if heat is None else words[heat]
    return Columns(
        None if context else power,
        light,
        heat,
        is_horizontal=light is not None and bool(_HORIZONTAL.search(words[light])),
        of_module=bool(_MODULE.search(heat_words)),
        fahrenheit=bool(_FAHRENHEIT.search(heat_words)),
        monitored=() if power is None else (power, *(index for index in own if index != power)),
    )


def weather_columns(names: Iterable[str], settings: SolarSettings) -> list[str]:
    """The variables that describe the conditions, and so are read but not monitored."""
    named = (settings.irradiance, settings.temperature)
    return [
        name
        for name in names
        if name != settings.power and (name in named or _tells_weather(_words(name)))
    ]


def is_weather(names: Iterable[str], settings: Settings) -> bool:
    """Whether a stream with these variables is a weather station."""
    if settings.solar is None:
        return False
    names = list(names)
    weather = weather_columns(names, settings.solar)
    rest = [name for name in names if name not in weather]
    if not weather or set(rest) & {settings.solar.power, *(settings.variables or ())}:
        return False
    doubtful = [name for name in rest if _as_power(_words(name))]
    return not doubtful or (len(weather) > 1 and not any(map(names_power, doubtful)))


def names_total(name: str) -> bool:
    words = _words(name)
    return bool(_TOTAL.search(words)) and not _as_power(words)


def output_rank(name: str) -> int:
    """How likely the name is an inverter's output: 0 if it is not, and 1 if it says nothing."""
    return _as_power(_words(name))


def names_other_flow(name: str) -> bool:
    """Whether this is the power or energy of a load, a battery or the grid connection."""
    words = _words(name)
    is_flow = _POWER.search(words) or _YIELD.search(words) or len(words.split()) == 1
    return bool(_DEMAND.search(words) or (is_flow and _GRID.search(words) and not _is_ac(words)))


def names_power(name: str) -> bool:
    """Whether the name says that this is an output, where `find_columns` may also guess."""
    return _as_power(_words(name)) > 2


@functools.lru_cache(maxsize=1024)
def units_of(power: str) -> tuple[str, str]:
    """The units of a power and of its energy, as far as its name gives them."""
    found = _UNIT.search(_words(power))
    unit = found[1].replace("w", "W").replace("m", "M") if found else ""
    return unit, unit if not unit or unit.endswith("h") else f"{unit}h"


def _words(name: str) -> str:
    return " ".join(["", *name_words(name), ""])


def _tells_weather(words: str) -> bool:
    outdoors = _TEMPERATURE.search(words) and (_MODULE.search(words) or _AIR.search(words))
    return bool(outdoors or _IRRADIANCE.search(words) or _OTHER_WEATHER.search(words))


def _choose(names: tuple[str, ...], named: str | None, ranks: dict[int, int]) -> int | None:
    if named is not None:
        return names.index(named) if named in names else None
    best = max(ranks, key=lambda index: ranks[index], default=None)
    return best if best is not None and ranks[best] else None


def _is_ac(words: str) -> bool:
    """An inverter may call its own AC side the grid."""
    return bool(re.search(r" (p?ac|inverter|inv) ", words))


def _as_power(words: str) -> int:
    if _DEMAND.search(words):
        return 0
    if _POWER.search(words) and not _NOT_POWER.search(words):
        if _GRID.search(words) and not _is_ac(words):
            return 3
        return 6 + bool(_AC_SIDE.search(words)) - 2 * bool(_DC_SIDE.search(words))
    if _TOTAL.search(words) or _NO_OUTPUT.search(words):
        return 0
    return 3 if _YIELD.search(words) else 2 if _CURRENT.search(words) else 1


def _as_irradiance(words: str) -> int:
    if not _IRRADIANCE.search(words):
        return 0
    return 1 if _PARTIAL_LIGHT.search(words) else 3 if _IN_PLANE.search(words) else 2


def _as_temperature(words: str) -> int:
    if not _TEMPERATURE.search(words):
        return 0
    return 3 if _MODULE.search(words) else 2 if _AIR.search(words) else 1
