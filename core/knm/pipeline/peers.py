"""What a plant's inverters show at some times, to themselves and to their neighbours."""

from typing import NamedTuple

import numpy as np

from knm.arrays import Floats, Ints
from knm.compiled import compiled, insert_sorted
from knm.pipeline.reference_choice import choose_references
from knm.pipeline.references import PlantReferences
from knm.pipeline.sky import Sky, read_sky
from knm.solar.expected_power import WEATHER
from knm.solar.inverter import Inverter
from knm.solar.observation import DEAD, SCORED, ObservationBatch
from knm.solar.relations import LEVEL, PROPORTIONAL

_HIGHEST = 6.0  # times its peak
_LARGEST_RATIO = 2.0  # to the weather's model: beyond it, the sensor shows the wrong sky


class Output(NamedTuple):
    """Of one inverter, in units of its gain, and as if it worked at its maximum power point."""

    inverter: Inverter
    level: Floats  # 0 for no output, ∞ for a repeated value, and NaN for one that cannot be
    performance: Floats  # the level over what the weather allows
    scatter: float  # of that ratio, from day to day
    peak: float
    efficiency: Floats  # the share of that level which it really gave
    by_weather: Floats  # as from `ExpectedPowerModel.expect`
    sky: Sky


class Outputs(dict[str, Output | None]):
    """By the name of a stream, at these times. Each is read once, when it is first asked for."""

    def __init__(self, references: PlantReferences, due_ns: Ints) -> None:
        self.references, self.due_ns = references, due_ns
        self.unknown = np.full((2, len(due_ns)), np.nan)
        self._ones = np.ones(len(due_ns))
        self._skies: dict[tuple[object, ...], Sky] = {}

    def __missing__(self, name: str) -> Output | None:
        if (inverter := self.references.inverter(name)) is None:
            return None  # and not kept, since the stream may start within these times
        if inverter.chart and not inverter.history.sound.any():  # it was loaded or migrated
            choose_references(self.references, name, inverter, None)
        self[name] = found = self._read(name, inverter)
        return found

    def of_peers(self, inverter: Inverter) -> dict[str, Output]:
        """Of the neighbours that it can go by."""
        return {
            name: each
            for name in inverter.peers
            if (each := self[name])
            and each.inverter.profile.sunlike
            and inverter.keeps_time_with(each.inverter)
        }

    def _read(self, name: str, inverter: Inverter) -> Output:
        stream, due_ns, sky = self.references.streams[name], self.due_ns, self._sky(inverter)
        readings, names = stream.readings, stream.assembler.names
        raw = readings.interpolate(names.index(inverter.names[0]), due_ns)
        efficiency = self._ones
        if inverter.tracking.has_habit:
            power, *voltages = (
                readings.interpolate(names.index(inverter.names[at]), due_ns, False)
                for at in (0, *inverter.roles.dc_voltages)
            )
            power /= inverter.divisor
            celsius = sky.modules(power, inverter.profile.peak)
            # A lag is far larger than what a wrong temperature does to the voltage.
            celsius = np.where(np.isnan(celsius), sky.estimate, celsius)
            efficiency = inverter.tracking_efficiency(power, voltages, celsius, sky.light, due_ns)
        weather = inverter.models.get(WEATHER)
        by_weather = weather.expect(due_ns, sky.derated[None]) if weather else self.unknown
        scale, peak = 1 / (inverter.divisor * inverter.gain), inverter.profile.peak / inverter.gain
        level, performance = _level(raw, scale, efficiency, peak, by_weather)
        scatter = inverter.underperformance.cusums[WEATHER].scatter
        return Output(inverter, level, performance, scatter, peak, efficiency, by_weather, sky)

    def _sky(self, inverter: Inverter) -> Sky:
        source = (
            inverter.sensor,
            inverter.thermometer,
            inverter.sun_unit,
            inverter.sun_clock.offset_ns,
            inverter.solar.temperature_coefficient,
        )
        if source not in self._skies:
            self._skies[source] = read_sky(self.references.streams, inverter, self.due_ns)
        return self._skies[source]


def residuals_at_peers(references: PlantReferences, batch: ObservationBatch, at: int) -> Floats:
    """Neighbours × readings. Each is scaled to the inverter's own level of that variable."""
    inverter, found = batch.inverter, []
    assert inverter.relations
    name, level = inverter.names[at], inverter.relations.state[LEVEL, at - 1]
    for other in inverter.peers:
        peer = references.inverter(other)
        if not (peer and peer.relations and peer.relations.is_fitted and name in peer.names[1:]):
            continue
        stream = references.streams[other]
        columns = (stream.assembler.names.index(each) for each in (peer.names[0], name))
        power, values = (stream.readings.interpolate(each, batch.due_ns, False) for each in columns)
        power /= peer.divisor
        values[~(power > SCORED * peer.profile.peak)] = np.nan
        index, state = peer.names.index(name) - 1, peer.relations.state
        sines = peer.hour_sines(batch.due_ns)
        residuals = peer.relations.residuals(
            index, values, power, batch.celsius, batch.light, sines, peer.kernel
        )
        scale = 1 if state[PROPORTIONAL, index] else level / (state[LEVEL, index] or np.nan)
        found.append(residuals * scale)
    return np.array(found).reshape(-1, len(batch.due_ns))


@compiled
def _level(
    raw: Floats, scale: float, efficiency: Floats, peak: float, by_weather: Floats
) -> tuple[Floats, Floats]:
    """The `level` and the `performance` of an `Output`."""
    levels, performance = np.empty(len(raw)), np.empty(len(raw))
    for row in range(len(raw)):
        level = raw[row] * scale / efficiency[row]
        if np.isinf(raw[row]):
            level = np.inf
        elif level > _HIGHEST * peak:
            level = np.nan
        elif level <= DEAD * peak:
            level = 0.0
        ratio = level / by_weather[0, row]
        levels[row] = level
        performance[row] = ratio if 1 / _LARGEST_RATIO < ratio < _LARGEST_RATIO else np.nan
    return levels, performance


@compiled
def summarise_peers(levels: Floats, peaks: Floats, sun: Floats) -> Floats:
    """Three rows: the median share of those that produce; the shares that are low, and flat."""
    found, shares = np.full((3, levels.shape[1]), np.nan), np.empty(len(levels))
    for row in range(levels.shape[1]):
        count, dead, flat = 0, 0, 0
        for peer in range(len(levels)):
            share = levels[peer, row] / peaks[peer]
            if share == 0:
                dead += 1
            elif share == np.inf:
                flat += 1
            elif share > 0:
                insert_sorted(shares, count, share)
                count += 1
        if count:
            found[0, row] = (shares[(count - 1) // 2] + shares[count // 2]) / 2
        present = count + dead + flat
        if present:
            light = sun[row] if not count or sun[row] > shares[count - 1] else shares[count - 1]
            low = 0
            while low < count and shares[low] < 0.35 * light:
                low += 1
            found[1, row] = (dead + low) / present
            found[2, row] = flat / present
    return found
