"""The energy that a fault has cost, and the words for it."""

from dataclasses import dataclass
from datetime import UTC, datetime

from knm.arrays import DAY_NS, HOUR_NS, NS_PER_S

_UPDATE_GROWTH = 2.0


@dataclass(frozen=True, slots=True)
class Units:
    name: str  # of the power variable
    power: str  # empty if it is not known
    kilowatts: float | None  # in one unit
    per_hour: float  # what turns power × hours into energy; not 1 if the values are energies

    @property
    def energy(self) -> str:
        return "kWh" if self.kilowatts else f"{self.name}·h"

    def energy_of(self, power_hours: float) -> float:
        """In the unit that `energy` names."""
        return power_hours * self.per_hour * (self.kilowatts or 1)


@dataclass(slots=True)
class EnergyLoss:
    """Energies are power × hours."""

    began_ns: int
    expected: float = 0.0  # power, at the last reading in daylight
    actual: float = 0.0
    as_of_ns: int = 0
    expected_energy: float = 0.0
    lost: float = 0.0
    cause: str = ""  # these four are as last told
    severity: str = ""
    told_lost: float = 0.0
    told_ns: int = 0
    booked: float = 0.0  # in the days so far

    @property
    def share_lost(self) -> float:
        return self.lost / self.expected_energy if self.lost > 0.0 < self.expected_energy else 0.0

    def add(self, expected: float, actual: float, hours: float, time_ns: int) -> None:
        self.expected, self.actual, self.as_of_ns = expected, actual, time_ns
        self.expected_energy += expected * hours
        self.lost += (expected - actual) * hours

    def has_news(self, time_ns: int, cause: str, severity: str) -> bool:
        """An update is due for a new cause or severity, once the loss has doubled, and daily."""
        untold_ns = time_ns - self.told_ns
        doubled = self.lost > _UPDATE_GROWTH * self.told_lost > 0 and untold_ns >= HOUR_NS
        return doubled or untold_ns >= DAY_NS or (cause, severity) != (self.cause, self.severity)

    def details(self, units: Units) -> dict[str, float]:
        if not self.expected_energy:
            return {"actual_power": self.actual}
        lost = max(self.lost, 0.0)
        details = {
            "expected_power": self.expected,
            "actual_power": self.actual,
            "energy_lost": lost * units.per_hour,
            "energy_as_of": self.as_of_ns / NS_PER_S,
        }
        return details | {"energy_lost_kwh": units.energy_of(lost)} if units.kilowatts else details

    def comparison(self, units: Units) -> str:
        expected = f" where {amount(self.expected, units.power)} is expected"
        return f"{units.name} is {amount(self.actual, units.power)}{expected * bool(self.expected)}"

    def cost(self, units: Units, final: bool) -> str:
        if not self.expected_energy:
            return ""
        when = datetime.fromtimestamp(self.as_of_ns // NS_PER_S, UTC)
        as_of = "in all" if final else f"as of {when:%Y-%m-%d %H:%M}Z"
        return f" Energy lost {as_of}: {amount(units.energy_of(max(self.lost, 0)), units.energy)}."


def amount(value: float, unit: str = "") -> str:
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{number} {unit}".rstrip()
