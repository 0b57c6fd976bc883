"""An inverter's day: its energy, what was expected, and what each cause took."""

import math
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from knm.arrays import NS_PER_S, Floats, Ints
from knm.compiled import compiled, compiled_in_place
from knm.solar.energy import EnergyLoss, Units
from knm.solar.history import BINS, add_to_bins, bin_of
from knm.state.tree import require_shapes

_UNAVAILABLE = ("outage", "late-start")
_FIRST_DAY = date(1970, 1, 1).toordinal()


@dataclass(slots=True)
class DayLedger:
    """Each array has sums of power × hours for every half hour, and then their hours."""

    actual: Floats = field(default_factory=lambda: np.zeros((2, BINS)))
    expected: Floats = field(default_factory=lambda: np.zeros((2, BINS)))
    lost: dict[str, float] = field(default_factory=dict)  # by cause
    unseen: float = 0.0  # lost in a gap, going by the counter

    def check(self) -> None:
        require_shapes(self, actual=(2, BINS), expected=(2, BINS))

    @property
    def energy(self) -> float:
        return _total(self.actual)

    @property
    def expected_energy(self) -> float:
        return _total(self.expected)

    def add(self, times_ns: Ints, hours: Floats, actual: Floats, expected: Floats) -> None:
        """Where nothing tells what to expect, the actual power stands in."""
        _enter(self.actual, self.expected, times_ns, hours, actual, expected)

    def book(self, loss: EnergyLoss) -> None:
        """Enter what a standing loss has grown by since it was last entered."""
        grown = max(loss.lost, 0.0) - loss.booked
        self.enter(loss.cause, grown)
        loss.booked += grown

    def enter(self, cause: str, energy: float) -> None:
        if energy:
            self.lost[cause] = self.lost.get(cause, 0.0) + energy

    def scaled(self, factor: float) -> "DayLedger":
        """The same day in another unit."""
        sums = np.array([[factor], [1.0]])
        lost = {cause: factor * each for cause, each in self.lost.items()}
        return DayLedger(self.actual * sums, self.expected * sums, lost, factor * self.unseen)

    def uncovered(self) -> Floats:
        """The hours of each half hour that had no value."""
        hours: Floats = np.maximum(0.5 - self.actual[1], 0.0)
        return hours

    def fields(
        self, day: int, began_ns: int, units: Units, missing: float, modelled: bool
    ) -> dict[str, Any]:
        """Of the day's event."""
        energy, expected = (
            units.energy_of(self.energy),
            units.energy_of(self.expected_energy + self.unseen),
        )
        lost = {cause: units.energy_of(each) for cause, each in self.lost.items()}
        down, missing = sum(lost.get(each, 0.0) for each in _UNAVAILABLE), units.energy_of(missing)
        first, scale = bin_of(began_ns), units.energy_of(1.0)

        def curve(bins: Floats) -> list[float | None]:
            means = _scaled_means(bins, first, scale).tolist()
            return [each if each > -math.inf else None for each in means]

        known = modelled and expected > 0
        return {
            "date": date.fromordinal(_FIRST_DAY + day).isoformat(),
            "began": began_ns / NS_PER_S,
            "unit": units.energy,
            "power_unit": "kW" if units.kilowatts else "",
            "energy": energy,
            "expected_energy": float(expected) if modelled else None,
            "lost": lost,
            "remainder": float(expected - energy - sum(lost.values())) if modelled else 0.0,
            "availability": float(min(max(1 - down / expected, 0), 1)) if known else None,
            "missing": float(missing / (missing + max(expected, 0))) if missing else 0.0,
            "power": curve(self.actual),
            "expected_power": curve(self.expected) if modelled else [None] * BINS,
        }

    def clear(self) -> None:
        self.actual[:], self.expected[:], self.lost, self.unseen = 0.0, 0.0, {}, 0.0


@compiled_in_place
def _total(bins: Floats) -> float:
    total = 0.0
    for index in range(BINS):
        total += bins[0, index]
    return total


@compiled
def _enter(
    actual_bins: Floats,
    expected_bins: Floats,
    times_ns: Ints,
    hours: Floats,
    actual: Floats,
    expected: Floats,
) -> None:
    known = np.empty(len(actual))
    for row in range(len(actual)):
        known[row] = actual[row] if math.isnan(expected[row] + actual[row]) else expected[row]
    add_to_bins(actual_bins, times_ns, hours, actual)
    add_to_bins(expected_bins, times_ns, hours, known)


@compiled
def _scaled_means(bins: Floats, first: int, scale: float) -> Floats:
    """From the half hour `first` on."""
    means = np.empty(BINS)
    for at in range(BINS):
        means[at] = scale * (bins[0, (first + at) % BINS] / bins[1, (first + at) % BINS])
    return means
