"""Whether the loss rule's alarm begins at a reading, by which model, and with what cause."""

from typing import TYPE_CHECKING, NamedTuple

from knm.solar.causes import Diagnosis
from knm.solar.expected_power import MIX
from knm.solar.observation import Observation
from knm.solar.rules.significance import runs_statistic, statistic

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter


class Onset(NamedTuple):
    short_of: str  # the model; empty if only a relation has changed
    diagnosis: Diagnosis


def find_onset(
    each: Observation, inverter: "Inverter", model: str, changed: float, by_voltage: bool
) -> Onset | None:
    """It also sets the reading's `ratio`.

    `model` gave its expected power, and `changed` is the statistic of the other variables.
    """
    rule, limits = inverter.underperformance, inverter.limits
    each.ratio, short_of, diagnosis = changed, model if by_voltage else "", None
    by_runs = runs_statistic(each, inverter) if rule.runs.days and model == MIX else 0.0
    for name, (_, limit) in limits.items() if model else ():
        ratio = statistic(each, inverter, name, limit) if rule.cusums[name].total > 0.0 else 0.0
        if by_runs > ratio and name == MIX:
            ratio = by_runs
        if ratio > 1.0 and not short_of:
            if diagnosis := _first_diagnosis(each, inverter, name, model):
                short_of = name
            else:
                ratio = 1.0
        if ratio > each.ratio:
            each.ratio = ratio
    if short_of and not (diagnosis and diagnosis.is_partial):
        # A lasting loss is told at a reading that shows it.
        expected = each.by_mix if short_of == MIX else each.by_weather
        shows = by_runs > 1.0 or each.power < (1 - limits[short_of][0]) * expected
        if each.is_flat or not shows:
            each.ratio = 1.0
    return Onset(short_of, diagnosis or Diagnosis()) if each.ratio > 1.0 else None


def _first_diagnosis(
    each: Observation, inverter: "Inverter", short_of: str, model: str
) -> Diagnosis | None:
    """None if it is better to wait."""
    rule = inverter.underperformance
    found: Diagnosis | None = Diagnosis()
    if short_of == model:  # the shape was taken against that model alone
        found = rule.shape.verdict(each, inverter, inverter.limits[model][0])
    if found and not found.cause and (since := rule.cusums[short_of].loss):
        found.may_be_shade = inverter.winter_shade.may_explain(short_of, since.share_lost)
    return found
