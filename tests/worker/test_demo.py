"""`knm demo`, on the embedded broker and on Apache Kafka."""

import re
import signal
from collections import defaultdict

import numpy as np
import pytest

from support.names import unique_name
from support.processes import KnmProcess, run_knm
from support.waiting import wait_until
from worker.deployment import Deployment, get
from worker.traffic import blocks

PAPER = ("--preset", "gpvs", "--method", "paper", "--json")
F2_ONSET_S = 8.89


@pytest.fixture(params=["embedded", pytest.param("apache", marks=pytest.mark.kafka)])
def broker_flags(request, tmp_path):
    if request.param == "embedded":
        return ()
    config = tmp_path / "kafka.toml"
    config.write_text(f'[kafka]\nprefix = "{unique_name()}"\npartitions = 3')
    return "--broker", request.getfixturevalue("kafka").bootstrap, "--config", config


def by_plant(events):
    plants = defaultdict(list)
    for event in events:
        fields = {k: v for k, v in event.items() if k not in ("run", "id", "open_alarms")}
        plants[event["plant"]].append(fields)
    return plants


@pytest.fixture(scope="module")
def detected(knm_data):
    return run_knm("detect", knm_data / "gpvs/F2L.csv", *PAPER, "--scores").events


def test_a_real_fault_gives_the_same_events_as_a_back_test(knm_data, broker_flags, detected):
    path = knm_data / "gpvs/F2L.csv"
    events = run_knm("demo", path, *PAPER, "--scores", "--speed", "max", *broker_flags).events
    assert by_plant(events) == by_plant(detected)
    index, alarm = next(
        (index, event)
        for index, event in enumerate(events)
        if event.get("state") == "raised" and event["time"] >= F2_ONSET_S
    )
    assert alarm["time"] - F2_ONSET_S <= 0.5
    assert (events[index + 1]["type"], events[index + 1]["id"]) == ("contribution", alarm["id"])


@pytest.mark.chaos
@pytest.mark.parametrize("broker_flags", ["embedded", "apache"], indirect=True)
def test_twenty_fast_plants_lose_no_row(broker_flags):
    result = run_knm("demo", "--plants", 20, "--speed", "max", "--json", *broker_flags)
    ends = [event for event in result.events if event.get("state") == "finished"]
    assert [end["counts"] for end in ends] == [{"rows": 140_000}] * 20
    assert any(event.get("state") == "raised" for event in result.events)
    assert "simulat" in result.stderr


@pytest.mark.chaos
def test_no_score_is_lost_to_the_embedded_brokers_cap(tmp_path):
    """Its scores come to three times what that broker keeps."""
    rows = 400_000
    path = tmp_path / "long.csv"
    np.savetxt(path, np.random.default_rng(0).normal(size=rows), "%.3f", header="x", comments="")
    flags = ("--method", "paper", "--window", 10, "--kappa", 100, "--json")
    # The demo shows a plant's last event only once it has read all those before it.
    end = run_knm("demo", path, *flags).events[-1]
    assert (end["state"], end["counts"]["rows"]) == ("finished", rows)


@pytest.mark.chaos
def test_it_leaves_the_work_to_workers_that_already_run(kafka, tmp_path):
    with Deployment(kafka, tmp_path) as deployment:
        worker = deployment.start_worker().wait_ready()
        flags = ("--broker", kafka.bootstrap, "--config", deployment.config, "--kind", "synthetic")
        result = run_knm("demo", *flags, "--delta", 10)
        assert "ALARM" in result.stdout
        assert worker.metric("knm_rows_total") == 3000
        assert worker.stderr.count("Ready") == 1


@pytest.mark.chaos
def test_it_runs_again_on_a_broker_but_never_touches_live_plants(kafka, tmp_path):
    with Deployment(kafka, tmp_path, partitions=1) as deployment:
        flags = ("--broker", kafka.bootstrap, "--config", deployment.config, "--kind", "synthetic")
        for _ in range(2):
            assert "finished" in run_knm("demo", *flags).stdout

        def assert_refused():
            before = len(deployment.events("status", plant="roof"))
            result = run_knm("demo", *flags, check=False)
            assert result.returncode == 1
            assert "live plant 'roof'" in result.stderr.splitlines()[-1]
            assert len(deployment.events("status", plant="roof")) == before

        deployment.send(*blocks("roof", "x"))
        assert_refused()
        worker = deployment.start_worker()
        wait_until(lambda: (worker.metric("knm_rows_total") or 0) >= 600, "the live rows", 120)
        assert worker.terminate() == 0
        assert_refused()


def test_the_console_stays_up_with_the_alarm_until_ctrl_c():
    with KnmProcess("demo", "--speed", "max", "--stay") as demo:
        demo.wait_for_output("until Ctrl-C", 180)
        assert "ALARM" in demo.stdout
        url = re.search(r"Console: (http://127\.0\.0\.1:\d+)", demo.stderr)[1]
        assert get(f"{url}/")[0] == 200
        wait_until(lambda: "simulated-pv-001" in get(f"{url}/api/v1/streams")[1], "the stream")
        demo.signal(signal.SIGINT)
        assert demo.wait() == 0, demo


def test_too_little_data_is_one_line_and_a_failure(tmp_path):
    path = tmp_path / "short.csv"
    path.write_text("a,b\n" + "".join(f"{n % 3},{n % 5}\n" for n in range(30)))
    result = run_knm("demo", path, "--json", check=False)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("knm: short: ")
    assert "Traceback" not in result.stderr
