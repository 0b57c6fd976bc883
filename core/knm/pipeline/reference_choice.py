"""Which neighbours, irradiance sensor and thermometer an inverter is compared with."""

from knm.pipeline.aligned import AlignedStream
from knm.pipeline.references import PlantReferences
from knm.solar.expected_power import MIX
from knm.solar.inverter import Inverter

# An inverter reads a dozen neighbours at most, so its cost does not grow with its plant.
_MOST_PEERS, _MOST_KEPT = 12, 8


def choose_references(
    references: PlantReferences, name: str, inverter: Inverter, day: int | None
) -> None:
    """Pick its references. With no `day`, only those that it lacks altogether."""
    if day is not None or not inverter.peers:
        inverter.peers = _choose_peers(references, name, inverter, day or 0)
    sensors = references.once("sensors", _sensors, references)
    if day is not None or inverter.sensor not in sensors:
        inverter.sensor = _pick(name, inverter.sensor, sensors)
    thermometers = references.once("thermometers", _thermometers, references)
    if day is not None or inverter.thermometer not in thermometers:
        inverter.thermometer = _pick(name, inverter.thermometer, thermometers)


def _opened(references: PlantReferences) -> list[tuple[str, AlignedStream]]:
    """A stream whose first rows still wait must not count, or their arrival would matter."""
    return [(name, each) for name, each in references.streams.items() if each.opened_ns is not None]


def _sensors(references: PlantReferences) -> dict[str, bool]:
    """By name, whether each was of use on the last day."""
    sensors = ((name, each.sensor) for name, each in _opened(references))
    return {name: bool(each.insolation and not each.verdict) for name, each in sensors if each}


def _thermometers(references: PlantReferences) -> dict[str, bool]:
    meters = [(name, each.thermometer) for name, each in _opened(references) if each.thermometer]
    meters.sort(key=lambda pair: not pair[1].of_module)
    return {name: each.air is not None and not each.days_unused for name, each in meters}


def _choose_peers(
    references: PlantReferences, name: str, inverter: Inverter, day: int
) -> list[str]:
    """Those that carry its mix, and others in turn, so that a closer one is found in time."""
    ring = references.once(
        "ring", lambda: [each for each in references.streams if references.inverter(each)]
    )
    if len(ring) <= _MOST_PEERS + 1:
        return [each for each in ring if each != name]
    places = references.once("places", lambda: {each: at for at, each in enumerate(ring)})
    chosen = []
    if mix := inverter.models.get(MIX):
        ranked = sorted(zip((-mix.shares()).tolist(), mix.references, strict=True))
        chosen = [each for share, each in ranked[:_MOST_KEPT] if share < -0.02 and each in places]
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


def _pick(own: str, present: str | None, candidates: dict[str, bool]) -> str | None:
    """Its own, or else the present one, for as long as it is of use or no other is."""
    ranked = [each for each in (own, present) if each in candidates] + list(candidates)
    return next((each for each in ranked if candidates[each or ""]), ranked[0] if ranked else None)
