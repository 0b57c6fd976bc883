"""Output that stays flat: clipping, curtailment, or a link that repeats its last value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from knm.alarms.findings import Decision, Standing
from knm.arrays import DAY_NS, HOUR_NS
from knm.quality.stale import StaleValueCheck
from knm.scalars import lesser
from knm.solar.energy import EnergyLoss, amount
from knm.solar.history import BIN_NS
from knm.solar.observation import DEAD, SCORED, DayReview, Observation, ObservationBatch
from knm.solar.profile import highest
from knm.solar.rules.base import LossRule

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_STUCK = "frozen"
_FLAT, _AT_CAP = 0.005, 0.02  # of the level
_BETWEEN_CLOUDS = 0.6  # the least that a reading's mean is of its brightest spell
_CLOUD_EDGE = 1.1  # of a clear sky: no spell is brighter
_LIGHT_MOVED, _STEP = 1.08, 1.2
_FEWEST_HOURS, _FEWEST_READINGS = 0.9, 3
_AT_PEAK = 0.95
_SHORT_BEFORE = 0.08  # of the day's expected energy, before a plateau
_NEAR_PEAK = 0.85  # of the flat top that such a loss would leave
_LEAST_COST = 0.02  # of a usual day
_SUSPECTED_NS, _FORGOTTEN_NS = 6 * HOUR_NS, 3 * DAY_NS


@dataclass(slots=True)
class Plateau:
    """Readings at one level, but for dips under clouds."""

    level: float
    withheld: EnergyLoss  # in its readings so far
    by_weather: bool  # the weather tells its light, and not the neighbours
    readings: int = 0
    hours: float = 0.0
    least: float = math.inf  # of the power that the light allowed
    most: float = 0.0
    shared: bool = False  # by neighbours

    @property
    def light_has_changed(self) -> bool:
        return self.most > _LIGHT_MOVED * max(self.least, self.level)

    @property
    def has_lasted(self) -> bool:
        return self.readings >= _FEWEST_READINGS and self.hours >= _FEWEST_HOURS

    @property
    def is_deep(self) -> bool:
        """The light is known, and has been far above it from its first reading on."""
        return _STEP * self.level < self.least < math.inf

    @property
    def is_a_limit(self) -> bool:
        return self.has_lasted and self.light_has_changed

    def is_lifted(self, power: float, allowed: float) -> bool:
        """Around noon the light hardly changes, so a limit shows only by the step at its end."""
        if not (self.has_lasted and self.is_deep):
            return False
        return power > _STEP * self.level * max(allowed / self.most, 1)

    def may_be_a_limit(self, time_ns: int) -> bool:
        is_fresh = time_ns - self.withheld.as_of_ns < _FORGOTTEN_NS
        return is_fresh and self.readings > 1 and self.most > _LIGHT_MOVED * self.level


@dataclass(slots=True)
class FlatOutputRule(LossRule):
    name = "flat-output"
    key = "curtailment"

    stale: StaleValueCheck = field(default_factory=StaleValueCheck)
    plateau: Plateau | None = None
    cap: float = 0.0  # the level that a limit holds it at
    capped_ns: int = 0  # when it was last seen there
    clip: float = 0.0  # seen today; the inverter takes it in when the day is closed
    evidence: str = ""
    day_actual: float = 0.0  # of today's readings off any plateau
    day_expected: float = 0.0
    full_setpoint: float = 0.0  # the highest seen; infinite once the output has contradicted it

    def accept(self) -> None:
        self.stale, self.plateau, self.cap, self.loss = StaleValueCheck(), None, 0.0, None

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
                    self.plateau = None
                    yield index, decision
            each.explained = doubted
            if _STUCK in alarms or not profile.sunlike:
                continue
            if setpoint is None and power < SCORED * profile.peak and not self.plateau:
                continue
            allowed = each.by_weather if each.by_weather > 0 else each.expected
            allowed = allowed if allowed > 0 else profile.share(each.due_ns) * profile.peak
            if inverter.clip:
                allowed = lesser(allowed, inverter.clip)
            held = setpoint is not None and self._is_set(batch, index, setpoint, allowed)
            if held or self._is_capped(each, inverter, allowed, doubted):
                held, each.is_limited, self.capped_ns = True, True, each.time_ns
            elif self.cap and not doubted and _may_have_touched(self.cap, each, allowed):
                held, each.is_limited, each.explained = allowed > self.cap, True, True
            if (held or self.loss) and (
                limited := self._decide(each, inverter, allowed, held, alarms)
            ):
                yield index, limited

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter = review.inverter
        outgrown = highest(inverter.history.curve()) * inverter.gain > 1.05 * inverter.clip
        inverter.clip, self.clip = self.clip or inverter.clip * (not outgrown), 0.0
        self.day_actual, self.day_expected = 0.0, 0.0
        # In dull weather a limit holds for only a few readings a day, which must add up.
        if self.plateau and not self.plateau.may_be_a_limit(review.time_ns):
            self.plateau = None
        if not self.loss or review.time_ns - self.capped_ns <= _FORGOTTEN_NS:
            return []
        self.cap = 0.0
        if self.key in alarms:
            return [self.end(review.inverter, "No limit has held the output for three days.")]
        self.loss = None
        return []

    def _explains_repeats(self) -> bool:
        """A limit that is known, or that the neighbours share, holds a value by day alone."""
        is_limit = self.cap or (self.plateau and self.plateau.shared)
        return bool(is_limit) and not self.stale.dark_hours

    def _is_set(self, batch: ObservationBatch, index: int, column: int, allowed: float) -> bool:
        """Whether the output is at a setpoint. That may be a power or a share, in any unit."""
        power, value = batch.observations[index].power, float(batch.values[index, column])
        self.full_setpoint = max(self.full_setpoint, value)
        if not value < 0.99 * self.full_setpoint < math.inf:
            return False
        peak = batch.inverter.profile.peak
        limit = peak * max(value, 0) / self.full_setpoint
        if power > 1.5 * limit + 0.2 * peak:
            self.full_setpoint = math.inf
        if not (
            0.8 * limit - DEAD * peak <= power <= 1.5 * limit + DEAD * peak
            and allowed > 1.03 * power + DEAD * peak
        ):
            return False
        self.cap, self.evidence = power, f"{batch.inverter.names[column]} is {value:g}"
        return True

    def _is_capped(
        self, each: Observation, inverter: "Inverter", allowed: float, doubted: bool
    ) -> bool:
        power, plateau = each.power, self.plateau
        is_on = plateau is not None and abs(power - plateau.level) <= _FLAT * plateau.level
        if plateau and not is_on and plateau.readings > 1:
            is_limit = plateau.is_a_limit or plateau.is_lifted(power, allowed)
            if is_limit and not self._is_lowered(plateau, inverter):
                self._take(plateau, each, inverter, certain=plateau.shared or power < plateau.level)
                return False
        if self.cap and abs(power - self.cap) < _AT_CAP * self.cap:
            return allowed > power
        if plateau is None or not is_on:
            if plateau and power < plateau.level and self._is_dip(plateau, each, inverter, allowed):
                return False
            if not plateau or plateau.readings < 2:
                self.day_actual += power * each.hours
                self.day_expected += lesser(allowed, each.expected) * each.hours
            # Under a known cap it looks on, since a limit may be lowered in steps.
            is_near_cap = self.cap and _may_have_touched(self.cap, each, allowed)
            if is_near_cap or not power >= SCORED * inverter.profile.peak:
                self.plateau = None
                return False
            plateau = self.plateau = Plateau(power, EnergyLoss(each.time_ns), each.by_weather > 0)
        plateau.readings, plateau.hours = plateau.readings + 1, plateau.hours + each.hours
        if plateau.by_weather == (each.by_weather > 0):
            plateau.least = allowed if allowed < plateau.least else plateau.least
            plateau.most = allowed if allowed > plateau.most else plateau.most
        plateau.shared = plateau.shared or each.flat_peers > 0.3
        each.is_flat = plateau.readings > 1
        if plateau.readings == 1 and not allowed > power:
            return False
        lowered = self._is_lowered(plateau, inverter)
        if doubted and lowered and allowed > power:
            each.explained = False
        elif allowed > power and not lowered:
            plateau.withheld.add(allowed, power, each.hours, each.time_ns)
            each.explained = doubted or plateau.light_has_changed
            each.expected = allowed if each.explained else each.expected
        # An exact repeat may still prove to be a dead link, so it is told only once it ends.
        if plateau.is_a_limit and not doubted and not lowered:
            self._take(plateau, each, inverter, certain=True)
        return False

    def _is_dip(
        self, plateau: Plateau, each: Observation, inverter: "Inverter", allowed: float
    ) -> bool:
        """Whether clouds explain a reading under the plateau."""
        is_recent = each.time_ns - plateau.withheld.as_of_ns < _SUSPECTED_NS
        if (
            is_recent
            and plateau.light_has_changed
            and _may_have_touched(plateau.level, each, allowed)
        ):
            each.explained = True
            return True
        is_held_lower = SCORED * inverter.profile.peak < each.power < _BETWEEN_CLOUDS * allowed
        return allowed < 1.05 * plateau.level and not is_held_lower

    def _is_lowered(self, plateau: Plateau, inverter: "Inverter") -> bool:
        """Whether it is the usual flat top, lowered by a loss that the day had shown before."""
        if not self.day_actual < (1 - _SHORT_BEFORE) * self.day_expected:
            return False
        top = inverter.clip or inverter.profile.peak
        return plateau.level > _NEAR_PEAK * top * self.day_actual / self.day_expected

    def _take(
        self, plateau: Plateau, each: Observation, inverter: "Inverter", certain: bool
    ) -> None:
        self.plateau = None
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
        since_ns = max(withheld.began_ns, each.time_ns - _SUSPECTED_NS)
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
        if not (held or each.shows_limit) and each.power > 1.05 * self.cap + 0.02 * peak:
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


def _may_have_touched(cap: float, each: Observation, allowed: float) -> bool:
    """Whether a reading under a cap may be the mean of spells at it and of dips under clouds."""
    # The nearer the mean is to a clear sky, the less its spells can differ.
    share = each.sun_clearness / _CLOUD_EDGE
    share = lesser(share, 1 / _CLOUD_EDGE) if share > _BETWEEN_CLOUDS else _BETWEEN_CLOUDS
    return allowed > share * cap and share * lesser(allowed, cap) < each.power < cap
