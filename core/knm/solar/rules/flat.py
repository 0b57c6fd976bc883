"""Output that stays flat: clipping, curtailment, or a link that repeats its last value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from knm.alarms.findings import Decision, Standing
from knm.quality.stale import StaleValueCheck
from knm.scalars import lesser
from knm.solar.clipping import has_flat_top, is_outgrown
from knm.solar.energy import EnergyLoss, amount
from knm.solar.history import BIN_NS
from knm.solar.observation import SCORED, DayReview, Observation, ObservationBatch
from knm.solar.plateau import FORGOTTEN_NS, SUSPECTED_NS, Plateau, PlateauSearch, may_have_touched
from knm.solar.profile import highest
from knm.solar.rules.base import LossRule
from knm.solar.setpoint import Setpoint

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_STUCK = "frozen"
_UNDER_CAP, _OVER_CAP = 0.98, 1.05  # of its level
_AT_PEAK = 0.95
_LEAST_COST = 0.02  # of a usual day


@dataclass(slots=True)
class FlatOutputRule(LossRule):
    name = "flat-output"
    key = "curtailment"

    stale: StaleValueCheck = field(default_factory=StaleValueCheck)
    search: PlateauSearch = field(default_factory=PlateauSearch)
    setpoint: Setpoint = field(default_factory=Setpoint)
    cap: float = 0.0  # the level that a limit holds it at
    capped_ns: int = 0  # when it was last seen there
    clip: float = 0.0  # seen today; the inverter takes it in when the day is closed
    evidence: str = ""

    def accept(self) -> None:
        self.stale, self.search.plateau, self.cap, self.loss = StaleValueCheck(), None, 0.0, None

    def update(self, batch: ObservationBatch, alarms: Standing) -> Iterator[tuple[int, Decision]]:
        inverter, stale = batch.inverter, self.stale
        profile, setpoint = inverter.profile, inverter.roles.setpoint
        for index, each in batch.observations.items():
            power = each.power
            if math.isnan(power):
                continue
            light = inverter.light(each) if power and stale.value == power else math.nan
            repeats = stale.update(power, each.time_ns, each.hours, light, True, profile.peak)
            doubted = repeats and stale.doubts(each.time_ns, profile)
            if (repeats and not self._explains_repeats()) or _STUCK in alarms:
                name = inverter.names[0]
                if decision := stale.decide(_STUCK, name, each.time_ns, profile.peak, alarms):
                    self.search.plateau = None
                    yield index, decision
            each.explained = doubted
            if _STUCK in alarms or not profile.sunlike:
                continue
            if setpoint is None and power < SCORED * profile.peak and not self.search.plateau:
                continue
            allowed = each.by_weather if each.by_weather > 0.0 else each.expected
            allowed = allowed if allowed > 0.0 else profile.share(each.due_ns) * profile.peak
            by_light = allowed  # only this shows that the light changed above a shallow cap
            if inverter.clip:
                allowed = lesser(allowed, inverter.clip)
            held = setpoint is not None and self._is_set(batch, index, setpoint, allowed)
            if held or self._is_capped(each, inverter, by_light, doubted):
                held, each.is_limited, self.capped_ns = True, True, each.time_ns
            elif self.cap and not doubted and may_have_touched(self.cap, each, allowed):
                held, each.is_limited, each.explained = allowed > self.cap, True, True
            if (held or self.loss) and (
                limited := self._decide(each, inverter, allowed, held, alarms)
            ):
                yield index, limited

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter = review.inverter
        curve = inverter.history.curve() * inverter.gain
        outgrown = is_outgrown(top := highest(curve), inverter.clip)
        # A model that was fitted on clipped days expects the flat top, and cannot show it.
        if top >= _AT_PEAK * inverter.profile.peak and has_flat_top(curve, top):
            self.clip = top
        inverter.clip, self.clip = self.clip or inverter.clip * (not outgrown), 0.0
        self.search.close_day(review.time_ns, bool(inverter.underperformance.short_of))
        if not self.loss or review.time_ns - self.capped_ns <= FORGOTTEN_NS:
            return []
        self.cap = 0.0
        if self.key in alarms:
            return [self.end(review.inverter, "No limit has held the output for three days.")]
        self.loss = None
        return []

    def _explains_repeats(self) -> bool:
        """A limit that is known, or that the neighbours share, holds a value by day alone."""
        is_limit = self.cap or (self.search.plateau and self.search.plateau.shared)
        return bool(is_limit) and not self.stale.dark_hours

    def _is_set(self, batch: ObservationBatch, index: int, column: int, allowed: float) -> bool:
        power, value = batch.observations[index].power, float(batch.values[index, column])
        if not self.setpoint.holds(value, power, allowed, batch.inverter.profile.peak):
            return False
        self.cap, self.evidence = power, f"{batch.inverter.names[column]} is {value:g}"
        return True

    def _is_capped(
        self, each: Observation, inverter: "Inverter", allowed: float, doubted: bool
    ) -> bool:
        """Whether it is at a cap that was known already. It also looks for a new one."""
        if plateau := self.search.ended(each, inverter, allowed):
            self._take(plateau, each, inverter, plateau.shared or each.power < plateau.level)
        elif self.cap and _UNDER_CAP < each.power / self.cap < _OVER_CAP:
            return allowed > each.power
        elif plateau := self.search.add(each, inverter, allowed, doubted, self.cap):
            self._take(plateau, each, inverter, certain=True)
        return False

    def _take(
        self, plateau: Plateau, each: Observation, inverter: "Inverter", certain: bool
    ) -> None:
        if plateau.level >= _AT_PEAK * inverter.profile.peak:
            self.clip = plateau.level
            return
        if each.power > plateau.level and not (plateau.is_deep or each.is_flat):
            return  # as when a link that repeated its last value comes back
        withheld = plateau.withheld
        if self.loss:
            self.loss.expected_energy += withheld.expected_energy
            self.loss.lost += withheld.lost
        else:
            self.loss = withheld
        self.cap, self.capped_ns, each.shows_limit = plateau.level, withheld.as_of_ns, True
        # The plateau's first readings went into the history before they were known to be held.
        since_ns = max(withheld.began_ns, each.time_ns - SUSPECTED_NS)
        inverter.history.leave_out(np.arange(each.due_ns, since_ns - BIN_NS, -BIN_NS))
        self.evidence = "it stayed there while the light changed"
        if plateau.shared:
            self.evidence = "its neighbours are held too"
        elif not certain:
            self.evidence += ", though a link that repeats its last value would look the same"

    def _decide(
        self, each: Observation, inverter: "Inverter", allowed: float, held: bool, alarms: Standing
    ) -> Decision | None:
        loss = self.loss = self.loss or EnergyLoss(each.time_ns)
        peak = inverter.profile.peak
        if held:
            loss.add(allowed, each.power, each.hours, each.time_ns)
            each.expected, each.explained = allowed, True
        if not (held or each.shows_limit) and each.power > _OVER_CAP * self.cap + 0.02 * peak:
            self.cap = 0.0
            if self.key in alarms:
                return self.end(inverter, "The limit on the output is lifted.")
            self.loss = None
            return None
        severity = inverter.solar.severity.curtailment
        due = held if self.key in alarms else loss.lost > _LEAST_COST * inverter.usual_day
        if not due or not loss.has_news(each.time_ns, self.key, severity):
            return None
        units = inverter.units
        summary = f"Output is limited to {amount(self.cap, units.power)}: {self.evidence}."
        return self.tell(inverter, each.time_ns, self.key, severity, summary)
