"""Losses that two days of short readings show, before the sum of their energy does."""

from types import SimpleNamespace

import numpy as np
import pytest

from knm.solar.history import BINS
from knm.solar.runs import RunsRule, count_high_sun
from solar.field import date, madrid
from solar.plants import alarms, run, simulate


def dull_spell(seed):
    """Twenty fair days, and then overcast ones."""
    return simulate(seed, days=26, names=("power_kw",), clearness=[0.9] * 20 + [0.05] * 6)


@pytest.mark.parametrize("seed", range(3))
def test_a_loss_in_a_dull_spell_is_told_on_its_second_day(seed):
    plant = dull_spell(seed)
    plant.scale("inv1", 0.9, (21, 0))
    (alarm,) = alarms(run(plant, baseline="7d"))
    assert (alarm.stream, alarm.cause) == ("inv1", "loss") and alarm.time < plant.at(22, 18)
    assert alarm.began < plant.at(21, 12)


def test_short_days_that_are_not_in_a_row_are_no_run():
    plant = dull_spell(0)
    for day in (21, 24):
        plant.scale("inv1", 0.92, (day, 0), (day + 1, 0))
    assert not alarms(run(plant, baseline="7d"))


@pytest.mark.parametrize(
    ("shorts", "voltage_drop", "is_run"),
    [
        ((0.06, 0.05, 0.02), 0.0, True),
        ((0.12, 0.1, -0.08), 0.0, False),
        ((0.03, 0.03, 0.03), 0.0, False),
        ((0.03, 0.03, 0.03), 1.0, True),
        ((0.03, 0.03, 0.03), np.nan, False),
    ],
)
def test_a_short_day_is_steady_and_a_low_voltage_halves_its_limit(shorts, voltage_drop, is_run):
    runs = RunsRule(limit=0.04)
    for short in shorts * 6:
        reading = {"power": 1 - short, "by_mix": 1.0, "mix_uncertainty": 0.0}
        runs.add(SimpleNamespace(time_ns=0, hours=0.25, **reading), voltage_drop)
    runs.close_day(loss=0.1, sound=True)
    assert runs.days == is_run


@pytest.mark.parametrize("shift", [0, 22])
def test_the_hours_of_high_sun_are_counted_down_on_any_clock(shift):
    best, hours = np.full(BINS, np.nan), np.empty(BINS)
    best[20:28] = 0.2, 0.6, 1.0, 0.3, 1.0, 0.6, 0.2, 0.0  # with a chimney's shade at noon
    count_high_sun(np.roll(best, shift), hours)
    assert np.roll(hours, -shift)[19:29].tolist() == [0, 0, 2, 1.5, 0, 1, 0.5, 0, 0, 0]


def test_a_loss_in_madrids_dull_january_is_told_in_three_days(knm_data, tmp_path):
    loss, streams = (
        (["inv08"], "2020-01-25", "2020-02-03", 0.9),
        ["inv02", "inv03", "inv08", "inv11"],
    )
    steps = madrid(knm_data, tmp_path, "2019-10-01", "2020-02-03", loss=loss, streams=streams)
    first = next(each for each in steps if each["cause"] == "loss")
    assert first["stream"] == "inv08" and date(first) <= "2020-01-27"
