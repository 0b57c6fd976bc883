"""A thermometer that fails accuses nobody. The plants are simulated."""

import numpy as np
import pytest

from solar.plants import DAY, alarms, run, simulate, statuses


def break_thermometer(plant, fault, *span):
    columns, broken = plant.streams["weather"].columns, plant.during("weather", *span)
    air = columns["MODULE_TEMPERATURE"] - 28 * columns["IRRADIATION"] / 1000
    columns["MODULE_TEMPERATURE"][broken] = air[broken] if fault == "air" else fault


def told(events):
    return [each.message for each in statuses(events, "inv1", "variables")]


@pytest.mark.parametrize(
    ("fault", "why"),
    [(-40, "is not believed"), ("air", "does not follow the sun"), (np.nan, "has no values")],
)
def test_one_that_fails_for_weeks_is_named_and_is_no_soiling(fault, why):
    plant = simulate(1, days=36, clearness=[1.0, 0.9, 0.8, 0.1])
    break_thermometer(plant, fault, (14, 0), (30, 0))
    events = run(plant, baseline="7d")
    assert not alarms(events)
    failed, back = told(events)
    assert why in failed and back == "The temperature is used again."


def test_one_that_is_back_in_a_colder_season_accuses_nobody():
    plant = simulate(2, days=110, period_s=1800, clearness=1.0)
    weather = plant.streams["weather"]
    kelvin = -np.clip((weather.times - plant.start) / DAY - 15, 0, 80) / 4
    weather.columns["MODULE_TEMPERATURE"] += kelvin
    for name in plant.inverters:
        for values in plant.streams[name].columns.values():
            values *= 1 - 0.004 * kelvin
    break_thermometer(plant, np.nan, (15, 0), (95, 0))
    assert not alarms(run(plant, baseline="7d"))


def test_soiling_is_still_found_without_it():
    plant = simulate(3, days=70, period_s=1800, clearness=1.0)
    break_thermometer(plant, np.nan, (12, 0))
    for day in range(25, 70):
        for name in plant.inverters:
            plant.scale(name, 0.997, (day, 0))
    assert {each.cause for each in alarms(run(plant, baseline="7d"))} == {"soiling"}


def test_its_failure_leaves_a_loss_that_the_neighbours_show():
    plant = simulate(1, days=19, clearness=1.0)
    plant.scale("inv1", 0.83, (14, 0))
    break_thermometer(plant, -40, (14, 0))
    events = run(plant, baseline="7d")
    assert len(alarms(events)) == 1 and not alarms(events, "cleared")


def test_a_doubt_lapses_in_weather_too_dull_to_tell():
    plant = simulate(1, days=24, clearness=[1.0] * 15 + [0.0] * 9)
    break_thermometer(plant, "air", (14, 0), (15, 0))
    assert told(run(plant, baseline="7d"))[1:] == ["The temperature is used again."]
