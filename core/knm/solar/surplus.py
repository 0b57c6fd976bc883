"""An inverter that gives far more than it did, as after a replacement by a larger one."""

import math
from typing import NamedTuple

from knm.alarms.findings import Notice
from knm.arrays import DAY_NS
from knm.quality.clear_sky import noon_clearness
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.inverter import Inverter

SIZE_ERROR = 0.04  # of a new size, until the models have been fitted to it

_LEAST_SURPLUS = 0.12
_SUSPECT, _SURE = 3.0, 5.0  # in standard deviations of a day
_SURPLUS_DAYS, _DULL_SURPLUS_DAYS = 2, 10
_BRIGHT = 0.7  # of a clear sky
_TELLING_DAY = 0.3  # of a usual day
_ABOVE_CLEAR_SKY = 1.1
_CLEAR_STEP = 0.19  # of the expected power: a clear noon is too unsure to settle less
_MOST_OF_MIX = 0.6
_CLEAR_SKY_DAYS = 30  # for so long, the clear sky of the days before a loss still holds


class LargerNeighbour(NamedTuple):
    surplus: float
    days: int  # for which it has had that
    name: str


def find_surplus(inverter: Inverter, has_sensor: bool, day: int) -> list[Notice]:
    """An inverter that gives far more for days has been replaced by a larger one."""
    cusums, usual = inverter.underperformance.cusums, inverter.profile.usual_day
    cusum = cusums[MIX] if cusums[MIX].day_expected else cusums[WEATHER]
    if not inverter.chart or cusum.day_expected < _TELLING_DAY * usual:
        if not cusum.day_expected and inverter.ledger.energy > 0:
            inverter.surpluses = []  # or two could keep each other out of use for good
        return []
    surplus = -cusum.day_short
    least = max(_LEAST_SURPLUS, inverter.winter_shade.surplus)
    if inverter.winter_shade.lies and cusum is not cusums[MIX]:
        least = math.inf  # against the weather, lifting shade can give any surplus
    if surplus < max(least, _SUSPECT * cusum.day_scatter(usual)):
        inverter.surpluses = []
        return []
    # Its references may as well have fallen, so another witness must agree.
    clearness = inverter.profile.clearness(inverter.history.curve() * inverter.gain)[0]
    agreed = clearness > _ABOVE_CLEAR_SKY
    if not has_sensor and (noon := own_noon(inverter, day)) > _BRIGHT:
        agreed = noon > 1 + surplus / 2
    if cusum is cusums[MIX] and has_sensor and cusums[WEATHER].day_expected:
        lag = cusums[WEATHER].lag if inverter.winter_shade.lies else 0.0
        agreed = lag - cusums[WEATHER].day_short > surplus / 2
    elif cusum is cusums[MIX] and len(inverter.peers) > 1:
        actual, expected = inverter.consensus_sums[:, inverter.consensus_sums[1] > 0]
        agreed = agreed or (len(actual) > 1 and bool((actual > (1 + surplus / 2) * expected).all()))
    if not agreed:
        inverter.surpluses = []
        return []
    inverter.surpluses.append(surplus)
    # Under clouds, an array that faces away from the low sun gains on the others by itself.
    is_bright = clearness > _BRIGHT * (1 + surplus)
    surplus = min(inverter.surpluses)
    days = _SURPLUS_DAYS * max(_SURE * cusum.scatter / surplus, 1) ** 2
    if len(inverter.surpluses) < (days if is_bright else _DULL_SURPLUS_DAYS):
        return []
    return enlarge(inverter, surplus, cusum.scatter)


def enlarge(inverter: Inverter, surplus: float, scatter: float) -> list[Notice]:
    # A size that is taken too small is soon learned, but one too large would pass for a loss.
    # Without weather, one too small would pass for a loss at the neighbours.
    margin = 2 * scatter if WEATHER in inverter.models else 0.0
    inverter.rescale(1 + max(surplus - margin, _LEAST_SURPLUS / 2))
    inverter.surpluses = []
    if not margin:
        inverter.underperformance.cusums[MIX].widen(max(SIZE_ERROR, scatter))
    inverter.underperformance.accept_cusums()
    message = f"It gives {surplus:.0%} more than it did, as if replaced. That is now its normal."
    return [Notice("rescaled", message)]


def find_larger_neighbour(inverter: Inverter, time_ns: int) -> LargerNeighbour | None:
    """The one that its standing loss rests on, if it gave as much as ever at a clear noon.

    Without weather, only the clear sky tells a loss at one of two from a gain at the other.
    """
    rule, mix = inverter.underperformance, inverter.models.get(MIX)
    if not (mix and rule.loss and rule.short_of == MIX) or WEATHER in inverter.models:
        return None
    short, shares = rule.cusums[MIX].day_short, mix.shares()
    days = (time_ns - rule.loss.began_ns) // DAY_NS + 1
    is_open = days <= _CLEAR_SKY_DAYS and not rule.diagnosis.is_sure
    if not (is_open and min(short, rule.shape.depth) > _CLEAR_STEP and shares.max() > _MOST_OF_MIX):
        return None
    noon = own_noon(inverter, time_ns // DAY_NS)
    rule.diagnosis.is_sure = 1 - 1.5 * short < noon < 1 - short / 2
    if not noon > 1 - short / 4:
        return None
    return LargerNeighbour(short / (1 - short), days, mix.references[int(shares.argmax())])


def own_noon(inverter: Inverter, day: int) -> float:
    """Its output at today's noon, over that at a clear one. NaN if that cannot be told."""
    return noon_clearness(inverter.history, inverter.profile.best / inverter.gain, day)[0]
