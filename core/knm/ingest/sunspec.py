"""SunSpec's scale factors: the register `W` holds a whole number, and `W_SF` its power of ten."""

import re
from functools import lru_cache

import numpy as np

from knm.arrays import Floats
from knm.config.bounds import MAX_NAME_LENGTH
from knm.ingest.codes import REGISTER_CODES

_LARGEST_POWER = 10  # the standard's range is -10 to 10
_DEEPEST = 3
_PHASE = re.compile(r"ph[ABC]{1,2}|L\d(L\d)?")
_VOLTAGE = re.compile(r"(PhV|PPV)ph[ABC]{1,2}|L[LN]V")


def is_scale_factor(name: str) -> bool:
    return name[-3:].upper() == "_SF"


def scale_factors(names: tuple[str, ...]) -> dict[str, str]:
    """The factor of each name that has one. It may serve several, as `Tmp_SF` does `TmpCab`.

    Among dotted names, the factor stands beside its value or further out.
    """
    return _pairs(names) if any(map(is_scale_factor, names)) else {}


@lru_cache(maxsize=16)
def _pairs(names: tuple[str, ...]) -> dict[str, str]:
    factors = {name[:-3]: name for name in names if is_scale_factor(name)}
    found = {}
    for name in (name for name in names if len(name) <= MAX_NAME_LENGTH):
        *path, own = name.rsplit(".", _DEEPEST)
        stems = [] if is_scale_factor(name) else _stems(own)
        wanted = (".".join([*path[:n], stem]) for n in range(len(path), -1, -1) for stem in stems)
        if factor := next(filter(None, map(factors.get, wanted)), None):
            found[name] = factor
    return found


def _stems(name: str) -> list[str]:
    """What the name's factor may be called, the closest first."""
    stems = [name, "V"] if _VOLTAGE.fullmatch(name) else [name]
    for cut in range(min(len(name), 32) - 1, 0, -1):
        stem, rest = name[:cut], name[cut:]
        if _PHASE.fullmatch(rest) or (cut >= 3 and not rest[0].islower()):
            stems.append(stem)
    return stems


def are_raw(values: Floats) -> bool:
    """Some gateways apply the factors and send them too. Registers hold no fractions."""
    return not (np.floor(values) < values).any()


def scaled(registers: Floats, powers: Floats) -> Floats:
    """NaN where the register holds a no-value code, or its factor is missing."""
    valid = (np.abs(powers) <= _LARGEST_POWER) & ~np.isin(registers, REGISTER_CODES)
    tens = 10.0 ** np.abs(np.where(valid, powers, np.nan))
    with np.errstate(over="ignore"):
        return np.where(powers < 0, registers / tens, registers * tens)
