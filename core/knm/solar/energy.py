"""The energy that a fault has cost, and the words for it."""

from dataclasses import dataclass

from knm.solar.columns import units_of
from knm.solar.profile import HOUR_NS

_UPDATE_GROWTH = 2.0
_LONGEST_UNTOLD_NS = 24 * HOUR_NS


@dataclass(slots=True)
class EnergyLoss:
    began_ns: int
    expected: float = 0.0  # power, at the last reading in daylight
    actual: float = 0.0
    expected_energy: float = 0.0  # power × hours
    lost: float = 0.0
    told_lost: float = 0.0
    told_ns: int = 0

    @property
    def share_lost(self) -> float:
        return max(self.lost, 0) / self.expected_energy if self.expected_energy else 0.0

    @property
    def share_short(self) -> float:
        """At the reading that `comparison` gives."""
        return 1 - self.actual / self.expected if self.expected else 0.0

    def add(self, expected: float, actual: float, hours: float) -> None:
        self.expected, self.actual = expected, actual
        self.expected_energy += expected * hours
        self.lost += (expected - actual) * hours

    def has_news(self, time_ns: int) -> bool:
        """An update is worth sending once the loss has doubled, and daily."""
        untold_ns = time_ns - self.told_ns
        doubled = self.lost > _UPDATE_GROWTH * self.told_lost > 0 and untold_ns >= HOUR_NS
        return doubled or untold_ns >= _LONGEST_UNTOLD_NS

    def tell(self, time_ns: int) -> dict[str, float]:
        self.told_lost, self.told_ns = self.lost, time_ns
        if not self.expected_energy:
            return {"actual_power": self.actual}
        return {
            "expected_power": self.expected,
            "actual_power": self.actual,
            "energy_lost": max(self.lost, 0.0),
        }

    def comparison(self, name: str) -> str:
        unit = units_of(name)[0]
        expected = f" where {amount(self.expected, unit)} is expected" if self.expected else ""
        return f"{name} is {amount(self.actual, unit)}{expected}"

    def cost(self, name: str, when: str) -> str:
        if not self.expected_energy:
            return ""
        return (
            f" Energy lost {when}: {amount(max(self.lost, 0), units_of(name)[1] or f'{name}·h')}."
        )


def hours_of(name: str, span_ns: int) -> float:
    """What a reading is multiplied by to give energy: 1 if it is the energy of its interval."""
    return 1.0 if units_of(name)[0].endswith("h") else span_ns / HOUR_NS


def amount(value: float, unit: str = "") -> str:
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{number} {unit}".rstrip()
