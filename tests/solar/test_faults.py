"""Outages and losses in simulated plants of many kinds."""

import numpy as np
import pytest

from knm.events import Scores
from knm.pipeline.solar import SolarStream
from solar.plants import HOUR, alarms, contribution, run, simulate, statuses

KINDS = {
    "neighbours and weather": {},
    "neighbours alone": {"weather": False},
    "two of very different sizes": {"inverters": 2, "weather": False, "sizes": (3e6, 4.5)},
    "one with a sensor in kW/m²": {"inverters": 1, "irradiance_unit": 1},
    "other names, far east, south": {
        "names": ("Pac [W]",),
        "weather_names": ("poaIrradiance", "Air Temp"),
        "utc_offset_h": 10,
        "latitude": -20,
    },
    "every minute": {"period_s": 60, "inverters": 2},
    "uneven clocks": {"jitter_s": 120},
    "hourly weather": {"weather_period_s": 3600, "inverters": 2},
    "clipping": {"overbuilt": 1.4},
    "standby noise and more variables": {"standby": 0.002, "more": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_outage_and_a_loss_are_found_and_nothing_else(kind):
    plant = simulate(1, days=7, **KINDS[kind])
    plant.scale("inv1", 0, (4, 11), (4, 14))
    plant.scale("inv1", 0.85, (6, 0))
    events = run(plant)

    outage, loss = alarms(events)
    assert {(each.stream, each.kind) for each in (outage, loss)} == {("inv1", "fault")}
    assert 0 <= outage.time - plant.at(4, 11) <= 1800
    assert (outage.cause, loss.cause, loss.severity) == ("outage", "loss", "warning")
    (cleared,) = alarms(events, "cleared")
    assert cleared.severity == "critical"
    assert cleared.id == outage.id and 0 <= cleared.time - plant.at(4, 14) <= 1800
    assert plant.at(6, 6) < loss.time < plant.at(6, 19)
    for alarm in (outage, loss):
        shares = contribution(events, alarm)
        assert shares[0].name in list(plant.streams["inv1"].columns)[:2]
        assert sum(each.share for each in shares) == pytest.approx(1)


@pytest.mark.parametrize("weather", [True, False])
@pytest.mark.parametrize("factor", [0, 0.7])
def test_the_energy_lost_is_what_was_taken_away(factor, weather):
    plant = simulate(2, weather=weather, names=("AC power (kW)",), clearness=0.8)
    span = (4, 9), (4, 15)
    taken = plant.streams["inv2"].columns["AC power (kW)"][plant.during("inv2", *span)].sum() / 4
    plant.scale("inv2", factor, *span)
    raised, *updates, cleared = alarms(run(plant), None)
    assert raised.began == pytest.approx(plant.at(4, 9), abs=HOUR)
    details = raised.details
    assert details["actual_power"] / details["expected_power"] == pytest.approx(factor, abs=0.06)
    assert all(each.details["energy_as_of"] <= each.time for each in (raised, *updates))
    assert cleared.details["energy_lost_kwh"] == cleared.details["energy_lost"]
    assert cleared.details["energy_lost"] == pytest.approx((1 - factor) * taken, rel=0.1)
    assert " kWh" in cleared.summary


def test_an_outage_has_its_own_alarm_while_a_loss_stands():
    plant = simulate(3)
    plant.scale("inv1", 0.8, (4, 0))
    plant.scale("inv1", 0, (5, 10), (5, 12))
    events = run(plant)
    loss, outage = alarms(events)
    assert outage.id != loss.id and outage.time == plant.at(5, 10)
    assert [each.id for each in alarms(events, "cleared")] == [outage.id]
    told = [each.open_alarms for each in statuses(events, "inv1", "alarms")]
    assert told == [[loss.id], [loss.id, outage.id], [loss.id]]


@pytest.mark.parametrize("weather", [True, False])
@pytest.mark.parametrize("inverters", [1, 3])
def test_a_whole_plant_down_by_day_is_one_alarm_each_through_the_night(inverters, weather):
    plant = simulate(4, inverters=inverters, weather=weather, clearness=0.8)
    for name in plant.inverters:
        plant.scale(name, 0, (4, 11), (5, 10))
    events = run(plant)
    assert [each.stream for each in alarms(events)] == plant.inverters
    assert all(0 <= each.time - plant.at(4, 11) <= 900 for each in alarms(events))
    assert [each.time for each in alarms(events, "cleared")] == [plant.at(5, 10)] * inverters


def test_the_last_inverter_running_is_witness_enough():
    plant = simulate(5, inverters=5, weather=False)
    for name in plant.inverters[1:]:
        plant.scale(name, 0, (4, 11), (4, 13))
    raised = alarms(run(plant))
    assert [(each.stream, each.time) for each in raised] == [
        (name, plant.at(4, 11)) for name in plant.inverters[1:]
    ]


def test_a_loss_of_the_whole_plant_is_found_by_the_weather():
    plant = simulate(6, clearness=0.8)
    for name in plant.inverters:
        plant.scale(name, 0.75, (4, 0))
    events = run(plant)
    assert sorted(each.stream for each in alarms(events)) == plant.inverters
    assert all("judged by the weather" in each.summary for each in alarms(events))
    assert not alarms(events, "cleared")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weather": False},
        {"inverters": 1},
        {"inverters": 1, "weather": False},
        {"azimuths": (-90, 90, 0)},
        {"overbuilt": 1.6},
    ],
    ids=str,
)
def test_dark_and_broken_skies_after_a_clear_baseline_are_no_fault(options):
    events = run(simulate(7, days=7, clearness=[1, 1, 1, 0, 0.5, 0, 1], **options))
    assert statuses(events, "inv1", "learned") and not alarms(events)


