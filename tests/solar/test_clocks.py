"""A clock that is off is named, and is no fault. The plants are simulated."""

import pytest

from solar.plants import HOUR, alarms, run, simulate, statuses


def move_clock(plant, name, hours, begin=(0, 0)):
    """Rows whose times would repeat are left out."""
    series = plant.streams[name]
    moved = plant.during(name, begin)
    series.times = series.times + hours * HOUR * moved
    series.keep(moved | (series.times < series.times[moved][0]))


def messages(events, reason):
    return [each.message for each in statuses(events, "inv1", reason)]


@pytest.mark.parametrize("inverters", [1, 3])
@pytest.mark.parametrize(("hours", "words"), [(-5.5, "5.5h earlier"), (8, "8h later")])
def test_weather_in_another_time_zone_is_named_and_not_used(hours, words, inverters):
    plant = simulate(1, inverters=inverters, clearness=0.8)
    move_clock(plant, "weather", hours)
    plant.drop("inv1", (0, 2), (0, 3))  # a time of night that it knows nothing of
    plant.scale("inv1", 0, (4, 11), (4, 14))
    events = run(plant)
    (told,), (learned,) = messages(events, "clock"), messages(events, "learned")
    assert words in told and words in learned
    (outage,) = (each for each in alarms(events) if each.kind == "fault")
    assert 0 <= outage.time - plant.at(4, 11) <= 1800


@pytest.mark.parametrize("hours", [1, -1])
@pytest.mark.parametrize("moved", ["weather", "inv1"])
def test_one_clock_that_changes_for_the_summer_raises_nothing(moved, hours):
    plant = simulate(2, days=7, inverters=1, clearness=0.8)
    move_clock(plant, moved, hours, (4, 2))
    events = run(plant)
    (told,) = messages(events, "clock")
    assert ("1h later" if (hours > 0) == (moved == "weather") else "1h earlier") in told
    assert not alarms(events)


def test_the_weather_is_used_again_once_its_clock_is_right():
    plant = simulate(3, days=9, inverters=1, clearness=0.8)
    move_clock(plant, "weather", 2, (4, 0))
    move_clock(plant, "weather", -2, (6, 3))
    plant.scale("inv1", 0.8, (8, 0))
    events = run(plant)
    assert "agrees again" in messages(events, "clock")[-1]
    (loss,) = (each for each in alarms(events) if each.kind == "fault")
    assert loss.time > plant.at(8)


@pytest.mark.parametrize(
    "options",
    [
        {"azimuths": (-90, 90, 0)},
        {"azimuths": (-90, 90, 0), "sensor_tilt": 0},
        {"weather_period_s": 3600},
        {"period_s": 3600},
        {"latitude": 55, "first_day": 340},
    ],
    ids=str,
)
def test_clocks_that_agree_are_not_blamed(options):
    plant = simulate(4, days=10, **options)
    plant.scale("inv1", 0, (4, 14), (5, 9))
    plant.drop("weather", (7, 16), (8, 8))
    events = run(plant)
    assert not [each for name in plant.inverters for each in statuses(events, name, "clock")]
    assert "and the weather" in messages(events, "learned")[0]


@pytest.mark.parametrize("weather", [True, False])
@pytest.mark.parametrize("hours", [1, -1])
def test_one_clock_that_jumps_is_named_in_a_day_among_arrays_that_face_other_ways(hours, weather):
    plant = simulate(4, days=16, inverters=6, azimuths=(0, -90, 90), weather=weather, clearness=0.7)
    move_clock(plant, "inv1", hours, (10, 2))
    events = run(plant, baseline="7d")
    (told,) = (each for each in statuses(events, "inv1", "clock") if "neighbours" in each.message)
    assert told.time < plant.at(11, 2) and not alarms(events)
    assert not weather or not statuses(events, "inv4", "clock")


def test_half_a_plant_on_another_clock_is_still_watched():
    plant = simulate(5, days=20, inverters=6, clearness=[0.7] * 10 + [0.5] * 10)
    for name in ("inv1", "inv2", "inv3"):
        move_clock(plant, name, 1, (10, 2))
    plant.scale("inv1", 0.8, (17, 0))
    (loss,) = alarms(run(plant, baseline="7d"))
    assert loss.stream == "inv1" and loss.time > plant.at(17)


def test_a_morning_that_is_lost_is_no_wrong_clock():
    plant = simulate(6, days=14, clearness=1.0)
    for day in range(10, 14):
        plant.scale("inv1", 0.4, (day, 0), (day, 11))
    events = run(plant, baseline="7d")
    assert alarms(events, stream="inv1") and not statuses(events, "inv1", "clock")


def test_a_very_dark_morning_is_no_dead_sensor_though_its_clock_is_off():
    plant = simulate(1, days=9, inverters=1, clearness=0.9)
    plant.scale("inv1", 0, (7, 0), (7, 12))
    dark = plant.during("weather", (7, 0), (7, 13))
    plant.streams["weather"].columns["IRRADIATION"][dark] *= 0.02
    move_clock(plant, "weather", -1, (5, 2))
    events = run(plant, baseline="4d")
    assert messages(events, "clock") and not alarms(events)


def test_a_neighbour_that_has_yet_to_notice_the_weathers_jump_is_still_used():
    plant = simulate(2, days=20, inverters=2, period_s=3600, azimuths=(0, -90))
    move_clock(plant, "weather", 1, (14, 2))
    plant.scale("inv1", 0.6, (16, 0))
    (loss,) = alarms(run(plant, baseline="7d"))
    assert plant.at(16) < loss.time < plant.at(17)
