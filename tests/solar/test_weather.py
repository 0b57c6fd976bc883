"""Weather that is faulty or unusable neither invents faults nor hides them."""

import re

import numpy as np
import pytest

from solar.plants import DAY, alarms, run, simulate, statuses


def messages(events, reason):
    return [each.message for each in statuses(events, "inv1", reason)]


def test_a_late_start_does_not_put_off_a_loss():
    plant = simulate(5, inverters=1, clearness=0.8)
    plant.scale("inv1", 0, (4, 0), (4, 9))
    plant.scale("inv1", 0.6, (4, 9))
    _, loss = alarms(run(plant))
    assert loss.time < plant.at(4, 13)


@pytest.mark.parametrize("reading", [0, -999, 12])
def test_a_dead_irradiance_sensor_does_not_hide_an_outage(reading):
    plant = simulate(5, clearness=0.8)
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", (4, 0))] = reading
    for name in plant.inverters:
        plant.scale(name, 0, (4, 10), (4, 14))
    *raised, sensor = alarms(run(plant))
    assert (sensor.stream, sensor.kind) == ("weather", "sensor")
    assert [each.stream for each in raised] == plant.inverters
    assert all(0 <= each.time - plant.at(4, 10) <= 1800 for each in raised)


@pytest.mark.parametrize("celsius", [-40, 0, 85, np.nan])
def test_a_faulty_temperature_neither_invents_a_loss_nor_hides_one(celsius):
    plant = simulate(6, days=7, inverters=1, clearness=0.9)
    broken = plant.during("weather", (4, 0))
    noise = np.random.default_rng(0).normal(0, 0.05, broken.sum())
    plant.streams["weather"].columns["MODULE_TEMPERATURE"][broken] = celsius + noise
    plant.scale("inv1", 0.85, (6, 0))
    events = run(plant)
    (loss,) = alarms(events)
    assert loss.time > plant.at(6)
    told = ["not believed" in each for each in messages(events, "variables")]
    assert told == [not np.isnan(celsius)]


def test_weather_that_is_not_used_is_explained():
    opaque = simulate(7, days=4, weather_names=("s1", "s2"))
    (learned,) = messages(run(opaque), "learned")
    assert "not used" in learned and "s1, s2" in learned and "`irradiance`" in learned
    assert "not used" not in messages(run(opaque, solar={"irradiance": "s1"}), "learned")[0]
    for days in (365, -365):
        misdated = simulate(7, days=4)
        misdated.streams["weather"].times += days * DAY
        assert "none came for the baseline's dates" in messages(run(misdated), "learned")[0]


def test_the_last_status_gives_the_reason_why_learning_failed():
    plant = simulate(8, inverters=1, clearness=0.8)
    light = plant.streams["weather"].columns["IRRADIATION"]
    light[light > 50] = 1100 - light[light > 50]
    assert "follows neither" in statuses(run(plant), "inv1")[-1].message


def test_the_share_short_is_that_of_the_reading_beside_it():
    plant = simulate(9, days=7)
    plant.scale("inv1", 0.9, (4, 0))
    plant.scale("inv1", 0.7, (5, 12))
    told = [each for each in alarms(run(plant), None) if "% short" in each.summary]
    assert len(told) > 2
    for alarm in told:
        share = 1 - alarm.details["actual_power"] / alarm.details["expected_power"]
        assert re.search(r"\d+%", alarm.summary)[0] == f"{share:.0%}"
        assert alarm.details["energy_lost"] > 0
