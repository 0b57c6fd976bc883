"""An inverter that gives nothing in daylight."""

import math
from dataclasses import dataclass

import numpy as np

from knm.alarms.findings import Clear, Decision, Raise
from knm.arrays import NS_PER_S
from knm.config.lengths import format_duration
from knm.events import Share
from knm.features.layout import ranked_shares
from knm.solar.energy import EnergyLoss, amount, hours_of
from knm.solar.observation import Observation
from knm.solar.profile import BINS, DiurnalProfile

OUTAGE = "outage"
DEAD = 0.005  # of the peak

_DEAD_OF_EXPECTED = 0.03
_SUNNY, _BRIGHT = 0.15, 0.5  # of full sun
_EVER_AWAKE = 0.05  # of the peak; below it, this time of day lies in shade or in the night
_BACK, _BACK_OF_EXPECTED = 0.05, 0.3
_DELAY_NS = 600 * NS_PER_S
_DELAY_BY_CLOCK_NS = 1500 * NS_PER_S
_WITNESSES = {
    "peers": "its neighbours are producing",
    "weather": "the sun is shining",
    "clock": "it always produces at this time of day",
    "calendar": "days have passed",
}


@dataclass(slots=True)
class OutageRule:
    ledger: EnergyLoss | None = None  # from the first dead reading in daylight
    held_ns: int = 0  # how long it has been dead; or once the alarm stands, back

    def update(
        self,
        moment: Observation,
        names: list[str],
        diary: DiurnalProfile,
        expected: float,
        gains: list[float],
    ) -> Decision | None:
        """`expected` may be NaN. `gains` gives each variable for a unit of power, or 0."""
        power, lifeless = moment.power, diary.is_lifeless(moment.power)
        standing = OUTAGE in moment.alarms
        dead = lifeless or power <= DEAD * diary.peak
        if not dead and not standing and not power <= _DEAD_OF_EXPECTED * expected:
            self.ledger, self.held_ns = None, 0
            return None
        witness = _witness(moment, diary, lifeless)
        if not standing and (witness is None or (witness == "clock" and not dead)):
            self.ledger, self.held_ns = None, 0
            return None
        ledger = self.ledger = self.ledger or EnergyLoss(moment.time_ns)
        back = power >= _BACK * diary.peak or power >= _BACK_OF_EXPECTED * expected
        if standing and back and not dead:
            return self._recover(moment, names[0], ledger)
        if expected > 0:
            ledger.add(expected, power, hours_of(names[0], moment.span_ns))
        if standing:
            self.held_ns = 0
            if witness is None or not dead or not ledger.has_news(moment.time_ns):
                return None
        else:
            self.held_ns += moment.span_ns
            if self.held_ns < 0.9 * (_DELAY_BY_CLOCK_NS if witness == "clock" else _DELAY_NS):
                return None
            self.held_ns = 0
        ledger.actual = power
        opening = "No output since monitoring began" if lifeless else "No output"
        return Raise(
            key=OUTAGE,
            severity="critical",
            summary=f"{opening}, though {_WITNESSES[witness or 'clock']}: "
            f"{ledger.comparison(names[0])}.{ledger.cost(names[0], 'so far')}",
            began_ns=ledger.began_ns,
            variables=_shares(moment, names, ledger.expected, gains),
            details=ledger.tell(moment.time_ns),
        )

    def _recover(self, moment: Observation, name: str, ledger: EnergyLoss) -> Clear | None:
        self.held_ns += moment.span_ns
        if self.held_ns < 0.9 * _DELAY_NS:
            return None
        self.ledger, self.held_ns = None, 0
        lasted = format_duration((moment.time_ns - ledger.began_ns) / NS_PER_S)
        summary = f"Output is back after {lasted}.{ledger.cost(name, 'in all')}"
        return Clear(OUTAGE, summary, ledger.tell(moment.time_ns))


def _witness(moment: Observation, diary: DiurnalProfile, lifeless: bool) -> str | None:
    """What shows that this is daylight, if anything does."""
    if not diary.days_closed:
        return None
    usual_best = diary.share(moment.due_ns, best=True)
    awake = not usual_best < _EVER_AWAKE
    if moment.neighbours.light >= (_SUNNY if awake else _BRIGHT):
        return "peers"
    if moment.sun.proven:
        # A time of day that it has never seen may be night, if the sensor's clock is off.
        unseen = diary.sunlike and math.isnan(usual_best) and not moment.sun.timely
        return "weather" if awake and not unseen and moment.sun.share >= _SUNNY else None
    if not math.isnan(moment.neighbours.light):
        return None
    if lifeless:
        days_needed = 2 if np.isfinite(diary.best).sum() > 0.8 * BINS else 4
        return "calendar" if diary.days_closed >= days_needed else None
    return "clock" if diary.is_broad_day(moment.due_ns) else None


def _shares(
    moment: Observation, names: list[str], expected: float, gains: list[float]
) -> list[Share]:
    """By how much of its expected value each variable that goes with the power is missing."""
    missing, changes = [1.0], [f"fell to {amount(moment.power)}"]
    for value, gain in zip(moment.values[1:], gains[1:], strict=True):
        known = gain * expected > 0 and not math.isnan(value)
        missing.append(min(max(1 - value / (gain * expected), 0), 1) if known else 0.0)
        changes.append(f"fell to {amount(value)}" if missing[-1] > 0.5 else "")
    return ranked_shares(names, np.array(missing), changes)
