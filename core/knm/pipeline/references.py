"""A plant's streams as its inverters look them up, and what those streams showed on past days."""

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from knm.arrays import Floats
from knm.pipeline.sky import USUAL_AIR, derate
from knm.quality.irradiance import IrradianceSensor
from knm.quality.temperature import FULL_SUN_WARMING, Thermometer
from knm.solar.fitting import learnable
from knm.solar.history import ages
from knm.solar.inverter import Inverter

if TYPE_CHECKING:
    from knm.pipeline.aligned import AlignedStream

Cached = TypeVar("Cached")


class PlantReferences:
    """What one inverter has worked out from the others is kept for the next, until `forget`."""

    def __init__(self, streams: Mapping[str, "AlignedStream"]) -> None:
        self.streams = streams
        self.day = 0  # the last that was closed, while histories are asked for
        self._cache: dict[Hashable, Any] = {}

    def forget(self) -> None:
        """The streams have changed."""
        self._cache.clear()

    def inverter(self, name: str | None) -> Inverter | None:
        stream = self.streams.get(name or "")
        return stream.as_peer() if stream else None

    def sensor(self, inverter: Inverter) -> IrradianceSensor | None:
        stream = self.streams.get(inverter.sensor or "")
        return stream.sensor if stream else None

    def thermometer(self, inverter: Inverter) -> Thermometer | None:
        stream = self.streams.get(inverter.thermometer or "")
        return stream.thermometer if stream else None

    def of_peers(self, inverter: Inverter) -> dict[str, Floats]:
        peers = ((name, self.inverter(name)) for name in inverter.peers)
        return {
            name: self.once(("history", name), learnable, peer, self.day)
            for name, peer in peers
            if peer
            and peer.profile.sunlike
            and not peer.unusable
            and inverter.keeps_time_with(peer)
        }

    def of_sun(self, inverter: Inverter) -> Floats | None:
        curves = None if inverter.sun_clock.offset_ns else self.sun_curves(inverter, today=False)
        if curves is None or inverter.sun_clock.agreed_days > ages(self.day)[-1]:
            return curves
        return np.where((ages(self.day) < inverter.sun_clock.agreed_days)[:, None], curves, np.nan)

    def sun_curves(self, inverter: Inverter, today: bool) -> Floats | None:
        """The irradiance in kW/m², less what warm modules lose of it. None if not believed."""
        sensor = self.sensor(inverter)
        if not sensor or not sensor.profile.sunlike or sensor.verdict:
            return None
        key = (
            "sun",
            inverter.sensor,
            inverter.thermometer,
            inverter.solar.temperature_coefficient,
            today,
        )
        if key not in self._cache:
            light = (
                sensor.history.curve() if today else sensor.history.sound_curves()
            ) / sensor.unit
            warming = FULL_SUN_WARMING * np.minimum(light / sensor.full_sun, 1)
            module = USUAL_AIR + warming
            if (meter := self.thermometer(inverter)) and meter.air is not None:
                read = meter.curve() if today else meter.history.sound_curves()
                module = np.where(
                    np.isnan(read), meter.air + warming, read + warming * (not meter.of_module)
                )
            self._cache[key] = derate(light, module, inverter)
        curves: Floats = self._cache[key]
        return curves

    def once(self, key: Hashable, compute: Callable[..., Cached], *arguments: Any) -> Cached:
        """The result of `compute`, which is called only for a new key."""
        if key not in self._cache:
            self._cache[key] = compute(*arguments)
        found: Cached = self._cache[key]
        return found
