"""Simulated plants whose references, counters and thermometers tell less than they might."""

import numpy as np
import pytest

from solar.plants import DAY, alarms, run, simulate, statuses


@pytest.mark.parametrize("resolution", [1e-6, 100.0])
def test_rows_that_are_missing_here_and_there_are_no_outage(resolution):
    plant = simulate(1, days=20, more=True, clearness=0.9)
    series = plant.streams["inv1"]
    series.columns["total_kwh"] = np.floor(series.columns.pop("meter") / resolution) * resolution
    lost = np.arange(len(series.times)) % 4 == 0
    lost |= np.arange(len(series.times)) % 96 == 29  # so one gap a day is of two rows
    series.keep(~(lost & plant.during("inv1", (6, 0))))
    assert not alarms(run(plant, baseline="5d"))


def test_with_no_thermometer_a_warming_spring_is_no_soiling():
    plant = simulate(2, days=150, period_s=1800, weather_names=("IRRADIATION",), clearness=1.0)
    for name in plant.inverters:
        series = plant.streams[name]
        kelvin = 0.15 * (series.times - plant.start) / DAY
        for values in series.columns.values():
            values *= 1 - 0.004 * kelvin
    assert not alarms(run(plant, baseline="7d"))


def test_a_surplus_under_clouds_alone_is_no_larger_inverter():
    clearness = [1.0] * 8 + [0.3] * 3 + [1.0] * 4
    plant = simulate(3, days=15, clearness=clearness)
    plant.scale("inv1", 1.3, (8, 0), (11, 0))
    events = run(plant, baseline="7d")
    assert not statuses(events, "inv1", "rescaled") and not alarms(events)


def test_a_sensor_that_errs_from_day_to_day_shows_no_soiling():
    plant = simulate(4, days=100, period_s=1800, clearness=1.0)
    weather = plant.streams["weather"]
    errors = np.random.default_rng(0).normal(1, 0.05, 100)
    weather.columns["IRRADIATION"] *= errors[((weather.times - plant.start) // DAY).astype(int)]
    assert "soiling" not in {each.cause for each in alarms(run(plant, baseline="7d"))}


def test_a_counter_with_glitches_still_shows_that_it_kept_producing():
    plant = simulate(5, days=12, more=True, clearness=0.9)
    columns = plant.streams["inv1"].columns
    columns["total_kwh"] = columns.pop("meter")
    columns["total_kwh"][140::96] /= 2
    plant.drop("inv1", (9, 13), (10, 10))
    events = run(plant, baseline="5d")
    assert {each.kind for each in alarms(events)} == {"no-data"}
    assert "kept producing" in statuses(events, "inv1", "gap")[-1].message
