"""A reference that fails takes no other with it. The plants are simulated."""

import numpy as np
import pytest

from knm.pipeline.plant import PlantMonitor
from knm.solar.expected_power import MIX
from solar.plants import HOUR, alarms, policy, simulate, statuses


def monitored(plant):
    monitor = PlantMonitor("plant", "live", policy(baseline="7d"))
    events = [event for block in plant.blocks() for event in monitor.handle(block)]
    return events, {name: monitor.streams[name].inverter for name in plant.inverters}


def scale_sensor(plant, factor, *span):
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", *span)] *= factor


def test_a_twin_that_falls_silent_leaves_the_mix_and_the_margins_widen():
    def inv1(is_silent):
        plant = simulate(1, days=18, inverters=4, azimuths=(-60, -60, 30, 60), weather=False)
        if is_silent:
            plant.drop("inv2", (15, 0))
        return monitored(plant)[1]["inv1"]

    usual, left = inv1(is_silent=False), inv1(is_silent=True)
    assert "inv2" in usual.models[MIX].references and "inv2" not in left.models[MIX].references
    assert (
        left.underperformance.cusums[MIX].scatter > 2 * usual.underperformance.cusums[MIX].scatter
    )


def test_a_sensor_that_reads_low_makes_no_inverter_look_larger():
    plant = simulate(2, days=13, inverters=2, clearness=0.9)
    for name in plant.inverters:
        noise = np.random.default_rng(int(name[-1])).normal(1, 0.03, 13 * 96)
        for values in plant.streams[name].columns.values():
            values *= noise
    scale_sensor(plant, 0.3, (10, 0))
    events, _ = monitored(plant)
    assert {each.stream for each in alarms(events)} == {"weather"}
    assert not [each for each in statuses(events, "inv1", "references") if "inv2" in each.message]


def test_an_inverter_that_trebles_on_a_dull_day_accuses_no_sensor():
    plant = simulate(1, days=13, inverters=4, clearness=[0.9] * 10 + [0.1] * 3)
    plant.scale("inv1", 3, (10, 0))
    assert not alarms(monitored(plant)[0])


@pytest.mark.parametrize("seed", range(3, 6))
def test_a_plants_clock_that_jumps_under_broken_clouds_is_no_loss(seed):
    plant = simulate(seed, days=14, clearness=[0.6] * 10 + [0.5] * 4)
    for name in plant.inverters:
        plant.streams[name].times[plant.during(name, (10, 0))] += HOUR
    assert "loss" not in {each.cause for each in alarms(monitored(plant)[0])}
