"""Simulated inverters whose trackers take hours to find the maximum power point."""

import numpy as np
import pytest

from knm.pipeline.plant import PlantMonitor
from solar.plants import DAY, HOUR, alarms, policy, run, simulate, with_command, with_dc_side

DAYS, ONSET = 40, 32


def lagging_plant(seed):
    """On every third day inv1 starts 30% under its voltage, and takes hours to get there."""
    plant = simulate(seed, days=DAYS, names=("power_kw",), first_day=50, clearness=[0.9, 0.5, 0.7])
    series = with_dc_side(plant, 1).streams["inv1"]
    seconds = series.times - plant.start
    days = np.arange(DAYS)
    found_at = np.random.default_rng(seed).uniform(10, 15, DAYS) * (days % 3 == 1)
    drop = 0.3 * np.clip(found_at[(seconds // DAY).astype(int)] - seconds % DAY / HOUR, 0, 1)
    left = 1 - 0.8 * np.maximum(drop - 0.04, 0)
    series.columns["U_DC"] *= 1 - drop
    series.columns["power_kw"] *= left
    series.columns["I_DC"] *= left / (1 - drop)
    return plant


def lower(plant, name, factor, *columns):
    for column in ("power_kw", *columns):
        plant.streams[name].columns[column][plant.during(name, (ONSET, 0))] *= factor


def pages(plant):
    steps = alarms(run(plant, baseline="7d"), None)
    return [each for each in steps if each.severity != "info" and each.time > plant.at(20)]


@pytest.mark.parametrize("seed", range(3))
def test_the_habit_is_no_fault_and_hides_no_loss_of_current(seed):
    plant = lagging_plant(seed)
    lower(plant, "inv1", 0.9, "I_DC")
    steps = pages(plant)
    assert len({each.id for each in steps}) == 1
    assert plant.at(ONSET) < steps[0].time < plant.at(ONSET + 3)
    assert {(each.stream, each.cause) for each in steps} == {("inv1", "loss")}
    taken = plant.streams["inv1"].columns["power_kw"][plant.during("inv1", (ONSET, 0))]
    as_of = plant.streams["inv1"].times[-len(taken) :] <= steps[-1].details["energy_as_of"]
    assert steps[-1].details["energy_lost"] == pytest.approx(taken[as_of].sum() / 36, rel=0.2)


@pytest.mark.parametrize("left", [0.9, 0.7])
def test_a_voltage_that_stays_low_is_a_fault_at_such_an_inverter_too(left):
    plant = lagging_plant(0)
    lower(plant, "inv1", left, "U_DC")
    steps = pages(plant)
    assert len({each.id for each in steps}) == 1
    assert plant.at(ONSET) < steps[0].time < plant.at(ONSET + 4)
    assert (steps[-1].stream, steps[-1].cause, steps[-1].state) == ("inv1", "string", "updated")


def test_an_inverter_without_the_habit_is_told_on_the_first_day():
    plant = lagging_plant(0)
    lower(plant, "inv2", 0.7, "U_DC")
    first_day = [each for each in pages(plant) if each.time < plant.at(ONSET + 1)]
    assert (first_day[-1].stream, first_day[-1].cause) == ("inv2", "string")


@pytest.mark.parametrize("unused", [0.0, np.nan])
def test_an_unused_input_does_not_hide_the_habit(unused):
    plant = lagging_plant(0)
    columns = plant.streams["inv1"].columns
    columns["U_DC2"] = np.full(len(columns["U_DC"]), unused)
    assert not pages(plant)


def test_the_habit_outlasts_a_change_of_unit():
    plant = lagging_plant(0)
    plant.streams["inv1"].columns["power_kw"][plant.during("inv1", (20, 0))] *= 1000
    assert {each.kind for each in pages(plant)} == {"sensor"}


def test_to_accept_during_a_lag_does_not_make_it_the_usual_voltage():
    plant = lagging_plant(0)
    steps = alarms(run(with_command(plant, (25, 10), "accept", "inv1"), baseline="7d"))
    assert not [each for each in steps if each.time > plant.at(20)]


def test_lags_that_seemed_to_last_on_the_days_of_a_surplus_are_excused_once_it_is_rescaled():
    monitor = PlantMonitor("plant", "live", policy(baseline="7d"))
    run(lagging_plant(0), monitor)
    inverter = monitor.streams["inv1"].inverter
    lagging = np.array([[420.0]]), np.array([[-180.0]]), np.array([0.2])
    inverter.tracking.lasting_drop = 0.3
    assert inverter.tracking.efficiency(*lagging) == 1
    inverter.rescale(1.3)
    assert inverter.tracking.efficiency(*lagging) == pytest.approx(0.8, abs=0.02)
