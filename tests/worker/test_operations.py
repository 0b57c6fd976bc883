"""Slips of operations, with real workers on Apache Kafka."""

import pytest

from knm.pipeline.plant import PlantMonitor
from knm_agents.worker.checkpoint.records import Key
from knm_schemas.kafka.clients import new_producer
from knm_schemas.kafka.topics import ensure_topics, topic_exists
from solar import plants
from support.waiting import wait_until
from support.wire import knm, records_in, refusal
from worker.deployment import Deployment
from worker.traffic import DETECTOR, assert_same_events, blocks, mixed, plain, undisturbed


def fleet(plants=4):
    """Each plant's rows up to the midst of a fault, and the rest. `healthy` has no fault."""
    streams = [blocks(f"p{n}", "x", seed=n) for n in range(plants)]
    messages = mixed(*streams, blocks("healthy", "x", seed=9, fault=(0, 0)))
    return messages[: 20 * (plants + 1)], messages[20 * (plants + 1) :]


def in_a_fault(deployment, before, *flags):
    deployment.send(*before)
    deployment.start_worker(*flags).wait_ready()
    deployment.wait_for_checkpoint()
    return {each.id for each in deployment.events("alarm", state="raised")}


def saved_only_at_a_stop(deployment, before):
    """As `in_a_fault`, for a deployment whose checkpoints are an hour apart."""
    deployment.send(*before)
    deployment.start_worker()
    deployment.wait_for_rows(20 * len(before))
    assert deployment.worker.terminate() == 0
    deployment.start_worker().wait_ready()
    return ids(deployment, "raised")


def ids(deployment, state):
    return {each.id for each in deployment.events("alarm", state=state)}


def test_a_fleet_takes_only_its_own_settings_and_moves_to_more_partitions(kafka, tmp_path):
    before, after = fleet()
    expected, file = undisturbed(before + after), tmp_path / "fleet.backup"
    with Deployment(kafka, tmp_path, partitions=2, session_timeout="3s", checkpoint="1h") as old:
        standing = saved_only_at_a_stop(old, before)
        first, flags = old.worker, ("--config", old.config)
        assert len(standing) == 4
        spare = old.start_worker("--kernel", "rbf", "--window", "20")
        assert spare.wait() == 1
        assert "(kernel is rbf here and unset there)" in spare.stderr.splitlines()[-1]
        assert first.stderr.count("Ready") == 1, "the fleet has not even rebalanced"

        assert knm("worker", "--dry-run", *flags, "--kernel", "rbf").stdout.splitlines() == [
            "healthy/x would learn again: kernel",
            *(f"p{n}/x would learn again once no alarm stands: kernel" for n in range(4)),
            "Streams that keep their models: 0 of 5.",
        ]
        assert "5 of 5" in knm("worker", "--dry-run", *flags, "--false-alarms", "1/1d").stdout
        levels = {each["part"]: each["level"] for each in knm("check", *flags, "--json").events}
        assert levels == {
            **dict.fromkeys(("brokers", "topics", "workers", "lag", "streams", "settings"), "ok"),
            **dict.fromkeys(("replication", "destinations"), "warning"),
        }
        report = knm("check", *flags, "--kernel", "rbf", check=False)
        assert (report.code, "kernel is rbf here" in report.stdout) == (1, True)

        old.send(*after[:10])  # these are in no checkpoint
        assert "Streams: 5. Standing alarms: 4." in knm("backup", file, *flags).stdout
        assert "still run: stop them" in refusal("restore", file, *flags)
        assert first.terminate() == 0
        assert "holds state already" in refusal("restore", file, *flags)
        old.poll()
        assert "none runs" in knm("check", *flags, check=False).stdout

    with Deployment(kafka, tmp_path, partitions=5) as new:
        damaged = tmp_path / "damaged"
        whole = file.read_bytes()
        for data in (whole[:-40], whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:], b"x"):
            damaged.write_bytes(data)
            assert "or is damaged" in refusal("restore", damaged, "--config", new.config)
        assert sum(new.end_offsets("state")) == 0
        knm("restore", file, "--config", new.config)
        statuses = knm("status", "--json", "--config", new.config).events
        assert {alarm for each in statuses for alarm in each["open_alarms"]} == standing
        new.send(*after[10:])
        new.start_worker()
        new.wait_for_checkpoint()
        assert ids(new, "cleared") == standing
        since = [each for each in new.received if each[0][2] >= 0]
        assert_same_events([*old.received, *since], expected)


