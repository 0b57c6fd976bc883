"""A running plant whose weather station, settings or normal state change."""

import copy

import numpy as np

from knm.config.policy import Policy
from knm.messages import Command
from knm.pipeline.plant import PlantMonitor
from solar.plants import alarms, policy, run, simulate, statuses


def test_a_weather_station_of_another_name_takes_over_and_that_is_said():
    plant = simulate(1, days=12)
    plant.streams["new-station"] = copy.deepcopy(plant.streams["weather"])
    plant.drop("weather", (5, 0))
    plant.drop("new-station", (0, 0), (5, 0))
    for name in plant.inverters:
        plant.scale(name, 0.6, (8, 0))
    events = run(plant)
    assert {each.stream for each in alarms(events) if each.kind == "fault"} == {*plant.inverters}
    assert any("new-station" in each.message for each in statuses(events, "inv1"))


def test_an_inverters_own_temperatures_are_not_taken_for_the_weather():
    plant, random = simulate(1, days=9), np.random.default_rng(0)
    for name in plant.inverters:
        columns = plant.streams[name].columns
        for part in ("radiator_temp", "winding_temp"):
            columns[part] = 20 + 0.3 * columns["AC_POWER"] + random.normal(size=9 * 96)
        plant.scale(name, 0.75, (6, 0))
    events = run(plant)
    assert {each.stream for each in alarms(events)} == {*plant.inverters}
    assert "radiator_temp, winding_temp" in statuses(events, "inv1", "learned")[0].message


def test_turning_the_preset_on_finds_the_unmarked_weather():
    plant = simulate(1, days=7)
    plant.streams["weather"].context = False
    blocks, before = plant.blocks(), PlantMonitor("plant", "live", Policy.of())
    for block in blocks[:200]:
        before.handle(block)
    saved = {name: before.snapshot_stream(name) for name in before.streams}
    after = PlantMonitor.restore("plant", "live", policy(), before.snapshot(), saved)
    events = run(blocks[200:], after)
    assert {each.state for each in statuses(events, "weather")} == {"context", "finished"}
    assert "the weather" in statuses(events, "inv1", "learned")[0].message


def test_accept_reaches_the_detector():
    plant = simulate(1, days=10, inverters=1, more=True)
    plant.streams["inv1"].columns["grid_voltage"][plant.during("inv1", (5, 0))] += 30
    blocks = plant.blocks()
    accept = Command(id="1", action="accept", plant="plant", stream="inv1")
    blocks.insert(len(blocks) * 7 // 10, accept)
    events = run(blocks)
    assert len(alarms(events)) == len(alarms(events, "cleared")) == 1
    scores = [each for each in events if each.type == "scores" and each.stream == "inv1"]
    assert np.concatenate([each.ratios for each in scores if each.time > plant.at(8)]).max() < 1
