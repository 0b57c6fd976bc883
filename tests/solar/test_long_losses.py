"""What a loss of months is said to cost, in simulated plants."""

import numpy as np
import pytest

from knm.events import Day
from solar.plants import DAY, alarms, run, simulate, with_command

NAMES, ONSET = ("power_kw",), 25


def lower(plant, days, factors):
    """Changes inv1 from the onset on, and returns the energy that this takes."""
    series = plant.streams["inv1"]
    since = (series.times - plant.start) / DAY - ONSET
    taken = series.columns["power_kw"] * (1 - np.interp(since, days, factors, left=1))
    series.columns["power_kw"] -= taken
    return taken.sum() / 4


def cost(events):
    steps = alarms(events, None, "inv1")
    assert len({each.id for each in steps}) == 1
    return steps[-1].details["energy_lost"]


@pytest.mark.parametrize(("first", "last"), [(0.88, 0.76), (0.75, 0.87)])
def test_a_loss_that_grows_or_heals_is_not_taken_for_the_season(first, last):
    plant = simulate(1, days=105, inverters=4, azimuths=(0, 0, -60, 60), names=NAMES)
    taken = lower(plant, [0, 80], [first, last])
    assert cost(run(plant, baseline="7d")) == pytest.approx(taken, rel=0.12)


def test_shade_that_grows_under_a_steady_loss_is_not_charged_to_it():
    plant = simulate(2, days=105, inverters=4, azimuths=(0, 0, -60, 60), names=NAMES)
    series = plant.streams["inv1"]
    days = (series.times - plant.start) / DAY
    series.columns["power_kw"] *= 1 - (days % 1 > 0.6) * np.interp(days, [35, 105], [0, 0.25])
    taken = lower(plant, [0], [0.8])
    assert cost(run(plant, baseline="7d")) == pytest.approx(taken, rel=0.05)


def snowy(covered):
    """A dark day below freezing, after which these inverters give a third for four days."""
    plant = simulate(3, days=42, names=NAMES, clearness=[0.9] * 34 + [0.0] + [1.0] * 7)
    weather = plant.streams["weather"].columns
    weather["MODULE_TEMPERATURE"] = 28 * weather["IRRADIATION"] / 1000 - 3
    for name in covered:
        plant.scale(name, 0.3, (35, 0), (39, 0))
    return plant, lower(plant, [0], [0.8])


def test_snow_on_a_standing_loss_is_booked_as_snow():
    plant, taken = snowy(["inv1", "inv2"])
    events = run(plant, baseline="7d")
    assert cost(events) == pytest.approx(taken, rel=0.1)
    days = [each for each in events if isinstance(each, Day) and each.stream == "inv1"]
    assert days[36].lost["snow"] > 5 * days[36].lost["loss"]


def test_a_loss_does_not_end_because_its_neighbours_are_under_snow():
    plant, taken = snowy(["inv2", "inv3"])
    assert cost(run(plant, baseline="7d")) == pytest.approx(taken, rel=0.1)


def test_a_loss_that_deepens_in_a_winter_with_no_thermometer_is_not_put_down_to_snow():
    plant = simulate(4, days=65, inverters=2, weather=False, names=NAMES, first_day=310)
    for name in plant.inverters:
        for day in range(20, 65, 4):
            plant.scale(name, 0.1, (day, 0), (day + 1, 0))
    taken = lower(plant, [0, 10, 10.01], [0.85, 0.85, 0.7])
    assert cost(run(plant, baseline="7d")) == pytest.approx(taken, rel=0.08)


def test_a_model_of_the_weather_that_a_long_loss_left_stale_does_not_hide_the_repair():
    facing = {"azimuths": (120, 120, 120, 0), "latitude": 50, "clearness": [1, 0.9, 0.6]}
    plant = simulate(5, days=95, inverters=4, names=NAMES, first_day=230, **facing)
    taken = lower(plant, [0, 55, 55.01], [0.8, 0.8, 1])
    events = run(plant, baseline="7d")
    assert len(alarms(events, "cleared")) == 1 and cost(events) == pytest.approx(taken, rel=0.1)


def test_frost_on_a_standing_loss_does_not_excuse_an_outage():
    skies = [0.9] * 34 + [0, 0.3, 0.3, 0.3, 0.3] + [1.0] * 9
    plant = simulate(3, days=48, inverters=4, names=NAMES, clearness=skies)
    weather = plant.streams["weather"].columns
    weather["MODULE_TEMPERATURE"] = 28 * weather["IRRADIATION"] / 1000 - 3
    lower(plant, [0], [0.8])
    plant.scale("inv1", 0, (40, 0), (44, 0))
    [outage] = alarms(run(plant, baseline="7d"), "cleared")
    assert (outage.cause, outage.severity) == ("outage", "critical")


def test_a_loss_that_comes_and_goes_is_one_alarm_from_its_second_time_on():
    plant = simulate(7, days=34, names=NAMES, clearness=0.9)
    power = plant.streams["inv1"].columns[NAMES[0]]
    before = power.sum()
    for day in (12, 15, 18, 19, 22, 25):
        plant.scale("inv1", 0.7, (day, 0), (day + 1, 0))
    events = run(plant, baseline="7d")
    cleared = alarms(events, "cleared")
    assert len(alarms(events)) == len(cleared) == 2 and cleared[1].time > plant.at(30)
    lost = sum(each.details["energy_lost"] for each in cleared)
    assert lost == pytest.approx((before - power.sum()) / 4, rel=0.1)


def test_accepting_a_loss_that_has_gone_lowers_nothing():
    plant = simulate(1, days=27, names=NAMES, clearness=1.0)
    for factor, *span in ((0.6, (14, 0), (16, 0)), (0.6, (19, 0), (21, 0)), (0.75, (25, 0))):
        plant.scale("inv1", factor, *span)
    events = run(with_command(plant, (24, 1), "accept", "inv1"), baseline="7d")
    waiting = [
        each for each in alarms(events, "updated") if plant.at(22) < each.time < plant.at(24)
    ]
    assert waiting and all(each.summary.startswith("Output is back") for each in waiting)
    assert plant.at(25) < alarms(events)[-1].time < plant.at(26)


def test_a_loss_that_clouds_hide_is_one_alarm_through_them_and_ends_after_a_sunny_day():
    skies = [1.0, 0.8] * 5 + [1.0] * 3 + [0.3] * 3 + [1.0] * 8
    plant = simulate(2, days=len(skies), names=("power_kw",), clearness=skies)
    for day in (10, 11, 12, 16, 17):  # as when a tracker lies flat
        plant.scale("inv1", 0.7, (day, 0), (day, 10.5))
        plant.scale("inv1", 0.7, (day, 13.5), (day, 24))
    events = run(plant, baseline="7d")
    [raised], [cleared] = alarms(events), alarms(events, "cleared")
    assert (raised.cause, raised.severity) == ("loss", "warning")
    assert plant.at(18, 12) < cleared.time < plant.at(20)
