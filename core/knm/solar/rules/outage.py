"""An inverter that gives nothing in daylight: an outage, a late start, or snow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from knm.alarms.findings import Decision, Standing
from knm.arrays import HOUR_NS, NS_PER_S
from knm.config.lengths import format_duration
from knm.events import Severity, Share
from knm.features.layout import ranked_shares
from knm.solar.energy import EnergyLoss, amount
from knm.solar.observation import DEAD, DayReview, Observation, ObservationBatch
from knm.solar.profile import DARK
from knm.solar.rules.base import LossRule

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_DEAD_BY_CLOCK = 0.001  # of the peak; a storm leaves more
_DEAD_OF_EXPECTED = 0.03
_NOISE = 10.0  # times the peak of an inverter that has not yet followed the sun
_HIGHEST_RATIO = 10.0  # of the scores, which would be infinite with no output
_SUNNY = 0.15  # of full sun
_AWAKE, _BACK, _WORTH_A_PAGE = 0.05, 0.05, 0.25  # of the peak
_BACK_OF_EXPECTED = 0.3
_DAWN_NS = 5 * HOUR_NS // 4  # so long after its usual first light, summer time could explain it
_DELAY_HOURS, _DELAY_BY_CLOCK_HOURS = 0.15, 0.375  # a little under 10 and 25 minutes
_FADED = 0.1  # of the peak: output that ends from below this may have faded under a storm
_STORM_HOURS = 1.9  # so long a storm can keep it at zero
_WOKE = 0.01  # of a usual day, like the next
_LASTED = 0.025  # once so much is missed, weak light will do
_ERRATIC_OUTAGES, _ERRATIC_HOURS = 2, 1.4
_WITNESSES = {
    "peers": "its neighbours are producing",
    "weather": "the sun is shining",
    "clock": "it always produces at this time of day",
    "calendar": "days have passed",
}


@dataclass(slots=True)
class OutageRule(LossRule):
    name = key = "outage"

    held_hours: float = 0.0  # how long it has been dead; or once the alarm stands, back
    from_dawn: bool = False  # it had not yet produced on the day when this began
    unproven: float = 0.0  # the part of the loss that came before anything showed daylight
    darkest: float = 1.0  # the sky's least clearness in broad day, in that time
    faded: bool = False  # its last output was slight
    produced: float = 0.0  # today, and what was expected meanwhile
    expected: float = 0.0
    during_loss: int = 0  # outages since the standing loss began
    under_snow: bool = False  # a loss by snow stood when the last day was closed
    usual_status: float | None = None  # the status code while it produces

    def accept(self) -> None:
        """An outage is never normal: it is raised again."""
        self.loss, self.held_hours, self.unproven = None, 0.0, 0.0

    def update(self, batch: ObservationBatch, alarms: Standing) -> Iterator[tuple[int, Decision]]:
        inverter = batch.inverter
        profile, status = inverter.profile, inverter.roles.status
        if not (profile.sunlike or profile.is_known):
            return
        # With no daily cycle so far, all that it has shown is noise.
        dead_up_to = (DEAD if profile.sunlike else _NOISE) * profile.peak
        for index, each in batch.observations.items():
            power = each.power
            if each.explained or math.isnan(power):
                continue
            dead = power <= dead_up_to
            if self.key in alarms:
                decision = self._update_standing(batch, index, dead)
            elif dead or power <= _DEAD_OF_EXPECTED * each.expected:
                decision = self._update_dead(batch, index)
            else:
                decision, self.loss, self.held_hours = None, None, 0.0
                self.faded = power < _FADED * profile.peak
                self.produced += power * each.hours
                self.expected += (each.expected if each.expected > 0.0 else power) * each.hours
                if status is not None and power > _SUNNY * profile.peak:
                    self.usual_status = float(batch.values[index, status])
            if decision:
                yield index, decision

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        self.produced = self.expected = 0.0
        self.from_dawn, self.under_snow = False, review.inverter.underperformance.diagnosis.snow
        if self.key not in alarms:
            self.loss, self.held_hours = None, 0.0
        return []

    def _update_dead(self, batch: ObservationBatch, index: int) -> Decision | None:
        each, inverter = batch.observations[index], batch.inverter
        witness, peak = _witness(each, inverter, self.loss), inverter.profile.peak
        # With no witness of this very moment, a storm could explain a trickle.
        by_clock = witness == "clock" or (witness == "weather" and inverter.sun_clock.offset_ns)
        by_satellite = witness == "weather" and not inverter.sees_same_sky  # it can miss a storm
        trickle = _DEAD_BY_CLOCK if by_clock else DEAD
        if (by_clock or by_satellite) and each.power > trickle * peak:
            self.loss, self.held_hours = None, 0.0
            return None
        if self.loss is None and (witness or each.expected > DARK * peak):
            self.loss, self.unproven, self.darkest = EnergyLoss(each.time_ns), 0.0, 1.0
            self.from_dawn = self.produced < _WOKE * inverter.usual_day
        if witness is None:
            # Weak light proves nothing yet, but is part of the cost if the outage goes on.
            if self.loss and each.expected > 0:
                self.loss.add(each.expected, max(each.power, 0), each.hours, each.time_ns)
                self.unproven = self.loss.lost
                if inverter.profile.is_broad_day(each.due_ns):
                    self.darkest = min(self.darkest, each.sun_clearness)
            self.held_hours = 0.0
            return None
        self.held_hours += each.hours
        delay = _DELAY_BY_CLOCK_HOURS if by_clock else _DELAY_HOURS
        if by_clock and self.faded and not self.from_dawn:
            delay = _STORM_HOURS
        self.during_loss *= bool(inverter.unusable)
        if self.during_loss >= _ERRATIC_OUTAGES and self.held_hours < _ERRATIC_HOURS:
            self.loss = None  # it keeps dropping out, and that is part of the loss that stands
            return None
        self._count(each, inverter)
        each.ratio = self.held_hours / delay
        if self.held_hours < delay:
            return None
        self.held_hours, self.during_loss = 0.0, self.during_loss + 1
        was_normal = self.produced > max(0.8 * self.expected, 0.15 * inverter.profile.usual_day)
        peers = len(inverter.peers)
        snow = self.under_snow or inverter.snow.explains(each, was_normal, peers, self.darkest)
        return self._raise(batch, index, witness, snow)

    def _update_standing(self, batch: ObservationBatch, index: int, dead: bool) -> Decision | None:
        each, inverter, power = (
            batch.observations[index],
            batch.inverter,
            batch.observations[index].power,
        )
        loss = self.loss = self.loss or EnergyLoss(each.time_ns)
        back = power >= _BACK * inverter.profile.peak
        back = back or power >= _BACK_OF_EXPECTED * each.expected > DARK * inverter.profile.peak / 2
        if back and not dead:
            self.held_hours += each.hours
            if self.held_hours < _DELAY_HOURS:
                return None
            if self.from_dawn and loss.cause == "outage":
                loss.cause = "late-start"
            self.held_hours, self.produced = 0.0, max(self.produced, _WOKE * inverter.usual_day)
            lasted = format_duration((each.time_ns - loss.began_ns) / NS_PER_S)
            return self.end(inverter, f"Output is back after {lasted}.")
        self._count(each, inverter)
        self.held_hours = 0.0
        ratio = _DEAD_OF_EXPECTED * each.expected / power if power > 0 else math.inf
        each.ratio = min(ratio, _HIGHEST_RATIO) if ratio > 1 else 1.01
        witness = _witness(each, inverter, loss) if dead else None
        if witness is None:
            return None
        snow = loss.cause == "snow" and inverter.snow.lies
        if loss.cause == "snow" or (self.from_dawn and loss.severity == "info"):
            snow = snow or inverter.snow.explains(each, False, len(inverter.peers))
        return self._raise(batch, index, witness, snow)

    def _count(self, each: Observation, inverter: "Inverter") -> None:
        assert self.loss
        profile = inverter.profile
        if not each.expected > 0 and profile.sunlike:
            each.expected = min(inverter.light(each), 1) * profile.peak
        if each.expected > DEAD * profile.peak:
            each.expected = min(each.expected, inverter.clip or math.inf)
            self.loss.add(each.expected, max(each.power, 0), each.hours, each.time_ns)
        each.explained = profile.sunlike

    def _raise(
        self, batch: ObservationBatch, index: int, witness: str, snow: bool
    ) -> Decision | None:
        each, inverter, loss = batch.observations[index], batch.inverter, self.loss
        assert loss
        solar, profile = inverter.solar, inverter.profile
        opening = "No output" if profile.sunlike else "No output since monitoring began"
        cause, proven = "outage", loss.lost - self.unproven
        severity: Severity = "critical"
        if snow:
            cause, severity = "snow", solar.severity.snow
            opening = "No output after a dark and cold day, as under snow"
        elif profile.sunlike and proven < solar.critical_cost * inverter.usual_day:
            costly = loss.severity == "warning" or loss.expected > _WORTH_A_PAGE * profile.peak
            severity = "warning" if costly else "info"
            if self.from_dawn:
                cause, severity, opening = (
                    "late-start",
                    solar.severity.late_start,
                    "No output yet today",
                )
        if not loss.has_news(each.time_ns, cause, severity):
            return None
        summary = f"{opening}, though {_WITNESSES[witness]}: {loss.comparison(inverter.units)}."
        if (status := inverter.roles.status) is not None and self.usual_status is not None:
            code = float(batch.values[index, status])
            if code != self.usual_status and not math.isnan(code + self.usual_status):
                summary += f" {inverter.names[status]} is {code:g}, and was {self.usual_status:g}."
        return self.tell(inverter, each.time_ns, cause, severity, summary, _shares(batch, index))


def _witness(each: Observation, inverter: "Inverter", loss: EnergyLoss | None) -> str | None:
    """What shows that this is daylight, if anything does. `loss` is what it has missed so far."""
    profile, time_ns = inverter.profile, each.due_ns
    if profile.sunlike:
        if not profile.share(time_ns, best=True) >= _AWAKE or each.expected < _AWAKE * profile.peak:
            return None
        if not all(
            profile.share(time_ns + side, best=True) > DARK / 2 for side in (-_DAWN_NS, _DAWN_NS)
        ):
            return None
    has_lasted = loss is not None and loss.lost > _LASTED * inverter.usual_day
    if each.peers >= (_AWAKE if has_lasted else _SUNNY):
        return "peers"
    if not math.isnan(each.sun) and not inverter.has_dead_sensor(each):
        return "weather" if each.sun >= _SUNNY else None
    if not math.isnan(each.peers):
        return None
    if not profile.sunlike:
        return (
            "calendar"
            if profile.hours_seen >= (46 if np.isfinite(profile.best).mean() > 0.8 else 94)
            else None
        )
    return "clock" if profile.is_broad_day(time_ns) else None


def _shares(batch: ObservationBatch, index: int) -> list[Share]:
    """The power, and the variables that go with it and have fallen too."""
    inverter, values = batch.inverter, batch.values[index].tolist()
    fallen = [True, *inverter.fallen(batch.values[index])]
    changes = [
        f"fell to {amount(value)}" * fell for value, fell in zip(values, fallen, strict=True)
    ]
    return ranked_shares(inverter.names, np.array(fallen, float), changes)
