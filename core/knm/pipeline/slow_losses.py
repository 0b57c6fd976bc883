"""At the end of a day: each inverter's output over the irradiance, and over that of its twin."""

import math
from collections.abc import Iterable
from statistics import median

import numpy as np

from knm.alarms.findings import Notice, Standing
from knm.arrays import Floats
from knm.pipeline.references import PlantReferences
from knm.solar.clipping import may_clip, unclipped
from knm.solar.expected_power import MIX
from knm.solar.history import BINS
from knm.solar.inverter import Inverter
from knm.solar.trend import LIKE_PLANE, UNSURE_DROP, PerformanceIndex, bright_ratio
from knm.solar.twin import Twin

_STEP = 0.06  # against the last days
_OWN_PART = 0.4  # of its drop against the irradiance; its twin may share the rest
_UNKNOWN = np.full(BINS, np.nan)


class SlowLosses:
    """It reads all inverters before any has entered its day, so their order does not matter."""

    def __init__(self, references: PlantReferences, inverters: dict[str, Inverter]) -> None:
        self._references, self._inverters = references, inverters
        self._drops = {name: each.by_twin.drop for name, each in inverters.items()}
        self._learned = {name for name, each in inverters.items() if not each.learning}
        self._curves = {name: _telling_curve(each) for name, each in inverters.items()}

    def add_day(self, name: str, alarms: Standing, elapsed: int) -> list[Notice]:
        """`elapsed` is the number of days since the last one that was closed."""
        inverter, day = self._inverters[name], self._references.day
        if not inverter.profile.sunlike:
            return []
        is_sound = inverter.underperformance.is_sound(alarms) and not inverter.surpluses
        curve = self._curves[name] if is_sound else _UNKNOWN
        held, degradation = "soiling" in alarms, inverter.degradation
        compared = self._against_sun(inverter, curve)
        is_estimated = degradation.add(compared[0] if compared else math.nan, elapsed, day)
        meter = self._references.thermometer(inverter)
        has_temperature = bool(meter and not meter.is_long_gone)
        if compared and not (meter and meter.days_unused and has_temperature):  # it may be back
            index = inverter.by_sun
            is_used = index.is_telling or index.is_held
            seasonal = degradation.at_same_sun(day) if is_used else math.nan
            index.add(day, *compared, held, has_temperature=has_temperature, seasonal=seasonal)
        self._compare_with_twin(inverter, curve, held, day)
        if not is_estimated:
            return []
        rate = f"{degradation.rate:+.1%} a year, ±{degradation.uncertainty:.1%}"
        return [Notice("degradation", f"Its output changes by {rate}, against the irradiance.")]

    def _against_sun(self, inverter: Inverter, curve: Floats) -> tuple[float, float] | None:
        """As from `bright_ratio`. None while the irradiance is in doubt."""
        sun = self._references.sun_curves(inverter, today=True)
        sensor = self._references.sensor(inverter)
        is_step = sensor and sensor.days_disputed  # which is no slow loss, whoever's it is
        if sun is None or is_step or inverter.sun_clock.offset_ns:
            return None
        if inverter.clip:
            usual = max(inverter.by_sun.anchor, median(inverter.by_sun.latest or [0.0]))
            curve = np.where(may_clip(usual * sun, inverter.clip), np.nan, curve)
        return bright_ratio(curve * inverter.gain, sun)

    def _compare_with_twin(self, inverter: Inverter, curve: Floats, held: bool, day: int) -> None:
        twin, index = inverter.twin, inverter.by_twin
        if twin and not self._learned.issuperset(twin.names):  # one is gone, or has a new scale
            twin = inverter.twin = None
        ratio, unevenness = self._ratio(inverter, curve, twin)
        # A step that its model does not show is the twin's, as when a neighbour was made larger.
        step = 1 - ratio / median(index.latest or [math.nan])
        if step > _STEP and not inverter.underperformance.cusums[MIX].day_short > step / 2:
            ratio = math.nan
        # A mix that was fitted during a drop leans on the neighbours that share it.
        if not twin or (day > twin.until_day and (math.isnan(ratio) or index.drop < UNSURE_DROP)):
            peers = [name for name in inverter.peers if name in self._learned]
            mix = inverter.models.get(MIX)
            new = Twin.of(mix, peers, day) if mix else None
            by_new = self._ratio(inverter, curve, new)
            if not math.isnan(by_new[0]):
                index.change_reference(ratio, by_new[0])
                inverter.twin, twin, (ratio, unevenness) = new, new, by_new
            elif not (twin or new):
                inverter.by_twin = PerformanceIndex()
        if twin:
            drops = [self._drops.get(name, 0.0) for name in twin.names]
            # The weather clears an inverter whose twin has risen, as out of a winter's shade.
            most = inverter.by_sun.drop + UNSURE_DROP if inverter.by_sun.is_telling else 1.0
            inverter.by_twin.add(
                day, ratio, unevenness, held, float(twin.shares @ drops), most, plane=LIKE_PLANE
            )

    def _ratio(self, inverter: Inverter, curve: Floats, twin: Twin | None) -> tuple[float, float]:
        if twin is None:
            return math.nan, math.nan
        curves = [
            _UNKNOWN if self._inverters[name].unusable else self._curves[name]
            for name in twin.names
        ]
        return bright_ratio(curve, twin.curve(curves), inverter.profile.peak / inverter.gain)


def plant_soiling(inverters: Iterable[Inverter], held: bool) -> float:
    """The drop that most of the arrays in the sensor's plane show. `held` if its alarm stands."""
    drops = sorted(
        each.by_sun.drop
        for each in inverters
        if (held and each.by_sun.is_held) or (each.by_sun.is_telling and not _sinks_alone(each))
    )
    return drops[(len(drops) - 1) // 2] if drops else 0.0


def is_season_unknown(references: PlantReferences, inverter: Inverter) -> bool:
    """Nearly every array is tilted, so it sinks against a horizontal sensor in spring."""
    stream = references.streams.get(inverter.sensor or "")
    if not (stream and stream.columns.is_horizontal):
        return False
    return math.isnan(inverter.degradation.at_same_sun(references.day))


def _sinks_alone(inverter: Inverter) -> bool:
    return inverter.by_twin.drop > max(UNSURE_DROP, _OWN_PART * inverter.by_sun.drop)


def _telling_curve(inverter: Inverter) -> Floats:
    """In units of its gain, so that replacing a neighbour does not move an index."""
    if inverter.snow.lies or inverter.winter_shade.lies:
        return _UNKNOWN
    return unclipped(inverter.history.curve(), inverter.clip / inverter.gain)
