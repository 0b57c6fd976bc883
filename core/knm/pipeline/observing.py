"""Sets each of an inverter's readings beside its references, and the power that they imply."""

import math
from functools import partial

import numpy as np

from knm.arrays import DAY_NS, Flags, Floats, Ints
from knm.compiled import compiled, compiled_in_place, insert_sorted
from knm.pipeline.references import PlantReferences
from knm.pipeline.sky import Sky, read_sky
from knm.solar.expected_power import MIX, PEER_MEDIAN, SUN, WEATHER
from knm.solar.history import BIN_NS, BINS
from knm.solar.inverter import Inverter
from knm.solar.observation import DEAD, DUSK, SCORED, Observation, ObservationBatch
from knm.solar.relations import LEVEL, PROPORTIONAL

_HIGHEST = 6.0  # times a neighbour's peak
# Rows of a batch's table, in the order of an observation. A model's uncertainty follows its power.
_POWER, _EXPECTED, _BY_MIX, _BY_WEATHER, _CONSENSUS = 0, 1, 2, 4, 6


def observe(
    references: PlantReferences,
    inverter: Inverter,
    times_ns: Ints,
    due_ns: Ints,
    hours: Floats,
    values: Floats,
) -> ObservationBatch:
    key, power, gain = due_ns.tobytes(), values[:, 0], inverter.gain
    sky = _sky(references, inverter, due_ns, key)
    rows, peaks = _peer_levels(references, inverter, due_ns, key)
    levels = np.array(list(rows.values())).reshape(-1, len(due_ns))
    peers = _summarise_peers(levels, np.array(peaks), sky.sun)
    table = np.empty((_CONSENSUS + 1, len(due_ns)))
    table[_POWER], table[_EXPECTED:] = power, np.nan
    if weather := inverter.models.get(WEATHER):
        table[_BY_WEATHER : _BY_WEATHER + 2] = weather.expect(due_ns, sky.derated[None])
    if mix := inverter.models.get(MIX):
        used = _mix_levels(references, inverter, mix.references, rows, sky.derated)
        if inverter.consensus_sums.shape[1] != len(mix.references):
            inverter.consensus_sums = np.zeros((2, len(mix.references)))
        table[_CONSENSUS] = mix.consensus(due_ns, used, power / gain, inverter.consensus_sums)
        table[_BY_MIX : _BY_MIX + 2] = mix.expect(due_ns, used)
    clip = inverter.clip or math.inf
    _choose_expected(table, due_ns, inverter.awake, gain, not inverter.sensor_verdict, clip)
    celsius = sky.celsius
    if sky.warming is not None:
        # With no irradiance, the inverter's own load tells how far the sun has warmed the modules.
        load = np.minimum(power / (inverter.profile.peak or math.inf), 1)
        celsius = celsius + sky.warming * load
    whole, real = _worth_observing(
        times_ns, due_ns, hours, table, sky.observed, peers, inverter.usually_lit
    )
    seen, *times = whole.tolist()
    return ObservationBatch(
        inverter,
        dict(zip(seen, map(Observation, *times, *real.tolist()), strict=True)),
        whole[0],
        times_ns,
        due_ns,
        hours,
        values,
        celsius,
        sky.sun,
        table[_BY_WEATHER],
        table[: _EXPECTED + 1],
        partial(_residuals_at_peers, references),
    )


def expected_curve(references: PlantReferences, inverter: Inverter) -> Floats:
    """By half hour, from the references' curves of the day in progress. NaN without them."""
    times_ns, found = np.arange(BINS) * BIN_NS, np.full(BINS, np.nan)
    sun = references.sun_curves(inverter, today=True)
    sun = np.full(BINS, np.nan) if sun is None else sun
    if mix := inverter.models.get(MIX):
        peers = ((name, references.inverter(name)) for name in inverter.peers)
        rows = {name: peer.history.curve() for name, peer in peers if peer}
        found = mix.expect(times_ns, _mix_levels(references, inverter, mix.references, rows, sun))[
            0
        ]
    if weather := inverter.models.get(WEATHER):
        found = np.where(np.isnan(found), weather.expect(times_ns, sun[None])[0], found)
    curve: Floats = np.minimum(found * inverter.gain, inverter.clip or math.inf)
    return curve


def _sky(references: PlantReferences, inverter: Inverter, due_ns: Ints, key: bytes) -> Sky:
    source = (
        inverter.sensor,
        inverter.thermometer,
        inverter.sun_unit,
        inverter.sun_clock.offset_ns,
        inverter.solar.temperature_coefficient,
    )
    return references.once((source, key), read_sky, references.streams, inverter, due_ns)


