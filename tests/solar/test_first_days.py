"""Simulated plants whose first days were dull, or under snow."""

import numpy as np
import pytest

from knm.events import Day
from solar.plants import alarms, run, simulate, statuses


def energies(events):
    return [each.energy for each in events if isinstance(each, Day) and each.stream == "inv1"]


def last_days_energy(plant, days):
    chosen = plant.during("inv1", (days - 1, 0))
    return plant.streams["inv1"].columns["AC_POWER"][chosen].sum() / 4


@pytest.mark.parametrize("inverters", [1, 3])
@pytest.mark.parametrize("factor", [0.1, 0.05])
def test_sun_after_dull_first_days_is_believed(factor, inverters):
    plant = simulate(1, days=9, inverters=inverters, weather=False, clearness=0.9)
    for name in plant.inverters:
        plant.scale(name, factor, (0, 0), (2, 0))
    events = run(plant, baseline="5d")
    assert not alarms(events) and statuses(events, "inv1", "learned")
    assert not statuses(events, "inv1", "rows-set-aside")
    whole = plant.streams["inv1"].columns["AC_POWER"].sum() / 4
    assert sum(energies(events)) == pytest.approx(whole, rel=0.01)


@pytest.mark.parametrize("factor", [0.015, 0.04, 0.07])
def test_an_inverter_that_learned_under_snow_learns_again_and_finds_a_loss(factor):
    plant = simulate(2, days=14, clearness=0.9)
    plant.scale("inv1", factor, (0, 0), (5, 0))
    plant.scale("inv1", 0.7, (12, 0))
    events = run(plant)
    (loss,) = alarms(events)
    assert (loss.stream, loss.cause) == ("inv1", "loss")
    assert plant.at(12) < loss.time < plant.at(13)
    assert "far more than on its first days" in statuses(events, "inv1", "waiting")[0].message
    assert energies(events)[-1] == pytest.approx(last_days_energy(plant, 14), rel=0.01)


def test_a_tenfold_change_of_unit_is_told_in_the_first_weeks_too():
    plant = simulate(3, days=8, clearness=0.9)
    plant.scale("inv1", 10, (5, 0))
    (alarm,) = alarms(run(plant))
    assert alarm.kind == "sensor" and "10 times" in alarm.summary


def test_a_cloud_over_the_sensor_alone_takes_no_energy_from_the_report():
    plant = simulate(4, days=6, inverters=1, clearness=0.9)
    sun = plant.streams["weather"].columns["IRRADIATION"]
    sun[plant.during("weather", (5, 11), (5, 11.5))] *= 0.15
    events = run(plant)
    assert not statuses(events, "inv1", "rows-set-aside")
    assert np.isclose(energies(events)[-1], last_days_energy(plant, 6), rtol=0.01)
