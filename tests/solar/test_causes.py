"""Each kind of loss gets its cause, its severity and its cost, in simulated plants."""

import numpy as np
import pytest

from solar.plants import DAY, HOUR, alarms, contribution, run, simulate, statuses, with_dc_side

KW = {"names": ("power_kw",), "clearness": 0.9}


def days(events, stream):
    return [each for each in events if each.type == "day" and each.stream == stream]


def energy(plant, name):
    return next(iter(plant.streams[name].columns.values())).sum() / 4


def told(events, stream):
    """The cause and the gravest severity of each alarm, and its last cost."""
    steps = {}
    for each in alarms(events, None, stream):
        steps.setdefault(each.id, []).append(each)
    order = ["info", "warning", "critical"].index
    return [
        (
            last.cause or last.kind,
            max((each.severity for each in all_), key=order),
            last.details.get("energy_lost"),
        )
        for all_ in steps.values()
        for last in all_[-1:]
    ]


def change(plant, name, begin, **factors):
    for column, factor in factors.items():
        plant.streams[name].columns[column][plant.during(name, begin)] *= factor


@pytest.mark.parametrize(
    ("span", "settings", "expected"),
    [
        (((4, 0), (4, 7.75)), {}, ("late-start", "info")),
        (((4, 0), (4, 7.75)), {"severity": {"late_start": "warning"}}, ("late-start", "warning")),
        (((4, 0), (4, 12)), {}, ("late-start", "critical")),
        (((4, 12), (4, 12.25)), {}, ("outage", "warning")),
        (((4, 12), (4, 13)), {}, ("outage", "critical")),
        (((4, 12), (4, 13)), {"critical_cost": 0.5}, ("outage", "warning")),
    ],
)
def test_an_outages_severity_follows_its_cost(span, settings, expected):
    plant = simulate(1, days=5, **KW)
    plant.scale("inv1", 0, *span)
    assert [each[:2] for each in told(run(plant, solar=settings), "inv1")] == [expected]


def test_a_long_loss_is_one_incident_and_its_days_add_up_to_its_cost():
    plant = simulate(2, days=70, period_s=1800, azimuths=(0, 40, -40), names=("power_kw",))
    before = 2 * energy(plant, "inv1")
    plant.scale("inv1", 0.8, (12, 0), (62, 0))
    taken = before - 2 * energy(plant, "inv1")
    events = run(plant, baseline="7d")
    ((cause, severity, cost),) = told(events, "inv1")
    assert (cause, severity, cost) == ("loss", "warning", pytest.approx(taken, rel=0.1))
    assert not alarms(events, stream="inv2") + alarms(events, stream="inv3")
    ledger = days(events, "inv1")
    assert [each.date for each in ledger][:2] == ["2024-04-20", "2024-04-21"] and len(ledger) == 70
    assert sum(each.lost.get("loss", 0) for each in ledger) == pytest.approx(cost)
    for each in ledger[1:]:
        accounted = sum(each.lost.values()) + each.remainder
        assert each.expected_energy - each.energy == pytest.approx(accounted)


def test_a_days_ledger_holds_its_outage_its_gap_and_its_curves():
    plant = simulate(3, days=6, utc_offset_h=9, **KW)
    plant.scale("inv1", 0, (4, 11), (4, 13))
    plant.drop("inv1", (5, 11), (5, 13))
    events = run(plant)
    down, gap = days(events, "inv1")[4:]
    assert (down.date, down.unit) == ("2024-04-24", "kWh") and abs(down.began - plant.at(4)) <= HOUR
    assert down.lost == {"outage": pytest.approx(told(events, "inv1")[0][2])}
    assert down.availability == pytest.approx(1 - down.lost["outage"] / down.expected_energy)
    assert down.power[24] == 0 < down.expected_power[24] and gap.power[24] is None
    assert gap.missing == pytest.approx(1 - down.availability, abs=0.05) and gap.availability == 1


@pytest.mark.parametrize(
    ("strings", "factors", "named"),
    [
        (12, {"I_DC3": 0, "power_kw": 11 / 12}, "I_DC3"),
        (1, {"U_DC": 0.96, "power_kw": 0.96}, "U_DC"),
        (1, {"I_DC": 0.5, "power_kw": 0.5}, "power_kw"),
    ],
)
def test_a_strings_fault_is_named_and_stays_named(strings, factors, named):
    plant = with_dc_side(simulate(4, days=14, **KW), strings)
    change(plant, "inv1", (9, 0), **factors)
    events = run(plant, baseline="7d")
    steps = alarms(events, None)
    assert {each.stream for each in steps} == {"inv1"} and len({each.id for each in steps}) == 1
    assert steps[0].time < plant.at(11) and {each.cause for each in steps[1:]} == {"string"}
    assert contribution(events, steps[-1])[0].name == named
    taken = plant.streams["inv1"].columns["power_kw"][plant.during("inv1", (9, 0))].sum() / 4
    taken *= 1 / factors["power_kw"] - 1
    assert sum(each.lost.get("string", 0) for each in days(events, "inv1")) == pytest.approx(
        taken, rel=0.25
    )


