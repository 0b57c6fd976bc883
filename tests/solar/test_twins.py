"""A slow loss against a fixed mix of neighbours, in simulated plants."""

import numpy as np
import pytest

from solar.plants import DAY, alarms, run, simulate, with_command


def follow(plant, name, days, factors):
    series = plant.streams[name]
    for values in series.columns.values():
        values *= np.interp((series.times - plant.start) / DAY, days, factors)


def soiled(events):
    return {each.stream for each in alarms(events) if each.cause == "soiling"}


def test_a_neighbour_that_sinks_and_recovers_accuses_nobody():
    plant = simulate(1, days=215, inverters=2, weather=False, clearness=1.0)
    follow(plant, "inv2", [15, 115, 215], [1, 0.86, 1])
    events = run(plant, baseline="7d")
    assert soiled(events) == {"inv2"}
    blocks = plant.blocks()
    # The twins read each other, and which of them came first must not matter.
    blocks[:2] = blocks[1::-1]
    assert alarms(run(blocks, baseline="7d"), None) == alarms(events, None)


def test_the_weather_clears_an_inverter_whose_neighbour_comes_out_of_the_shade():
    plant = simulate(1, days=120, inverters=2, clearness=1.0)
    follow(plant, "inv2", [15, 115], [0.85, 1])
    assert not soiled(run(plant, baseline="7d"))


def test_a_slow_loss_is_told_where_only_a_mix_of_neighbours_matches_the_array():
    plant = simulate(2, days=80, azimuths=(0, -60, 60), weather=False, clearness=1.0)
    follow(plant, "inv1", [20, 80], [1, 0.85])
    [alarm] = alarms(run(plant, baseline="7d"))
    assert (alarm.stream, alarm.cause) == ("inv1", "soiling")
    assert "against inv2, inv3" in alarm.summary


def test_the_only_arrays_in_the_sensors_plane_do_not_speak_for_the_plant_if_they_sink_alone():
    plant = simulate(2, days=80, azimuths=(0, -60, 60), clearness=1.0)
    follow(plant, "inv1", [20, 80], [1, 0.85])
    assert soiled(run(plant, baseline="7d")) == {"inv1"}


def test_the_plants_soiling_is_costed_from_its_beginning_in_every_plane():
    plant = simulate(3, days=70, azimuths=(0, 0, 60), clearness=1.0)
    before = plant.streams["inv3"].columns["AC_POWER"].sum()
    for name in plant.inverters:
        follow(plant, name, [20, 70], [1, 0.85])
    taken = (before - plant.streams["inv3"].columns["AC_POWER"].sum()) / 4
    last = alarms(run(plant, baseline="7d"), None, "inv3")[-1]
    assert last.cause == "soiling" and last.began < plant.at(30)
    assert last.details["energy_lost"] == pytest.approx(taken, rel=0.15)


def sunk(**options):
    plant = simulate(2, days=100, clearness=1.0, period_s=1800, **options)
    follow(plant, "inv1", [15, 65], [1, 0.85])
    return plant


def test_a_slow_loss_outlasts_a_neighbours_silence():
    plant = sunk(weather=False)
    plant.drop("inv2", (80, 0), (83, 0))
    last = alarms(run(plant, baseline="7d"), None, "inv1")[-1]
    assert (last.cause, last.state) == ("soiling", "updated") and last.time > plant.at(99)


def test_a_slow_loss_ends_when_no_neighbour_is_left_to_show_it():
    plant = sunk(weather=False, inverters=2)
    plant.drop("inv2", (80, 0))
    events = run(with_command(plant, (80, 2), "retire", "inv2"), baseline="7d")
    last = alarms(events, None, "inv1")[-1]
    assert last.state == "cleared" and last.summary.startswith("It has no neighbour left")


def test_a_larger_neighbour_that_learns_again_makes_nobody_sink():
    plant = simulate(2, days=60, clearness=1.0, period_s=1800, weather=False)
    plant.scale("inv2", 1.4, (30, 0))
    assert not alarms(run(with_command(plant, (30, 1), "relearn", "inv2"), baseline="7d"))


def test_an_inverters_own_decline_adds_to_the_plants():
    plant = simulate(2, days=90, inverters=4, clearness=1.0, period_s=1800)
    power = plant.streams["inv1"].columns["AC_POWER"]
    before = power.sum()
    for name in ("inv1", *plant.inverters):
        follow(plant, name, [20, 70], [1, 0.88])
    last = alarms(run(plant, baseline="7d"), None, "inv1")[-1]
    assert "The whole plant has" in last.summary and "It has slowly sunk" in last.summary
    assert last.details["energy_lost"] == pytest.approx((before - power.sum()) / 2, rel=0.2)


def test_a_step_of_a_neighbour_that_is_too_small_to_rescale_it_makes_nobody_sink():
    plant = simulate(2, days=60, inverters=5, azimuths=(30, 30, 0, 0, 0), clearness=1.0)
    plant.scale("inv2", 1.11, (30, 0))
    assert not soiled(run(plant, baseline="7d"))
