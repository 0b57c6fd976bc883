"""Faults of the weather station, put into the real plant in Madrid."""

from solar.field import date, madrid


def test_a_loss_of_the_whole_plant_is_told_from_the_sensor_in_autumn(knm_data, tmp_path):
    plant = ["inv02", "inv03", "inv08", "inv11"]
    loss = (plant, "2019-10-15", "2100", 0.87)
    alarms = madrid(knm_data, tmp_path, "2019-07-20", "2019-11-01", streams=plant, loss=loss)
    assert {each["stream"] for each in alarms if each["cause"] == "loss"} == {*plant}


def test_a_sensor_that_leaps_on_a_dull_day_is_found_out_on_a_bright_one(knm_data, tmp_path):
    span, plant = ("2018-09-01", "2018-12-24"), ["inv02", "inv08", "inv11"]
    alarms = madrid(knm_data, tmp_path, *span, sensor=(1.3, "2018-12-15"), streams=plant)
    last = {each["stream"]: each for each in alarms if each["cause"] == "loss"}
    assert last and all("no loss" in each["summary"] for each in last.values())


def test_a_haze_does_not_vouch_for_a_sensor_that_reads_high(knm_data, tmp_path):
    alarms = madrid(knm_data, tmp_path, "2020-09-01", "2021-02-15", sensor=(1.15, "2021-02-05"))
    assert not [each for each in alarms if each["cause"] == "loss" and date(each) > "2021-02"]


def test_a_loss_by_a_mix_that_rests_on_a_high_sensor_is_withdrawn(knm_data, tmp_path):
    span, pair = ("2018-09-03", "2018-12-20"), ["inv06", "inv08"]
    alarms = madrid(knm_data, tmp_path, *span, sensor=(1.15, "2018-12-12"), streams=pair)
    losses = [each for each in alarms if each["cause"] == "loss"]
    assert "the irradiance reads wrong" in losses[-1]["summary"]


def test_a_fault_that_a_thermometer_has_feigned_is_withdrawn_that_night(knm_data, tmp_path):
    span = ("2021-03-01", "2021-04-30")
    alarms = madrid(knm_data, tmp_path, *span, streams=["inv02"], detached="2021-04-19")
    last = [each for each in alarms if each["cause"] in ("loss", "string")][-1]
    assert date(last) == "2021-04-19" and "the temperature reads wrong" in last["summary"]
