"""Rows that shade each other all day in winter, in simulated plants."""

import numpy as np
import pytest

from knm.solar.causes import STRING, Diagnosis
from knm.solar.winter_shade import WinterShade, is_sun_sinking
from solar.plants import alarms, run, simulate, statuses

SUNNY, OVERCAST = np.full(8, 0.95), np.full(8, 0.15)
NOVEMBER = 305  # days from 1 January 1970


def winter(days=130, latitude=51, **more):
    """From the first days of autumn, with inv1's rows the closest. Each fourth day is overcast."""
    return simulate(
        3,
        days=days,
        names=("power_kw",),
        latitude=latitude,
        first_day=275 if latitude > 0 else 93,
        clearness=(0.95, 0.9, 0.95, 0.02),
        **{"ground_cover": (0.54, 0.5, 0.48), **more},
    )


def paging(events, plant, begin):
    steps = alarms(events, None)
    return [each for each in steps if each.severity != "info" and each.time > plant.at(begin)]


@pytest.mark.parametrize(
    "kind",
    [{}, {"weather": False}, {"inverters": 1, "ground_cover": (0.6,)}, {"latitude": -51}],
    ids=str,
)
def test_it_is_known_for_shade_within_weeks_and_pages_no_more(kind):
    plant = winter(**kind)
    events = run(plant, baseline="7d")
    assert {each.cause for each in alarms(events, "cleared", "inv1")} <= {"shade"}
    assert not paging(events, plant, 55)
    assert not statuses(events, "inv1", "rescaled")
    assert len(alarms(events)) == len(alarms(events, "cleared"))


def test_it_pages_nobody_in_the_second_winter():
    plant = winter(days=430, inverters=2, period_s=1800)
    assert not paging(run(plant, baseline="7d"), plant, 55)


@pytest.mark.parametrize(("left", "within_days"), [(0.5, 1), (0.88, 5)])
def test_a_fault_under_it_is_paged_and_stands(left, within_days):
    plant = winter(days=105)
    plant.scale("inv2", left, (84, 0))
    events = run(plant, baseline="7d")
    pages = paging(events, plant, 55)
    assert {(each.stream, each.cause) for each in pages} == {("inv2", "loss")}
    assert pages[0].time < plant.at(84 + within_days)
    assert alarms(events, None, "inv2")[-1] == pages[-1] and pages[-1].state != "cleared"


def test_a_fault_that_grows_in_autumn_is_no_shade():
    plant = winter(days=70, ground_cover=(0,))
    for day in range(35, 50):
        plant.scale("inv1", 0.985, (day, 0))
    steps = alarms(run(plant, baseline="7d"), None, "inv1")
    assert "shade" not in {each.cause for each in steps} and steps[-1].severity == "warning"


def test_a_fault_that_creeps_in_under_it_is_paged():
    plant = winter(days=125)
    for day in range(75, 115):
        plant.scale("inv2", 0.994, (day, 0))
    pages = paging(run(plant, baseline="7d"), plant, 55)
    assert {each.stream for each in pages} == {"inv2"} and pages[-1].state != "cleared"


def test_a_larger_replacement_is_noticed_under_it():
    plant = winter(days=84, inverters=6)
    plant.scale("inv2", 1.3, (68, 0))
    assert len(statuses(run(plant, baseline="7d"), "inv2", "rescaled")) == 1


def test_a_shorted_substring_stays_one_whatever_overcast_days_show():
    diagnosis = Diagnosis(STRING, "U_DC is low", variable=1)
    diagnosis.close_day(shaded_days=0, snow_lies=False, fine=False, is_fault=False)
    assert diagnosis.name(is_short=True) == "string"


def seen(*days):
    """Each day is a sky and a shortfall."""
    shade = WinterShade()
    for day, (sky, short) in enumerate(days, start=NOVEMBER):
        shade.add_day(day, {"mix": np.full(8, 1 - short)}, sky)
        shade.advance(day + 1, 1)
    return shade


GROWING = ((SUNNY, 0.05), (OVERCAST, 0.0), (SUNNY, 0.1))


@pytest.mark.parametrize(
    ("days", "lies"),
    [
        (GROWING, True),
        (((SUNNY, 0.05), (SUNNY, 0.1)), False),
        (((SUNNY, 0.1), (OVERCAST, 0.0), (SUNNY, 0.1)), False),
        (((SUNNY, 0.05), (OVERCAST, 0.07), (SUNNY, 0.1)), False),
        (((SUNNY, 0.04), (OVERCAST, 0.0), (SUNNY, 0.25)), False),
        (((SUNNY, 0.4), (OVERCAST, 0.0), (SUNNY, 0.65)), False),
    ],
)
def test_it_must_grow_slowly_and_be_gone_under_clouds(days, lies):
    assert seen(*days).lies == lies


def test_two_freak_days_do_not_undo_a_fault_that_clouds_have_shown():
    shown, freak = [(OVERCAST, 0.19)] * 2, [(OVERCAST, -0.05)] * 2
    shade = seen((SUNNY, 0.19), *shown, *freak, (SUNNY, 0.35))
    assert not shade.lies and shade.is_fault("mix")


def test_it_is_expected_in_the_next_winter_and_then_forgotten():
    shade, lies = seen(*GROWING), []
    for days in (60, 130, 240, 365 - 30, 365, 365 + 60, 2 * 365):
        shade.advance(NOVEMBER + days, 1)
        lies.append(shade.lies)
    assert lies == [True, False, False, False, True, True, False]


@pytest.mark.parametrize(
    ("day", "hours", "sinks"), [(305, 9, True), (125, 9, True), (125, 14, False), (20, 9, False)]
)
def test_the_sun_sinks_in_the_short_days_before_either_solstice(day, hours, sinks):
    assert is_sun_sinking(day, hours) == sinks
