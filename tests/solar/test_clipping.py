"""Simulated inverters that clip for most of a clear day."""

import numpy as np
import pytest

from solar.plants import DAY, alarms, run, simulate, with_command
from solar.test_curtailment import average
from solar.test_tracking import lagging_plant

ONSET, RATING = 14, 60.0
SKIES = [1.0, 0.9, 1.0, 0.6, 1.0, 1.0, 0.8]


def arrays(seed, days=28, **more):
    """What they could give, before `clip`."""
    return simulate(seed, days=days, names=("power_kw",), **{"clearness": SKIES} | more)


def clip(plant, ripple=0.0):
    plant.cap(RATING, (0, 0))
    for name in plant.inverters:
        power(plant, name)[:] *= np.random.default_rng(0).normal(1, ripple, len(power(plant)))
    return plant


def power(plant, name="inv1"):
    return plant.streams[name].columns["power_kw"]


def assert_one_loss_with_its_cost(plant, sound):
    events = run(plant, baseline="7d")
    [raised] = alarms(events)
    assert (raised.stream, raised.cause, raised.severity) == ("inv1", "loss", "warning")
    assert raised.time < plant.at(ONSET + 3) and not alarms(events, "cleared")
    details = alarms(events, "updated")[-1].details
    so_far = plant.streams["inv1"].times <= details["energy_as_of"]
    taken = (power(sound) - power(plant))[so_far].sum() / 4
    assert details["energy_lost"] == pytest.approx(taken, rel=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_a_loss_of_the_array_is_no_shade_though_it_spares_the_noon(seed):
    plant = arrays(seed)
    plant.scale("inv1", 0.87, (ONSET, 0))
    assert_one_loss_with_its_cost(clip(plant), clip(arrays(seed)))


@pytest.mark.parametrize("size", [75.0, 85.0])
def test_a_loss_is_costed_while_larger_neighbours_clip(size):
    plant, sound = (arrays(2, sizes=(size, 100.0, 100.0)) for _ in range(2))
    plant.scale("inv1", 0.8, (ONSET, 0))
    assert_one_loss_with_its_cost(clip(plant, 0.001), clip(sound, 0.001))


def test_a_flat_top_that_a_loss_has_lowered_is_no_curtailment():
    plant = clip(arrays(3))
    plant.scale("inv1", 0.92, (ONSET, 0))
    assert_one_loss_with_its_cost(plant, clip(arrays(3)))


@pytest.mark.parametrize(("seed", "factor"), [(0, 1.15), (1, 1.15), (0, 0.78)])
def test_clipped_hours_do_not_speak_for_a_wrong_sensor(seed, factor):
    plant = clip(arrays(seed, days=20))
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", (ONSET, 0))] *= factor
    [raised] = alarms(run(plant, baseline="7d"))
    assert raised.kind == "sensor" and raised.time < plant.at(ONSET + 2)


def test_soiling_is_told_though_broken_clouds_clip_part_of_each_reading():
    plant = arrays(4, days=56, period_s=300, inverters=2, clearness=[0.55, 0.9])
    for name in plant.inverters:
        days = np.maximum(plant.streams[name].times - plant.at(ONSET), 0) / DAY
        power(plant, name)[:] *= 1 - 0.0025 * days
    plant.cap(72, (0, 0))
    average(plant, 3)
    raised = alarms(run(plant, baseline="7d"))
    assert [each.cause for each in raised] == ["soiling"] * 2
    assert raised[-1].time < plant.at(ONSET + 40)


def test_a_slow_tracker_that_clips_is_not_curtailed():
    plant = lagging_plant(0)
    for name in plant.inverters:
        columns = plant.streams[name].columns
        left = RATING / np.maximum(columns["power_kw"], RATING)
        columns["power_kw"], columns["I_DC"] = left * columns["power_kw"], left * columns["I_DC"]
    assert "curtailment" not in {each.cause for each in alarms(run(plant, baseline="7d"))}


def test_the_high_voltage_of_clipped_hours_does_not_turn_a_loss_into_a_string():
    plant = arrays(5)
    plant.scale("inv1", 0.75, (ONSET, 0))
    for name in plant.inverters:
        excess = np.maximum(power(plant, name) / RATING - 1, 0)
        noise = np.random.default_rng(0).normal(0, 1, len(excess))
        plant.streams[name].columns["U_DC"] = 600 * (1 + 0.2 * np.sqrt(excess)) + noise
    steps = alarms(run(clip(plant, 0.001), baseline="7d"), None)
    assert {(each.stream, each.cause) for each in steps} == {("inv1", "loss")}


def test_a_cap_just_under_the_rating_is_curtailment():
    plant = clip(arrays(2, days=22, clearness=None))
    plant.cap(0.93 * RATING, (ONSET, 0))
    assert {each.cause for each in alarms(run(plant, baseline="7d"), None)} == {"curtailment"}


def test_a_cap_is_not_charged_to_a_loss_of_the_array():
    plant = arrays(0, days=22)
    plant.scale("inv1", 0.8, (ONSET, 0))
    clip(plant).cap(0.75 * RATING, (ONSET + 4, 0))
    raised = alarms(run(plant, baseline="7d"), stream="inv1")
    assert [each.cause for each in raised] == ["loss", "curtailment"]


def test_a_smaller_inverter_that_was_accepted_is_not_curtailed():
    plant = clip(arrays(0))
    plant.scale("inv1", 0.75, (ONSET, 0))
    events = run(with_command(plant, (ONSET + 4, 0), "accept", "inv1"), baseline="7d")
    assert [each.cause for each in alarms(events)] == ["loss"]