@pytest.mark.parametrize("setpoint", [False, True])
def test_a_cap_is_curtailment_with_its_energy(setpoint):
    plant = simulate(5, days=8, **KW)
    before = energy(plant, "inv1")
    plant.cap(55, (5, 0), (7, 0))
    for name in plant.inverters if setpoint else ():
        capped = plant.during(name, (5, 0), (7, 0))
        plant.streams[name].columns["power_limit_percent"] = np.where(capped, 55.0, 100.0)
    events = run(plant)
    assert told(events, "inv1") == [
        ("curtailment", "info", pytest.approx(before - energy(plant, "inv1"), rel=0.1))
    ]
    assert alarms(events)[0].time < plant.at(5, 11 if setpoint else 18)
    assert len(alarms(events, "cleared")) == 3 and not statuses(events, "inv1", "clock")


def test_a_cap_is_curtailment_after_a_morning_that_was_short():
    plant = simulate(5, days=7, **KW)
    plant.scale("inv1", 0.8, (5, 0), (5, 8.5))
    plant.cap(50, (5, 0), (6, 0))
    assert [each[:2] for each in told(run(plant), "inv1")] == [("curtailment", "info")]


def test_a_cap_that_holds_for_half_an_hour_a_day_adds_up():
    plant = simulate(5, days=9, **KW)
    for day in (5, 6, 7):
        for span in (((day, 0), (day, 12)), ((day, 12.5), (day + 1, 0))):
            for series in plant.streams:
                plant.scale(series, 0.3, *span)
    plant.cap(40, (5, 0), (8, 0))
    assert told(run(plant), "inv1")[0][:2] == ("curtailment", "info")


def test_a_loss_from_noon_is_told_on_the_next_morning():
    plant = simulate(5, days=10, **KW)
    plant.scale("inv1", 0.88, (8, 13))
    (alarm,) = alarms(run(plant, baseline="7d"))
    assert alarm.cause == "loss" and alarm.time < plant.at(9, 11.5)


@pytest.mark.parametrize(("left", "stands"), [(0.965, False), (0.94, True)])
def test_a_slight_loss_is_told_once_and_then_becomes_normal(left, stands):
    plant = simulate(5, days=40, inverters=5, **KW)
    plant.scale("inv1", left, (12, 0))
    events = run(plant, baseline="7d")
    assert [(each.stream, each.cause) for each in alarms(events)] == [("inv1", "loss")]
    ends = [each.summary for each in alarms(events, "cleared")]
    assert ["now its normal" in each for each in ends] == [True] * (not stands)


def test_a_slight_loss_that_has_just_deepened_stays_one_incident():
    plant = simulate(5, days=24, inverters=5, **KW)
    plant.scale("inv1", 0.968, (12, 0))
    plant.scale("inv1", 0.4, (20, 15.5))
    events = run(plant, baseline="7d")
    assert len(alarms(events)) == 1 and not alarms(events, "cleared")


def test_snow_is_never_critical_and_the_same_loss_in_the_warmth_is():
    for air, expected in ((-1, ("snow", "info")), (15, ("outage", "critical"))):
        plant = simulate(6, days=10, names=("power_kw",), clearness=[0.9] * 5 + [0] + [0.9] * 4)
        weather = plant.streams["weather"].columns
        weather["MODULE_TEMPERATURE"] = (
            air + 0.028 * weather["IRRADIATION"] + np.sin(np.arange(960))
        )
        for day, name in enumerate(plant.inverters, start=7):
            plant.scale(name, 0, (6, 0), (day, 11))
        events = run(plant)
        first = {told(events, name)[0][:2] for name in plant.inverters}
        assert first == {expected}


def test_snow_does_not_make_a_standing_loss_critical():
    plant = simulate(6, days=13, names=("power_kw",), clearness=[0.9] * 8 + [0] + [0.9] * 4)
    weather = plant.streams["weather"].columns
    weather["MODULE_TEMPERATURE"] = -1 + 0.028 * weather["IRRADIATION"] + np.sin(np.arange(1248))
    plant.scale("inv1", 0.8, (5, 0))
    plant.scale("inv1", 0.2, (9, 0), (11, 0))
    plant.scale("inv2", 0.3, (9, 0), (10, 11))
    assert [each[:2] for each in told(run(plant), "inv1")] == [("loss", "warning")]


