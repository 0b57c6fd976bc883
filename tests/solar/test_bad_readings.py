"""Power readings in the wrong unit, sign or clock, in simulated plants."""

import numpy as np
import pytest

from solar.plants import HOUR, alarms, run, simulate, statuses


def power(plant, name="inv1"):
    return plant.streams[name].columns["AC_POWER"]


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_change_of_unit_is_one_sensor_alarm_and_hides_no_loss(factor):
    plant = simulate(1, days=10, clearness=0.8)
    plant.scale("inv1", factor, (5, 0))
    plant.scale("inv1", 0.5, (8, 0))
    unit, loss = alarms(run(plant))
    assert (unit.kind, loss.cause) == ("sensor", "loss") and plant.at(8) < loss.time < plant.at(9)


def test_glitches_are_counted_and_hide_no_loss():
    plant = simulate(2, days=9, clearness=0.8)
    plant.scale("inv1", 0.75, (8, 0))
    power(plant)[::50] *= 10
    events = run(plant, baseline="7d")
    (loss,) = alarms(events)
    assert loss.stream == "inv1" and plant.at(8) < loss.time < plant.at(9)
    assert statuses(events, "inv1")[-1].counts["glitches"] >= 5


def test_a_standby_draw_that_is_read_as_unsigned_wakes_nobody():
    plant = simulate(3)
    night = power(plant) == 0
    power(plant)[night] = 65_520 + np.random.default_rng(0).integers(0, 9, night.sum())
    events = run(plant)
    assert statuses(events, "inv1", "learned") and not alarms(events)


@pytest.mark.parametrize("hours", [1, -1])
def test_one_inverters_clock_that_changes_for_the_summer_is_a_status_and_no_fault(hours):
    plant = simulate(4, days=10, clearness=0.8)
    series, moved = plant.streams["inv1"], plant.during("inv1", (6, 2))
    series.times = series.times + hours * HOUR * moved
    series.keep(moved | (series.times < series.times[moved][0]))
    events = run(plant, baseline="5d")
    assert statuses(events, "inv1", "clock") and not statuses(events, "inv2", "clock")
    assert not alarms(events)


def test_a_small_value_that_is_held_through_each_night_is_no_alarm():
    plant = simulate(5, days=8, weather=False)
    for name in plant.inverters:
        values = power(plant, name)
        last_lit = np.maximum.accumulate(np.where(values > 5, np.arange(len(values)), 0))
        values[:] = values[last_lit]
    events = run(plant)
    assert statuses(events, "inv1", "learned") and not alarms(events)


def test_production_that_is_logged_as_negative_is_monitored_with_its_sign_turned():
    plant = simulate(6, inverters=1, weather=False, names=("AC_POWER",), clearness=0.8)
    plant.scale("inv1", -1, (0, 0))
    plant.scale("inv1", 0, (4, 11), (4, 13))
    events = run(plant)
    assert "sign is turned" in statuses(events, "inv1", "variables")[0].message
    assert [each.time for each in alarms(events)] == [plant.at(4, 11.25)]


def test_a_trickle_through_snow_is_no_change_of_unit():
    plant = simulate(6, days=11, names=("power_kw",), clearness=[0.9] * 5 + [0] + [0.9] * 5)
    weather = plant.streams["weather"].columns
    weather["MODULE_TEMPERATURE"] = -1 + 0.028 * weather["IRRADIATION"] + np.sin(np.arange(11 * 96))
    for name in plant.inverters:
        plant.scale(name, 0.001, (6, 0), (9, 0))
    assert {each.cause for each in alarms(run(plant))} == {"snow"}


def test_the_readings_in_which_outages_end_add_up_to_no_loss():
    plant = simulate(7, days=11, names=("power_kw",), clearness=0.9)
    for day in (8, 9, 10):
        for hour in range(9, 16):
            plant.scale("inv1", 0, (day, hour), (day, hour + 0.25))
            plant.scale("inv1", 0.3, (day, hour + 0.25), (day, hour + 0.5))
    assert {each.cause for each in alarms(run(plant, baseline="7d"))} == {"outage"}
