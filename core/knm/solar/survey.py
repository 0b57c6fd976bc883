"""Gathers the conditions at one moment from all of a plant's streams."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from knm.ingest.readings import Reading
from knm.pipeline.stream import StreamMonitor
from knm.solar.columns import Columns, find_columns
from knm.solar.inverter import Inverter
from knm.solar.observation import Crowd, Peer, Sunshine, Warmth


@dataclass(slots=True)
class Conditions:
    suns: dict[str, Sunshine]  # by stream
    warmths: dict[str, Warmth]
    crowd: Crowd
    unread: list[str]  # the variables of weather streams that have no irradiance

    def warmth_at(self, stream: str) -> Warmth | None:
        """Its own temperature, or else the plant's: that of the modules if it is measured."""
        of_plant = max(self.warmths.values(), key=lambda each: each.of_module, default=None)
        return self.warmths.get(stream) or of_plant


def columns_of(stream: StreamMonitor, width: int) -> Columns:
    assert stream.settings.solar
    names = tuple(stream.inlet.names[:width])
    return find_columns(names, stream.settings.solar, stream.state == "context")


def positions_of(stream: StreamMonitor, inverter: Inverter) -> list[int]:
    return [stream.inlet.names.index(name) for name in inverter.names]


def survey(streams: Iterable[StreamMonitor], time_ns: int) -> Conditions:
    """A value between two readings is believed if the later one is."""
    suns: dict[str, Sunshine] = {}
    warmths: dict[str, Warmth] = {}
    peers: dict[str, Peer] = {}
    oddities: dict[str, float] = {}
    unread: list[str] = []
    for stream in streams:
        member, name = stream.solar, stream.reporter.stream
        if member is None or not member.width:
            continue
        inverter, sensor, parts = member.inverter, member.sensor, member.readings.at(time_ns)
        if inverter:
            oddities[name] = inverter.oddity(time_ns)
        if not parts:
            continue
        later, columns = parts[-1][0], columns_of(stream, member.width)
        if sensor and sensor.believes(later.value(columns.irradiance)):
            irradiance = _blend(parts, columns.irradiance)
            if not math.isnan(irradiance):
                suns[name] = sensor.sunshine(irradiance)
        if stream.state == "context" and columns.irradiance is None:
            unread += stream.inlet.names[: member.width]
        if warmth := Warmth.read(_blend(parts, columns.temperature), columns):
            warmths[name] = warmth
        if inverter and stream.state != "failed":
            positions = positions_of(stream, inverter)
            power = later.value(positions[0])
            if inverter.produces(power, time_ns):
                values = [_blend(parts, position) for position in positions]
                if peer := inverter.as_peer(values, flat=inverter.freeze.is_repeat(power)):
                    peers[name] = peer
    return Conditions(suns, warmths, Crowd(peers, oddities), unread)


def _blend(parts: list[tuple[Reading, float]], column: int | None) -> float:
    if len(parts) == 1:
        return parts[0][0].value(column)
    return sum(reading.value(column) * weight for reading, weight in parts)
