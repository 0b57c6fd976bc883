"""Output that sinks slowly: throughout the plant against the sensor, or alone against its twin."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from knm.alarms.findings import Decision, Standing
from knm.arrays import DAY_NS
from knm.events import Severity
from knm.solar.energy import EnergyLoss
from knm.solar.observation import DayReview
from knm.solar.rules.base import LossRule
from knm.solar.season import declination
from knm.solar.trend import UNSURE_DROP
from knm.text import listed

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_TOLD, _GONE, _PAGED, _PAGED_ALONE = 0.65, 0.3, 0.8, 1.5  # of the `loss` setting
_LEAST_DROP = 0.01
_TRAILING_DAYS = 2  # a drop is the median of five days
# Times the unevenness of its ratio to the twin: at once, and for a unit of the sun's declination.
_BY_CHANCE, _BY_SEASON = 1.0, 2.0


@dataclass(slots=True)
class Decline:
    """A drop, and what it has cost since it began."""

    drop: float = 0.0
    began_ns: int = 0
    lost: float = 0.0
    season: float = 0.0  # the furthest that the sun's declination has moved since
    is_told: bool = False
    may_be_season: bool = False
    daylight_hours: float = 0.0  # when it began

    def add(self, drop: float, energy: float, time_ns: int) -> None:
        grown, self.drop = drop - self.drop, drop
        if (drop < _LEAST_DROP and not self.is_told) or not self.began_ns:
            self.began_ns, self.lost, self.season = time_ns, 0.0, 0.0
            self.may_be_season, self.daylight_hours = False, 0.0
            return
        moved = declination(time_ns // DAY_NS) - declination(self.began_ns // DAY_NS)
        self.season = max(self.season, abs(moved))
        # It trails on the way down too, so what was counted after a rain is taken back.
        self.lost += energy * (drop + _TRAILING_DAYS * grown) / (1 - drop)

    @property
    def told_drop(self) -> float:
        return self.drop if self.is_told else 0.0


@dataclass(slots=True)
class SoilingRule(LossRule):
    """One alarm holds both the plant's decline and the inverter's own, once each is sure."""

    name = key = "soiling"

    plant: Decline = field(default_factory=Decline)
    own: Decline = field(default_factory=Decline)

    def accept(self) -> None:
        self.loss, self.plant, self.own = None, Decline(), Decline()

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter = review.inverter
        ledger, energy = inverter.ledger, max(inverter.ledger.energy, 0.0)
        self._add_day(review, energy)
        told = [each for each in (self.plant, self.own) if each.is_told]
        if not told:
            return []
        loss = self.loss = self.loss or EnergyLoss(min(each.began_ns for each in told))
        drop = 1 - (1 - self.plant.told_drop) * (1 - self.own.told_drop)
        loss.lost = sum(each.lost for each in told)
        if drop < _GONE * inverter.solar.loss:
            summary = "Output is back at its earlier level, as after rain or a cleaning."
            if self.own.is_told and not inverter.twin:
                summary = "It has no neighbour left to be compared with."
            self.plant, self.own = Decline(), Decline()
            return [self.end(inverter, summary)]
        if not energy:
            return []
        loss.as_of_ns = review.time_ns
        loss.actual = float(ledger.actual[0].max()) * 2
        loss.expected = loss.actual / (1 - drop)
        loss.expected_energy += energy / (1 - drop)
        # The model has followed the loss part of the way, and the ledger must not.
        others = sum(lost for cause, lost in ledger.lost.items() if cause != self.key)
        owed = energy / (1 - drop) + others
        ledger.expected[0] *= max(owed / max(ledger.expected[0].sum(), 1e-30), 1)
        # The first days of it are told, but wake nobody.
        severity: Severity = inverter.solar.severity.soiling
        paged = (_PAGED if self.plant.is_told else _PAGED_ALONE) * inverter.solar.loss
        is_unsure = self.plant.may_be_season and not self.own.is_told
        if (drop < paged or is_unsure) and loss.severity in ("", "info"):
            severity = "info"
        if not loss.has_news(review.time_ns, self.key, severity) and review.time_ns <= loss.told_ns:
            return []
        return [self.tell(inverter, review.time_ns, self.key, severity, self._summary(inverter))]

    def _add_day(self, review: DayReview, energy: float) -> None:
        inverter = review.inverter
        own, least = inverter.by_twin.drop, _TOLD * inverter.solar.loss
        if own > UNSURE_DROP and inverter.by_sun.is_telling:  # its twin may share part of it
            own = max(own, inverter.by_sun.drop - review.soiling)
        self.plant.add(review.soiling, energy, review.time_ns)
        hours = inverter.profile.daylight_hours()
        self.plant.daylight_hours = self.plant.daylight_hours or hours
        self.plant.may_be_season |= review.season_is_unknown and hours > self.plant.daylight_hours
        self.own.add(own, energy, review.time_ns)
        # The less its twin resembles it through a day, the further the season moves them apart.
        margin = (_BY_CHANCE + _BY_SEASON * self.own.season) * inverter.by_twin.unevenness
        if inverter.chart and energy:
            self.plant.is_told |= review.soiling >= least
            self.own.is_told |= own > least + margin

    def _summary(self, inverter: "Inverter") -> str:
        neighbours = listed(inverter.twin.names) if inverter.twin else "its neighbours"
        of_plant = f"The whole plant has slowly sunk {self.plant.drop:.0%} against the irradiance"
        own = f"It has slowly sunk {self.own.drop:.0%} against {neighbours}, as by dirt or shade."
        why = "soiling, or the season, since the sensor is horizontal"
        why = why if self.plant.may_be_season else "soiling"
        return " ".join(
            [f"{of_plant}, as by {why}."] * self.plant.is_told + [own] * self.own.is_told
        )
