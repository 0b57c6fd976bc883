"""Simulated plants as the messages that a monitor is fed."""

from collections.abc import Iterator, Sequence
from itertools import count

from knm.config.policy import Policy
from knm.errors import SettingsError
from knm.messages import Block, PlantMessage
from knm_replay.runs import whole_run
from knm_replay.simulators.base import Simulator
from knm_replay.simulators.pv import PvPlant
from knm_replay.simulators.synthetic import SyntheticProcess

MAX_PLANTS = 100_000


def simulated_fleet(
    kind: str = "pv",
    plants: int = 1,
    *,
    seed: int = 0,
    faults: Sequence[str] = ("F2",),
    faulty: int = 1,
    onset_s: float | None = None,
    delta: float = 1.0,
) -> dict[str, Simulator]:
    """Simulators by plant name, each with its own noise.

    The first `faulty` plants fail at `onset_s`: PV plants with `faults` in turn, synthetic ones
    with size `delta`.
    """
    if kind not in ("pv", "synthetic"):
        raise SettingsError(f"no simulator is named {kind!r}: choose pv, field or synthetic")
    check_fleet(plants, seed, faulty, onset_s)

    def build(index: int) -> Simulator:
        own_seed, fails = seed * MAX_PLANTS + index, index < faulty
        if kind == "synthetic":
            size = delta if fails else 0.0
            if onset_s is None:
                return SyntheticProcess(own_seed, size)
            return SyntheticProcess(own_seed, size, round(onset_s * SyntheticProcess.rate_hz))
        fault = faults[index % len(faults)] if fails and faults else None
        return PvPlant(own_seed, fault) if onset_s is None else PvPlant(own_seed, fault, onset_s)

    return {f"simulated-{kind}-{index + 1:03}": build(index) for index in range(plants)}


def check_fleet(plants: int, seed: int, faulty: int, onset_s: float | None) -> None:
    if not 1 <= plants <= MAX_PLANTS:
        raise SettingsError(f"{plants} plants were asked for: give 1 to {MAX_PLANTS:,}")
    if seed < 0 or faulty < 0:
        raise SettingsError("the seed and the number of faulty plants must be 0 or more")
    if onset_s is not None and not 0 <= onset_s <= 1e9:
        raise SettingsError(f"the onset is at {onset_s:g} s: give a time from 0 to 30 years")


def plant_messages(
    simulator: Simulator,
    *,
    plant: str,
    run: str,
    rows: int | None,
    policy: Policy | None = None,
    block_rows: int | None = None,
) -> Iterator[PlantMessage]:
    """One run: its settings if it has a `policy`, its blocks, and its end unless `rows` is None."""
    size = simulator.block_rows if block_rows is None else block_rows
    if size < 1:
        raise SettingsError(f"a block of {size} rows holds nothing: give 1 or more")

    def blocks() -> Iterator[Block]:
        for sequence in count():
            start = sequence * size
            length = size if rows is None else min(size, rows - start)
            if length <= 0:
                break
            yield Block(
                plant=plant,
                stream=simulator.stream,
                names=simulator.names,
                times_ns=simulator.times_ns(length, start),
                values=simulator.values(length, start),
                run=run,
                replayed=True,
                sequence=sequence,
            )

    return whole_run(plant, run, policy, blocks())
