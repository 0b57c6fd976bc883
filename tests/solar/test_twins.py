"""A slow loss against a fixed mix of neighbours, in simulated plants."""

import numpy as np
import pytest

from solar.plants import DAY, alarms, run, simulate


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
