"""`knm worker` as a process, on Apache Kafka."""

import json
import re
import sys
import time
from dataclasses import replace

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.messages import Command, EndOfRun
from knm.state.snapshot import FORMAT_VERSION
from knm_agents.worker.checkpoint.records import Key
from knm_schemas.kafka.clients import new_producer
from knm_schemas.state import StateRecord, encode_state
from support import ROOT
from support.names import free_port
from support.processes import run
from support.waiting import wait_until
from worker.deployment import Deployment
from worker.traffic import DETECTOR, assert_same_events, blocks, mixed, plant_run, undisturbed

# `knm`, changed so that it tries only once to reach Kafka.
IMPATIENT = """
from knm_cli.main import main
from knm_schemas.kafka import clients

clients.CONNECT_TIMEOUT_S = 0.1
main()
"""


@pytest.fixture(scope="module")
def running(kafka, tmp_path_factory):
    """One worker for the tests that do it no harm. Each uses plants of its own."""
    settings = {"detector": DETECTOR | {"silence": "2s"}, "tick": "300ms", "expire": "4s"}
    with Deployment(kafka, tmp_path_factory.mktemp("worker"), **settings) as deployment:
        deployment.start_worker("--log-json").wait_ready()
        yield deployment
        assert deployment.worker.running, deployment.worker


def test_bad_records_are_rejected_with_reason_and_origin_between_good_ones(running):
    good = plant_run("mixed", "r")
    sound = running.codec.encode_sample(good[0])
    bad = {
        b"\xffrandom bytes": "not framed Avro",
        None: "tombstone",
        b"\xc3\x01" + bytes(20): "schema is unknown",
        sound[:-30]: "cut short",
        running.codec.encode_sample(replace(good[0], plant="other")): "key must be",
    }
    for message, value in zip(good, bad, strict=False):
        running.send(message, wait=False)
        running.send_bytes(b"mixed", value)
    running.send(*good[len(bad) :])
    running.send_bytes(b"mixed", sound, topic="control")
    running.flush()

    expected = undisturbed(good)
    running.wait_for_all(expected)
    assert_same_events([each for each in running.received if each[0][0] == "mixed"], expected)
    wait_until(lambda: len(running.poll().rejected) == len(bad) + 1, "the rejects")
    rejected = {each.value: each for each in running.rejected}
    for value, reason in bad.items():
        assert reason in rejected[value].reason
        assert rejected[value].origin.topic == running.kafka.topic("samples")
    assert "only commands" in rejected[sound].reason
    assert running.worker.metric("knm_rejected_total") == len(bad) + 1


def test_silence_commands_and_expiry(running):
    rows = list(blocks("quiet", "x", rows=100))
    running.send(*rows[:2], *plant_run("done", "r", rows=40, streams=1))
    (raised,) = running.wait_for("alarm", plant="quiet", kind="no-data", state="raised")
    running.send(rows[2])
    running.wait_for("alarm", id=raised.id, state="cleared")

    mute = Command(id="m", action="mute", plant="quiet", until=4e9)
    running.send(mute, mute, Command(id="r", action="retire", plant="quiet"), topic="control")
    running.wait_for("status", plant="quiet", state="retired")
    assert len(running.events("status", plant="quiet", reason="command", state="learning")) == 1
    gone = {("quiet", "x", "live"), ("done", "inverter-0", "r")}
    wait_until(lambda: gone <= set(running.poll().forgotten), "tombstones for the statuses")
    assert not running.events("alarm", plant="done")

    state, held = running.reader("state"), {}

    def state_is_deleted():
        held.update({each.key(): each.value() for each in state.consume(1000, 0.1)})
        ours = [value for key, value in held.items() if Key.decode(key).plant in ("quiet", "done")]
        return ours and not any(ours)

    wait_until(state_is_deleted, "tombstones for the state")


def test_a_command_is_forwarded_with_its_origin_so_that_reading_it_again_does_nothing(running):
    command = Command(id="traced", action="unmute", plant="traced")
    running.send(next(blocks("traced", "x")))
    running.send(command, topic="control")
    running.wait_for("status", plant="traced", reason="command")
    samples, found = running.reader("samples"), []

    def forwarded():
        records = samples.consume(1000, 0.1)
        found.extend(each.value() for each in records if each.key() == b"traced")
        return len(found) == 2

    wait_until(forwarded, "the forwarded command")
    _, origin = running.codec.decode_sample(found[1])
    assert origin.topic == running.kafka.topic("control")
    running.send_bytes(b"traced", found[1])
    wait_until(lambda: running.worker.metric("knm_forwarded_repeats_total") == 1, "the repeat")


def test_a_gap_in_sequence_is_an_event_and_a_metric(running):
    rows, before = plant_run("gappy", "r", streams=1), running.worker.metric("knm_rows_total")
    running.send(*rows[:2], *rows[5:])
    running.wait_for("status", plant="gappy", state="finished")
    assert len(running.events("status", plant="gappy", reason="rows-lost")) == 1
    assert running.worker.metric("knm_sequence_gaps_total") == 1
    assert running.worker.metric("knm_rows_total") - before == 540
    assert running.worker.metric("knm_streams", state="finished") >= 1


