from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knm.config.policy import Policy
from knm.errors import SettingsError
from knm.messages import Command, EndOfRun
from knm_replay.simulators import FAULTS, PvPlant, SyntheticProcess, plant_messages, simulated_fleet


def columns(simulator, count, start=0):
    return dict(zip(simulator.names, simulator.values(count, start).T.astype(float), strict=True))


@pytest.mark.parametrize(
    "simulator", [SyntheticProcess(3, delta=1, onset=1500), PvPlant(3, "F2", onset_s=0.1234)]
)
@given(cuts=st.lists(st.integers(0, 4000), max_size=5))
def test_values_do_not_depend_on_the_cutting(simulator, cuts):
    edges = [0, *sorted(cuts), 4000]
    parts = [simulator.values(edges[i + 1] - edges[i], edges[i]) for i in range(len(edges) - 1)]
    assert np.array_equal(np.concatenate(parts), simulator.values(4000))


@pytest.mark.parametrize("kind", [SyntheticProcess, PvPlant])
def test_the_seed_decides_the_values(kind):
    assert np.array_equal(kind(1).values(100), kind(1).values(100))
    assert not np.array_equal(kind(1).values(100), kind(2).values(100))
    assert not np.array_equal(kind(1).values(100), kind(1).values(100, start=1000))


def test_the_synthetic_process_has_the_moments_of_its_definition():
    x = SyntheticProcess(seed=0).values(200_000)
    assert x.mean(axis=0) == pytest.approx([1, 0, 3**-0.5] * 2, abs=0.015)
    assert x[:, 0].var() == pytest.approx(2.25, rel=0.03)
    # For unit normals with correlation ρ, E[sin a · sin b] = sinh(ρ)/e.
    assert np.mean(x[:, 1] * x[:, 4]) == pytest.approx(np.sinh(0.6) / np.e, abs=0.005)


def test_the_synthetic_fault_changes_x1_and_x2_from_its_onset():
    expected = SyntheticProcess(5).values(3000)
    expected[2000:, 0] += 0.5 * expected[2000:, 0] ** 2
    expected[2000:, 1] += 0.5 * np.sin(np.pi * expected[2000:, 1])
    assert np.array_equal(SyntheticProcess(5, delta=0.5).values(3000), expected)


@pytest.mark.parametrize("start", [0, 10_000 * 86_400 * 365])
def test_a_healthy_plant_is_a_balanced_50_hz_system_even_after_a_year(start):
    plant = PvPlant()
    assert " ".join(plant.names) == "Ipv Vpv Vdc ia ib ic va vb vc Iabc If Vabc Vf"
    assert plant.values(10, start).dtype == np.float32
    assert np.diff(plant.times_ns(2, start)) == 100_000
    x = columns(plant, 10_000, start)
    assert np.abs(np.fft.rfft(x["va"])).argmax() == 50
    assert np.std(x["va"]) * 2**0.5 == pytest.approx(x["Vabc"].mean(), rel=0.01)
    assert np.std(x["va"] + x["vb"] + x["vc"]) < 1.2
    delivered = np.mean(x["va"] * x["ia"] + x["vb"] * x["ib"] + x["vc"] * x["ic"])
    assert 0.7 < delivered / np.mean(x["Ipv"] * x["Vpv"]) < 1


@pytest.mark.parametrize(
    ("fault", "variable", "measure", "change"),
    [
        ("F1", "Vdc", np.std, 2.4),
        ("F2", "Vdc", np.mean, -4.3),
        ("F3", "Vdc", np.mean, 87),
        ("F4", "Vpv", np.mean, -26),
        ("F5", "Vdc", np.mean, -27),
        ("F6", "Vdc", np.mean, 1.2),
        ("F7", "Vdc", np.mean, 1.3),
    ],
)
def test_each_fault_begins_at_its_onset(fault, variable, measure, change):
    healthy, faulty = PvPlant(1), PvPlant(1, fault, onset_s=1.0505)
    differing = (healthy.values(11_000) != faulty.values(11_000)).any(axis=1)
    assert faulty.onset_row == 10_505
    assert differing.argmax() in (10_505, 10_506)
    before, after = (columns(plant, 10_000, 20_000)[variable] for plant in (healthy, faulty))
    assert measure(after) - measure(before) == pytest.approx(change, rel=0.1)


@pytest.mark.parametrize("block_rows", [7, 1000, 5000])
def test_a_run_is_its_settings_its_blocks_and_its_end(block_rows):
    plant, policy = PvPlant(), Policy.of("gpvs")
    first, *blocks, last = plant_messages(
        plant, plant="p", run="r", rows=2500, policy=policy, block_rows=block_rows
    )
    assert isinstance(first, Command)
    assert (first.action, first.run, first.payload) == ("configure", "r", policy.to_tree())
    assert last == EndOfRun(plant="p", run="r")
    assert [block.sequence for block in blocks] == list(range(len(blocks)))
    assert all(block.replayed for block in blocks)
    assert np.array_equal(np.concatenate([block.values for block in blocks]), plant.values(2500))
    assert np.array_equal(np.concatenate([b.times_ns for b in blocks]), plant.times_ns(2500))


def test_an_endless_run_is_blocks_in_sequence():
    process = SyntheticProcess()
    whole = list(islice(plant_messages(process, plant="p", run="r", rows=None), 50))
    assert [block.sequence for block in whole] == list(range(50))
    assert np.array_equal(whole[49].values, process.values(100, 4900))


def test_a_fleet_is_named_as_simulated_and_only_its_first_plants_fail():
    fleet = simulated_fleet("pv", 4, faults=("F1", "F5"), faulty=3, onset_s=2)
    assert list(fleet) == [f"simulated-pv-00{number}" for number in (1, 2, 3, 4)]
    assert [plant.fault for plant in fleet.values()] == ["F1", "F5", "F1", None]
    assert [plant.onset_row for plant in fleet.values()] == [20_000] * 3 + [None]
    assert len({plant.values(1).tobytes() for plant in fleet.values()}) == 4
    assert len(FAULTS) == 7


@pytest.mark.parametrize(
    "arguments",
    [
        {"kind": "wind"},
        {"plants": 0},
        {"seed": -1},
        {"faults": ["F9"]},
        {"onset_s": float("nan")},
        {"kind": "synthetic", "delta": float("inf")},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(SettingsError):
        simulated_fleet(**arguments)
