"""A slow loss against the closest neighbour, in simulated plants."""

import numpy as np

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
