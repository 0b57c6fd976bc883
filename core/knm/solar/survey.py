"""Gathers the conditions at one moment from all of a plant's streams."""

from dataclasses import dataclass

from knm.solar.observation import Irradiance, PeerGroup, Temperature


@dataclass(slots=True)
class Conditions:
    suns: dict[str, Irradiance]  # by stream
    warmths: dict[str, Temperature]
    crowd: PeerGroup
    unread: list[str]  # the variables of weather streams that have no irradiance

    def warmth_at(self, stream: str) -> Temperature | None:
        """Its own temperature, or else the plant's: that of the modules if it is measured."""
        of_plant = max(self.warmths.values(), key=lambda each: each.of_module, default=None)
        return self.warmths.get(stream) or of_plant
