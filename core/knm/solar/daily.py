"""What an inverter finds out about itself at the end of a day."""

import numpy as np

from knm.alarms.findings import Notice, Standing
from knm.arrays import Floats
from knm.errors import DataError
from knm.solar.columns import names_power
from knm.solar.inverter import Inverter
from knm.solar.learning import LearningPhase
from knm.solar.profile import DiurnalProfile
from knm.solar.relations import Relations

CLOCK = "its clock is off"

_WEEKS_KEPT = 53


def why_unusable(inverter: Inverter, alarms: Standing) -> str:
    """Why its day must not be learned from, by itself or by its neighbours; empty if it may."""
    if not inverter.underperformance.is_sound(alarms):
        return "it has a loss"
    if inverter.surpluses:
        return "it gives more than it did"
    return CLOCK if inverter.peer_clock.offset_ns else ""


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
