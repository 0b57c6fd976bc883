"""`knm detect` and `knm baseline`."""

import sys
from pathlib import Path

import numpy as np
import pytest

from knm.messages import Block
from support.processes import run
from support.wire import knm, refusal, write_recording
from worker.deployment import Deployment

# Written by `knm baseline save` from `write_recording(path, seed=1)`. Never replace a released one.
SAVED = sorted(Path(__file__).parent.glob("baseline-v*.avro"))


@pytest.fixture
def faulty(tmp_path):
    return write_recording(tmp_path / "rig.csv", rows=1500, onset=1200)


@pytest.fixture
def healthy(tmp_path):
    return write_recording(tmp_path / "healthy.csv", seed=1)


def alarms(*arguments):
    return [each for each in knm("detect", *arguments, "--json").events if each["type"] == "alarm"]


def test_the_story_runs_from_learning_to_the_cause(faulty):
    lines = knm("detect", faulty).stdout.splitlines()
    words = [line.split()[3] for line in lines if " s  rig  " in line]
    assert words == ["learning", "monitoring", "ALARM", "finished"]
    assert any("critical fault: power fell from" in line for line in lines)


def test_json_has_the_documented_fields_and_a_score_for_each_window(faulty):
    events = knm("detect", faulty, "--json", "--scores").events
    assert all(
        {"plant", "stream", "run", "replayed", "time", "row"} < each.keys() for each in events
    )
    assert [each["row"] for each in events if each["type"] == "score"] == list(range(1000, 1500))
    assert (events[-1]["state"], events[-1]["row"]) == ("finished", 1499)


def test_flags_override_the_file_and_the_file_overrides_by_stream(faulty, tmp_path):
    config = tmp_path / "knm.toml"
    config.write_text('[detector]\nbaseline = 300\n[[override]]\nstream = "r*"\nbaseline = 400\n')
    for flags, row in (((), 399), (("--baseline", "5s"), 499)):
        events = knm("detect", faulty, "--json", "--config", config, *flags).events
        assert [each["row"] for each in events if each.get("reason") == "learned"] == [row]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--vars", "amps"), "amps"),
        (("--method", "best"), "method"),
        (("--false-alarms", "0/1d"), "budget"),
        (("--config", "absent.toml"), "absent.toml"),
        (("--baseline-from", "absent.csv"), "absent.csv"),
    ],
)
def test_a_mistake_is_one_line(faulty, flags, cause):
    assert cause in refusal("detect", faulty, *flags)


def test_too_little_data_is_an_error(healthy):
    ran = knm("detect", healthy, check=False)
    assert ran.code == 1 and ran.stderr.count("\n") == 1 and "too little data" in ran.stderr


def test_a_saved_baseline_serves_as_its_recording_does(faulty, healthy, tmp_path):
    knm("baseline", "save", healthy, tmp_path / "saved")
    expected = alarms(faulty, "--baseline-from", healthy)
    assert expected and alarms(faulty, "--baseline-from", tmp_path / "saved") == expected
    flags = ("--baseline-from", tmp_path / "saved", "--kernel", "rbf")
    assert "learned with kernel = cauchy" in refusal("detect", faulty, *flags)


def test_saving_never_overwrites_a_recording(faulty, healthy):
    assert "is not a saved baseline" in refusal("baseline", "save", healthy, faulty)


def test_the_baselines_of_every_format_version_still_serve(faulty):
    assert SAVED
    for saved in SAVED:
        first, *_ = alarms(faulty, "--baseline-from", saved)
        assert 1200 < first["row"] < 1205 and first["summary"].startswith("power fell")


def test_a_worker_starts_warm_from_a_loaded_baseline(kafka, tmp_path):
    with Deployment(kafka, tmp_path, detector={}) as deployment:
        deployment.start_worker().wait_ready()
        load = ("baseline", "load", SAVED[0], "north", "inverter", "--config", deployment.config)
        assert "has sent no row yet" in knm(*load).stdout
        values = np.random.default_rng(0).normal([3600, 600], [20, 2], (50, 2))
        rows = {"names": ("power", "volts"), "times_ns": np.arange(50) * 10**7, "values": values}
        deployment.send(Block(plant="north", stream="inverter", **rows))
        assert deployment.wait_for("alarm", state="raised")[0].row < 8
        assert "A saved baseline was loaded" in knm(*load, "--wait", "2min").stdout
        deployment.wait_for("alarm", state="cleared")


def test_help_loads_no_numerical_library():
    program = "import sys; from knm_cli.main import build_app; build_app(); print(*sys.modules)"
    assert not {"numpy", "pydantic"} & set(run(sys.executable, "-c", program).stdout.split())
