"""`knm evaluate --field` on a simulated plant whose faults are known."""

import json

import numpy as np
import pandas as pd
import pytest

from knm.config.policy import Policy
from knm.errors import KnmError
from knm_analysis.datasets import Dataset
from knm_analysis.field.healthy_days import daily_table
from knm_analysis.field.history import Incident, PlantHistory
from knm_analysis.field.paging import paging_records
from knm_analysis.field.scoring import score_plant
from knm_analysis.field.trials import TRIALS
from knm_analysis.onsets import TimePoint
from solar.plants import DAY, simulate

POLICY = Policy.of("pv-scada")


def dataset(plant):
    return Dataset("plant", plant.blocks(span_s=100 * DAY))


def of_type(records, kind):
    return [each for each in records if each["type"] == kind]


def test_a_page_is_idle_only_if_all_its_days_are_healthy_and_petty_if_it_cost_little():
    plant = simulate(days=20, clearness=[0.9])
    plant.scale("inv1", 0.8, (10, 0), (11, 0))
    plant.scale("inv1", 0.0, (14, 12), (14, 12.25))
    data = dataset(plant)
    days = daily_table(PlantHistory(data, POLICY), data)
    unhealthy = days.healthy.index[~days.healthy["inv1"]] - days.day_of(plant.at(0, 12))
    assert [each for each in unhealthy if 0 <= each < 20] == [10, 14]

    def page(first, last, severity, cost):
        start, lost = plant.at(first, 12), cost * days.median_day("inv1")
        paged = None if severity == "info" else start
        end = plant.at(last, 13)
        return Incident("inv1", "fault", start, start, end, paged, severity, ["loss"], lost)

    incidents = [
        page(3, 4, "warning", 0.01),
        page(9, 10, "critical", 0.2),
        page(14, 14, "critical", 0.03),
        page(17, 17, "info", 0.01),
    ]
    records = list(paging_records(data, days, incidents, 0))
    marks = [(each["idle"], each["petty"]) for each in of_type(records, "page")]
    assert marks == [(True, False), (False, False), (False, True)]
    (total,) = of_type(records, "total")
    assert (total["healthy_days_paged"], total["healthy_days_in_alarm"]) == (3, 4)
    later = paging_records(data, days, incidents, plant.at(12))
    assert of_type(later, "total")[0]["pages"] == 1


def test_faults_that_are_put_in_are_told_in_time_and_with_their_cost():
    plant = simulate(days=28, inverters=4, clearness=[0.9, 0.7])
    names = ("10% loss", "10% loss for 14 days", "cap at half the peak", "sensor at 30%")
    trials = [each for each in TRIALS if each.name in names]
    records = list(score_plant(dataset(plant), POLICY, [TimePoint(plant.at(13))], trials=trials))
    assert not of_type(records, "page")
    runs = of_type(records, "trial")
    assert [sum(each["trial"] == name for each in runs) for name in names] == [4, 1, 4, 1]
    assert all(each["in_time"] and not each["others_paged"] for each in runs)
    costs = [each["energy_lost"] / each["energy_taken"] for each in runs if "energy_lost" in each]
    assert costs == pytest.approx([1] * 5, abs=0.1)


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    plant, folder = simulate(days=14, weather=False, clearness=[0.9]), tmp_path_factory.mktemp("f")
    plant.scale("inv2", 0.0, (10, 11), (11, 11))
    tables = [
        pd.DataFrame({"time": pd.to_datetime(each.times, unit="s"), "id": name, **each.columns})
        for name, each in plant.streams.items()
    ]
    pd.concat(tables).sort_values("time").to_csv(folder / "plant.csv", index=False)
    onset, end = (np.datetime64(int(plant.at(day, 11)), "s") for day in (10, 11))
    (folder / "known.csv").write_text(f"stream,onset,end\ninv2,{onset},{end}\n")
    return folder


def test_the_command_scores_a_known_outage(knm, export):
    flags = ("--stream", "id", "--preset", "pv-scada", "--field", "--onsets", export / "known.csv")
    done = knm("evaluate", export / "plant.csv", *flags, "--json")
    (fault,) = of_type(map(json.loads, done.stdout.splitlines()), "fault")
    assert (fault["stream"], fault["cause"], fault["time_to_page_s"]) == ("inv2", "outage", 0)
    table = knm("evaluate", export / "plant.csv", *flags, "--by-stream").stdout
    assert all(title in table for title in ("Pages", "Known faults", "Paging"))


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--field"], "--preset pv-scada"),
        (["--since", "9d"], "needs --field"),
        (["--field", "--preset", "pv-scada", "--compare", "all"], "--compare"),
        (["--field", "--preset", "pv-scada", "--inject-at", "2d"], "later --inject-at"),
        (["--field", "--preset", "pv-scada", "--since", "2031-01-01"], "after its last row"),
    ],
)
def test_flags_that_do_not_fit_are_refused(knm, export, flags, complaint):
    with pytest.raises(KnmError, match=complaint):
        knm("evaluate", export / "plant.csv", "--stream", "id", *flags)
