"""What an inverter finds out about itself at the end of a day."""

import numpy as np

from knm.alarms.findings import Notice, Standing
from knm.arrays import Floats
from knm.errors import DataError
from knm.solar.columns import names_power
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.inverter import Inverter, LearningPhase
from knm.solar.profile import DiurnalProfile
from knm.solar.relations import Relations

CLOCK = "its clock is off"

_LEAST_SURPLUS = 0.12
_SUSPECT, _SURE = 3.0, 5.0  # in standard deviations of a day
_SURPLUS_DAYS, _DULL_SURPLUS_DAYS = 2, 10
_BRIGHT = 0.7  # of a clear sky
_TELLING_DAY = 0.3  # of a usual day
_ABOVE_CLEAR_SKY = 1.1
_WEEKS_KEPT = 53


def why_unusable(inverter: Inverter, alarms: Standing) -> str:
    """Why its day must not be learned from, by itself or by its neighbours; empty if it may."""
    if not inverter.underperformance.is_sound(alarms):
        return "it has a loss"
    if inverter.surpluses:
        return "it gives more than it did"
    return CLOCK if inverter.peer_clock.offset_ns else ""


def find_surplus(inverter: Inverter, has_sensor: bool) -> list[Notice]:
    """An inverter that gives far more for days has been replaced by a larger one."""
    cusums, usual = inverter.underperformance.cusums, inverter.profile.usual_day
    cusum = cusums[MIX] if cusums[MIX].day_expected else cusums[WEATHER]
    if not inverter.chart or cusum.day_expected < _TELLING_DAY * usual:
        return []
    surplus = -cusum.day_short
    if surplus < max(_LEAST_SURPLUS, _SUSPECT * cusum.day_scatter(usual)):
        inverter.surpluses = []
        return []
    # Its references may as well have fallen, so another witness must agree.
    clearness = inverter.profile.clearness(inverter.history.curve() * inverter.gain)[0]
    agreed = clearness > _ABOVE_CLEAR_SKY
    if cusum is cusums[MIX] and has_sensor and cusums[WEATHER].day_expected:
        agreed = -cusums[WEATHER].day_short > surplus / 2
    elif cusum is cusums[MIX] and len(inverter.peers) > 1:
        actual, expected = inverter.consensus_sums[:, inverter.consensus_sums[1] > 0]
        agreed = agreed or (len(actual) > 1 and bool((actual > (1 + surplus / 2) * expected).all()))
    if not agreed:
        inverter.surpluses = []
        return []
    inverter.surpluses.append(surplus)
    # Under clouds, an array that faces away from the low sun gains on the others by itself.
    is_bright = clearness > _BRIGHT * (1 + surplus)
    surplus = min(inverter.surpluses)
    days = _SURPLUS_DAYS * max(_SURE * cusum.scatter / surplus, 1) ** 2
    if len(inverter.surpluses) < (days if is_bright else _DULL_SURPLUS_DAYS):
        return []
    # A size that is taken too small is soon learned, but one too large would pass for a loss.
    inverter.rescale(1 + max(surplus - 2 * cusum.scatter, _LEAST_SURPLUS / 2))
    inverter.surpluses = []
    inverter.underperformance.accept_cusums()
    message = f"It gives {surplus:.0%} more than it did, as if replaced. That is now its normal."
    return [Notice("rescaled", message)]


def find_sign(inverter: Inverter, light: Floats) -> list[Notice]:
    """Some meters log production as negative."""
    if inverter.profile.sunlike:
        return []
    curve = inverter.history.curve()
    lowest, highest = np.fmin.reduce(curve), np.fmax.reduce(curve)
    if not abs(highest) < -0.1 * lowest:
        return []
    negative = curve < 0.2 * lowest
    if not 6 <= negative.sum() <= 36 or np.nansum(light[negative]) < 0.5 * np.nansum(light):
        return []
    inverter.divisor *= -1
    for table in (
        inverter.history.today[0],
        inverter.history.curves,
        inverter.ledger.actual[0],
        inverter.ledger.expected[0],
    ):
        table *= -1
    inverter.profile = DiurnalProfile(hours_seen=inverter.profile.hours_seen)
    return [Notice("variables", f"{inverter.names[0]} is negative by day, so its sign is turned.")]


def update_profile(
    inverter: Inverter, hours: float, day: int, row: int, began_ns: int
) -> list[Notice]:
    """After its history has closed the day. Raises `DataError` if it is no solar output."""
    profile, history, notices = inverter.profile, inverter.history, []
    if (
        profile.is_known
        and not profile.sunlike
        and np.fmax.reduce(history.curves[0]) > 10 * profile.peak
    ):
        history.sound[1:] = False
        inverter.profile = profile = DiurnalProfile()
        inverter.learning = LearningPhase(row, began_ns, days=1)
        notices.append(Notice("waiting", "Learning starts again, now that there is output."))
    profile.update(history, inverter.gain, hours)
    name = inverter.names[0]
    if profile.is_known and not profile.sunlike and profile.peak > 0 and not names_power(name):
        raise DataError(
            f"{name} does not follow the sun: name the power with `power` under [detector.solar]"
        )
    if profile.sunlike and (day % 7 == 0 or not inverter.days):
        inverter.days = [*inverter.days[1 - _WEEKS_KEPT :], profile.usual_day / inverter.gain]
    if profile.sunlike and inverter.relations is None and len(inverter.names) > 1:
        inverter.relations = Relations.start(
            len(inverter.names) - 1, profile.peak, not inverter.learning
        )
    return notices
