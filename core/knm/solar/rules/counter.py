"""After a gap in the data, the energy counter tells whether the inverter kept producing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from knm.alarms.findings import Decision, Notice, Standing
from knm.arrays import HOUR_NS, Floats, Ints
from knm.compiled import compiled_in_place
from knm.events import Severity
from knm.solar.energy import EnergyLoss, amount
from knm.solar.observation import DayReview, ObservationBatch
from knm.solar.rules.base import LossRule

_WORTH_TELLING = 0.2  # of a usual day
_DOWN, _DOWN_BY_CLOCK = 0.25, 0.05  # of the expected energy
# A counter may rise in whole kWh, or once an hour. It must have been due so many steps.
_STEPS_A_GAP, _STEPS_IN_ALL = 2, 10

_Sums = tuple[float, float, float, float, int]


@dataclass(slots=True)
class CounterRule(LossRule):
    name = "counter"
    key = "gap"

    last: float | None = None  # the counter's last reading
    last_ns: int = 0
    counted: float = 0.0  # between consecutive readings; with `seen`, this gives its unit
    seen: float = 0.0
    squares: float = 0.0  # of those steps; over `counted`, this gives the size of a usual one
    gaps: int = 0  # that have ended today
    gap_began_ns: int | None = None  # of the first gap that has ended today
    gap_counted: float = 0.0  # in those gaps; NaN if the counter was reset in one
    gap_expected: float = 0.0  # in the gaps of the days so far that are not yet accounted for
    is_sure: bool = True
    plant_wide: bool = False  # its neighbours had no data in it either
    stopped: bool = False  # it stood still in the last gap of the whole plant

    def update(self, batch: ObservationBatch, alarms: Standing) -> Iterator[tuple[int, Decision]]:
        if (column := batch.inverter.roles.counter) is not None:
            readings = batch.values, column, batch.powers[0], batch.hours, batch.times_ns
            sums = self.counted, self.seen, self.gap_counted, self.squares, self.gaps
            last, self.last_ns, began_ns, sums = _follow(
                *readings, self.last or 0.0, self.last_ns, sums
            )
            self.counted, self.seen, self.gap_counted, self.squares, self.gaps = sums
            self.last, self.gap_began_ns = last or None, self.gap_began_ns or began_ns or None
        return iter(())

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter = review.inverter
        if self.last is None:
            return []
        # What is missing after the day's last value belongs to a gap that has not ended yet.
        ended, open_ = review.split_missing(self.last_ns)
        expected, sure = self.gap_expected + ended, self.is_sure and review.missing_is_sure
        self.plant_wide = (self.plant_wide and self.gap_expected > 0) or review.plant_had_gap
        began_ns, counted, gaps = self.gap_began_ns, self.gap_counted, self.gaps
        self.gap_began_ns, self.gap_counted, self.gaps = None, 0.0, 0
        if began_ns is None:
            self.gap_expected, self.is_sure = (self.gap_expected if not ended else 0) + open_, sure
            return []
        self.gap_expected, self.is_sure = open_, review.missing_is_sure
        knows_unit = self.counted > 0 and self.seen > 2 * inverter.usual_day > 0
        if not knows_unit or expected < _WORTH_TELLING * inverter.usual_day or math.isnan(counted):
            return []
        step = self.squares * self.seen / self.counted**2
        if expected < min(_STEPS_A_GAP * gaps, _STEPS_IN_ALL) * step:
            return []
        produced, units = max(counted * self.seen / self.counted, 0.0), inverter.units
        name, made = (
            inverter.names[inverter.roles.counter or 0],
            amount(units.energy_of(produced), units.energy),
        )
        was_down = produced <= (_DOWN if sure else _DOWN_BY_CLOCK) * expected
        # A counter that stops whenever the whole plant's data does is kept by the logger.
        sure = sure and not self.plant_wide
        is_the_loggers, self.stopped = self.stopped and not sure, self.stopped if sure else was_down
        if was_down and is_the_loggers:
            return []
        if not was_down:
            return [
                Notice("gap", f"While there was no data, it kept producing: {name} rose by {made}.")
            ]
        self.loss = EnergyLoss(
            began_ns, as_of_ns=review.time_ns, expected_energy=expected, lost=expected - produced
        )
        inverter.ledger.unseen = self.loss.lost
        summary = f"It was down while there was no data: {name} rose by only {made}."
        summary += "" if sure else " Or else it is the logger that counts."
        snow = inverter.snow.lies
        severity: Severity = inverter.solar.severity.snow if snow else "warning" if sure else "info"
        raised = self.tell(
            inverter, review.time_ns, "snow" if snow else "outage", severity, summary
        )
        return [raised, self.end(inverter, "The outage was over when the data came back.")]


@compiled_in_place
def _follow(
    values: Floats,
    column: int,
    powers: Floats,
    hours: Floats,
    times_ns: Ints,
    last: float,
    last_ns: int,
    sums: _Sums,
) -> tuple[float, int, int, _Sums]:
    """The rule's fields after these readings, and when their first gap began. 0 stands for none."""
    began_ns, (counted, seen, gap_counted, squares, gaps) = 0, sums
    for row in range(len(values)):
        value, energy = values[row, column], powers[row] * hours[row]
        if not value > 0 or math.isnan(energy):
            continue
        step = value - last if last else 0.0
        if last and times_ns[row] - last_ns > 1.5 * hours[row] * HOUR_NS:
            began_ns, gaps = began_ns or last_ns, gaps + 1
            own = energy * counted / seen if seen else 0.0
            gap_counted += step - own if step >= 0 else math.nan
        elif 0 <= step < 0.01 * value + (100 * squares / counted if counted else 0.0):
            # A larger step is the way back from a glitch, and would spoil the unit.
            counted, seen, squares = counted + step, seen + energy, squares + step**2
        last, last_ns = value, times_ns[row]
    return last, last_ns, began_ns, (counted, seen, gap_counted, squares, gaps)
