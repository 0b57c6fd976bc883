"""The simulated field plant, whose true losses are known, from its rows to the owner's report."""

import numpy as np
import pandas as pd
import pytest

from knm_replay.simulators.field import FIELD_FAULTS, USUAL_DAYS, FieldPlant, field_fleet
from support.processes import run_knm
from support.wire import knm, refusal


def rows_of(plant):
    days = [plant.day(number) for number in range(USUAL_DAYS)]
    return {name: np.concatenate([day[name] for day in days]) for name in days[0]}


def energy_kwh(plant):
    return sum(rows[:, 0].sum() / 4 for name, rows in rows_of(plant).items() if name != "weather")


def true_loss(fault):
    return energy_kwh(FieldPlant(0)) - energy_kwh(FieldPlant(0, [fault]))


def write_files(plant, tmp_path):
    rows = rows_of(plant)
    times = pd.date_range("2025-05-01", periods=len(rows["weather"]), freq="15min", name="time")
    weather = pd.DataFrame(rows.pop("weather"), times, ["poa_irradiance", "module_temperature"])
    weather.to_csv(tmp_path / "weather.csv")
    columns = ["ac_power_kw", "dc_current_a", "dc_voltage_v"]
    tables = [
        pd.DataFrame(each, times, columns).assign(inverter=name) for name, each in rows.items()
    ]
    pd.concat(tables).to_csv(tmp_path / "roof.csv")
    return tmp_path / "roof.csv", "--stream", "inverter", "--context", tmp_path / "weather.csv"


def test_a_report_from_files_has_the_true_energy_and_losses(tmp_path):
    plant = FieldPlant(0, ["outage", "string"])
    files = write_files(plant, tmp_path)
    rating = f"inverter-1={plant.ratings_kw[0]}"

    records = knm("report", *files, "--period", "year", "--json", "--rating", rating).events

    assert sum(each["energy"] for each in records) == pytest.approx(energy_kwh(plant), rel=1e-3)
    for stream, cause in ((2, "outage"), (4, "string")):
        assert next(iter(records[stream]["lost"])) == cause
        assert records[stream]["lost_energy"] == pytest.approx(true_loss(cause), rel=0.1)
    assert [each["stream"] for each in records if each["lost"]] == ["inverter-3", "inverter-5"]
    assert 0.85 < records[0]["performance_ratio"] < 0.97
    assert records[1]["performance_ratio"] is None


def test_soiling_is_one_incident_of_the_whole_plant_with_its_true_cost(tmp_path):
    files = write_files(FieldPlant(0, ["soiling"]), tmp_path)
    table = knm("report", *files).stdout.partition("Incidents")[2].splitlines()
    (line,) = (each for each in table if each.startswith("2025-") and ":" in each)
    assert "Soiling" in line and "all 8 inverters" in line
    assert float(line.split()[-1].replace(",", "")) == pytest.approx(true_loss("soiling"), rel=0.15)


@pytest.mark.chaos
def test_the_demo_tells_each_fault_once_with_its_cost():
    printed = run_knm("demo", "--kind", "field", "--plants", 1, "--fault", "outage,curtailment")
    assert "critical fault (outage)" in printed.stdout
    outage, cap = printed.stdout.partition("Incidents at")[2].strip().splitlines()[3:]
    assert ("Outage" in outage, "inverter-3" in outage) == (True, True)
    assert ("Curtailment" in cap, "all 8 inverters" in cap) == (True, True)
    assert float(outage.split()[-1].replace(",", "")) == pytest.approx(true_loss("outage"), rel=0.1)


def test_every_fault_is_dealt_to_some_plant():
    def dealt(plants, faulty):
        fleet = field_fleet(plants, seed=0, faults=FIELD_FAULTS, faulty=faulty, onset_day=16)
        return [each.faults for each in fleet.values()]

    assert dealt(1, 3) == [FIELD_FAULTS]
    assert dealt(3, 2) == [("outage", "soiling"), ("string", "curtailment"), ()]
    assert dealt(2, 0) == [(), ()]
    assert "no fault 'f2'" in refusal("simulate", "--kind", "field", "--fault", "F2")