def test_a_loss_in_the_same_morning_hours_is_shade():
    plant = simulate(7, days=9, **KW)
    for day in range(5, 9):
        plant.scale("inv1", 0.3, (day, 0), (day, 9.5))
    assert {each[:2] for each in told(run(plant), "inv1")} == {("shade", "info")}


def test_soiling_is_told_before_it_reaches_a_tenth_and_ends_with_the_rain():
    plant = simulate(8, days=90, period_s=1800, inverters=2, **KW)
    before = 2 * energy(plant, "inv1")
    for name in plant.inverters:
        series = plant.streams[name]
        dirty = plant.during(name, (15, 0), (80, 0))
        series.columns["power_kw"] *= 1 - 0.0025 * dirty * (series.times - plant.at(15)) / DAY
    events = run(plant, baseline="7d")
    assert {each.cause for each in alarms(events)} == {"soiling"}
    assert max(each.time for each in alarms(events)) < plant.at(55)
    assert told(events, "inv1") == [
        ("soiling", "warning", pytest.approx(before - 2 * energy(plant, "inv1"), rel=0.15))
    ]
    last = [each for each in alarms(events, "updated", "inv1") if each.time < plant.at(80)][-1]
    assert last.details["energy_lost"] == pytest.approx(
        before - 2 * energy(plant, "inv1"), rel=0.12
    )
    assert len(alarms(events, "cleared")) == 2


@pytest.mark.parametrize(("seed", "a_day"), [(1, 0.004), (2, 0.005), (3, 0.005)])
def test_quick_soiling_is_no_step_of_the_sensor(seed, a_day):
    plant = simulate(seed, days=42, period_s=1800, **KW)
    for name in plant.inverters:
        series = plant.streams[name]
        series.columns["power_kw"] *= 1 - a_day * (series.times - plant.at(14)).clip(0) / DAY
    told_of = alarms(run(plant, baseline="7d"))
    assert {each.kind for each in told_of} == {"fault"}
    assert "soiling" in {each.cause for each in told_of}


def test_a_sensor_that_steps_during_a_short_gap_is_no_soiling():
    plant = simulate(9, days=36, period_s=1800, **KW)
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", (30, 0))] *= 1.15
    for name in list(plant.streams):
        plant.drop(name, (21, 0), (30, 0))
    assert {each.kind for each in alarms(run(plant, baseline="7d"))} - {"no-data"} == {"sensor"}


def test_soiling_that_builds_up_during_a_gap_is_not_blamed_on_the_sensor():
    plant = simulate(8, days=75, period_s=1800, inverters=2, **KW)
    for name in plant.inverters:
        series = plant.streams[name]
        days = (series.times - plant.at(20)).clip(0) / DAY
        series.columns["power_kw"] *= 1 - 0.0025 * days
        plant.scale(name, 1.15, (62, 0))  # spring has come meanwhile
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", (62, 0))] *= 1.15
    for name in list(plant.streams):
        plant.drop(name, (22, 0), (62, 0))
    told_of = [each for each in alarms(run(plant, baseline="7d")) if each.kind != "no-data"]
    assert {each.kind for each in told_of} == {"fault"}
    assert min(each.time for each in told_of if each.cause == "soiling") < plant.at(70)


@pytest.mark.parametrize("factor", [0.3, 1.15])
def test_a_sensor_that_the_inverters_contradict_is_set_aside(factor):
    plant = simulate(9, days=14, **KW)
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", (8, 0), (12, 0))] *= (
        factor
    )
    events = run(plant, baseline="7d")
    (alarm,) = alarms(events)
    assert (alarm.stream, alarm.kind) == ("weather", "sensor") and alarm.time < plant.at(10)
    assert alarm.details["sensor_ratio"] == pytest.approx(factor, rel=0.1)
    assert (
        "weather (the inverters contradict it)" in statuses(events, "inv1", "references")[0].message
    )
    assert len(alarms(events, "cleared")) == 1


@pytest.mark.parametrize("weather", [True, False])
def test_a_larger_replacement_accuses_nobody_and_is_monitored_at_its_new_size(weather):
    plant = simulate(10, days=16, weather=weather, **KW)
    plant.scale("inv2", 1.5, (8, 0))
    plant.scale("inv2", 0.8, (14, 0))
    events = run(plant, baseline="7d")
    assert [(each.stream, each.time > plant.at(14)) for each in alarms(events)] == [("inv2", True)]
    assert statuses(events, "inv2", "rescaled")


@pytest.mark.parametrize("was_down", [False, True])
def test_the_counter_tells_what_happened_in_a_gap(was_down):
    plant = simulate(11, days=8, **KW)
    columns, gap = plant.streams["inv1"].columns, ((6, 8), (6, 16))
    taken = columns["power_kw"][plant.during("inv1", *gap)].sum() / 4
    plant.scale("inv1", 1 - was_down, *gap)
    columns["E_total"] = 1000 + np.cumsum(columns["power_kw"]) / 4
    plant.drop("inv1", *gap)
    events = run(plant)
    outages = [("outage", "warning", pytest.approx(taken, rel=0.1))] * was_down
    assert told(events, "inv1") == [("no-data", "warning", None), *outages]
    assert len(statuses(events, "inv1", "gap")) == (not was_down)


