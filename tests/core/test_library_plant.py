"""A whole plant from Python: peers and weather, commands, saving and loading, DataFrames."""

import numpy as np
import pandas as pd
import pytest

import knm
from core.streams import comparable, noise
from solar.plants import alarms, by_stream, run, simulate


@pytest.fixture(scope="module")
def simulated():
    plant = simulate(1, days=7)
    plant.scale("inv2", 0, (5, 10), (5, 14))
    return plant


def tables(plant, begin=(0, 0), end=(99, 0)):
    frames = {
        name: pd.DataFrame(series.columns, pd.to_datetime(series.times, unit="s"))[
            plant.during(name, begin, end)
        ]
        for name, series in plant.streams.items()
    }
    return {"weather": frames.pop("weather"), "data": frames}


def new_plant():
    return knm.Plant(preset="pv-scada", baseline="3d")


def told(events):
    return [(each.stream, each.state, each.time, each.summary) for each in alarms(events, None)]


def test_a_plant_gives_the_alarms_that_a_worker_gives(simulated):
    plant = new_plant()
    events = plant.update(**tables(simulated)) + plant.finish()
    assert told(events) == told(run(simulated)) != []


def test_one_long_table_serves_as_a_table_for_each_stream(simulated):
    given, plant = tables(simulated), new_plant()
    long = pd.concat([each.assign(id=name) for name, each in given["data"].items()]).sort_index()
    events = plant.update(long, stream="id", weather=given["weather"]) + plant.finish()
    assert told(events) == told(run(simulated))


def test_a_plant_saved_in_an_outage_goes_on_as_if_it_had_never_stopped(simulated, tmp_path):
    plant = new_plant()
    plant.update(**tables(simulated, end=(5, 12)))
    acknowledged = plant.command("acknowledge", "inv2", by="Ada")
    assert acknowledged[0].acknowledged and "Ada" in acknowledged[-1].message
    plant.save(tmp_path / "plant.knm")
    first, second = (
        each.update(**tables(simulated, (5, 12))) + each.finish()
        for each in (plant, knm.Plant.load(tmp_path / "plant.knm"))
    )
    assert by_stream(first) == by_stream(second)
    assert [each.id for each in alarms(second, "cleared")] == [acknowledged[0].id]


def test_a_monitor_is_saved_with_its_names_rate_and_settings(tmp_path):
    monitor = knm.Monitor(names="abcd", rate=50, baseline="10s", false_alarms="1/1d")
    monitor.update(noise(700))
    monitor.save(tmp_path / "saved")
    loaded, later = knm.Monitor.load(tmp_path / "saved"), noise(100, 1) + 9
    assert comparable(loaded.update(later)) == comparable(monitor.update(later))
    assert loaded.command("accept")[0].state == "cleared"


def test_a_file_of_another_kind_is_refused(tmp_path):
    (tmp_path / "text").write_text("time,power")
    knm.Monitor().save(tmp_path / "monitor")
    np.savez_compressed(tmp_path / "packed.npz", tree=np.zeros(10**6))
    causes = {"text": "not a saved", "packed.npz": "not a saved", "monitor": "holds a Monitor"}
    for name, cause in (causes | {"absent": "cannot read"}).items():
        with pytest.raises(knm.DataError, match=cause):
            knm.Plant.load(tmp_path / name)


def test_results_come_as_dataframes(simulated):
    plant = new_plant()
    result = knm.Result(plant.update(**tables(simulated)) + plant.finish())
    table = result.to_frame()
    assert table.id.tolist() == [each.id for each in result.alarms]
    assert table.energy_lost.iloc[-1] == result.alarms[-1].details["energy_lost"]
    assert (
        result.to_frame("contributions")
        .groupby(["id", "revision"])
        .share.sum()
        .round(9)
        .eq(1)
        .all()
    )
    assert len(result.to_frame("scores")) == len(result.rows) > 0
    assert set(result.to_frame("statuses").stream) == set(simulated.streams)
    assert knm.Result([]).to_frame().summary.empty


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda plant: plant.update(pd.DataFrame({"power": [1.0]})), "a table for each stream"),
        (lambda plant: plant.update(pd.DataFrame({"power": [1.0]}), stream="id"), "no column 'id'"),
        (lambda plant: plant.command("reboot"), "no action 'reboot'"),
        (lambda plant: plant.command("accept", "inv9"), "no stream 'inv9'"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(knm.DataError, match=cause):
        call(new_plant())