def _residuals_at_peers(references: PlantReferences, batch: ObservationBatch, at: int) -> Floats:
    """Neighbours × readings. Each is scaled to the inverter's own level of that variable."""
    inverter, found = batch.inverter, []
    assert inverter.relations
    name, level = inverter.names[at], inverter.relations.state[LEVEL, at - 1]
    for other in inverter.peers:
        peer = references.inverter(other)
        if not (peer and peer.relations and peer.relations.days and name in peer.names[1:]):
            continue
        stream = references.streams[other]
        columns = (stream.assembler.names.index(each) for each in (peer.names[0], name))
        power, values = (stream.readings.interpolate(each, batch.due_ns, False) for each in columns)
        power /= peer.divisor
        values[~(power > SCORED * peer.profile.peak)] = np.nan
        index, state = peer.names.index(name) - 1, peer.relations.state
        residuals = peer.relations.residuals(
            index,
            values,
            power,
            batch.celsius,
            batch.sun,
            peer.hour_sines(batch.due_ns),
            peer.kernel,
        )
        scale = 1 if state[PROPORTIONAL, index] else level / (state[LEVEL, index] or math.nan)
        found.append(residuals * scale)
    return np.array(found).reshape(-1, len(batch.due_ns))


def _peer_levels(
    references: PlantReferences, inverter: Inverter, due_ns: Ints, key: bytes
) -> tuple[dict[str, Floats], list[float]]:
    """The levels of the neighbours that can be read, by name, and their peaks."""
    known: dict[str, tuple[Floats, float] | None] = references.once(key, dict)
    rows, peaks = {}, []
    for name in () if inverter.peer_clock.offset_ns else inverter.peers:
        if name not in known:
            known[name] = _read_peer(references, name, due_ns)
        if found := known[name]:
            rows[name] = found[0]
            peaks.append(found[1])
    return rows, peaks


def _read_peer(references: PlantReferences, name: str, due_ns: Ints) -> tuple[Floats, float] | None:
    peer = references.inverter(name)
    if not peer or not peer.profile.sunlike or peer.peer_clock.offset_ns:
        return None
    stream = references.streams[name]
    raw = stream.readings.interpolate(stream.assembler.names.index(peer.names[0]), due_ns)
    peak = peer.profile.peak / peer.gain
    return _level(raw, 1 / (peer.divisor * peer.gain), peak), peak


def _mix_levels(
    references: PlantReferences,
    inverter: Inverter,
    names: list[str],
    rows: dict[str, Floats],
    sun: Floats,
) -> Floats:
    """The sun counts only beside a neighbour: alone, the weather's own model is better."""
    unknown, found = np.full(len(sun), np.nan), []
    for name in names:
        if name == PEER_MEDIAN:
            found.append(_peer_median(references, rows, len(sun)))
        else:
            peer = references.inverter(name) if name in rows else None
            found.append(rows[name] if peer and not peer.unusable else unknown)
    levels = np.array(found)
    if names[-1] == SUN and not inverter.sensor_verdict:
        _add_sun(levels, sun)
    return levels


def _peer_median(references: PlantReferences, rows: dict[str, Floats], count: int) -> Floats:
    """The reference of a model from format 1, until a week of history can replace it."""
    peers = ((references.inverter(name), row) for name, row in rows.items())
    sized = [
        row * each.gain / each.size
        for each, row in peers
        if each and each.size and not each.unusable
    ]
    medians: Floats = _summarise_peers(
        np.array(sized).reshape(-1, count), np.ones(len(sized)), np.zeros(count)
    )[0]
    return medians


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
def _worth_observing(
    times_ns: Ints,
    due_ns: Ints,
    hours: Floats,
    table: Floats,
    sky: Floats,
    peers: Floats,
    usually_lit: Flags,
) -> tuple[Ints, Floats]:
    """A column for each reading that has a power, or at which there may be light.

    The rows are its position and then the fields of its `Observation`: whole numbers, and the rest.
    """
    whole, count = np.empty((4, len(due_ns)), np.int64), 0
    real = np.empty((1 + len(table) + len(sky) + len(peers), len(due_ns)))
    for row in range(len(due_ns)):
        index = due_ns[row] % DAY_NS // BIN_NS
        is_lit = sky[0, row] >= DUSK or peers[0, row] >= DUSK or usually_lit[index]
        if not is_lit and math.isnan(table[_POWER, row]):
            continue
        for at, number in enumerate((row, times_ns[row], due_ns[row], index)):
            whole[at, count] = number
        real[0, count], at = hours[row], 1
        for part in (table, sky, peers):
            for each in range(len(part)):
                real[at, count], at = part[each, row], at + 1
        count += 1
    return whole[:, :count], real[:, :count]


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
