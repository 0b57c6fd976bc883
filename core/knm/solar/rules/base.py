"""What the solar rules share, and the order in which they see each reading."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from knm.alarms.findings import Clear, Decision, Raise, Standing
from knm.alarms.rule import Rule
from knm.events import Severity, Share
from knm.solar.energy import EnergyLoss
from knm.solar.observation import DayReview, ObservationBatch
from knm.state.registry import Registry

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

# A rule silences those after it by marking a reading as explained. Each can be made with no
# arguments, so one that a snapshot lacks starts fresh.
SOLAR_RULES: Registry["SolarRule"] = Registry(
    {
        "no-values": "knm.solar.rules.data:NoValuesRule",
        "plausibility": "knm.solar.rules.data:PlausibilityRule",
        "flat-output": "knm.solar.rules.flat:FlatOutputRule",
        "outage": "knm.solar.rules.outage:OutageRule",
        "underperformance": "knm.solar.rules.underperformance:UnderperformanceRule",
        "soiling": "knm.solar.rules.soiling:SoilingRule",
        "counter": "knm.solar.rules.counter:CounterRule",
    }
)


class SolarRule(Rule[ObservationBatch]):
    __slots__ = ()
    registry = SOLAR_RULES

    def update(self, batch: ObservationBatch, alarms: Standing) -> Iterator[tuple[int, Decision]]:
        return iter(())

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        return []


@dataclass(slots=True)
class LossRule(SolarRule):
    """A rule whose alarm costs energy. It keeps the alarm's figure and the ledger in step."""

    key: ClassVar[str]

    loss: EnergyLoss | None = None

    def book(self, inverter: "Inverter", alarms: Standing) -> None:
        if self.loss and self.key in alarms:
            inverter.ledger.book(self.loss)

    def tell(
        self,
        inverter: "Inverter",
        time_ns: int,
        cause: str,
        severity: Severity,
        summary: str,
        variables: list[Share] | None = None,
    ) -> Raise:
        loss, units = self.loss, inverter.units
        assert loss
        loss.cause, loss.severity, loss.told_lost, loss.told_ns = (
            cause,
            severity,
            loss.lost,
            time_ns,
        )
        return Raise(
            key=self.key,
            cause=cause,
            severity=severity,
            summary=summary + loss.cost(units, final=False),
            began_ns=loss.began_ns,
            variables=variables or [Share(units.name, 1.0, "is below its expected value")],
            details=loss.details(units),
        )

    def end(self, inverter: "Inverter", summary: str) -> Clear:
        loss, self.loss = self.loss, None
        assert loss
        inverter.ledger.book(loss)
        summary += loss.cost(inverter.units, final=True)
        return Clear(self.key, summary, loss.details(inverter.units), loss.cause)
