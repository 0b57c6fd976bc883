"""At the end of a day: whether an alarm rested on a reference that has since proved wrong."""

from knm.arrays import DAY_NS
from knm.pipeline.references import PlantReferences
from knm.solar.expected_power import MIX, SUN, WEATHER
from knm.solar.inverter import Inverter

_NEW_DAYS = 3
_BY_HEAT = 0.2  # the deepest loss that a wrong temperature can show
_LONGEST_DAYS = 30  # that a sensor may have taken to be found out


def why_misled(references: PlantReferences, inverter: Inverter, time_ns: int) -> str:
    """Empty unless its standing loss must be withdrawn."""
    rule, sensor = inverter.underperformance, references.sensor(inverter)
    if not (loss := rule.loss):
        return ""
    days, meter = (time_ns - loss.began_ns) / DAY_NS, references.thermometer(inverter)
    if sensor and sensor.verdict in ("low", "high"):
        had_say = rule.short_of == MIX and sensor.days_doubted - 1 < days < _LONGEST_DAYS
        lifted = _share_of_sun(inverter) * (sensor.step - 1) if had_say else 0.0
        if rule.short_of == WEATHER or lifted > loss.share_lost / 2:
            return "the irradiance reads wrong"
    if days > _NEW_DAYS:
        return ""
    if rule.short_of and inverter.clock(rule.short_of).offset_ns:
        return "the clocks differ"
    has_failed = meter and meter.is_doubted and meter.days_unused == 1
    by_neighbours = (
        rule.short_of == MIX and _share_of_sun(inverter) * _BY_HEAT < loss.share_lost / 2
    )
    if has_failed and days < 1 and loss.share_lost < _BY_HEAT and not by_neighbours:
        return "the temperature reads wrong"
    return ""


def _share_of_sun(inverter: Inverter) -> float:
    mix = inverter.models.get(MIX)
    return float(mix.shares()[-1]) if mix and mix.references[-1] == SUN else 0.0