def test_the_markers_of_transactions_are_not_lost_offsets(running):
    messages = plant_run("transactional", "r", rows=60, streams=1)
    producer = new_producer(running.kafka, transactional_id=running.kafka.prefix)
    producer.init_transactions(60)
    for message in messages:
        producer.begin_transaction()
        value = running.codec.encode_sample(message)
        producer.produce(running.kafka.topic("samples"), value, b"transactional")
        producer.commit_transaction(60)
    running.wait_for("status", plant="transactional", state="finished")
    assert running.worker.metric("knm_offsets_lost_total") == 0


def test_a_record_over_the_size_limit_is_rejected(running):
    running.send_bytes(b"large", bytes(MAX_MESSAGE_BYTES + 1))
    wait_until(
        lambda: any("the limit is" in each.reason for each in running.poll().rejected), "the reject"
    )


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_records_are_read(running, codec):
    producer = new_producer(running.kafka, compression_type=codec)
    for message in plant_run(codec, "r", rows=60, streams=1):
        value = running.codec.encode_sample(message)
        producer.produce(running.kafka.topic("samples"), value, codec.encode())
    assert producer.flush(60) == 0
    running.wait_for("status", plant=codec, state="finished")


def test_routes_and_logs(running):
    worker = running.worker
    assert [worker.get(path)[0] for path in ("/healthz", "/readyz", "/table/")] == [200, 200, 404]
    assert worker.metric("knm_checkpoint_age_seconds") > 0
    assert worker.metric("knm_tick_age_seconds") > 0
    wait_until(lambda: worker.metric("knm_lag_records") == 0, "no lag")
    rules = (ROOT / "deploy/prometheus-rules.yml").read_text()
    for name in set(re.findall(r"\b(?:knm_(?!notify)|process_)\w+", rules)):
        assert worker.metric(name) is not None, f"an alert rule needs {name}"
    entries = [json.loads(line) for line in worker.stderr.splitlines()]
    assert f"http://127.0.0.1:{worker.port}/metrics" in entries[0]["message"]
    assert all({"time", "level", "message"} <= entry.keys() for entry in entries)


@pytest.mark.chaos
def test_sigterm_saves_everything_and_then_retention_is_reported(kafka, tmp_path):
    messages = mixed(*(plant_run(f"p{n}", "r", seed=n) for n in range(4)))
    lossy = list(blocks("lossy", "x", run="r"))
    with Deployment(kafka, tmp_path, partitions=1, checkpoint="1h") as deployment:
        worker = deployment.start_worker()
        deployment.send(*messages[:120], *lossy[:5])
        wait_until(lambda: worker.metric("knm_rows_total") == 125 * 20, "the rows", 120)
        assert deployment.end_offsets("state") == [0]
        began = time.monotonic()
        assert worker.terminate() == 0, worker
        assert time.monotonic() - began < 10  # 5 s, and as much again for a loaded machine

        deployment.send(*messages[120:])
        worker = deployment.start_worker()
        expected = undisturbed([*messages, *lossy[:5]])
        deployment.wait_for_all(expected)
        assert_same_events(deployment.received, expected)
        assert len(deployment.received) == len(expected), "a clean stop repeats nothing"
        assert worker.terminate() == 0, worker

        deployment.send(*lossy[5:12])
        whole = TopicPartition(deployment.kafka.topic("samples"), 0, -1)
        for answer in deployment.admin.delete_records([whole]).values():
            answer.result()
        deployment.send(*lossy[12:], EndOfRun(plant="lossy", run="r"))
        worker = deployment.start_worker()
        deployment.wait_for("status", plant="lossy", state="finished")
        (notice,) = deployment.events("status", reason="offsets-lost")
        lost = worker.metric("knm_offsets_lost_total")
        assert lost >= 7  # and any tick that came last
        assert f"removed {lost:.0f} records" in notice.message

        grown = [NewPartitions(deployment.kafka.topic(kind), 2) for kind in ("samples", "state")]
        for answer in deployment.admin.create_partitions(grown).values():
            answer.result()
        assert worker.wait() == 1
        assert "has 2 partitions but its state was saved with 1" in worker.stderr


def test_state_from_a_newer_release_is_left_as_it_is(kafka, tmp_path):
    newer = StateRecord(format_version=FORMAT_VERSION + 1, plant="", run="", offset=0)
    with Deployment(kafka, tmp_path, partitions=1) as deployment:
        deployment.send_bytes(
            Key(0, 1, "a", "", "", None, 0).encode(), encode_state(newer), "state"
        )
        deployment.send(*plant_run("a", "r"))
        worker = deployment.start_worker()
        assert worker.wait() == 1
        assert "upgrade knm" in worker.stderr.splitlines()[-1]
        assert "Traceback" not in worker.stderr
        assert deployment.end_offsets("state") == [1]
        assert not deployment.poll().received


@pytest.mark.parametrize(
    ("flags", "cause"),
    [((), "cannot reach Kafka"), (("--http", "nonsense"), "not an HTTP address")],
)
def test_a_bad_start_gives_one_line(flags, cause):
    address = f"127.0.0.1:{free_port()}"
    arguments = ("worker", "--broker", address, "--http", "off", *flags)
    result = run(sys.executable, "-c", IMPATIENT, *arguments, check=False)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert cause in line
