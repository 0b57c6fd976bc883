"""`knm console` as a process, beside a real worker and a broker that fails."""

import re
import time

import numpy as np
import pytest

from console.rig import KEY, alarm, console_process, running_console, status
from knm_replay.publisher import Publisher
from knm_schemas.kafka.topics import ensure_topics
from support.processes import KnmProcess, run_knm
from support.waiting import wait_until
from support.wire import emit, knm, own_settings, records_in, refusal, write_config


def everything(console):
    past = [console.whole(f"stream/{route}", **KEY) for route in ("alarms", "scores")]
    return console.get("streams"), console.get("stream", **KEY), past


def carry_out(console, **order):
    code, sent = console.command(**KEY, **order, by="Ada")
    assert code == 202, sent
    route = f"commands/{sent['id']}"
    wait_until(lambda: console.get(route)["state"] != "queued", f"an answer to {order}")
    assert console.get(route)["state"] == "done"
    assert "Ada at the console" in console.get(route)["message"]


def test_a_fault_is_shown_acted_on_and_still_there_after_a_kill(topics, tmp_path):
    config = write_config(tmp_path / "knm.toml", topics, "[detector]\nbaseline = 500")
    values = np.random.default_rng(0).standard_normal((900, 3))
    values[700:, 1] += 8
    with Publisher("roof", brokers=topics.brokers, prefix=topics.prefix) as plant:
        plant.send_rows("a", ["x", "y", "z"], time.time() - 900 + np.arange(900), values)

    with KnmProcess("worker", "--config", config, "--http", "off"):
        with console_process(config) as (_, console):

            def stream():
                return console.ask("stream", **KEY)[1]

            standing = wait_until(lambda: stream().get("alarm"), "the alarm", 180)
            wait_until(lambda: console.get("health")["workers"] == 1, "the worker to be counted")
            carry_out(console, action="acknowledge", alarm=standing["id"])
            wait_until(lambda: stream()["alarm"]["acknowledged"], "the acknowledgement")
            carry_out(console, action="mute", duration="1h")
            wait_until(lambda: stream()["alarm"]["muted_until"], "the mute")
            at = ("control", "note", "roof", "--config", config, "--by", "Bo")
            knm(*at, "--text", "On my way.")
            assert "--alarm" in refusal(*at, "--text", "Where?", "--alarm", "nope")
            knm("control", "close", *at[2:], "--found", "A loose plug.")

            def recorded():
                (entry,) = console.get("stream/alarms", **KEY)["alarms"]
                return entry["closed"] and entry["acknowledged_at"] and entry

            entry = wait_until(recorded, "the note and the finding")
            assert entry["acknowledged_by"] == "Ada at the console"
            assert [(each["by"], each["text"]) for each in (*entry["notes"], entry["closed"])] == [
                ("Bo", "On my way."),
                ("Bo", "A loose plug."),
            ]
            assert records_in(topics, topics.topic("rejected")) == []
            before = everything(console)
            alarms, scores = before[2]
            assert alarms["alarms"][0]["variables"][0]["name"] == "y"
            assert scores["ratio"][0] < 1 < scores["ratio"][-1]

        with console_process(config) as (process, console):
            assert everything(console) == before
            carry_out(console, action="unmute")
            assert stream()["muted_until"] is None
            carry_out(console, action="accept")
            wait_until(lambda: stream()["condition"] == "monitoring", "the alarm to clear")
            carry_out(console, action="relearn")
            assert stream()["condition"] == "learning"
            assert process.terminate() == 0


@pytest.mark.chaos
def test_an_outage_is_reported_and_outlasted(start_kafka):
    broker = start_kafka()
    settings = own_settings(broker, partitions=1)
    ensure_topics(settings)
    emit(settings, status())
    with running_console(settings) as console:
        console.whole("stream/alarms", **KEY)
        broker.kill()
        assert "Kafka at" in wait_until(lambda: console.get("health")["problem"], "the outage")
        assert console.request("/readyz").status == 503
        assert console.get("streams")["total"] == 1
        assert console.command(action="relearn", **KEY)[0] == 503

        broker.start()
        emit(settings, alarm())
        console.wait_ready()
        wait_until(lambda: console.get("stream", **KEY)["alarm"], "the alarm after the outage")
        assert len(console.whole("stream/alarms", **KEY)["alarms"]) == 1
        wait_until(lambda: console.get("health")["workers"] == 0, "the count of workers")


def test_an_open_address_without_a_token_ends_with_one_line(embedded):
    ended = run_knm("console", "--broker", embedded.brokers, "--http", "0.0.0.0:0", check=False)
    assert ended.returncode == 1
    assert re.fullmatch(r"knm: other machines could reach .* needs a token.*\n", ended.stderr)