def test_an_outage_quotes_the_status_code():
    plant = simulate(12, days=5, **KW)
    plant.scale("inv1", 0, (4, 11), (4, 13))
    plant.streams["inv1"].columns["status"] = np.where(
        plant.during("inv1", (4, 11), (4, 13)), 35.0, 7.0
    )
    assert "status is 35, and was 7" in alarms(run(plant))[0].summary


def test_the_scores_ratio_is_above_one_exactly_while_a_loss_stands():
    plant = simulate(13, days=9, **KW)
    plant.scale("inv1", 0.8, (5, 0), (7, 0))
    events = run(plant)
    (raised,), (cleared,) = alarms(events), alarms(events, "cleared")
    scores = [each for each in events if each.type == "scores" and each.stream == "inv1"]
    times, ratios = (
        np.concatenate([getattr(each, name) for each in scores]) for name in ("times", "ratios")
    )
    assert (times[ratios > 1].min(), times[ratios > 1].max()) == (raised.time, cleared.time)
    assert (ratios[(times >= raised.time) & (times < cleared.time)] > 1).all()


def test_degradation_is_given_with_its_uncertainty_after_two_years():
    plant = simulate(14, days=740, inverters=1, period_s=3600, **KW)
    series = plant.streams["inv1"]
    series.columns["power_kw"] *= 1 - 0.015 * (series.times - plant.start) / (365 * DAY)
    ledger = days(run(plant.blocks(span_s=4 * DAY), baseline="7d"), "inv1")
    assert ledger[700].degradation is None and ledger[-1].degradation_uncertainty < 0.008
    assert ledger[-1].degradation == pytest.approx(-0.015, abs=ledger[-1].degradation_uncertainty)


def test_the_kernel_norm_of_an_inverter_is_no_flat_line():
    events = run(simulate(3, days=10, more=True), baseline="5d")
    scores = [each for each in events if each.type == "scores" and each.stream == "inv1"]
    norms = np.concatenate([each.norms for each in scores])
    assert norms.std() > 0.05 * norms.mean()


@pytest.mark.parametrize("left", [1, 0.96])
def test_a_shorted_substring_is_told_from_a_tracker_under_shade(left):
    plant, random = simulate(3, days=24, **KW), np.random.default_rng(0)
    for series in map(plant.streams.get, plant.inverters):
        series.columns["dc_voltage"] = random.normal(600, 2, len(series.times))
    columns = plant.streams["inv1"].columns
    # Shade lasts for hours, and on two days in a row for nearly all of them.
    shares = np.where(np.isin(np.arange(24), (14, 15)), 0.95, random.uniform(0, 0.7, 24))
    shaded = np.repeat(random.random(24 * 12) < np.repeat(shares, 12), 8)
    columns["dc_voltage"][shaded] *= 0.78
    columns["power_kw"][shaded] *= 0.98
    plant.scale("inv1", left, (19, 0))
    raised = alarms(run(plant, baseline="7d"))
    assert [(each.stream, each.cause) for each in raised] == [("inv1", "string")] * (left < 1)
    assert all(plant.at(19) < each.time < plant.at(22) for each in raised)


def test_a_loss_that_is_near_no_simple_fraction_is_never_an_open_string():
    plant = with_dc_side(simulate(4, days=30, **KW), 1)
    change(plant, "inv1", (9, 0), power_kw=0.81, I_DC=0.81)
    for column in ("power_kw", "I_DC"):
        plant.streams["inv1"].columns[column][plant.during("inv1", (20, 0), (21, 0))] *= 0.93
    assert {each.cause for each in alarms(run(plant, baseline="7d"), None)} == {"loss"}


def test_a_steady_loss_is_costed_while_its_references_have_no_data():
    plant = simulate(4, days=20, **KW)
    before = energy(plant, "inv1")
    plant.scale("inv1", 0.8, (8, 0), (18, 0))
    for name in ("weather", "inv2", "inv3"):
        plant.drop(name, (11, 0), (16, 0))
    taken = pytest.approx(before - energy(plant, "inv1"), rel=0.1)
    assert told(run(plant, baseline="7d"), "inv1") == [("loss", "warning", taken)]


def test_a_loss_from_late_afternoon_is_told_on_the_next_day():
    plant = simulate(5, days=11, **KW)
    plant.scale("inv1", 0.85, (8, 14))
    (alarm,) = alarms(run(plant, baseline="7d"))
    assert alarm.cause == "loss" and alarm.time < plant.at(9, 13)
