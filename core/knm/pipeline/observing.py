"""Sets each of an inverter's readings beside its references, and the power that they imply."""

import math
from functools import partial

import numpy as np

from knm.arrays import DAY_NS, Flags, Floats, Ints
from knm.compiled import compiled, compiled_in_place
from knm.pipeline.peers import Output, Outputs, residuals_at_peers, summarise_peers
from knm.pipeline.references import PlantReferences
from knm.solar.clipping import unclipped
from knm.solar.expected_power import MIX, PEER_MEDIAN, SUN, WEATHER
from knm.solar.history import BIN_NS, BINS
from knm.solar.inverter import Inverter
from knm.solar.observation import DUSK, Observation, ObservationBatch

# Rows of a batch's table, in the order of an observation. A model's uncertainty follows its power.
_POWER, _EXPECTED, _BY_MIX, _BY_WEATHER, _CONSENSUS = 0, 1, 2, 4, 6


def observe(
    references: PlantReferences,
    name: str,
    times_ns: Ints,
    due_ns: Ints,
    hours: Floats,
    values: Floats,
) -> ObservationBatch:
    outputs = references.once(due_ns.tobytes(), Outputs, references, due_ns)
    own = outputs[name]
    assert own
    inverter, sky, power = own.inverter, own.sky, values[:, 0]
    peers = outputs.of_peers(inverter)
    rows = {peer: each.level for peer, each in peers.items()}
    levels = np.array(list(rows.values())).reshape(-1, len(due_ns))
    summary = summarise_peers(levels, np.array([each.peak for each in peers.values()]), sky.sun)
    table = np.empty((_CONSENSUS + 1, len(due_ns)))
    table[_POWER], table[_EXPECTED:] = power, np.nan
    table[_BY_WEATHER : _BY_WEATHER + 2] = own.by_weather
    table[_BY_WEATHER + 1] += sky.uncertainty
    scales = inverter.gain * own.efficiency
    if mix := inverter.models.get(MIX):
        used = _mix_levels(references, inverter, mix.references, rows, sky.derated)
        if inverter.consensus_sums.shape[1] != len(mix.references):
            inverter.consensus_sums = np.zeros((2, len(mix.references)))
        transposed = _transposed(own, mix.references, peers, outputs.unknown[0])
        scatters = np.array(
            [each.scatter if each else math.inf for each in map(peers.get, mix.references)]
        )
        compared = unclipped(power, inverter.clip) / scales
        table[_CONSENSUS] = mix.consensus(
            due_ns, used, transposed, scatters, compared, inverter.consensus_sums
        )
        table[_BY_MIX : _BY_MIX + 2] = mix.expect(due_ns, used)
    clip = inverter.clip or math.inf
    _choose_expected(table, due_ns, inverter.awake, scales, not inverter.sensor_verdict, clip)
    whole, real = _worth_observing(
        times_ns, due_ns, hours, table, sky.observed, summary, inverter.usually_lit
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
        sky.modules(power, inverter.profile.peak),
        sky.light,
        table[_BY_WEATHER],
        table[: _EXPECTED + 1],
        own.efficiency,
        partial(residuals_at_peers, references),
    )


def expected_curve(references: PlantReferences, inverter: Inverter) -> Floats:
    """By half hour, from the references' curves of the day in progress. NaN without them."""
    found = np.full(BINS, np.nan)
    for name in (MIX, WEATHER):
        if name in inverter.models and not inverter.clock(name).offset_ns:
            found = np.where(np.isnan(found), model_curve(references, inverter, name), found)
    curve: Floats = found * inverter.gain
    return curve


def model_curve(references: PlantReferences, inverter: Inverter, name: str) -> Floats:
    """The same by one model, in units of the inverter's gain, and whether or not clocks agree."""
    model, sun = inverter.models[name], references.sun_curves(inverter, today=True)
    if sun is None or (name == MIX and inverter.sun_clock.offset_ns):
        sun = np.full(BINS, np.nan)
    levels = sun[None]
    if name == MIX:
        peers = ((each, references.inverter(each)) for each in inverter.peers)
        rows = {each: peer.history.curve() for each, peer in peers if peer}
        levels = _mix_levels(references, inverter, model.references, rows, sun)
    expected = model.expect(np.arange(BINS) * BIN_NS, levels)[0]
    curve: Floats = np.minimum(expected, (inverter.clip or math.inf) / inverter.gain)
    return curve


def _transposed(own: Output, names: list[str], peers: dict[str, Output], unknown: Floats) -> Floats:
    """What each reference implies by itself, through its model of the weather and the inverter's.

    An error of the sensor cancels out, and the models allow for arrays that face different ways.
    """
    inverter = own.inverter
    sensor = None if inverter.sensor_verdict == "low" else inverter.sensor
    performances = [
        each.performance if sensor and each and each.inverter.sensor == sensor else unknown
        for each in map(peers.get, names)
    ]
    found: Floats = np.array(performances) * own.by_weather[0]
    if names[-1] == SUN:
        found[-1] = own.by_weather[0]
    return found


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
    medians: Floats = summarise_peers(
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
    table: Floats, due_ns: Ints, awake: Flags, scales: Floats, trusts_weather: bool, clip: float
) -> None:
    """Brings both models to the inverter's size and voltage, and prefers the mix."""
    for row in range(len(due_ns)):
        if not awake[due_ns[row] % DAY_NS // BIN_NS]:  # whatever its references show
            for each in range(_BY_MIX, _CONSENSUS):
                table[each, row] = np.nan
        table[_BY_MIX, row] *= scales[row]
        table[_BY_WEATHER, row] *= scales[row]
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
