"""What a standing loss has cost, also where its model is stale or says little."""

import math
from typing import TYPE_CHECKING

from knm.arrays import DAY_NS
from knm.solar.energy import EnergyLoss
from knm.solar.expected_power import WEATHER
from knm.solar.observation import FULL_WEIGHT, Observation
from knm.solar.profile import sorted_ratios

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_DEEP, _DEEPEST = 0.3, 0.8
_UNJUDGED_NS = 14 * DAY_NS  # for so long, a steady loss is costed with no reference
_FAIR_LIGHT = 0.15  # of the peak


def add_cost(loss: EnergyLoss, each: Observation, power: float, inverter: "Inverter") -> None:
    """Where the references say little or nothing, the loss is taken to be as deep as it was."""
    rule, expected = inverter.underperformance, each.expected
    if rule.recovery.is_waiting:
        if rule.judged_ns == each.time_ns:
            loss.add(expected, power, each.hours, each.time_ns)
        return
    as_before = power / (1 - loss.share_lost) if loss.share_lost < _DEEPEST else 0.0
    if rule.judged_ns != each.time_ns:
        is_known = rule.steady and each.time_ns - rule.judged_ns < _UNJUDGED_NS
        if not (is_known and as_before and math.isnan(expected)):
            return
        expected = each.expected = as_before
    elif inverter.snow.lies and as_before and _is_snow(each, as_before, inverter):
        inverter.ledger.enter("snow", max(expected - as_before, 0.0) * each.hours)
        expected = as_before
    elif expected < FULL_WEIGHT * inverter.profile.peak and 0 < rule.shape.depth < _DEEP:
        # In dull light the model errs by more than a small loss, which is known by then.
        expected = power / (1 - rule.shape.depth)
    loss.add(expected, power, each.hours, each.time_ns)


def _is_snow(each: Observation, as_before: float, inverter: "Inverter") -> bool:
    """Whether snow, on the array or on its references, has put a reading far off the loss."""
    if inverter.underperformance.diagnosis.snow or abs(as_before / each.expected - 1) < _DEEP:
        return False
    return inverter.snow.is_in_sight(each)


def follow_season(loss: EnergyLoss, inverter: "Inverter") -> None:
    """At the end of a day that had enough light to tell the loss's depth."""
    rule, ledger = inverter.underperformance, inverter.ledger
    if rule.diagnosis.snow or inverter.snow.seen:
        return
    if rule.short_of == WEATHER and inverter.by_sun.is_telling:
        return  # in the sensor's plane, that model holds through the seasons
    model = inverter.models.get(rule.short_of)
    if rule.steady and model and rule.cusums[rule.short_of].day_expected:
        least = _FAIR_LIGHT * inverter.profile.peak / 2  # the energy of a half hour
        ratios = sorted_ratios(ledger.actual[0], ledger.expected[0], least, 0.0)
        rule.steady.close_day(loss, ratios.tolist(), model)
