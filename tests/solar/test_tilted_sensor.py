"""Simulated arrays that are tilted a little more than their sensor, so the season moves them."""

import numpy as np

from solar.plants import DAY, alarms, run, simulate

JULY, FEBRUARY = 182, 32


def roof(first_day, days, name="irradiance", tilt=10):
    return simulate(
        1,
        days=days,
        first_day=first_day,
        inverters=2,
        period_s=1800,
        latitude=40,
        tilt=tilt,
        sensor_tilt=0,
        clearness=[1.0, 0.9, 0.7],
        names=("power_kw",),
        weather_names=(name, "module_temp"),
    )


def soiled(plant, days, left):
    for series in map(plant.streams.get, plant.inverters):
        series.columns["power_kw"] *= np.interp((series.times - plant.start) / DAY, days, left)
    return plant


def steps(plant):
    return alarms(run(plant.blocks(span_s=DAY / 2), baseline="7d", solar={"lateness": "1d"}), None)


def test_a_spring_that_undoes_the_autumns_rise_is_no_soiling():
    assert not steps(roof(JULY, 345))


def test_soiling_in_that_spring_is_still_paged():
    plant = soiled(roof(JULY, 300), (250, 300), (1, 0.85))
    told = steps(plant)
    assert plant.at(260) < told[0].time < plant.at(285)
    assert (told[-1].cause, told[-1].severity) == ("soiling", "warning")


def test_a_first_spring_against_a_horizontal_sensor_names_the_season_and_wakes_nobody():
    told = steps(roof(FEBRUARY, 90, "GHI [W/m²]"))
    assert {(each.cause, each.severity) for each in told} == {("soiling", "info")}
    assert "or the season" in told[-1].summary


def test_soiling_in_a_first_autumn_is_paged_against_a_horizontal_sensor():
    told = steps(soiled(roof(JULY + 45, 70, "GHI", tilt=0), (15, 70), (1, 0.85)))
    assert (told[-1].cause, told[-1].severity) == ("soiling", "warning")


def test_an_autumn_that_a_rain_washed_does_not_excuse_the_next_soiling():
    plant = roof(JULY, 290, tilt=0)
    told = steps(soiled(plant, (40, 110, 111, 160, 210), (1, 0.89, 1, 1, 0.89)))
    later = [each for each in told if each.time > plant.at(160) and each.stream == "inv1"]
    assert later[-1].severity == "warning" and "cleared" not in {each.state for each in later}


def test_a_rain_after_deep_soiling_accuses_no_sensor():
    plant = soiled(roof(60, 150, tilt=0), (20, 120, 120.1), (1, 0.78, 1))
    assert {each.cause for each in steps(plant)} == {"soiling"}


def test_the_days_before_a_winters_gap_do_not_set_the_level_for_the_spring():
    plant = roof(JULY, 310)
    for name in plant.streams:
        plant.drop(name, (130, 0), (280, 0))
    assert not [each for each in steps(plant) if each.cause == "soiling"]
