"""Records as gateways and home systems write them, and records past the limits."""

import json
import tracemalloc

import numpy as np
import pytest

from feeds.test_mapping import NOON_NS, NOON_S, feed, mapped, rows
from knm.errors import SettingsError


def values(*arguments, **settings):
    return [(time_ns - NOON_NS, row) for *_, time_ns, row in rows(*arguments, **settings)]


def test_parts_of_an_mqtt_topic_name_the_stream_and_the_variable():
    lines = [
        f"mqtt_consumer,host=pi,topic={topic} value=41.5 {NOON_NS}"
        for topic in ("solar/1161/0/power", "solar/1161/1/power", "solar/dtu/rssi")
    ]
    how = {"extract": {"topic": "solar/{device}/0/{name}"}, "variable_name": "{name}"}
    assert rows("\n".join(lines), format="influx", stream="{device}", **how) == [
        ("roof", "1161", NOON_NS, {"power": 41.5})
    ]


@pytest.mark.parametrize("pattern", ["solar/*", "{a}{b}", "solar/{a"])
def test_a_pattern_that_takes_nothing_apart_is_refused(pattern):
    with pytest.raises(SettingsError, match="text between its parts"):
        feed(extract={"topic": pattern})


@pytest.mark.parametrize(("state", "number"), [("41.5", 41.5), ("unavailable", np.nan)])
def test_a_state_of_home_assistant(state, number):
    record = {
        "entity_id": "sensor.inverter_2_ac_power",
        "state": state,
        "attributes": {"unit_of_measurement": "W"},
        "last_updated": "2024-06-01T12:00:00+00:00",
    }
    (block,) = mapped(
        record,
        extract={"entity_id": "sensor.inverter_{number}_{name}"},
        stream="inverter-{number}",
        variables=["state"],
        variable_name="{name}",
    ).blocks
    assert (block.stream, block.names, block.times_ns[0]) == ("inverter-2", ("ac_power",), NOON_NS)
    np.testing.assert_equal(block.values.item(), number)


@pytest.mark.parametrize("text", ["41.5", '"41.5"', " 4.15e1\n"])
def test_a_bare_number_has_the_time_of_its_record(text):
    how = {"extract": {"_key": "*/{name}"}, "variable_name": "{name}", "key": b"pv/power"}
    assert values(text, **how) == [(0, {"power": 41.5})]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("stamp", [{}, {"timestamp": NOON_S * 1000}])
def test_named_values_are_matched_by_name(order, stamp):
    metrics = [{"name": "Pac", "value": 41} | stamp, {"name": "Vdc", "value": 598} | stamp][::order]
    record = {"timestamp": NOON_S * 1000, "metrics": metrics, "seq": 7}
    assert values(record) == [(0, {"Pac": 41, "Vdc": 598})]
    assert values({"time": NOON_S, "dc": metrics}) == [(0, {"dc.Pac": 41, "dc.Vdc": 598})]
    parts = values(metrics, time="timestamp" if stamp else "_timestamp")
    assert {name: x for _, row in parts for name, x in row.items()} == {"Pac": 41, "Vdc": 598}


def test_an_odd_item_does_not_cost_the_others_their_names():
    metrics = [{"name": "Idc"}, {"value": 1}, {"name": " Vdc ", "value": "598.5"}]
    assert values({"time": NOON_S, "metrics": metrics}) == [(0, {"Vdc": 598.5})]


def test_named_values_with_times_of_their_own_are_parts_of_rows():
    metrics = [{"name": "Pac", "value": n, "timestamp": NOON_S + n} for n in (1, 2)]
    record = {"timestamp": NOON_S + 9, "metrics": metrics}
    assert values(record) == [(10**9, {"Pac": 1}), (2 * 10**9, {"Pac": 2})]
    assert all(block.partial for block in mapped(record).blocks)


def test_a_list_keeps_its_positions_if_a_feed_names_one():
    record = {"time": NOON_S, "metrics": [{"name": "Pac", "value": 41}]}
    assert values(record, variables={"p": "metrics.0.value"}) == [(0, {"p": 41})]


@pytest.mark.parametrize(("key", "time"), [("ts", None), ("at", "at"), ("at", "readings.at")])
def test_a_list_of_readings_is_a_row_for_each(key, time):
    readings = [{key: NOON_S + n, "power": n} for n in range(2)]
    record = {"time": NOON_S + 60, "id": 7, "count": 2, "readings": readings}
    assert rows(record, stream="{id}", time=time) == [
        ("roof", "7", NOON_NS + n * 10**9, {"power": n}) for n in range(2)
    ]


def test_a_list_of_alarms_is_no_list_of_readings():
    record = {"time": NOON_S, "power": 41, "alarms": [{"time": NOON_S - 9, "code": 3}]}
    assert values(record) == [(0, {"power": 41})]


@pytest.mark.parametrize("items", [[[NOON_S, 1], [NOON_S + 1, 2]], [{"name": "p", "value": 1}] * 2])
def test_readings_that_cannot_be_told_apart_are_rejected(items):
    result = mapped({"time": NOON_S, "values": items})
    assert not result.blocks and "several readings" in result.problem


def test_sunspec_factors_are_applied():
    registers = {"W": 4125, "W_SF": -1, "WH": 7, "AphA": 52, "A_SF": -2, "PhVphA": 23, "V_SF": 1}
    registers |= {"TmpCab": 4100, "TmpSnk": -32768, "Tmp_SF": -2, "Hz": 50, "Hz_SF": -32768}
    record = {"time": NOON_S, "DCA_SF": -1, "module": [{"DCA": 85}]} | registers
    expected = {"W": 412.5, "WH": 7, "AphA": 0.52, "PhVphA": 230, "TmpCab": 41, "module.0.DCA": 8.5}
    np.testing.assert_equal(values(record)[0][1], expected | {"TmpSnk": np.nan, "Hz": np.nan})
    assert values(record, variables={"power": "W"}) == [(0, {"power": 412.5})]
    assert values(record, variables=["W"], scale_factors=False) == [(0, {"W": 4125})]
    assert values({"time": NOON_S, "W": 412.5, "W_SF": -1}) == [(0, {"W": 412.5})]


@pytest.mark.parametrize("zero", [621_355_968_000_000_000, 116_444_736_000_000_000])
def test_times_in_ticks(zero):
    assert values({"time": zero + NOON_S * 10**7 + 1, "p": 1}) == [(100, {"p": 1})]


@pytest.mark.parametrize(
    ("build", "feed_format", "cause"),
    [
        (lambda: json.dumps({"k" * 990: [1] * 3_000_000}), "json", "9,000,996 bytes"),
        (lambda: json.dumps({"k" * 990: [1] * 1_000_000}), "json", "fields or more"),
        (lambda: json.dumps([{"k" * 990: [1] * 9000}] * 100), "json", "300,000 values"),
        (lambda: "m p=1 1\n" + "x\n" * 50_000, "influx", "50,000 rows"),
        (lambda: "m " + ",".join(f"f{n}=1" for n in range(20_000)), "influx", "fields or more"),
    ],
)
def test_a_record_past_a_limit_is_rejected_whole_in_little_memory(build, feed_format, cause):
    record = build().encode()
    tracemalloc.start()
    result = mapped(record, format=feed_format)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.blocks, cause in result.problem, peak < 100e6) == ([], True, True), (
        result.problem
    )
