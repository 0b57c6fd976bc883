"""Power readings that are absent, or that cannot be right."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from knm.alarms.findings import NO_VALUES, Clear, Decision, Notice, Raise, Standing
from knm.scalars import greater
from knm.solar.observation import DayReview, ObservationBatch
from knm.solar.rules.base import SolarRule

_UNIT = "unit"
_GLITCH, _GLITCH_UNEXPECTED = 3.0, 6.0  # times the expected power; and the peak, if none is
_SUNNY, _ABOVE_PEAK = 0.15, 1.25  # of the peak
_BRIGHTEST = 10.0  # times the peak of its first days, which may all have been dull
_FIRST_HOURS = 30 * 24  # its whole history so far may have been dull, or under snow
_EXACT = 0.1  # of a power of ten
_SMALLER_UNIT = (0.7e-3, 1.4e-3)  # of the expected power
_FEWEST_READINGS = 4


@dataclass(slots=True)
class NoValuesRule(SolarRule):
    """Many loggers leave the power empty at night, so only daylight counts."""

    name = "no-values"

    valued_ns: int | None = None
    last_ns: int = 0

    def update(self, batch: ObservationBatch, alarms: Standing) -> Iterator[tuple[int, Decision]]:
        inverter, overdue_ns = batch.inverter, None
        power, limit_ns = inverter.names[0], inverter.silence_ns
        empty = np.isnan(batch.powers[0]).tolist()
        for index, time_ns in enumerate(batch.times_ns.tolist()):
            is_empty, last_ns, self.last_ns = empty[index], self.last_ns, time_ns
            if is_empty and time_ns - last_ns > limit_ns > 0 < last_ns:
                self.valued_ns, overdue_ns = time_ns, None  # a silence is told as one
            elif is_empty and overdue_ns and time_ns <= overdue_ns:
                continue
            elif not is_empty or self.valued_ns is None:
                self.valued_ns, overdue_ns = time_ns, None
                if NO_VALUES in alarms:
                    yield index, Clear(NO_VALUES, f"{power} has values again.")
            elif time_ns - self.valued_ns > limit_ns and NO_VALUES not in alarms:
                overdue_ns = overdue_ns or inverter.profile.overdue_at(self.valued_ns, limit_ns)
                # Under a sky that is too dark to wake it, an inverter has no values to give.
                sunny = _SUNNY * inverter.profile.peak
                if time_ns > overdue_ns and not batch.powers[1, index] < sunny:
                    summary = f"Rows are coming, but with no value for {power}."
                    yield (
                        index,
                        Raise(
                            key=NO_VALUES,
                            kind="no-data",
                            severity="warning",
                            summary=summary,
                            began_ns=self.valued_ns,
                        ),
                    )


@dataclass(slots=True)
class PlausibilityRule(SolarRule):
    """Sets glitches aside. A run of them at one power of ten is a change of unit."""

    name = "plausibility"

    glitches: int = 0
    run: int = 0  # implausible readings in good light, with no plausible one between
    run_began_ns: int = 0
    run_actual: float = 0.0
    run_expected: float = 0.0
    last: float = 0.0

    def update(self, batch: ObservationBatch, alarms: Standing) -> Iterator[tuple[int, Decision]]:
        profile, is_learning = batch.inverter.profile, batch.inverter.learning is not None
        # A first day that began in the afternoon says nothing of the peak.
        peak = profile.peak if profile.sunlike and profile.is_known else math.inf
        for index, each in batch.observations.items():
            power, expected = each.power, each.expected
            if not power > 0:
                continue
            if math.isnan(expected):
                expected = profile.share(each.due_ns) * peak
                # While it learns, a steady rise past its peak is the first sun that it has seen.
                risen = min(self.last, _BRIGHTEST * peak) if is_learning and not self.run else 0.0
                odd = power > _GLITCH_UNEXPECTED * greater(peak, risen)
            else:
                # Within what it can give, a cloud or snow on its references is the likelier cause.
                odd = power > _GLITCH * expected + 2 * _SUNNY * peak and power > _ABOVE_PEAK * peak
            # A standby reading is as small, and so is what comes through snow.
            small = _SMALLER_UNIT[0] * expected < power < _SMALLER_UNIT[1] * expected
            repeated, self.last = power == self.last, power
            if expected > _SUNNY * peak:
                odd = odd or (small and not repeated and not batch.inverter.snow.lies)
                if not odd:
                    self.run, self.run_actual, self.run_expected = 0, 0.0, 0.0
                else:
                    self.run_began_ns = self.run_began_ns if self.run else each.time_ns
                    self.run += 1
                    self.run_actual += power
                    self.run_expected += expected
            elif self.run >= _FEWEST_READINGS:
                odd = True
            if odd:
                each.power = batch.powers[0, index] = math.nan
                each.explained = True
            if odd and not small:  # one that small may be right, and only has to wait for the next
                self.glitches += 1
                if self.glitches == 10 ** round(math.log10(self.glitches)):
                    message = f"A power of {power:.6g} cannot be right, and was set aside"
                    yield index, Notice("rows-set-aside", f"{message} ({self.glitches:,} so far).")

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter, name = review.inverter, review.inverter.names[0]
        inverter.glitches = self.glitches
        if self.run < _FEWEST_READINGS:
            summary = f"{name} is read in its new unit, and reported in the old one."
            return [Clear(_UNIT, summary)] if _UNIT in alarms and inverter.ledger.energy else []
        ratio, power = self.run_actual / self.run_expected, self.run_actual / self.run
        factor = 1000.0 if ratio > 200 else 10.0 ** round(math.log10(ratio))
        self.run, self.run_actual, self.run_expected = 0, 0.0, 0.0
        is_precise = any(each.scatter < _EXACT / 2 for each in inverter.models.values())
        is_exact = ratio > 200 or (is_precise and abs(ratio / factor - 1) < _EXACT)
        is_new = inverter.profile.hours_seen < _FIRST_HOURS
        if ratio > 1 and (inverter.learning or (is_new and not is_exact)):
            inverter.outgrown_by = power
            return []
        if 0.6 < ratio / factor < 1.5 or ratio > 200:
            inverter.change_unit(factor)
            summary = f"{name} now reads {factor:g} times what it did, as after a change of unit."
        else:
            inverter.rescale(ratio)
            summary = f"{name} now reads {ratio:.3g} times what it did, which is taken as its size."
        return [
            Raise(
                key=_UNIT,
                kind="sensor",
                severity="info" if inverter.learning else "warning",
                summary=summary,
                began_ns=self.run_began_ns,
            )
        ]
