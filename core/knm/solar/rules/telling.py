"""How the loss rule's alarm is told: its severity, its summary and its variables."""

from typing import TYPE_CHECKING

import numpy as np

from knm.arrays import Floats
from knm.events import Severity, Share
from knm.features.layout import ranked_shares
from knm.solar.causes import SHADE, WINTER_SHADE, describe_change
from knm.solar.energy import EnergyLoss
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.observation import Observation

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_EVIDENCE = {
    "snow": "It follows a dark and cold day, as under snow.",
    SHADE: "Only some hours of the day are short, as under shade.",
    WINTER_SHADE: "This array is shaded while the sun is low, and overcast days show no fault.",
}


def severity_of(inverter: "Inverter", loss: EnergyLoss, cause: str) -> Severity:
    rule, solar = inverter.underperformance, inverter.solar
    if cause in ("snow", SHADE):
        return solar.severity.snow if cause == "snow" else solar.severity.shade
    if rule.diagnosis.is_partial:
        return "info"
    is_deep = min(rule.shape.depth, 2 * loss.share_lost) > solar.critical_loss
    is_costly = loss.lost >= solar.critical_cost * inverter.usual_day
    is_critical = loss.severity == "critical" or (is_deep and is_costly and not inverter.snow.lies)
    return "critical" if rule.short_of and is_critical else "warning"


def describe(
    inverter: "Inverter", loss: EnergyLoss, each: Observation, recent: Floats
) -> tuple[str, list[Share]]:
    """The summary and the variables. `recent` are the other variables' residuals."""
    rule = inverter.underperformance
    has_mix = MIX in inverter.models and bool(rule.cusums[MIX].day_expected)
    is_own = each.consensus > rule.shape.depth / 2
    is_plant_wide = rule.short_of == WEATHER and has_mix and not is_own
    shares, diagnosis = _shares(inverter, recent, is_plant_wide), rule.diagnosis
    evidence = [f"{diagnosis.evidence}."] * bool(diagnosis.evidence)
    if not rule.short_of:
        return " ".join(evidence) or f"{shares[0].name} {shares[0].change}.", shares
    if diagnosis.may_be_shade and not diagnosis.snow:
        evidence = ["This array is shaded while the sun is low. An overcast day will show a fault."]
    elif known := _EVIDENCE.get("snow" if diagnosis.snow else diagnosis.cause):
        evidence = [known]
    elif is_plant_wide:
        evidence.append("Its neighbours are short too, unless the irradiance reads high.")
    judge = "the weather" if rule.short_of == WEATHER else "its neighbours"
    short = 1 - loss.actual / loss.expected if loss.expected else 0.0
    state = f"is {short:.0%} short" if short >= 0.01 else "has been short until this reading"
    opening = f"Output {state}, judged by {judge}: {loss.comparison(inverter.units)}."
    return " ".join([opening, *evidence]), shares


def _shares(inverter: "Inverter", recent: Floats, is_plant_wide: bool) -> list[Share]:
    rule, sizes = inverter.underperformance, np.maximum(inverter.relation_sizes(recent), 0)
    depth, is_short = rule.shape.depth, bool(rule.short_of)
    own_size = max(depth / inverter.solar.loss, 1)
    if at := rule.diagnosis.variable:  # the one that shows the cause comes before the power
        sizes[at - 1] = max(sizes[at - 1], 1.01 * own_size)
    changes = [
        describe_change(inverter, recent, at + 1) * bool(size > 0.5)
        for at, size in enumerate(sizes)
    ]
    own = f"is {depth:.0%} below its expected value"
    own = "is low throughout the plant" if is_plant_wide else own
    weights = np.array([own_size * is_short, *sizes]) ** 2
    return ranked_shares(inverter.names[: len(weights)], weights, [own * is_short, *changes])
