"""The irradiance and the temperature at an inverter's times."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, Floats, Ints
from knm.quality.temperature import FULL_SUN_WARMING
from knm.solar.history import BIN_NS
from knm.solar.inverter import Inverter

if TYPE_CHECKING:
    from knm.pipeline.aligned import AlignedStream

USUAL_AIR = 20.0  # °C, where nothing is measured

_SUMMER_TIME_NS = 3 * HOUR_NS // 2  # with what an array's direction adds to it
_ESTIMATE_ERROR = 8.0  # kelvin
_NO_LIGHT = 0.005  # of full sun; a storm leaves more


class Sky(NamedTuple):
    """The weather at some times, which the inverters of one sensor and thermometer share."""

    sun: Floats  # as a share of full sun
    light: Floats  # the same, but on a scale that does not move with the brightest day so far
    derated: Floats  # the irradiance in kW/m², less what warm modules lose of it
    celsius: Floats  # of the modules
    estimate: Floats  # the same, but never NaN
    uncertainty: Floats  # the share by which `derated` may be off, while a thermometer is not used
    warming: Floats | None  # at full load, where there is no irradiance to tell it
    observed: Floats  # the fields of `Observation` from `sun` to `air`

    def modules(self, power: Floats, peak: float) -> Floats:
        """Their temperature. With no irradiance, the load tells how far the sun has warmed them."""
        if self.warming is None:
            return self.celsius
        return self.celsius + self.warming * np.minimum(power / (peak or np.inf), 1)


def derate(light: Floats, celsius: Floats, inverter: Inverter) -> Floats:
    """The irradiance, less what modules at this temperature lose of it."""
    return light * (1 + inverter.solar.temperature_coefficient * (celsius - 25))


def read_sky(streams: Mapping[str, "AlignedStream"], inverter: Inverter, due_ns: Ints) -> Sky:
    sun, steady, clearness, air, light = np.full((5, len(due_ns)), np.nan)
    share, bins = np.zeros(len(due_ns)), due_ns % DAY_NS // BIN_NS
    stream = streams.get(inverter.sensor or "")
    # A sensor that is an hour off still tells a dark day, but not what to expect.
    offset_ns = abs(inverter.sun_clock.offset_ns)
    sensor = stream.sensor if stream and offset_ns <= _SUMMER_TIME_NS else None
    if stream and sensor and (unit := sensor.unit or inverter.sun_unit):
        raw = stream.readings.interpolate(stream.columns.irradiance or 0, due_ns)
        light = sensor.corrected(raw) / unit
        share = np.minimum(np.fmax(light, 0) / sensor.full_sun, 1)
        if sensor.profile.sunlike:
            if not sensor.verdict:
                full = sensor.full_sun
                sun, steady = light / full, light / 10 ** round(math.log10(full))
            clearness = light * unit / np.fmax(sensor.profile.best[bins], 0.02 * unit)
    celsius = np.full(len(due_ns), 25.0 if inverter.thermometer is None else np.nan)
    usual, warming = USUAL_AIR, None
    source = streams.get(inverter.thermometer or "")
    if source and (meter := source.thermometer):
        raw = source.readings.interpolate(source.columns.temperature or 0, due_ns, False)
        # With no irradiance, a module's temperature is taken as it is.
        unlit = np.isnan(light) | bool(sensor and sensor.verdict)
        air = meter.air_of(meter.celsius(raw), np.where(unlit, 0.3, share))
        celsius = air + FULL_SUN_WARMING * np.where(unlit, 0.3 * meter.of_module, share)
        warming = FULL_SUN_WARMING * unlit if not meter.of_module and unlit.any() else None
        usual = usual if meter.air is None else meter.air
    # A sensor that is set aside must not seem to change by that alone.
    measured = celsius if warming is None else celsius + warming * share
    module = np.where(np.isnan(air), usual + FULL_SUN_WARMING * share, measured)
    derated = derate(light, module, inverter)
    derated = np.where((share > _NO_LIGHT) & (offset_ns == 0), derated, np.nan)
    uncertainty = _ESTIMATE_ERROR * abs(inverter.solar.temperature_coefficient) * np.isnan(celsius)
    observed = np.array((sun, clearness, air))
    return Sky(sun, steady, derated, celsius, module, uncertainty, warming, observed)
