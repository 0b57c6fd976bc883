"""Output that sinks slowly: throughout the plant against the sensor, or alone against a twin."""

from dataclasses import dataclass

from knm.alarms.findings import Decision, Standing
from knm.events import Severity
from knm.solar.energy import EnergyLoss
from knm.solar.observation import DayReview
from knm.solar.rules.base import LossRule

_TOLD, _TOLD_ALONE, _GONE = 0.65, 1.0, 0.3  # of the `loss` setting


@dataclass(slots=True)
class SoilingRule(LossRule):
    name = key = "soiling"

    alone: bool = False  # against its closest neighbour

    def accept(self) -> None:
        self.loss = None

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter = review.inverter
        least, ledger, twin = inverter.solar.loss, inverter.ledger, inverter.by_twin
        own = twin.drop if twin.is_telling or twin.is_held else 0.0
        if self.key not in alarms:
            self.alone = review.soiling < _TOLD * least
            if not inverter.chart or (self.alone and own < _TOLD_ALONE * least):
                return []
        drop, index = (own, twin) if self.alone else (review.soiling, inverter.by_sun)
        if self.loss is None:
            self.loss = EnergyLoss(index.anchor_ns or review.time_ns)
            self.loss.lost = index.owed if index.is_telling else 0.0
        elif drop < _GONE * least:
            return [
                self.end(
                    inverter, "Output is back at its earlier level, as after rain or a cleaning."
                )
            ]
        elif ledger.energy > 0:
            self.loss.lost += ledger.energy * drop / (1 - drop)
        if ledger.energy <= 0:
            return []
        loss, actual = self.loss, float(ledger.actual[0].max()) * 2
        loss.actual, loss.expected, loss.as_of_ns = actual, actual / (1 - drop), review.time_ns
        loss.expected_energy += ledger.energy / (1 - drop)
        # The model has followed the loss part of the way, and the ledger must not.
        others = sum(lost for cause, lost in ledger.lost.items() if cause != self.key)
        owed = ledger.energy / (1 - drop) + others
        ledger.expected[0] *= max(owed / max(ledger.expected[0].sum(), 1e-30), 1)
        # The first days of it are told, but wake nobody.
        severity: Severity = inverter.solar.severity.soiling
        if drop < (1.5 if self.alone else 0.8) * least and loss.severity in ("", "info"):
            severity = "info"
        summary = (
            f"The whole plant has slowly sunk {drop:.0%} against the irradiance, as by soiling."
        )
        if self.alone:
            summary = f"It has slowly sunk {drop:.0%} against {inverter.twin}, as by dirt or shade."
        if not loss.has_news(review.time_ns, self.key, severity) and review.time_ns <= loss.told_ns:
            return []
        return [self.tell(inverter, review.time_ns, self.key, severity, summary)]
