"""What a day's output of the inverters says of their irradiance sensor."""

from statistics import median

from knm.quality.irradiance import Witness
from knm.scalars import clamp
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.inverter import Inverter
from knm.solar.winter_shade import SHADE_SCATTER

_TELLING_DAY, _DULL_DAY = 0.15, 0.05  # of a usual day; a dull one shows only a sensor far too low
_SEASON_DAYS = 60  # in which a model's error grows by its mismatch
_FAR_TOO_LOW = 2.0  # the inverters' output over what the sensor allows


def witnesses_among(inverters: list[Inverter]) -> list[Witness]:
    """Those that had enough light, and no loss against their neighbours. Empty on a dull day."""
    ratios = [(each, ratio) for each in inverters if (ratio := _ratio(each)) > 0]
    shared = median([ratio for _, ratio in ratios] or [1.0])
    witnesses, dull = list[Witness](), list[Witness]()
    # Where several arrays have shown the winter's shade, it may be reaching the rest.
    is_shaded = 4 * sum(each.winter_shade.lies for each in inverters) > len(inverters)
    for each, ratio in ratios:
        # Its own output is no measure of the light, or one that was made larger would count most.
        expected = each.underperformance.cusums[WEATHER].day_expected
        light = max(shared, 1) * expected / each.profile.usual_day
        if light > _DULL_DAY:
            group = witnesses if light > _TELLING_DAY else dull
            witness = _witness(each, ratio, light, shared)
            if is_shaded or each.winter_shade.lies:
                witness = witness._replace(scatter=max(witness.scatter, SHADE_SCATTER))
            group.append(witness)
    # In dull light, arrays that face another way are far off, and must not be heard alone.
    if dull and median(each.ratio for each in witnesses + dull) > _FAR_TOO_LOW:
        return witnesses + dull
    return witnesses if len(dull) < len(witnesses) else []


def _ratio(inverter: Inverter) -> float:
    """Its output over what the sensor allows. It is 0 if the day says nothing."""
    rule = inverter.underperformance
    cusum = rule.cusums[WEATHER]
    mix = inverter.models.get(MIX)
    if (rule.short_of == MIX and not (mix and mix.rests_on_sun)) or not cusum.day_expected > 0:
        return 0.0
    return cusum.day_actual / cusum.day_expected


def _witness(inverter: Inverter, ratio: float, light: float, shared: float) -> Witness:
    """`light` is in usual days, and `shared` is the ratio of the plant's middling inverter."""
    rule = inverter.underperformance
    if (mix := rule.cusums[MIX]).day_expected:
        # What its neighbours show too is its own change, unless most of them have changed as much.
        error = mix.day_scatter(inverter.profile.usual_day)
        by_mix = mix.day_short - clamp(mix.day_short, -error, error)
        shorts = (1 - ratio, rule.consensus, 2 * by_mix, 2 * (shared - ratio))
        ratio += max(min(shorts), 0) + min(max(shorts), 0)
    if ratio > 1:
        ratio = max(1.0, ratio * (1 - inverter.learned_soiling))
    # The CUSUM's scatter is of bounded misses, and this ratio is not.
    model = inverter.models[WEATHER]
    # An array in another plane leaves an old model behind, which is no fault of the sensor's.
    scatter = max(model.scatter, model.mismatch * model.age / _SEASON_DAYS)
    clipped = rule.shape.clipped / inverter.profile.usual_day
    scatter /= min(light + clipped, 1)
    # Clipping leaves only the hours of low sun, in which a solar tracker outdoes a fixed sensor.
    by_low_sun = model.mismatch * min(clipped / light, 1) if ratio > 1 else 0.0
    scatter = max(scatter, by_low_sun, rule.cusums[WEATHER].scatter / min(light, 1))
    clearness = inverter.profile.clearness(inverter.history.curve() * inverter.gain)[0]
    return Witness(ratio, scatter, clearness, bool(rule.short_of))
