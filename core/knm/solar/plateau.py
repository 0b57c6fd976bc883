"""Finds a limit on the output from the output alone: it stays level while the light changes."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from knm.arrays import DAY_NS, HOUR_NS
from knm.scalars import lesser
from knm.solar.clipping import is_clipped
from knm.solar.energy import EnergyLoss
from knm.solar.observation import SCORED, Observation

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

SUSPECTED_NS, FORGOTTEN_NS = 6 * HOUR_NS, 3 * DAY_NS  # since a reading was last at a level

_FLAT, _RIPPLE = 0.005, 0.04  # of the level: in steady light, and at most
_BY_LIGHT = 0.25  # of the light's change: so far the output may stray under a limit
_DIFFUSE = 0.25  # of the peak: below it, shade or snow can hold the output roughly level too
_BETWEEN_CLOUDS = 0.6  # the least that a reading's mean is of its brightest spell
_CLOUD_EDGE = 1.1  # of a clear sky: no spell is brighter
_LIGHT_MOVED, _STEP = 1.08, 1.2
_FEWEST_HOURS, _FEWEST_READINGS = 0.9, 3
_SHORT_BEFORE = 0.08  # of the day's expected energy, before a plateau
_HOURS_BEFORE = 1.0  # so long the day must have shown that, at half the plateau's level
_KEPT_IN_LOSS = 0.3  # of a day's sums, for the next
_NEAR_PEAK = 0.85  # of the flat top that such a loss would leave


@dataclass(slots=True)
class Plateau:
    """Readings at one level, but for dips under clouds."""

    level: float
    withheld: EnergyLoss  # in its readings so far
    by_weather: bool  # the weather tells its light, and not the neighbours
    ripple: float  # the share by which a reading may stray from the level
    readings: int = 0
    hours: float = 0.0
    least: float = math.inf  # of the power that the light allowed
    most: float = 0.0
    shared: bool = False  # by neighbours
    strayed: float = 0.0  # the furthest of its readings from the level, as a share

    @property
    def light_has_changed(self) -> bool:
        moved = _LIGHT_MOVED + max(self.strayed - _FLAT, 0.0) / _BY_LIGHT * 2
        return self.most > moved * self.least and self.most > moved * self.level

    @property
    def has_lasted(self) -> bool:
        fewest = _FEWEST_READINGS * (2 if self.strayed > _FLAT else 1)
        return self.readings >= fewest and self.hours >= _FEWEST_HOURS

    @property
    def is_deep(self) -> bool:
        """The light is known, and has been far above it from its first reading on."""
        return _STEP * self.level < self.least < math.inf

    @property
    def is_a_limit(self) -> bool:
        return self.has_lasted and self.light_has_changed

    def holds(self, power: float, allowed: float) -> bool:
        """A controller holds a limit only roughly. Under a loss, the output follows the light."""
        away = abs(power - self.level)
        if away <= _FLAT * self.level:
            return True
        if away > self.ripple * self.level or not lesser(self.least, allowed) > self.level:
            return False
        moved = max(self.most, allowed) / min(self.least, allowed) - 1
        return away < _BY_LIGHT * moved * self.level

    def is_lifted(self, power: float, allowed: float) -> bool:
        """Around noon, or in a short spell of sun, a limit shows only by the step at its end."""
        if not self.is_deep or self.strayed > _FLAT:
            return False
        # A cloud may end the spell too. Its light is unsure, so the neighbours must share it.
        if self.shared and power * self.least > _STEP * self.level * allowed:
            return True
        return self.has_lasted and power > _STEP * self.level * max(allowed / self.most, 1)

    def may_be_a_limit(self, time_ns: int) -> bool:
        is_fresh = time_ns - self.withheld.as_of_ns < FORGOTTEN_NS
        return is_fresh and self.readings > 1 and self.most > _LIGHT_MOVED * self.level


@dataclass(slots=True)
class PlateauSearch:
    """Each reading goes to `ended`, and then to `add` unless a limit explains it."""

    plateau: Plateau | None = None
    day_actual: float = 0.0  # of today's readings off any plateau
    day_expected: float = 0.0
    day_hours: float = 0.0
    clipped_ns: int = 0  # when it last reached its usual flat top

    def ended(self, each: Observation, inverter: "Inverter", allowed: float) -> Plateau | None:
        """The plateau that this reading leaves, if it was a limit. The light `allowed` so much."""
        plateau = self.plateau
        if plateau is None or plateau.readings < 2 or plateau.holds(each.power, allowed):
            return None
        is_limit = plateau.is_a_limit or plateau.is_lifted(each.power, allowed)
        if not is_limit or self._is_lowered(plateau, inverter):
            return None
        self.plateau = None
        return plateau

    def add(
        self, each: Observation, inverter: "Inverter", allowed: float, doubted: bool, cap: float
    ) -> Plateau | None:
        """The plateau that this reading shows to be a limit. If `doubted`, it may be stale."""
        power, plateau = each.power, self.plateau
        possible = lesser(allowed, inverter.clip) if inverter.clip else allowed
        if inverter.clip and is_clipped(power, inverter.clip):
            self.plateau, self.clipped_ns = None, each.time_ns
            return None
        if plateau is None or not plateau.holds(power, allowed):
            if plateau and power < plateau.level and _is_dip(plateau, each, inverter, allowed):
                return None
            if (not plateau or plateau.readings < 2) and each.expected > 0.0:
                self.day_hours += each.hours
                self.day_actual += power * each.hours
                self.day_expected += each.expected * each.hours
            # Under a known cap it looks on, since a limit may be lowered in steps.
            is_near_cap = cap and may_have_touched(cap, each, allowed)
            if is_near_cap or not power >= SCORED * inverter.profile.peak:
                self.plateau = None
                return None
            ripple = _RIPPLE if power > _DIFFUSE * inverter.profile.peak else _FLAT
            plateau = Plateau(power, EnergyLoss(each.time_ns), each.by_weather > 0.0, ripple)
            self.plateau = plateau
        plateau.readings, plateau.hours = plateau.readings + 1, plateau.hours + each.hours
        if plateau.readings > 1:
            plateau.strayed = max(plateau.strayed, abs(power / plateau.level - 1))
            plateau.level += (power - plateau.level) / plateau.readings
        if plateau.by_weather == (each.by_weather > 0.0):
            plateau.least = allowed if allowed < plateau.least else plateau.least
            plateau.most = allowed if allowed > plateau.most else plateau.most
        plateau.shared = plateau.shared or each.flat_peers > 0.3
        each.is_flat = plateau.readings > 1
        if plateau.readings == 1 and not doubted:  # as for most readings: this is no plateau yet
            if allowed > power and not self._is_lowered(plateau, inverter):
                plateau.withheld.add(possible, power, each.hours, each.time_ns)
            return None
        lowered = self._is_lowered(plateau, inverter)
        if doubted and lowered and allowed > power:
            each.explained = False
        elif allowed > power and not lowered:
            plateau.withheld.add(possible, power, each.hours, each.time_ns)
            each.explained = doubted or plateau.light_has_changed
            each.expected = possible if each.explained else each.expected
        # An exact repeat may still prove to be a dead link, so it is told only once it ends.
        if not plateau.is_a_limit or doubted or lowered:
            return None
        self.plateau = None
        return plateau

    def close_day(self, time_ns: int, in_loss: bool) -> None:
        # An inverter that clips early in the day needs yesterday to show that its loss goes on.
        kept = _KEPT_IN_LOSS * in_loss
        self.day_actual, self.day_expected = kept * self.day_actual, kept * self.day_expected
        self.day_hours *= kept
        # In dull weather a limit holds for only a few readings a day, which must add up.
        if self.plateau and not self.plateau.may_be_a_limit(time_ns):
            self.plateau = None

    def _is_lowered(self, plateau: Plateau, inverter: "Inverter") -> bool:
        """Whether it is the usual flat top, lowered by a loss that the day had shown before."""
        loss = inverter.underperformance.loss
        if loss and self.clipped_ns > loss.began_ns:
            return False  # the loss is the array's, and leaves the flat top where it was
        if self.day_hours < _HOURS_BEFORE or self.day_expected < _HOURS_BEFORE * plateau.level / 2:
            return False
        shown = self.day_actual / self.day_expected
        left = plateau.level / (inverter.clip or inverter.profile.peak)
        return shown < max(1 - _SHORT_BEFORE, (1 + left) / 2) and left > _NEAR_PEAK * shown


def may_have_touched(cap: float, each: Observation, allowed: float) -> bool:
    """Whether a reading under a cap may be the mean of spells at it and of dips under clouds."""
    # The nearer the mean is to a clear sky, the less its spells can differ.
    share = each.sun_clearness / _CLOUD_EDGE
    share = lesser(share, 1 / _CLOUD_EDGE) if share > _BETWEEN_CLOUDS else _BETWEEN_CLOUDS
    return allowed > share * cap and share * lesser(allowed, cap) < each.power < cap


def _is_dip(plateau: Plateau, each: Observation, inverter: "Inverter", allowed: float) -> bool:
    """Whether clouds explain a reading under the plateau."""
    is_recent = each.time_ns - plateau.withheld.as_of_ns < SUSPECTED_NS
    if is_recent and plateau.light_has_changed and may_have_touched(plateau.level, each, allowed):
        each.explained = True
        return True
    # An old plateau must not hide a new one below it.
    least = _BETWEEN_CLOUDS * allowed if is_recent else allowed / _STEP
    is_held_lower = SCORED * inverter.profile.peak < each.power < least
    return allowed < 1.05 * plateau.level and not is_held_lower
