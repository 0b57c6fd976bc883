"""A recorded inverter's output, and rows that the solar model cannot use as they are."""

import numpy as np
import pytest

from files.solar_tables import Days, opened, passed_on, raised
from knm.config.solar import SolarSettings
from knm.errors import DataError
from knm.solar.columns import find_columns

NOON = 3 * 24 + 11
DEAD = (NOON, NOON + 3)
QUICK = {"baseline": "2d"}


def output_of(recording):
    (names,) = map(tuple, passed_on(recording).values())
    return names[find_columns(names, SolarSettings(), False).power]


def home(days):
    power, load = days.power(dead=DEAD), days.noise(500, 50)
    return {
        "grid": load - power,
        "import": (load - power).clip(0),
        "export": (power - load).clip(0),
        "load": load,
        "volts": days.noise(600, 9) * (days.sun > 0),
        "meter": np.full(len(load), 1234.5),
        "output": power,
    }


def test_the_outage_of_a_home_with_a_battery_and_a_meter(save):
    flows = home(days := Days())
    names = {"Netz(W)": "grid", "Gesamtverbrauch(W)": "load", "PV-Ertrag(W)": "output"}
    (recording,) = opened(save(days.lines({n: flows[f] for n, f in names.items()})), settings=QUICK)
    assert list(passed_on(recording)["export"]) == ["PV-Ertrag(W)"]
    assert raised(recording) == [("export", "fault", NOON)]


@pytest.mark.parametrize("noon", [12, 2])
@pytest.mark.parametrize("rival", ["grid", "import", "export", "load", "volts", "meter"])
def test_the_output_is_told_by_its_values_whatever_the_names_and_the_zone(save, rival, noon):
    flows = home(days := Days(noon=noon))
    first = "a" if rival == "export" else "Power (W)"
    (recording,) = opened(save(days.lines({first: flows[rival], "b": flows["output"]})))
    assert output_of(recording) == "b"


def test_a_dead_inverter_keeps_its_output(save):
    flows = home(days := Days())
    columns = {"ac_power": 0 * flows["output"], "dc_voltage": flows["volts"], "b": flows["output"]}
    assert output_of(*opened(save(days.lines(columns)))) == "ac_power"


def test_two_likely_outputs_are_both_named_with_the_setting(save):
    days, notes = Days(), []
    path = save(days.lines({"ac_power": days.power(), "active_power": days.power()}))
    assert output_of(*opened(path, notes)) == "ac_power"
    assert all(word in notes[-1] for word in ("ac_power", "active_power", "[detector.solar]"))
    notes.clear()
    opened(path, notes, settings={"solar": {"power": "active_power"}})
    assert not notes


def test_a_file_with_no_output_is_refused(save):
    flows = home(days := Days())
    with pytest.raises(DataError, match=r"follows the sun .* Netz.W., x, none does"):
        opened(save(days.lines({"Netz(W)": flows["grid"], "x": flows["load"]})))


@pytest.mark.parametrize("habit", ["plain", "daily", "drops out"])
def test_a_counter_becomes_power(save, habit):
    days = Days()
    power = days.power(dead=DEAD)
    rises = power / 4000
    counts = rises.reshape(4, -1).cumsum(axis=1).ravel() if habit == "daily" else rises.cumsum()
    counts[140] *= habit != "drops out"
    columns = {"Import (kWh)": np.arange(384) / 8, "Total yield (kWh)": counts.round(3)}
    (recording,) = opened(save(days.lines(columns)), settings=QUICK)
    found = np.array(passed_on(recording)["export"]["Power (kW)"])
    known = np.isfinite(found)
    assert known.sum() >= 380 and np.abs(found - power / 1000)[known].max() < 0.005
    ((_, kind, hour),) = raised(recording)
    assert (kind, hour) == ("fault", NOON)


def test_a_coarse_counter_is_read_over_a_longer_time_or_refused(save):
    days = Days(minutes=5)
    counts = days.power(60).cumsum() / 12
    (recording,) = opened(save(days.lines({"kWh": counts.round()})))
    assert recording.parts[0].stream.period_s == 3600
    with pytest.raises(DataError, match=r"counter kWh, which is too coarse.* steps of 1,"):
        opened(save(days.lines({"kWh": (counts / 10).round()})))


def test_a_row_a_day_is_refused_for_that_reason(save):
    days = Days(30, minutes=1440)
    with pytest.raises(
        DataError, match="a row every 1d, and the solar model needs at least one an"
    ):
        opened(save(days.lines({"Energie (Wh)": days.noise(20_000, 3000)})))


def test_rows_on_change_give_an_outage_and_no_silence(save):
    days, lines, notes = Days(minutes=5), ["time,power,inverter"], []
    for name in "abc":
        power = days.power(dead=DEAD if name == "a" else (0, 0)).clip(0, 3600)
        changed = np.diff(power, prepend=-1) != 0
        lines += days.lines({"power": power, "inverter": [name] * len(power)}, changed)[1:]
    (recording,) = opened(save(lines), notes, stream="inverter", settings=QUICK)
    assert raised(recording) == [("a", "fault", NOON)]
    assert "--hold 0" in notes[0]
    assert opened(save(lines), stream="inverter", settings={"hold": 0})[0].rows == len(lines) - 1


def test_a_logger_that_sleeps_at_night_keeps_its_gaps(save):
    days = Days()
    awake = (np.abs(days.hours % 24 - 12) < 6.6) & (np.abs(days.hours - NOON) > 2)
    (recording,) = opened(save(days.lines({"power": days.power()}, awake)))
    assert recording.rows == awake.sum()


def test_hold_joins_the_states_of_a_history_export(save):
    states = [
        (0, "power", 1),
        (0.2, "volts", 5),
        (70, "power", 2),
        (125, "volts", 6),
        (180, "power", 3),
    ]
    lines = [f"{1_746_403_260 + at},{name},{value}" for at, name, value in states]
    path = save(["time,entity_id,state", *lines])
    (recording,) = opened(path, preset=None, pivot="entity_id", settings={"hold": "1min"})
    expected = {"power": [1, 1, 2, 3], "volts": [np.nan, 5, 5, 6]}
    np.testing.assert_equal(passed_on(recording)["export"], expected)