def test_a_clipped_noon_after_a_dull_baseline_is_no_fault():
    plant = simulate(8, overbuilt=1.6, clearness=[0.1, 0.2, 0.1, 1, 1, 1])
    for name in plant.inverters:  # dead flat
        for values in plant.streams[name].columns.values():
            np.minimum(values, 90, out=values)
    events = run(plant)
    assert statuses(events, "inv1", "learned") and not alarms(events)


def test_the_same_loss_twice_is_two_alarms():
    plant = simulate(9, days=8)
    plant.scale("inv3", 0.8, (4, 0), (5, 0))
    plant.scale("inv3", 0.8, (7, 0))
    events = run(plant)
    assert [int((each.time - plant.start) // 86_400) for each in alarms(events)] == [4, 7]
    assert len(alarms(events, "cleared")) == 1


def test_a_slow_loss_is_reported_in_the_end():
    plant = simulate(10, days=60, period_s=3600, weather=False)
    series = plant.streams["inv1"]
    for values in series.columns.values():
        values *= 1 - 0.003 * np.maximum(series.times - plant.at(5), 0) / 86_400
    first = alarms(run(plant, baseline="5d"))[0]
    assert first.stream == "inv1" and plant.at(12) < first.time < plant.at(55)


def test_another_variable_is_judged_for_its_load_and_against_the_neighbours():
    plant = simulate(11, days=8, more=True)
    for name in plant.inverters:  # the whole grid's voltage is no inverter's fault
        plant.streams[name].columns["grid_voltage"][plant.during(name, (5, 0))] += 6
    plant.streams["inv2"].columns["heatsink_temp"][plant.during("inv2", (7, 9))] += 20
    events = run(plant, baseline="5d")
    (alarm,) = alarms(events)
    assert alarm.stream == "inv2" and plant.at(7, 9) < alarm.time < plant.at(7, 15)
    assert contribution(events, alarm)[0].name == "heatsink_temp"
    assert "meter (a counter)" in statuses(events, "inv2", "learned")[0].message


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_the_kernel_norm_is_published_by_day_only(method):
    plant = simulate(12)
    events = run(plant, method=method)
    (learned,) = statuses(events, "inv1", "learned")
    assert learned.time == pytest.approx(plant.at(3), abs=900)
    assert min(learned.sigma_opt, learned.mu, learned.sigma_hat) > 0
    scores = [each for each in events if isinstance(each, Scores) and each.stream == "inv1"]
    hours = np.concatenate([each.times - plant.start for each in scores]) % 86_400 / HOUR
    assert len(hours) > 90 and hours.min() > 5 and hours.max() < 19
    assert np.median(np.concatenate([each.values[:, :2] for each in scores])) == pytest.approx(
        100, abs=2
    )
    turns = [each for each in statuses(events, "inv1") if each.reason in ("day", "night")]
    assert [each.state for each in turns] == ["paused", *["monitoring", "paused"] * 3]


def test_an_inverter_alone_says_what_it_cannot_find():
    events = run(simulate(13, inverters=1, weather=False))
    assert "a partial loss is not" in statuses(events, "inv1", "learned")[0].caveat


def test_irradiance_may_come_in_the_inverters_own_rows_or_as_an_unmarked_stream():
    for own in (True, False):
        plant = simulate(14, inverters=1)
        plant.scale("inv1", 0.8, (5, 0))
        plant.streams["weather"].context = False
        if own:
            plant.streams["inv1"].columns |= plant.streams.pop("weather").columns
        (alarm,) = alarms(run(plant, variables=["AC_POWER"]))
        assert "judged by the weather" in alarm.summary


def test_an_exception_in_one_inverter_stops_that_one_alone(monkeypatch):
    update = SolarStream.update

    def buggy(stream, *arguments):
        if stream.tracker.stream == "inv2" and stream.tracker.row > 300:
            raise ZeroDivisionError("oops")
        return update(stream, *arguments)

    monkeypatch.setattr(SolarStream, "update", buggy)
    plant = simulate(1, days=6)
    plant.scale("inv1", 0, (4, 11), (4, 14))
    events = run(plant)
    (failed,) = (each for each in events if getattr(each, "state", "") == "failed")
    assert failed.stream == "inv2" and "ZeroDivisionError" in failed.message
    assert [each.stream for each in alarms(events)] == ["inv1"]


def test_an_outage_from_dawn_is_costed_from_its_first_weak_light():
    plant = simulate(3, days=8, clearness=0.9)
    power = plant.streams["inv1"].columns["AC_POWER"]
    taken = power[plant.during("inv1", (6, 0), (6, 7.5))].sum() / 4
    plant.scale("inv1", 0, (6, 0), (6, 7.5))
    (cleared,) = alarms(run(plant), "cleared")
    assert cleared.details["energy_lost"] == pytest.approx(taken, rel=0.06)
    assert (cleared.cause, cleared.severity) == ("late-start", "info")


def test_an_outage_is_told_on_a_day_that_stays_dull():
    plant = simulate(3, days=8, clearness=0.9, weather=False)
    for name in plant.inverters:
        plant.scale(name, 0.12, (6, 0), (7, 0))
    power = plant.streams["inv1"].columns["AC_POWER"]
    taken = power[plant.during("inv1", (6, 0), (7, 0))].sum() / 4
    plant.scale("inv1", 0, (6, 0), (7, 0))
    told = alarms(run(plant), None)
    assert len({each.id for each in told}) == 1
    assert told[0].time < plant.at(6, 12) and told[0].severity == "info"
    assert any(each.severity == "critical" and each.time < plant.at(7) for each in told)
    assert told[-1].details["energy_lost"] == pytest.approx(taken, rel=0.1)


def test_a_change_that_the_plant_shares_does_not_page_the_first_to_wake():
    plant = simulate(4, days=14, inverters=3, azimuths=(-70, 40, 50), clearness=0.9)
    for name in plant.inverters:
        plant.streams[name].columns["DC_POWER"][plant.during(name, (8, 11))] /= 2
    assert not alarms(run(plant, baseline="7d"))


def test_a_gap_of_weeks_that_ends_just_before_midnight_stops_nothing():
    plant = simulate(2, days=45, clearness=0.9)
    for name in plant.streams:
        plant.drop(name, (8, 0), (38, 22))
    plant.scale("inv1", 0.7, (41, 0))
    events = run(plant, baseline="7d")
    assert not [each for each in statuses(events, "inv1") if each.state == "failed"]
    faults = [each for each in alarms(events) if each.kind == "fault"]
    assert [(each.stream, each.cause) for each in faults] == [("inv1", "loss")]
