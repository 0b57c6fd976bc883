"""An irradiance sensor, and the inverters' verdict on it."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from knm.alarms.findings import Clear, Decision, Raise
from knm.arrays import DAY_NS, Floats, Ints
from knm.quality.clear_sky import noon_clearness
from knm.quality.clock_shift import Nights
from knm.quality.stale import StaleValueCheck
from knm.solar.history import History
from knm.solar.profile import DiurnalProfile, highest

SENSOR = "sensor"
SMALL_STEP = 0.18  # a plant-wide step of less than this may as well be the sensor's

_STUCK = "frozen-irradiance"
_LEAST_W_PER_M2 = 3.0  # a peak below this is in kW/m²
_DULLEST_FULL_SUN = 0.6  # kW/m², so that a dull first week does not pass for full sun
_HIGHEST = 2.5  # full suns
_LEAST_STEP, _LEAST_SURPLUS = 0.07, 0.2
_DEVIATIONS = 4.0
_LOOSE = 0.03  # the scatter of a witness whose word alone wakes nobody
_ABOVE_CLEAR_SKY, _CLOUD_EDGES = 1.06, 1.12  # the second is what their light can add
_NEAR_CLEAR_SKY, _UNSURE_NOON = 0.95, 0.02
_USUAL_CLEAR_DAY = 0.96  # of the clear sky, which is the best of several weeks
_FRESH_DAYS = 14  # for so long, the clear sky of the days before a step still holds
_SOILING_A_DAY, _MOST_SOILING = 0.004, 0.2  # a shortfall that grows faster is a step

Verdict = Literal["", "low", "high", "unclear"]


class Witness(NamedTuple):
    """One inverter's day, against what this sensor made it expect."""

    ratio: float
    scatter: float  # the standard deviation of that ratio on such a day
    clearness: float  # its brighter hours over its own under a clear sky
    in_loss: bool  # it has an alarm that rests on this sensor


def brightness_vote(clearness: float, power: float, allowed: float) -> float:
    """Whether a reading is so far above a clear sky as to explain half of what the output lacks.

    A day's votes add up to more than zero if a quarter of them are so, as in the day's `review`.
    """
    return 3.0 if clearness > _ABOVE_CLEAR_SKY and (2 * clearness - 1) * power > allowed else -1.0


