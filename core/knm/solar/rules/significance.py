"""Whether a shortfall is sure enough to tell: no matter of timing, and no fault of a reference."""

from typing import TYPE_CHECKING

from knm.arrays import DAY_NS
from knm.quality.irradiance import SMALL_STEP
from knm.scalars import clamp, greater, lesser
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.observation import Observation

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_TIMING_HOURS = 1.0  # so much of a clear sky's power may be only early or late
_TIMING_IF_EVEN, _TIMING_IF_LASTING = 0.1, 0.25
_CARRIED, _MORNING = 0.3, 0.25  # of the limit, and of a usual day
_SHARED = 0.4  # of the day's shortfall, that most references must show too
_SHARED_IF_ALIKE = 0.7
_CONSENSUS_ERROR = 0.07  # under clouds; of a larger shortfall they must show more
_SURE = 0.1
_FRESH_DAYS = 10  # since the newest day that a model was fitted on
_STALE_DAYS, _STALEST = 20, 3.0  # after that, it errs by its mismatch in so many days, so often
_LEAST_COST = 0.02  # of a usual day, for a run; in the darkest light a model errs most
_URGENT = 0.3  # of a usual day: so large a loss does not wait for the afternoon


def statistic(each: Observation, inverter: "Inverter", name: str, limit: float) -> float:
    """The CUSUM over its limit, held at 1 while the other references do not bear it out."""
    rule, profile = inverter.underperformance, inverter.profile
    cusum = rule.cusums[name]
    level = lesser(profile.best.item(each.half_hour), 1.5 * rule.shape.expected)
    clear_day = greater(inverter.season_day, inverter.clear_day)
    timing = _TIMING_HOURS * greater(each.expected, level) / clear_day
    afternoon = inverter.is_afternoon(each)
    # A loss that is even through the hours, and spans a noon or a night, is no matter of time.
    lasting = cusum.carried > _CARRIED * limit and cusum.day_expected > _MORNING * profile.usual_day
    if (afternoon or lasting) and rule.shape.is_even(afternoon, inverter.season_day):
        timing, afternoon = _TIMING_IF_EVEN * timing, True
    elif afternoon and lasting:
        timing *= _TIMING_IF_LASTING
    evidence = cusum.total
    # A deep loss needs less energy to be sure of, which matters on dull days. Against weather
    # that misses whole clouds, it is no surer.
    if name == MIX or inverter.sees_same_sky:
        depth = lesser(cusum.loss.share_lost, 2.0 * cusum.day_short) if cusum.loss else 0.0
        limit *= greater(_SURE / depth, 0.5) if depth > _SURE else 1.0
        evidence = cusum.evidence(inverter.season_day, rule.shape.shaded_days > 0)
    ratio = (evidence - cusum.overcounted(inverter.season_day) - timing) / limit
    if not ratio > 1.0:
        return ratio if ratio > 0.0 else 0.0
    short = cusum.day_short
    urgent = cusum.day_expected - cusum.day_actual > _URGENT * inverter.season_day
    if not (short > cusum.scatter and cusum.loss and (afternoon or urgent)):
        return 1.0
    if name == MIX:
        waits = _may_be_a_reference(each, inverter)
        return ratio if is_borne_out(each.consensus, inverter) and not waits else 1.0
    if (
        not cusum.borne_out
        or inverter.sensor_verdict
        or rule.too_bright > 0
        or not each.by_weather > 0
    ):
        return 1.0
    if cusum.loss.share_lost < 3 * inverter.soiling and inverter.soiling > 0.03:
        return 1.0
    alone = not rule.cusums[MIX].day_expected
    # On a dull day, the weather's error and a wrong clock are a large share of the energy.
    margin = cusum.lag + 3 * cusum.day_scatter(profile.usual_day)
    margin += timing * clear_day / cusum.day_expected
    # After a long loss or a gap, an array in another plane has left its model behind.
    model = inverter.models[WEATHER]
    days = each.due_ns // DAY_NS - model.last_day if model.last_day else model.age
    margin += model.mismatch * clamp((days - _FRESH_DAYS) / _STALE_DAYS, 0.0, _STALEST)
    large = lesser(short, cusum.loss.share_lost) - margin > SMALL_STEP
    # The neighbours that it follows most closely may share a loss, which the rest then show.
    # Those are less exact, so the sensor must first have been judged at the end of a day.
    own = (
        cusum.days_open and inverter.by_sun.is_telling and each.consensus > _SHARED_IF_ALIKE * short
    )
    return ratio if alone or large or own or inverter.sensor_vouched else 1.0


def runs_statistic(each: Observation, inverter: "Inverter") -> float:
    """That of the runs rule, held at 1 likewise."""
    runs, cusum = inverter.underperformance.runs, inverter.underperformance.cusums[MIX]
    ratio = runs.statistic(greater(inverter.high_sun_hours.item(each.half_hour) - 0.5, 0.0))
    if ratio <= 1.0:
        return ratio
    # Shade or a wrong clock can move energy out of the hours around noon, and lose none.
    has_cost = cusum.day_short > runs.limit / 4
    has_cost &= bool(cusum.loss and cusum.loss.lost > _LEAST_COST * inverter.season_day)
    by_weather = inverter.underperformance.cusums[WEATHER].day_short
    if (
        inverter.weather_can_clear
        and inverter.by_sun.is_telling
        and by_weather < cusum.day_short / 4
    ):
        return 1.0  # in the sensor's plane, the weather can clear even a small loss
    is_sure = has_cost and runs.shown_ns == each.time_ns and not _may_be_a_reference(each, inverter)
    return ratio if is_sure and is_borne_out(each.consensus, inverter) else 1.0


def _may_be_a_reference(each: Observation, inverter: "Inverter") -> bool:
    """Whether the day's end must first judge a neighbour, or the sensor that a mix steps with."""
    rule, mix = inverter.underperformance, inverter.models[MIX]
    if WEATHER not in inverter.models:
        return rule.too_bright > 0 and not rule.cusums[MIX].days_open
    if inverter.sensor_verdict or not mix.rests_on_sun:
        return False
    return rule.too_bright > 0 or not (rule.cusums[MIX].days_open or each.consensus > SMALL_STEP)


def is_borne_out(consensus: float, inverter: "Inverter") -> bool:
    """Whether most references show the day's shortfall, and the weather does not clear it."""
    rule = inverter.underperformance
    short, weather = rule.cusums[MIX].day_short, rule.cusums[WEATHER]
    # It must lie nearer to no loss than to that one, and further from it than it usually errs.
    clearing = short - max(short / 2, 3 * weather.scatter)
    cleared = inverter.weather_can_clear and weather.day_short + max(weather.bias, 0) < clearing
    needed = clamp(short - _CONSENSUS_ERROR, _SHARED * short, _SHARED_IF_ALIKE * short)
    return consensus + max(rule.consensus_bias, 0) > needed and not cleared
