"""Simulated arrays that are tilted a little more than their sensor, so the season moves them."""

import numpy as np

from solar.plants import DAY, alarms, run, simulate

JULY, FEBRUARY = 182, 32


def roof(first_day, days, name="irradiance"):
    return simulate(
        1,
        days=days,
        first_day=first_day,
        inverters=2,
        period_s=1800,
        latitude=40,
        tilt=10,
        sensor_tilt=0,
        clearness=[1.0, 0.9, 0.7],
        names=("power_kw",),
        weather_names=(name, "module_temp"),
    )


def steps(plant):
    return alarms(run(plant.blocks(span_s=DAY / 2), baseline="7d", solar={"lateness": "1d"}), None)


def test_a_spring_that_undoes_the_autumns_rise_is_no_soiling():
    assert not steps(roof(JULY, 345))


def test_soiling_in_that_spring_is_still_paged():
    plant = roof(JULY, 300)
    for name in plant.inverters:
        series = plant.streams[name]
        series.columns["power_kw"] *= 1 - 0.003 * np.maximum(series.times - plant.at(250), 0) / DAY
    told = steps(plant)
    assert plant.at(260) < told[0].time < plant.at(285)
    assert (told[-1].cause, told[-1].severity) == ("soiling", "warning")


def test_a_first_spring_against_a_horizontal_sensor_names_the_season_and_wakes_nobody():
    told = steps(roof(FEBRUARY, 90, "GHI [W/m²]"))
    assert {(each.cause, each.severity) for each in told} == {("soiling", "info")}
    assert "or the season" in told[-1].summary
