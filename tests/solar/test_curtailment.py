"""A limit on the output is told as that alone, and hides no loss. The plants are simulated."""

import numpy as np
import pytest

from solar.plants import Series, alarms, run, simulate, statuses

NAMES = ("power_kw",)


def average(plant, rows):
    for name, series in plant.streams.items():
        columns = {key: each.reshape(-1, rows).mean(axis=1) for key, each in series.columns.items()}
        plant.streams[name] = Series(series.times[::rows], columns, series.context)


def told(events):
    return {each.cause or each.kind for each in alarms(events)}


@pytest.mark.parametrize("seed", range(3))
def test_means_of_spells_at_a_cap_and_of_dips_under_clouds_are_no_loss(seed):
    plant = simulate(seed, days=16, period_s=300, names=NAMES, clearness=[0.9] * 9 + [0.5] * 7)
    plant.cap(35, (8, 0))
    average(plant, 6)
    assert told(run(plant, baseline="7d")) == {"curtailment"}


def test_the_dips_under_a_long_cap_are_no_soiling():
    plant = simulate(1, days=45, names=NAMES, clearness=[1.0] * 15 + [0.5] * 30)
    plant.cap(40, (14, 0))
    assert told(run(plant, baseline="7d")) == {"curtailment"}


def test_a_deep_cap_is_no_stuck_value_and_no_night():
    plant = simulate(2, days=13, names=NAMES, clearness=0.9)
    plant.cap(14, (8, 0))
    events = run(plant, baseline="7d")
    assert told(events) == {"curtailment"} and not statuses(events, "inv1", "clock")


def test_a_plant_whose_logger_freezes_at_a_low_value_is_stuck_by_nightfall():
    plant = simulate(2, days=10, names=NAMES, clearness=1.0)
    for name in plant.inverters:
        plant.freeze(name, (8, 6.5))
    [stuck] = alarms(run(plant, baseline="7d"), stream="inv1")
    assert stuck.kind == "stuck" and stuck.time < plant.at(8, 20)


def test_a_missing_irradiance_does_not_turn_the_noon_of_a_shared_loss_into_a_cap():
    plant = simulate(3, days=12, names=NAMES, clearness=1.0)
    for name in plant.inverters:
        plant.scale(name, 0.7, (8, 0))
        power = plant.streams[name].columns["power_kw"]
        noon = plant.during(name, (8, 11.5), (8, 12.6))
        power[noon] = power[noon].mean() * (1 + 0.0005 * np.arange(noon.sum()))
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", (8, 12), (8, 12.1))] = (
        np.nan
    )
    assert told(run(plant, baseline="7d")) == {"loss"}


def test_a_loss_is_found_under_a_cap():
    plant = simulate(4, days=16, names=NAMES, clearness=0.8)
    plant.scale("inv1", 0.8, (10, 0))
    plant.cap(55, (8, 0))
    losses = [each for each in alarms(run(plant, baseline="7d")) if each.cause != "curtailment"]
    assert [(each.stream, each.cause) for each in losses] == [("inv1", "loss")]


@pytest.mark.parametrize("levels", [(30,), (55, 30, 55)])
def test_a_limit_for_the_hours_around_noon_is_curtailment_with_its_energy(levels):
    plant = simulate(5, days=11, names=NAMES, clearness=1.0)
    power = plant.streams["inv1"].columns["power_kw"]
    before = power.sum()
    for index, level in enumerate(levels):
        begins = 12 - len(levels) + 2 * index
        plant.cap(level, (8, begins), (8, begins + 2))
    power *= np.random.default_rng(0).normal(1, 0.0005, len(power))
    events = run(plant, baseline="7d")
    lost = sum(each.details["energy_lost"] for each in alarms(events, "cleared", "inv1"))
    assert told(events) == {"curtailment"}
    assert lost == pytest.approx((before - power.sum()) / 4, rel=0.1)


def test_a_plateau_at_hours_that_were_never_seen_is_no_cap():
    plant = simulate(6, days=10, inverters=1, weather=False, names=NAMES, clearness=1.0)
    power = plant.streams["inv1"].columns["power_kw"]
    for day in range(8):
        power[plant.during("inv1", (day, 11), (day, 13))] = np.nan
    flat = plant.during("inv1", (8, 11), (8, 12.5))
    power[flat] = 50 + 0.01 * np.arange(flat.sum())
    events = run(plant, baseline="7d")
    assert "failed" not in {each.state for each in statuses(events, "inv1")}
    assert "curtailment" not in told(events)


def curtailed(plant, level, day):
    plant.cap(level, (day, 0), (day + 1, 0))
    events = run(plant, baseline="7d")
    return [each for each in alarms(events, None, "inv1") if each.cause == "curtailment"]


def dim(plant, factor, *span):
    """A cloud over the whole plant."""
    for name, series in plant.streams.items():
        next(iter(series.columns.values()))[plant.during(name, *span)] *= factor


def test_a_cap_that_neighbours_share_shows_in_a_short_spell_of_sun():
    plant = simulate(5, days=10, names=NAMES, clearness=1.0)
    dim(plant, 0.3, (8, 0), (8, 11.5))
    dim(plant, 0.3, (8, 12.25), (9, 0))
    assert curtailed(plant, 40, 8)[0].time < plant.at(8, 13)


def test_two_equal_readings_of_yesterday_do_not_hide_a_lower_cap():
    plant = simulate(5, days=10, names=NAMES, clearness=1.0)
    dim(plant, 0.7, (7, 0), (7, 12))
    plant.streams["inv1"].columns["power_kw"][plant.during("inv1", (7, 12), (7, 12.5))] = 72.0
    dim(plant, 0.7, (7, 12.5), (9, 0))
    assert curtailed(plant, 42, 8)[0].time < plant.at(9)


def test_one_low_reading_after_a_late_start_does_not_turn_a_cap_into_a_loss():
    plant = simulate(5, days=10, names=NAMES, clearness=1.0)
    plant.scale("inv1", 0.0, (8, 0), (8, 11))
    plant.scale("inv1", 0.3, (8, 11), (8, 11.25))
    dim(plant, 0.3, (8, 13.5), (9, 0))
    assert curtailed(plant, 45, 8)[0].time < plant.at(8, 14)


@pytest.mark.parametrize("seed", range(2))
def test_a_limit_that_is_held_only_roughly_is_curtailment_with_its_energy(seed):
    plant = simulate(seed, days=13, names=NAMES, clearness=1.0)
    power = plant.streams["inv1"].columns["power_kw"]
    before, chosen = power.sum(), plant.during("inv1", (8, 0), (11, 0))
    limits = np.random.default_rng(seed).normal(40, 0.5, chosen.sum())
    power[chosen] = np.minimum(power[chosen], limits)
    events = run(plant, baseline="7d")
    lost = sum(each.details["energy_lost"] for each in alarms(events, "cleared"))
    assert told(events) == {"curtailment"}
    assert lost == pytest.approx((before - power.sum()) / 4, rel=0.1)
