"""Stretches of the real plants in `field`. Their events are model-labelled."""

import pandas as pd
import pytest

from solar.field import FLAGS, date, golden, madrid
from support.processes import run_knm


@pytest.mark.chaos
def test_an_autumn_accuses_no_array_that_faces_another_way(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2018-08-01", "2018-12-10")
    pages = [each for each in alarms if each["severity"] != "info"]
    assert not [each for each in pages if each["cause"] in ("loss", "string", "soiling")]
    assert ("inv03", "2018-12-05") in {(each["stream"], date(each)) for each in pages}


def test_an_open_string_is_one_alarm_that_stays_named(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2019-05-01", "2019-07-01")
    steps = [
        each for each in alarms if each["stream"] == "inv09" and each["cause"] in ("loss", "string")
    ]
    assert len({each["id"] for each in steps}) == 1
    assert date(steps[0]) == "2019-06-04"
    assert {each["cause"] for each in steps if date(each) > "2019-06-05"} == {"string"}


def test_no_loss_is_paged_at_a_reading_that_is_not_short(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2020-01-01", "2020-04-01")
    pages = [each for each in alarms if each["state"] == "raised" and each["severity"] != "info"]
    losses = [each["details"] for each in pages if each["cause"] in ("loss", "string")]
    assert losses
    assert max(each["actual_power"] / each["expected_power"] for each in losses) < 0.99


def test_the_snowstorm_is_snow_and_wakes_nobody(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2020-11-01", "2021-01-20")
    assert {each["severity"] for each in alarms if date(each) >= "2021-01-07"} == {"info"}
    earlier = {each["id"] for each in alarms if date(each) < "2021-01-07"}
    storm = [each for each in alarms if each["id"] not in earlier]
    assert {each["cause"] for each in storm} == {"snow"}
    assert len({each["stream"] for each in storm}) >= 8


@pytest.mark.parametrize(
    ("begin", "end", "sensor"),
    [
        ("2019-06-15", "2019-07-26", (1.15, "2019-07-20")),
        ("2018-08-01", "2019-01-12", (0.3, "2019-01-05")),
        ("2018-08-01", "2019-03-28", (0, "2019-03-25")),
        ("2018-08-01", "2019-03-28", (2, "2019-03-25")),
    ],
)
def test_a_wrong_sensor_accuses_no_inverter(knm_data, tmp_path, begin, end, sensor):
    alarms = madrid(knm_data, tmp_path, begin, end, sensor)
    pages = [each for each in alarms if each["severity"] != "info" and date(each) >= sensor[1]]
    assert not [each for each in pages if each["cause"] in ("loss", "string", "change")]


def test_the_first_dull_days_after_a_month_of_sun_accuse_no_sensor(knm_data, tmp_path):
    assert not madrid(knm_data, tmp_path, "2018-08-01", "2019-01-21", kind="sensor")


def test_a_summer_day_at_zero_is_paged_though_the_weathers_clock_is_off(knm_data, tmp_path):
    power = pd.read_csv(knm_data / "field/golden/power.csv.gz")
    power[power["measured_on"].between("2012-05", "2012-09")].to_csv(
        tmp_path / "p.csv", index=False
    )
    weather = knm_data / "field/golden/weather.csv.gz"
    events = run_knm("detect", tmp_path / "p.csv", "--context", weather, *FLAGS).events
    critical = [each for each in events if each.get("severity") == "critical"]
    assert {date(each) for each in critical if each["state"] != "cleared"} <= {
        "2012-08-16",
        "2012-08-17",
    }
    assert date(critical[0]) == "2012-08-16"


def test_one_array_that_drifts_from_a_horizontal_sensor_wakes_nobody(knm_data, tmp_path):
    events = golden(knm_data, tmp_path, "2012-09-11", "2012-10-16")
    assert {each["severity"] for each in events if each.get("kind") == "sensor"} == {"info"}


def test_clouds_that_a_satellite_misses_are_no_loss(knm_data, tmp_path):
    events = golden(knm_data, tmp_path, "2011-04-15", "2011-10-01")
    assert not [each for each in events if each.get("cause") == "loss"]
    assert len({each["id"] for each in events if each.get("kind") == "sensor"}) < 6


def test_with_no_thermometer_a_trickle_keeps_snow_the_cause_for_over_a_week(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2020-11-01", "2021-01-20", weather=False)
    storm = [each for each in alarms if date(each) >= "2021-01-07"]
    assert "snow" in {each["cause"] for each in storm if date(each) > "2021-01-15"}
    # Nothing at all comes through the snow on inv13, so only a thermometer could excuse it.
    assert {each["stream"] for each in storm if each["severity"] == "critical"} <= {"inv13"}


def test_modules_that_warm_slowly_are_no_shorted_substring(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2018-12-01", "2019-05-10", weather=False)
    assert "string" not in {each["cause"] for each in alarms if each["stream"] == "inv09"}


def test_an_autumn_accuses_no_array_whose_only_neighbour_faces_another_way(knm_data, tmp_path):
    pair = ["inv11", "inv13"]
    alarms = madrid(knm_data, tmp_path, "2018-08-01", "2018-12-20", streams=pair)
    assert not [each for each in alarms if each["cause"] in ("loss", "string")]


def test_slow_trackers_wake_nobody_in_winter(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2020-08-01", "2021-04-01", streams=["inv06", "inv11"])
    pages = [each for each in alarms if each["severity"] != "info"]
    assert not [each for each in pages if each["cause"] in ("loss", "string")]


def test_arrays_in_other_planes_show_that_the_sensor_has_stepped(knm_data, tmp_path):
    streams, step = ["inv01", "inv02", "inv13"], (1.15, "2021-04-10")
    found = {
        kind: madrid(knm_data, tmp_path, "2021-02-10", "2021-04-14", step, kind, streams=streams)
        for kind in ("fault", "sensor")
    }
    assert date(found["sensor"][0]) == "2021-04-10"
    assert not [each for each in found["fault"] if each["cause"] == "loss"]


def test_a_model_from_before_summer_time_does_not_accuse_the_satellite(knm_data, tmp_path):
    events = golden(knm_data, tmp_path, "2011-01-01", "2013-01-31")
    sensor = [each for each in events if each["type"] == "alarm" and each["kind"] == "sensor"]
    assert not [each for each in sensor if date(each) > "2012-10"]


@pytest.mark.chaos
def test_a_few_days_of_last_year_do_not_replace_a_model_in_a_long_gap(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2018-08-01", "2020-08-01")
    assert not [each for each in alarms if each["cause"] == "loss" and date(each) > "2020-07"]


def test_weather_that_moves_to_summer_time_is_no_loss(knm_data, tmp_path):
    tables = {
        name: pd.read_parquet(knm_data / f"field/madrid/{name}.parquet")
        for name in ("inverters", "weather")
    }
    times = tables["weather"]["timestamp"]
    tables["weather"]["timestamp"] = times.where(times < "2021-04-25", times + pd.Timedelta("1h"))
    folder = tmp_path / "field/madrid"
    folder.mkdir(parents=True)
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet")
    alarms = madrid(tmp_path, tmp_path, "2021-03-01", "2021-05-01")
    assert not [each for each in alarms if each["cause"] == "loss" and date(each) >= "2021-04-25"]


def test_the_weather_accuses_no_repaired_array_whose_model_missed_an_autumn(knm_data, tmp_path):
    loss = (["inv06", "inv13"], "2020-11-08", "2020-12-18")
    alarms = madrid(knm_data, tmp_path, "2019-10-01", "2021-01-06", loss=loss)
    own = [each for each in alarms if each["stream"] == "inv06" and each["cause"] == "loss"]
    assert len({each["id"] for each in own}) == 1


def pages(alarms):
    """Those that are not for a lack of all output."""
    told = [each for each in alarms if each["severity"] != "info"]
    return [each for each in told if each["cause"] not in ("outage", "late-start")]


def test_a_first_day_that_is_dull_does_not_fix_the_relations_for_good(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2020-12-22", "2021-03-05")
    assert not pages([each for each in alarms if each["stream"] == "inv01"])


def test_a_brighter_sun_than_any_so_far_moves_no_voltage(knm_data, tmp_path):
    assert not pages(madrid(knm_data, tmp_path, "2018-12-30", "2019-02-20", streams=["inv12"]))


def test_flat_arrays_do_not_outvote_a_twin_on_dull_days(knm_data, tmp_path):
    streams = ["inv02", "inv05", "inv06", "inv08"]
    alarms = madrid(knm_data, tmp_path, "2018-08-31", "2018-12-31", weather=False, streams=streams)
    assert not pages(alarms)


def test_shade_at_dawn_is_not_expected_of_the_first_dull_day(knm_data, tmp_path):
    assert not madrid(
        knm_data, tmp_path, "2018-12-30", "2019-01-25", kind="sensor", streams=["inv12"]
    )


def test_a_storm_that_a_satellite_misses_is_no_outage(knm_data, tmp_path):
    events = golden(knm_data, tmp_path, "2013-06-03", "2013-06-18")
    assert not [each for each in events if each["type"] == "alarm" and each["kind"] == "fault"]


def test_a_gap_from_summer_into_winter_accuses_no_array_in_another_plane(knm_data, tmp_path):
    streams, gap = ["inv01", "inv02", "inv10", "inv11"], ("2018-10-11", "2018-12-10")
    alarms = madrid(knm_data, tmp_path, "2018-08-12", "2019-01-10", streams=streams, gap=gap)
    assert not pages(alarms)


def test_a_page_that_the_voltage_decides_says_how_short_the_output_is(knm_data, tmp_path):
    gap = ("2020-02-10", "2020-04-10")
    alarms = madrid(knm_data, tmp_path, "2019-09-13", "2020-04-25", streams=["inv09"], gap=gap)
    raised = [each for each in pages(alarms) if each["state"] == "raised" and date(each) > gap[1]]
    assert raised
    assert all("% short" in each["summary"] for each in raised)
    assert all(each["details"]["energy_lost"] > 0 for each in raised)


@pytest.mark.parametrize("span", [("2011-08", "2011-10-29"), ("2013-03", "2013-04-12")])
def test_snow_that_falls_after_a_mild_day_is_no_outage(knm_data, tmp_path, span):
    alarms = [each for each in golden(knm_data, tmp_path, *span) if each.get("kind") == "fault"]
    assert alarms[-1]["cause"] == "snow"
    assert "critical" not in {each["severity"] for each in alarms}
