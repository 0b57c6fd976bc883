"""Power readings that are absent, or that cannot be right."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from knm.alarms.findings import NO_VALUES, Clear, Decision, Notice, Raise, Standing
from knm.arrays import Floats, Ints
from knm.compiled import compiled
from knm.scalars import greater
from knm.solar.observation import DayReview, ObservationBatch
from knm.solar.rules.base import SolarRule

_UNIT = "unit"
_VALUED, _EMPTY, _AFTER_SILENCE = range(3)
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
        inverter = batch.inverter
        power, limit_ns = inverter.names[0], inverter.silence_ns
        times_ns = batch.times_ns
        runs = _runs(batch.powers[0], times_ns, self.last_ns, limit_ns).tolist()
        self.last_ns = times_ns.item(-1)
        for start, stop, kind in runs:
            last_ns = times_ns.item(stop - 1)
            if kind == _VALUED:
                self.valued_ns = last_ns
                if NO_VALUES in alarms:
                    yield start, Clear(NO_VALUES, f"{power} has values again.")
                continue
            if kind == _AFTER_SILENCE or self.valued_ns is None:
                self.valued_ns = times_ns.item(start)  # a silence is told as one
            if last_ns - self.valued_ns <= limit_ns or NO_VALUES in alarms:
                continue
            overdue_ns = inverter.profile.overdue_at(self.valued_ns, limit_ns)
            overdue_ns = max(overdue_ns, self.valued_ns + limit_ns)
            if last_ns <= overdue_ns:
                continue
            # Under a sky that is too dark to wake it, an inverter has no values to give.
            is_dark = batch.powers[1, start:stop] < _SUNNY * inverter.profile.peak
            for at in np.flatnonzero((times_ns[start:stop] > overdue_ns) & ~is_dark)[:1].tolist():
                summary = f"Rows are coming, but with no value for {power}."
                raised = Raise(
                    key=NO_VALUES,
                    kind="no-data",
                    severity="warning",
                    summary=summary,
                    began_ns=self.valued_ns,
                )
                yield start + at, raised


@compiled
def _runs(power: Floats, times_ns: Ints, before_ns: int, limit_ns: int) -> Ints:
    """The start, stop and kind of each run of readings that have values, or that have none."""
    runs, count = np.empty((len(power), 3), np.int64), 0
    for row in range(len(power)):
        kind = _EMPTY if math.isnan(power[row]) else _VALUED
        if kind == _EMPTY and times_ns[row] - before_ns > limit_ns > 0 < before_ns:
            kind = _AFTER_SILENCE
        if (
            not row
            or kind == _AFTER_SILENCE
            or (kind == _VALUED) != (runs[count - 1, 2] == _VALUED)
        ):
            runs[count, 0], runs[count, 2], count = row, kind, count + 1
        runs[count - 1, 1], before_ns = row + 1, times_ns[row]
    return runs[:count]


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
        least, most = _SMALLER_UNIT[1], _ABOVE_PEAK * peak
        for index, each in batch.observations.items():
            power, expected = each.power, each.expected
            if not power > 0.0:
                continue
            if least * expected < power <= most and not self.run:  # nearly every reading
                self.last = power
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
