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

_TOLD, _GONE = 0.65, 0.3  # of the `loss` setting
_LEAST_DROP = 0.01
# Times the unevenness of its ratio to the twin: at once, and for a unit of the sun's declination.
_BY_CHANCE, _BY_SEASON = 1.0, 2.0


@dataclass(slots=True)
class Decline:
    """What a drop has cost since it began."""

    began_ns: int = 0
    lost: float = 0.0
    season: float = 0.0  # the furthest that the sun's declination has moved since

    def add(self, drop: float, energy: float, time_ns: int) -> None:
        if drop < _LEAST_DROP or not self.began_ns:
            self.began_ns, self.lost, self.season = time_ns, 0.0, 0.0
            return
        moved = declination(time_ns // DAY_NS) - declination(self.began_ns // DAY_NS)
        self.season = max(self.season, abs(moved))
        self.lost += energy * drop / (1 - drop)


@dataclass(slots=True)
class SoilingRule(LossRule):
    name = key = "soiling"

    alone: bool = False  # against its twin
    plant: Decline = field(default_factory=Decline)
    own: Decline = field(default_factory=Decline)

    def accept(self) -> None:
        self.loss = None

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter = review.inverter
        least, ledger = inverter.solar.loss, inverter.ledger
        own, energy = inverter.by_twin.drop, max(ledger.energy, 0.0)
        if own > UNSURE_DROP and inverter.by_sun.is_telling:  # its twin may share part of it
            own = max(own, inverter.by_sun.drop - review.soiling)
        if self.key not in alarms:
            self.plant.add(review.soiling, energy, review.time_ns)
            self.own.add(own, energy, review.time_ns)
            self.alone = review.soiling < _TOLD * least
            if not inverter.chart or (self.alone and not self._has_sunk(own, inverter)):
                return []
        drop, decline = (own, self.own) if self.alone else (review.soiling, self.plant)
        if self.loss is None:
            self.loss = EnergyLoss(decline.began_ns, lost=decline.lost)
            self.plant, self.own = Decline(), Decline()
        elif drop < _GONE * least:
            summary = "Output is back at its earlier level, as after rain or a cleaning."
            return [self.end(inverter, summary)]
        else:
            self.loss.lost += energy * drop / (1 - drop)
        if not energy:
            return []
        loss, actual = self.loss, float(ledger.actual[0].max()) * 2
        loss.actual, loss.expected, loss.as_of_ns = actual, actual / (1 - drop), review.time_ns
        loss.expected_energy += energy / (1 - drop)
        # The model has followed the loss part of the way, and the ledger must not.
        others = sum(lost for cause, lost in ledger.lost.items() if cause != self.key)
        owed = energy / (1 - drop) + others
        ledger.expected[0] *= max(owed / max(ledger.expected[0].sum(), 1e-30), 1)
        # The first days of it are told, but wake nobody.
        severity: Severity = inverter.solar.severity.soiling
        if drop < (1.5 if self.alone else 0.8) * least and loss.severity in ("", "info"):
            severity = "info"
        summary = (
            f"The whole plant has slowly sunk {drop:.0%} against the irradiance, as by soiling."
        )
        if self.alone and inverter.twin:
            neighbours = listed(inverter.twin.names)
            summary = f"It has slowly sunk {drop:.0%} against {neighbours}, as by dirt or shade."
        if not loss.has_news(review.time_ns, self.key, severity) and review.time_ns <= loss.told_ns:
            return []
        return [self.tell(inverter, review.time_ns, self.key, severity, summary)]

    def _has_sunk(self, drop: float, inverter: "Inverter") -> bool:
        """The less its twin resembles it through a day, the further the season moves them apart."""
        margin = (_BY_CHANCE + _BY_SEASON * self.own.season) * inverter.by_twin.unevenness
        return drop > _TOLD * inverter.solar.loss + margin