def test_a_worker_that_joins_leaves_the_partitions_that_stay_alone(kafka, tmp_path):
    before, after = fleet(8)
    with Deployment(kafka, tmp_path, partitions=4) as deployment:
        in_a_fault(deployment, before)
        first = deployment.worker

        def writers():
            keys = (
                Key.decode(each.key())
                for each in records_in(deployment.kafka, deployment.kafka.topic("state"))
            )
            return {(key.partition, key.token) for key in keys}

        second = deployment.start_worker().wait_ready()
        first.wait_for_output("Ready: 2 of 4 partitions, 2 of them kept")
        deployment.send(*after[:45])
        deployment.wait_for_checkpoint()
        assert len(writers()) == 4 + 2
        assert second.terminate() == 0
        first.wait_for_output("Ready: 4 of 4 partitions, 2 of them kept")
        deployment.send(*after[45:])
        deployment.wait_for_all(expected := undisturbed(before + after))
        assert_same_events(deployment.received, expected)
        assert len(deployment.received) == len(expected)


@pytest.mark.chaos
def test_deleted_topics_cost_no_baseline_and_strand_no_alarm(kafka, tmp_path):
    before, after = fleet()
    with Deployment(kafka, tmp_path, partitions=2, tick="100ms", checkpoint="1h") as deployment:
        standing = saved_only_at_a_stop(deployment, before)
        deployment.delete_topic("state")
        deployment.worker.wait_for_output("has been deleted: writing it again")

        def is_written():
            ran = knm("worker", "--dry-run", "--config", deployment.config, check=False)
            return "5 of 5" in ran.stdout

        wait_until(is_written, lambda: str(deployment.worker), interval_s=0.5)
        deployment.send(*after[:10])  # the worker will hold the only copy of these
        deployment.wait_for_rows(200)
        deployment.delete_topic("samples")
        assert deployment.worker.wait(60) == 1
        assert "samples has been deleted" in deployment.worker.stderr.splitlines()[-1]

        # The new topic grows past the stored offsets, which then say nothing of its being new.
        assert ensure_topics(deployment.kafka) == 2
        deployment.reconnect()
        deployment.send(
            *after[10:], *mixed(*(blocks(f"more-{n}", "x", rows=150, size=1) for n in range(8)))
        )
        deployment.start_worker()
        wait_until(lambda: ids(deployment, "cleared") == standing, lambda: str(deployment.worker))
        assert len(deployment.events("status", reason="offsets-lost")) == 5
        assert len(deployment.events("status", reason="learned")) == 5
        for reason in ("state-lost", "rows-lost"):
            assert not deployment.events("status", reason=reason)


@pytest.mark.parametrize(
    "kept_from",
    [pytest.param(0, marks=pytest.mark.chaos), pytest.param(10, marks=pytest.mark.chaos), -1],
    ids=["every row kept", "a baseline's worth kept", "no row kept"],
)
def test_state_that_is_deleted_at_rest_is_reported_and_rebuilt(kafka, tmp_path, kept_from):
    before, after = fleet()
    with Deployment(kafka, tmp_path, partitions=1, tick="500ms") as deployment:
        standing = in_a_fault(deployment, before)
        assert deployment.worker.terminate() == 0
        deployment.trim("samples", kept_from)
        deployment.delete_topic("state")
        wait_until(lambda: not topic_exists(deployment.kafka, "state"))
        sent = len(deployment.poll().received)
        worker = deployment.start_worker()
        wait_until(
            lambda: len(deployment.events("status", reason="state-lost")) == 5, lambda: str(worker)
        )
        assert worker.metric("knm_state_lost_total") == 5
        if kept_from >= 0:
            since = {event.type for _, event in deployment.received[sent:]}
            assert since == {"status"}, "the alarms stand, and nothing is said twice"
            deployment.send(*after)
        wait_until(lambda: ids(deployment, "cleared") == standing, lambda: str(worker))
        assert ids(deployment, "raised") == standing
        told = knm("tail", "--since", "all", "--no-follow", "--json", "--config", deployment.config)
        assert sum(each.get("reason") == "state-lost" for each in told.events) == 5


@pytest.mark.chaos
def test_a_backup_brings_deleted_state_back_to_the_same_topics(kafka, tmp_path):
    before, after = fleet()
    with Deployment(kafka, tmp_path, partitions=2) as deployment:
        in_a_fault(deployment, before)
        knm("backup", tmp_path / "backup", "--config", deployment.config)
        deployment.send(*after[:20])
        deployment.wait_for_checkpoint()
        assert deployment.worker.terminate() == 0
        deployment.delete_topic("state")
        wait_until(lambda: not topic_exists(deployment.kafka, "state"))
        knm("restore", tmp_path / "backup", "--config", deployment.config)
        deployment.send(*after[20:])
        deployment.start_worker()
        deployment.wait_for_all(expected := undisturbed(before + after))
        assert_same_events(deployment.received, expected)


