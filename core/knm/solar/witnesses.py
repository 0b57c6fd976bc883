"""What a day's output of the inverters says of their irradiance sensor."""

from statistics import median

from knm.quality.irradiance import Witness
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.inverter import Inverter

_TELLING_DAY, _DULL_DAY = 0.25, 0.1  # of a usual day; a dull one shows only a sensor far too low
_FAR_TOO_LOW = 2.0  # the inverters' output over what the sensor allows


def witnesses_among(inverters: list[Inverter]) -> list[Witness]:
    """Those that had enough light, and no loss against their neighbours. Empty on a dull day."""
    heard = [(each, light) for each in inverters if (light := _light(each)) > _DULL_DAY]
    shared = median([_ratio(each) for each, _ in heard] or [1.0])
    witnesses = [_witness(each, light, shared) for each, light in heard if light > _TELLING_DAY]
    dull = [_witness(each, light, shared) for each, light in heard if light <= _TELLING_DAY]
    # In dull light, arrays that face another way are far off, and must not be heard alone.
    if dull and median(each.ratio for each in witnesses + dull) > _FAR_TOO_LOW:
        return witnesses + dull
    return witnesses if len(dull) < len(witnesses) else []


def _light(inverter: Inverter) -> float:
    """In usual days, by its output or by the sensor. It is 0 if the day says nothing."""
    rule = inverter.underperformance
    energies = rule.cusums[WEATHER].day_actual, rule.cusums[WEATHER].day_expected
    if rule.short_of == MIX or not min(energies) > 0:
        return 0.0
    return max(energies) / inverter.profile.usual_day


def _ratio(inverter: Inverter) -> float:
    cusum = inverter.underperformance.cusums[WEATHER]
    return cusum.day_actual / cusum.day_expected


def _witness(inverter: Inverter, light: float, shared: float) -> Witness:
    """`shared` is the ratio of the plant's middling inverter."""
    rule, ratio = inverter.underperformance, _ratio(inverter)
    if ratio > 1:
        ratio = max(1.0, ratio * (1 - inverter.soiling))
    elif rule.cusums[MIX].day_expected:
        # What its neighbours show too is its own loss, unless most of them are as short.
        own = min(rule.consensus, 2 * rule.cusums[MIX].day_short, 2 * (shared - ratio))
        ratio = min(ratio + max(own, 0), 1)
    # The CUSUM's scatter is of clipped readings, and this ratio is not.
    scatter = max(rule.cusums[WEATHER].scatter, inverter.models[WEATHER].scatter)
    scatter *= max(1 / light, 1)
    clearness = inverter.profile.clearness(inverter.history.curve() * inverter.gain)[0]
    return Witness(ratio, scatter, clearness, rule.short_of == WEATHER)