@dataclass(slots=True)
class IrradianceSensor:
    history: History = field(default_factory=History)
    profile: DiurnalProfile = field(default_factory=DiurnalProfile)
    stale: StaleValueCheck = field(default_factory=StaleValueCheck)
    nights: Nights = field(default_factory=Nights)
    floor: float = 0.0  # what it reads in the dark
    gain: float = 1.0  # by which it reads high, since a step was accepted
    verdict: Verdict = ""
    step: float = 1.0  # by which it reads high, going by the inverters
    days_doubted: int = 0
    days_disputed: int = 0  # since the whole plant fell far short of it, with no day to tell why
    had_usual_noon: bool = False  # since the plant fell short of it
    vouched: bool = False  # a clear day has shown it right, though the whole plant is short
    agreed: bool = False  # with most of several inverters, on the last day that could tell
    judged_ns: int | None = None  # the beginning of the last day that could tell
    reviewed_ns: int | None = None  # and of the last one at all
    is_suspect: bool = False  # that day was too dull to tell, or showed too small a step
    soiling_allowance: float = 0.0  # of the inverters' shortfall: it may have built up slowly
    insolation: float | None = None  # kWh/m² on the last day closed; None if it had no data

    @property
    def unit(self) -> float:
        """What it reads for a kW/m²; 0 until it has seen a day."""
        return 1000.0 if self.profile.peak > _LEAST_W_PER_M2 else float(self.profile.peak > 0)

    @property
    def full_sun(self) -> float:
        """In kW/m²."""
        return max(self.profile.peak / (self.unit or 1), _DULLEST_FULL_SUN)

    def corrected(self, values: Floats) -> Floats:
        """In its own unit. A reading that no sun can give is NaN."""
        values = np.maximum(values - self.floor, 0.0) / self.gain
        most = _HIGHEST * self.full_sun * (self.unit or 1000)
        return np.where(values < most, values, np.nan)

    def update(
        self,
        name: str,
        times_ns: Ints,
        hours: Floats,
        values: Floats,
        span_ns: int,
        standing: set[str],
    ) -> list[tuple[int, Decision]]:
        """The decisions with their positions. `standing` is a copy, which it keeps up to date."""
        decisions: list[tuple[int, Decision]] = []
        values, profile, stale = self.corrected(values), self.profile, self.stale
        readings = zip(times_ns.tolist(), hours.tolist(), values.tolist(), strict=True)
        for index, (time_ns, length, value) in enumerate(readings):
            if math.isnan(value):
                continue
            # Under clouds it may lie far below the usual, so only a brighter sky contradicts it.
            light = (
                profile.share(time_ns, best=True) if value and stale.value == value else math.nan
            )
            repeats = stale.update(value, time_ns, length, light, False, profile.peak)
            if repeats and stale.doubts(time_ns, profile):
                values[index] = np.nan
            if decision := stale.decide(_STUCK, name, time_ns, profile.peak, standing):
                decisions.append((index, decision))
                standing ^= {_STUCK}
        self.history.add(times_ns, hours, values)
        self.nights.add(times_ns, values, span_ns, profile)
        return decisions

    def review(
        self, name: str, witnesses: list[Witness], plant_day: float, began_ns: int, snow: bool
    ) -> list[Decision]:
        """Compare the day with the inverters'. `plant_day` is their energy, in usual days."""
        curve, before = self.history.curve(), self.verdict
        self.reviewed_ns, self.is_suspect = began_ns, plant_day > 0 and not before
        lit = ~np.isnan(curve + self.profile.usual)
        usual = float(self.profile.usual[lit].sum())
        if (
            usual > self.profile.usual_day
            and curve[lit].sum() < 0.05 * usual * plant_day > 0.015 * usual
        ):
            self.verdict, self.step = "low", 0.0
        elif witnesses:
            self._allow_for_soiling(began_ns)
            self._judge(witnesses, began_ns // DAY_NS)
        elif before:
            return []
        self.days_doubted = self.days_doubted + 1 if self.verdict else 0
        if not self.verdict:
            return [Clear(SENSOR, f"{name} agrees with the inverters again.")] if before else []
        if self.verdict == before and self.days_doubted != 2:
            return []
        summary = (
            f"{name} reads {self.step:.0%} of what the inverters' output shows, and is set aside."
        )
        if self.verdict == "unclear":
            summary = (
                f"Either {name} reads {self.step - 1:.0%} high, as after a cleaning, or the whole "
                f"plant is {1 - 1 / self.step:.0%} short. It is set aside until a clear day tells."
            )
        is_alone = len(witnesses) == 1 and self.step > 0.5
        # An array that faces another way than the sensor drifts from it with the seasons.
        is_loose = is_alone and witnesses[0].scatter > _LOOSE
        unsure = self.verdict == "unclear" or is_alone
        passing = snow or is_loose or (unsure and self.days_doubted < 2)
        severity: Literal["info", "warning"] = "info" if passing else "warning"
        details = {"sensor_ratio": self.step}
        return [
            Raise(
                key=SENSOR,
                kind=SENSOR,
                severity=severity,
                summary=summary,
                began_ns=began_ns,
                details=details,
            )
        ]

    def light_today(self) -> Floats | None:
        """As a share of full sun. None if it is set aside, or has shown no light."""
        curve = self.history.curve()
        if self.verdict or not (brightest := highest(curve)) > 0:
            return None
        top = max(self.profile.peak, brightest)
        return curve / max(top, _DULLEST_FULL_SUN * (1000 if top > _LEAST_W_PER_M2 else 1))

    def insolation_today(self) -> float | None:
        """In kWh/m². None if it has had no value, or has no unit yet."""
        return self._insolation_of(self.history.curve())

    def _insolation_of(self, curve: Floats) -> float | None:
        known = curve[~np.isnan(curve)]
        return float(known.sum() / 2 / self.unit) if len(known) and self.unit else None

    def close_day(self, day: int, hours: float) -> None:
        curve = self.history.curve()
        # If it does read high, these days would raise the clear sky that could show it.
        is_disputed = 0 < self.days_disputed <= _FRESH_DAYS
        self.days_disputed += bool(self.days_disputed)
        self.history.close_day(day, sound=not (self.verdict or is_disputed))
        self.profile.update(self.history, 1.0, hours)
        self.insolation, known = self._insolation_of(curve), curve[~np.isnan(curve)]
        if len(known) > 40 and not self.verdict:
            # It is clipped at zero, so the floor also sinks a little, in case it is too high.
            dark = min(float(np.sort(known)[5]), 0.03 * self.profile.peak)
            self.floor = 0.98 * self.floor + dark * self.gain

    def accept(self) -> None:
        """Take its present scale as right."""
        if self.verdict and self.step:
            self.gain *= self.step
        self.verdict, self.step, self.days_doubted, self.days_disputed = "", 1.0, 0, 0
        self.stale = StaleValueCheck()

    def _allow_for_soiling(self, began_ns: int) -> None:
        """It looks like a step if the models trail it, or if the days between are missing."""
        days = 0 if self.judged_ns is None else (began_ns - self.judged_ns) / DAY_NS
        self.soiling_allowance = min(self.soiling_allowance + _SOILING_A_DAY * days, _MOST_SOILING)
        self.judged_ns = began_ns

    def _judge(self, witnesses: list[Witness], day: int) -> None:
        """Only the inverters that follow it most closely have a say, and most must agree."""
        closest = min(each.scatter for each in witnesses)
        witnesses = [each for each in witnesses if each.scatter <= 2 * closest]
        ratio = median(each.ratio for each in witnesses)
        tolerance = max(_LEAST_STEP, _DEVIATIONS * median(each.scatter for each in witnesses))
        sharing = sum((each.ratio - 1) * (ratio - 1) > 0.6 * (ratio - 1) ** 2 for each in witnesses)
        self.is_suspect = self.is_suspect and abs(ratio - 1) > _LEAST_STEP
        disputed, self.days_disputed = self.days_disputed, 0
        self.agreed = len(witnesses) > 1 and abs(ratio - 1) < _LEAST_STEP / 2
        self.soiling_allowance = (
            0.0 if self.verdict else min(self.soiling_allowance, max(1 - ratio, 0.0))
        )
        least = 1 - max(tolerance, self.soiling_allowance + tolerance / 2)
        most = 1 + max(tolerance, _LEAST_SURPLUS)
        if self.verdict:
            halfway = abs(math.log(max(self.step, 0.25))) / 2
            if abs(math.log(ratio)) < halfway or (ratio > 1) == (self.step > 1):
                self.verdict, self.had_usual_noon = "", False
            if self.verdict != "unclear" or self.days_doubted > _FRESH_DAYS:
                self.step = 1 / ratio if self.verdict else 1.0
                return
        elif sharing < 0.7 * len(witnesses) or least < ratio < most:
            self.vouched = self.vouched and ratio < 1 - _LEAST_STEP / 2
            self.had_usual_noon = False
            return
        self.step, in_loss = 1 / ratio, sum(each.in_loss for each in witnesses)
        if ratio > 1:
            # An inverter that outdoes its own clear sky has been made larger.
            enlarged = median(each.clearness for each in witnesses) > 1.15
            self.verdict = "" if enlarged else "low"
            return
        if self.vouched:
            self.verdict = ""
            return
        noon, best = noon_clearness(self.history, self.profile.best, day)
        if disputed <= _FRESH_DAYS:
            self._judge_by_sky(noon, best)
        if self.verdict or self.vouched:
            return
        if ratio > 1 - SMALL_STEP:
            self.verdict = "unclear" if 2 * in_loss < len(witnesses) else ""
        elif in_loss and not math.isnan(best):  # with no `best`, it has yet to learn a clear sky
            self.days_disputed = max(disputed, 1)

    def _judge_by_sky(self, noon: float, best: float) -> None:
        """Whether the `step` is its own, if a clear sky tells. See `noon_clearness`."""
        clearness, even = self.profile.clearness(self.history.curve())
        halfway = (1 + self.step) / 2  # between a sound sensor and one with the step
        if not math.isnan(best):
            clearness *= min(best * _USUAL_CLEAR_DAY, 1.0)
        elif even:
            noon = clearness / _USUAL_CLEAR_DAY
        if noon > halfway + _UNSURE_NOON or clearness > max(_CLOUD_EDGES, halfway):
            self.verdict = "high"
        elif _NEAR_CLEAR_SKY < noon < halfway - _UNSURE_NOON:
            if even or self.had_usual_noon:  # a haze can hide the step for one noon
                self.verdict, self.vouched = "", True
            self.had_usual_noon = True