@pytest.mark.chaos
def test_a_live_solar_plant_moves_in_the_midst_of_an_outage(kafka, tmp_path):
    site = plants.simulate(3, days=7, clearness=[0.9])
    site.scale("inv1", 0, (5, 9), (5, 15))
    messages, file = site.blocks(), tmp_path / "backup"
    cut = next(n for n, each in enumerate(messages) if each.times_ns[0] > site.at(5, 13) * 1e9)
    settings, preset = {"detector": {"baseline": "3d"}, "tick": "500ms"}, ("--preset", "pv-scada")
    with Deployment(kafka, tmp_path, partitions=1, **settings) as old:
        (standing,) = in_a_fault(old, messages[:cut], *preset)
        told = knm("worker", "--dry-run", "--config", old.config, *preset, "--kernel", "rbf").stdout
        assert told.count("would learn again once no alarm stands") == 4
        knm("backup", file, "--config", old.config)
        old.poll()
    with Deployment(kafka, tmp_path, partitions=3, **settings) as new:
        knm("restore", file, "--config", new.config)
        new.send(*messages[cut:])
        new.start_worker(*preset)
        new.wait_for_checkpoint()
        assert ids(new, "cleared") == {standing}

    def told(events):
        return {plain(each) for each in events if each.type in ("alarm", "day")}

    monitor = PlantMonitor("plant", "live", plants.policy())
    expected = told(event for each in messages for event in monitor.handle(each))
    assert told(event for _, event in (*old.received, *new.received)) == expected


def test_damage_and_a_marker_at_the_states_end_stop_nothing_and_strand_no_alarm(kafka, tmp_path):
    before, after = fleet(2)
    with Deployment(kafka, tmp_path, partitions=1) as deployment:
        standing, state = in_a_fault(deployment, before), deployment.kafka.topic("state")
        assert deployment.worker.terminate() == 0
        producer = new_producer(deployment.kafka, transactional_id=state)
        producer.init_transactions(60)
        producer.begin_transaction()
        for key, value in {r.key(): r.value() for r in records_in(deployment.kafka, state)}.items():
            if value and Key.decode(key)[3:6:2] == ("p0", "x"):
                producer.produce(state, value[:-9], key)
        producer.commit_transaction(60)

        producer.begin_transaction()
        for block in blocks("aborted", "x"):
            producer.produce(
                deployment.kafka.topic("samples"), deployment.codec.encode_sample(block), b"aborted"
            )
        producer.flush(60)
        producer.abort_transaction(60)
        deployment.send(*after)
        deployment.start_worker()
        wait_until(lambda: ids(deployment, "cleared") == standing, lambda: str(deployment.worker))
        assert [each.plant for each in deployment.events("status", reason="state-lost")] == ["p0"]
        assert not deployment.events("status", plant="aborted")


@pytest.mark.chaos
def test_new_settings_after_a_kill_keep_the_alarms_and_going_back_restores_the_models(
    kafka, tmp_path
):
    before, after = fleet(1)
    with Deployment(kafka, tmp_path, partitions=1) as deployment:
        standing = in_a_fault(deployment, before)
        deployment.worker.kill()  # so it is still a member when the next one comes
        deployment.send(*after[:2])
        deployment.start_worker("--kernel", "rbf")
        deployment.wait_for("status", plant="healthy", reason="settings", state="learning")
        deployment.wait_for("status", plant="p0", reason="settings-pending")
        assert deployment.worker.terminate() == 0
        assert not ids(deployment, "cleared")
        deployment.configure(DETECTOR)
        deployment.send(*after[2:])
        deployment.start_worker()
        deployment.wait_for("status", plant="healthy", reason="settings", state="monitoring")
        wait_until(lambda: ids(deployment, "cleared") == standing)
        assert len(deployment.events("status", reason="learned")) == 2


@pytest.mark.chaos
def test_a_session_timeout_that_the_broker_refuses_ends_the_worker(start_kafka, tmp_path):
    broker = start_kafka(properties={"group.min.session.timeout.ms": 6000})
    with Deployment(broker, tmp_path, partitions=1, session_timeout="3s") as deployment:
        worker = deployment.start_worker()
        assert worker.wait() == 1
        assert "refuses a session_timeout of 3 s" in worker.stderr.splitlines()[-1]
