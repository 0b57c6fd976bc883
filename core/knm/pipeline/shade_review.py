"""At the end of a day: whether the winter's shade lies on an inverter's array."""

import numpy as np

from knm.pipeline.observing import model_curve
from knm.pipeline.references import PlantReferences
from knm.solar.inverter import Inverter
from knm.solar.winter_shade import high_sun_clearness, is_sun_sinking


def review_shade(references: PlantReferences, inverter: Inverter, elapsed: int) -> None:
    """`elapsed` is the number of days since the last one that was closed."""
    shade, day = inverter.winter_shade, references.day
    if not (shade.lies or is_sun_sinking(day, np.count_nonzero(inverter.usually_lit) / 2)):
        shade.shortfalls.clear()
    elif not (inverter.snow.seen or inverter.underperformance.diagnosis.variable):
        _add_day(references, inverter)
    shade.advance(day + 1, elapsed)


def _add_day(references: PlantReferences, inverter: Inverter) -> None:
    shade, cusums = inverter.winter_shade, inverter.underperformance.cusums
    expected = {
        name: model_curve(references, inverter, name) / model.drift
        for name, model in inverter.models.items()
        if shade.is_watched(name, cusums[name].day_short) and not inverter.clock(name).offset_ns
    }
    if not expected:
        return
    # Neighbours in the same shade make a sunny day look dull, so a sensor tells it better.
    sensor, curve = references.sensor(inverter), inverter.history.curve()
    if sensor and not sensor.verdict and sensor.insolation is not None:
        clearness = high_sun_clearness(sensor.history.curve(), sensor.profile.best)
    else:
        light = np.fmax.reduce(list(expected.values())) * inverter.gain
        clearness = high_sun_clearness(light, inverter.profile.best)
    ratios = {name: curve / np.where(each > 0, each, np.nan) for name, each in expected.items()}
    shade.add_day(references.day, ratios, clearness)
