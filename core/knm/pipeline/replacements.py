"""At the end of a day: which inverters were made larger, and what that means for the rest."""

from knm.alarms.findings import Notice
from knm.pipeline.references import PlantReferences
from knm.solar.expected_power import MIX
from knm.solar.inverter import Inverter
from knm.solar.surplus import (
    SIZE_ERROR,
    LargerNeighbour,
    enlarge,
    find_larger_neighbour,
    find_surplus,
    own_noon,
)

_FELT = 0.2  # of a mix


class Replacements:
    """It reads all inverters before any has been changed, so their order does not matter."""

    def __init__(
        self, references: PlantReferences, inverters: dict[str, Inverter], time_ns: int
    ) -> None:
        self._references, self.enlarged = references, set[str]()
        self._larger: dict[str, LargerNeighbour] = {}
        for name, inverter in inverters.items():
            larger = find_larger_neighbour(inverter, time_ns)
            peer = inverters.get(larger.name) if larger else None
            # A clipped inverter or a stalled tracker keeps its noon too, but its neighbour's stays.
            if larger and peer and own_noon(peer, references.day) > 1 + larger.surplus / 2:
                self._larger[name] = larger

    def why_misled(self, name: str) -> str:
        larger = self._larger.get(name)
        return f"{larger.name} gives more than it did" if larger else ""

    def review(self, name: str, inverter: Inverter) -> list[Notice]:
        cusum, sensor = inverter.underperformance.cusums[MIX], self._references.sensor(inverter)
        claims = [each for each in self._larger.values() if each.name == name]
        # While its neighbours seem short, it has no reference to show it its own surplus.
        if claims and not cusum.day_expected:
            inverter.history.doubt(max(each.days for each in claims))
            notices = enlarge(inverter, min(claims).surplus, cusum.scatter)
        else:
            has_sensor = bool(sensor and not sensor.verdict)
            notices = find_surplus(inverter, has_sensor, self._references.day)
        if notices:
            self.enlarged.add(name)
        return notices

    def allow_for_neighbours(self, inverter: Inverter) -> None:
        """After all have been reviewed. What it has summed against their old sizes is void."""
        if not self.enlarged or not (mix := inverter.models.get(MIX)):
            return
        share = float(mix.shares() @ [each in self.enlarged for each in mix.references])
        if share > _FELT:
            cusum = inverter.underperformance.cusums[MIX]
            cusum.reset()
            inverter.underperformance.runs.reset()
            cusum.widen(SIZE_ERROR * share)
