"""What a plant's other streams show at an inverter's times, and what they showed on past days."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, Flags, Floats, Ints
from knm.compiled import compiled, compiled_in_place
from knm.quality.temperature import FULL_SUN_WARMING
from knm.solar.expected_power import PEER_MEDIAN, SUN
from knm.solar.fitting import learnable
from knm.solar.history import BIN_NS, BINS, ages
from knm.solar.inverter import Inverter
from knm.solar.observation import DEAD, SCORED, Observation, ObservationBatch
from knm.solar.relations import LEVEL, PROPORTIONAL
from knm.solar.rules.underperformance import MIX, WEATHER

if TYPE_CHECKING:
    from knm.pipeline.aligned import AlignedStream

Cached = TypeVar("Cached")

_MOST_PEERS, _MOST_KEPT = 12, 8
_HIGHEST = 6.0  # times a neighbour's peak
_USUAL_AIR = 20.0  # °C, where nothing is measured
_SUMMER_TIME_NS = 3 * HOUR_NS // 2  # with what an array's direction adds to it
_NO_LIGHT = 0.005  # of full sun; a storm leaves more
# Rows of a batch's table, in the order of an observation. A model's uncertainty follows its power.
_EXPECTED, _BY_MIX, _BY_WEATHER, _CONSENSUS = 0, 1, 3, 5


class Sky(NamedTuple):
    """The weather at some times, which the inverters of one sensor and thermometer share."""

    sun: Floats  # as a share of full sun
    derated: Floats  # the irradiance in kW/m², less what warm modules lose of it
    celsius: Floats  # of the modules
    warming: Floats | None  # at full load, where there is no irradiance to tell it
    lists: list[list[Any]]  # for the observations, from `due_ns` to `air`


class PlantReferences:
    """An inverter reads a dozen neighbours at most, so its cost does not grow with its plant."""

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

    def choose(self, name: str, inverter: Inverter, day: int | None) -> None:
        """Pick its references. With no `day`, only those that it lacks altogether."""
        if day is not None or not inverter.peers:
            inverter.peers = self._choose_peers(name, inverter, day or 0)
        sensors = self._once("sensors", self._sensors)
        if day is not None or inverter.sensor not in sensors:
            inverter.sensor = _pick(name, inverter.sensor, sensors)
        thermometers = self._once("thermometers", self._thermometers)
        if day is not None or inverter.thermometer not in thermometers:
            inverter.thermometer = _pick(name, inverter.thermometer, thermometers)

    def observe(
        self, inverter: Inverter, times_ns: Ints, due_ns: Ints, hours: Floats, values: Floats
    ) -> ObservationBatch:
        key, power, gain = due_ns.tobytes(), values[:, 0].copy(), inverter.gain
        sky = self._sky(inverter, due_ns, key)
        rows, peaks = self._peer_levels(inverter, due_ns, key)
        levels = np.array(list(rows.values())).reshape(-1, len(due_ns))
        peers = _summarise_peers(levels, np.array(peaks), sky.sun)
        table = np.full((6, len(due_ns)), np.nan)
        if weather := inverter.models.get(WEATHER):
            table[_BY_WEATHER : _BY_WEATHER + 2] = weather.expect(due_ns, sky.derated[None])
        if mix := inverter.models.get(MIX):
            used = self._mix_levels(inverter, mix.references, rows, sky.derated)
            if inverter.consensus_sums.shape[1] != len(mix.references):
                inverter.consensus_sums = np.zeros((2, len(mix.references)))
            table[_CONSENSUS] = mix.consensus(due_ns, used, power / gain, inverter.consensus_sums)
            table[_BY_MIX : _BY_MIX + 2] = mix.expect(due_ns, used)
        clip = inverter.clip or math.inf
        _choose_expected(table, due_ns, inverter.awake, gain, not inverter.sensor_verdict, clip)
        celsius = sky.celsius
        if sky.warming is not None:
            load = np.minimum(power / (inverter.profile.peak or math.inf), 1)
            celsius = celsius + sky.warming * load
        own = (times_ns.tolist(), hours.tolist(), power.tolist())
        observations = list(map(Observation, *own, *table.tolist(), *sky.lists, *peers.tolist()))
        return ObservationBatch(
            inverter,
            observations,
            due_ns,
            values,
            celsius,
            sky.sun,
            table[_BY_WEATHER],
            self._residuals_at_peers,
        )

    def expected_curve(self, inverter: Inverter) -> Floats:
        """By half hour, from the references' curves of the day in progress. NaN without them."""
        times_ns, found = np.arange(BINS) * BIN_NS, np.full(BINS, np.nan)
        sun = self.sun_curves(inverter, today=True)
        sun = np.full(BINS, np.nan) if sun is None else sun
        if mix := inverter.models.get(MIX):
            peers = ((name, self.inverter(name)) for name in inverter.peers)
            rows = {name: peer.history.curve() for name, peer in peers if peer}
            found = mix.expect(times_ns, self._mix_levels(inverter, mix.references, rows, sun))[0]
        if weather := inverter.models.get(WEATHER):
            found = np.where(np.isnan(found), weather.expect(times_ns, sun[None])[0], found)
        curve: Floats = np.minimum(found * inverter.gain, inverter.clip or math.inf)
        return curve

    def insolation(self, inverter: Inverter) -> float:
        """By its sensor, in kWh/m², on the day in progress. 0 if that is not believed."""
        return self._once(("insolation", inverter.sensor), self._insolation, inverter.sensor)

    def of_peers(self, inverter: Inverter) -> dict[str, Floats]:
        peers = ((name, self.inverter(name)) for name in inverter.peers)
        return {
            name: self._once(("history", name), learnable, peer, self.day)
            for name, peer in peers
            if peer and peer.profile.sunlike and not peer.unusable
        }

    def of_sun(self, inverter: Inverter) -> Floats | None:
        curves = self.sun_curves(inverter, today=False)
        if curves is None or inverter.sun_clock.agreed_days > ages(self.day)[-1]:
            return curves
        return np.where((ages(self.day) < inverter.sun_clock.agreed_days)[:, None], curves, np.nan)

    def sun_curves(self, inverter: Inverter, today: bool) -> Floats | None:
        """The irradiance in kW/m², less what warm modules lose of it. None if not believed."""
        stream = self.streams.get(inverter.sensor or "")
        sensor = stream.sensor if stream else None
        if (
            not sensor
            or not sensor.profile.sunlike
            or sensor.verdict
            or inverter.sun_clock.offset_ns
        ):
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
            module = _USUAL_AIR + warming
            source = self.streams.get(inverter.thermometer or "")
            if source and (meter := source.thermometer) and meter.air is not None:
                read = meter.history.curve() if today else meter.history.sound_curves()
                module = np.where(
                    np.isnan(read), meter.air + warming, read + warming * (not meter.of_module)
                )
            self._cache[key] = light * (1 + inverter.solar.temperature_coefficient * (module - 25))
        curves: Floats = self._cache[key]
        return curves

    def _once(self, key: Hashable, compute: Callable[..., Cached], *arguments: Any) -> Cached:
        if key not in self._cache:
            self._cache[key] = compute(*arguments)
        found: Cached = self._cache[key]
        return found

    def _insolation(self, name: str | None) -> float:
        stream = self.streams.get(name or "")
        if not (stream and (sensor := stream.sensor) and sensor.unit) or sensor.verdict:
            return 0.0
        return float(np.nansum(sensor.history.curve()) / 2 / sensor.unit)

    def _opened(self) -> list[tuple[str, "AlignedStream"]]:
        """A stream whose first rows still wait must not count, or their arrival would matter."""
        return [(name, each) for name, each in self.streams.items() if each.opened_ns is not None]

    def _sensors(self) -> dict[str, bool]:
        """By name, whether each was of use on the last day."""
        sensors = ((name, each.sensor) for name, each in self._opened())
        return {name: bool(each.insolation and not each.verdict) for name, each in sensors if each}

    def _thermometers(self) -> dict[str, bool]:
        meters = [(name, each.thermometer) for name, each in self._opened() if each.thermometer]
        meters.sort(key=lambda pair: not pair[1].of_module)
        return {name: each.today is not None for name, each in meters}

    def _choose_peers(self, name: str, inverter: Inverter, day: int) -> list[str]:
        """Those that carry its mix, and others in turn, so that a closer one is found in time."""
        ring = self._once("ring", lambda: [each for each in self.streams if self.inverter(each)])
        if len(ring) <= _MOST_PEERS + 1:
            return [each for each in ring if each != name]
        places = self._once("places", lambda: {each: at for at, each in enumerate(ring)})
        chosen = []
        if mix := inverter.models.get(MIX):
            ranked = sorted(zip((-mix.shares()).tolist(), mix.references, strict=True))
            chosen = [
                each for share, each in ranked[:_MOST_KEPT] if share < -0.02 and each in places
            ]
            if (
                mix.age % 3 != 2
                and not inverter.learning
                and all(each in places for each in inverter.peers)
            ):
                return inverter.peers or chosen
        start = places.get(name, 0) + 4 * (day // 3)
        others = (ring[(start + step) % len(ring)] for step in range(len(ring)))
        while len(chosen) < _MOST_PEERS:
            if (other := next(others)) != name and other not in chosen:
                chosen.append(other)
        return chosen

    def _sky(self, inverter: Inverter, due_ns: Ints, key: bytes) -> Sky:
        source = (
            inverter.sensor,
            inverter.thermometer,
            inverter.sun_unit,
            inverter.sun_clock.offset_ns,
            inverter.solar.temperature_coefficient,
        )
        return self._once((source, key), self._read_sky, inverter, due_ns)

    def _read_sky(self, inverter: Inverter, due_ns: Ints) -> Sky:
        sun, clearness, air, light = np.full((4, len(due_ns)), np.nan)
        share, bins = np.zeros(len(due_ns)), due_ns % DAY_NS // BIN_NS
        stream = self.streams.get(inverter.sensor or "")
        # A sensor that is an hour off still tells a dark day, but not what to expect.
        offset_ns = abs(inverter.sun_clock.offset_ns)
        sensor = stream.sensor if stream and offset_ns <= _SUMMER_TIME_NS else None
        if stream and sensor and (unit := sensor.unit or inverter.sun_unit):
            raw = stream.readings.interpolate(stream.columns.irradiance or 0, due_ns)
            light = sensor.corrected(raw) / unit
            share = np.minimum(np.nan_to_num(light) / sensor.full_sun, 1)
            if sensor.profile.sunlike:
                sun = sun if sensor.verdict else light / sensor.full_sun
                clearness = light * unit / np.fmax(sensor.profile.best[bins], 0.02 * unit)
        celsius = np.full(len(due_ns), 25.0 if inverter.thermometer is None else np.nan)
        usual, warming = _USUAL_AIR, None
        source = self.streams.get(inverter.thermometer or "")
        if source and (meter := source.thermometer):
            raw = source.readings.interpolate(source.columns.temperature or 0, due_ns, False)
            # With no irradiance, a module's temperature is taken as it is.
            unlit = np.isnan(light)
            air = meter.air_of(meter.celsius(raw), np.where(unlit, 0.3, share))
            celsius = air + FULL_SUN_WARMING * np.where(unlit, 0.3 * meter.of_module, share)
            warming = FULL_SUN_WARMING * (unlit & (not meter.of_module))
            usual = usual if meter.air is None else meter.air
        module = np.where(np.isnan(air), usual, air) + FULL_SUN_WARMING * share
        derated = light * (1 + inverter.solar.temperature_coefficient * (module - 25))
        derated = np.where((share > _NO_LIGHT) & (offset_ns == 0), derated, np.nan)
        lists = [each.tolist() for each in (due_ns, bins, sun, clearness, air)]
        return Sky(sun, derated, celsius, warming, lists)

    def _residuals_at_peers(self, batch: ObservationBatch, at: int) -> Floats:
        """Neighbours × readings. Each is scaled to the inverter's own level of that variable."""
        inverter, found = batch.inverter, []
        assert inverter.relations
        name, level = inverter.names[at], inverter.relations.state[LEVEL, at - 1]
        for other in inverter.peers:
            peer = self.inverter(other)
            if not (peer and peer.relations and peer.relations.days and name in peer.names[1:]):
                continue
            stream = self.streams[other]
            columns = (stream.assembler.names.index(each) for each in (peer.names[0], name))
            power, values = (
                stream.readings.interpolate(each, batch.due_ns, False) for each in columns
            )
            power /= peer.divisor
            values[~(power > SCORED * peer.profile.peak)] = np.nan
            index, state = peer.names.index(name) - 1, peer.relations.state
            residuals = peer.relations.residuals(
                index, values, power, batch.celsius, batch.sun, peer.kernel
            )
            scale = 1 if state[PROPORTIONAL, index] else level / (state[LEVEL, index] or math.nan)
            found.append(residuals * scale)
        return np.array(found).reshape(-1, len(batch.due_ns))

    def _peer_levels(
        self, inverter: Inverter, due_ns: Ints, key: bytes
    ) -> tuple[dict[str, Floats], list[float]]:
        """The levels of the neighbours that can be read, by name, and their peaks."""
        known, rows, peaks = self._cache.setdefault(key, {}), {}, []
        for name in () if inverter.peer_clock.offset_ns else inverter.peers:
            if name not in known:
                known[name] = self._read_peer(name, due_ns)
            if found := known[name]:
                rows[name] = found[0]
                peaks.append(found[1])
        return rows, peaks

    def _read_peer(self, name: str, due_ns: Ints) -> tuple[Floats, float] | None:
        peer = self.inverter(name)
        if not peer or not peer.profile.sunlike or peer.peer_clock.offset_ns:
            return None
        stream = self.streams[name]
        raw = stream.readings.interpolate(stream.assembler.names.index(peer.names[0]), due_ns)
        peak = peer.profile.peak / peer.gain
        return _level(raw, 1 / (peer.divisor * peer.gain), peak), peak

    def _mix_levels(
        self, inverter: Inverter, references: list[str], rows: dict[str, Floats], sun: Floats
    ) -> Floats:
        """The sun counts only beside a neighbour: alone, the weather's own model is better."""
        unknown, found = np.full(len(sun), np.nan), []
        for name in references:
            if name == PEER_MEDIAN:
                found.append(self._peer_median(rows, len(sun)))
            else:
                peer = self.inverter(name) if name in rows else None
                found.append(rows[name] if peer and not peer.unusable else unknown)
        levels = np.array(found)
        if references[-1] == SUN and not inverter.sensor_verdict:
            _add_sun(levels, sun)
        return levels

    def _peer_median(self, rows: dict[str, Floats], count: int) -> Floats:
        """The reference of a model from format 1, until a week of history can replace it."""
        peers = ((self.inverter(name), row) for name, row in rows.items())
        sized = [
            row * each.gain / each.size
            for each, row in peers
            if each and each.size and not each.unusable
        ]
        medians: Floats = _summarise_peers(
            np.array(sized).reshape(-1, count), np.ones(len(sized)), np.zeros(count)
        )[0]
        return medians


def _pick(own: str, present: str | None, candidates: dict[str, bool]) -> str | None:
    """Its own, or else the present one, for as long as it is of use or no other is."""
    ranked = [each for each in (own, present) if each in candidates] + list(candidates)
    return next((each for each in ranked if candidates[each or ""]), ranked[0] if ranked else None)


@compiled_in_place
def _add_sun(levels: Floats, sun: Floats) -> None:
    """Fills the last row wherever another has a level."""
    for row in range(len(sun)):
        for each in range(len(levels) - 1):
            if 0 < levels[each, row] < np.inf:
                levels[-1, row] = sun[row]
                break


@compiled_in_place
def _choose_expected(
    table: Floats, due_ns: Ints, awake: Flags, gain: float, trusts_weather: bool, clip: float
) -> None:
    """Brings both models to the inverter's size, and takes the mix where it has a value."""
    for row in range(len(due_ns)):
        if not awake[due_ns[row] % DAY_NS // BIN_NS]:  # whatever its references show
            for each in range(_BY_MIX, _CONSENSUS):
                table[each, row] = np.nan
        table[_BY_MIX, row] *= gain
        table[_BY_WEATHER, row] *= gain
        by_weather = trusts_weather and math.isnan(table[_BY_MIX, row])
        expected = table[_BY_WEATHER if by_weather else _BY_MIX, row]
        table[_EXPECTED, row] = clip if expected > clip else expected


@compiled
def _level(raw: Floats, scale: float, peak: float) -> Floats:
    """0 for no output, ∞ for a repeated value, and NaN for one that cannot be."""
    levels = raw * scale
    for row in range(len(raw)):
        if math.isinf(raw[row]):
            levels[row] = np.inf
        elif levels[row] > _HIGHEST * peak:
            levels[row] = np.nan
        elif levels[row] <= DEAD * peak:
            levels[row] = 0.0
    return levels


@compiled
def _summarise_peers(levels: Floats, peaks: Floats, sun: Floats) -> Floats:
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
                place = count
                while place and shares[place - 1] > share:
                    shares[place], place = shares[place - 1], place - 1
                shares[place], count = share, count + 1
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
