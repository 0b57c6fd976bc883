import random
from dataclasses import replace

import pytest

from knm.messages import Command
from knm.pipeline.plant import PlantMonitor
from knm.state.snapshot import FORMAT_VERSION
from knm_agents.worker.checkpoint.records import Key
from knm_agents.worker.errors import WorkerError
from knm_schemas.origins import Origin
from knm_schemas.state import decode_state, encode_state
from worker.memory import Owner, Topics, ticks
from worker.traffic import (
    DETECTOR,
    POLICY,
    assert_same_events,
    blocks,
    mixed,
    plain,
    plant_run,
    solar_run,
    undisturbed,
)

SETTINGS = {"expire": 100}
SILENT_SOON = POLICY.of(**DETECTOR, silence="60s")


def eventful_log():
    """Learning, alarms, commands, repeats, a silence, a retirement and an expiry."""
    short = {"rows": 400, "size": 40, "fault": (280, 340)}
    forwarded = [
        (block, Origin("feed", 0, number))
        for number, each in enumerate(blocks("fed", "x", seed=3, **short))
        for block in [replace(each, sequence=None)] * 2
    ]
    live = list(blocks("north", "quiet", seed=1, **short))
    mute = Command(id="1", action="mute", plant="north", until=1e10)
    accept = Command(id="3", action="accept", plant="north", stream="quiet")
    retire = Command(id="2", action="retire", plant="north", stream="gone")
    return [
        *mixed(
            plant_run("south", "replay", **short),
            [*live[:8], mute, mute, accept],
            blocks("north", "gone", seed=2, **short),
            forwarded,
            ticks(0, 50),
        ),
        retire,
        *ticks(50, 200, 10),
        *live[8:],
        *ticks(200, 240, 10),
    ]


@pytest.fixture(scope="module")
def calm():
    topics = Topics()
    Owner(topics, SILENT_SOON, **SETTINGS).read(eventful_log())
    assert topics.events("alarm", kind="no-data", state="cleared")
    assert topics.events("alarm", kind="fault", plant="south")
    assert len(topics.forgotten) == 3
    return topics


def test_a_partition_gives_the_librarys_events():
    log, topics = mixed(plant_run("a", "r"), plant_run("b", "r", seed=1)), Topics()
    Owner(topics).read(log)
    assert_same_events(topics.received, undisturbed(log))


def through_crashes(log, seed, most_records):
    """Several owners read and write at random, none knowing that it has been replaced."""
    topics, chance, owners = Topics(), random.Random(seed), {}
    for _ in range(150):
        if not owners or chance.random() < 0.08:
            owners[Owner(topics, SILENT_SOON, **SETTINGS).read(log, 1)] = iter(())
        owner = chance.choice(list(owners))
        if (roll := chance.random()) < 0.06:
            del owners[owner]
        elif roll < 0.35:
            owner.read(log, chance.randint(1, most_records))
        else:
            for _ in range(chance.randint(1, 12)):
                if next(owners[owner], None) is None:
                    owners[owner] = owner.writes()
    return topics, Owner(topics, SILENT_SOON, **SETTINGS).read(log)


@pytest.mark.parametrize("seed", range(3))
def test_streams_that_are_judged_together_are_restored_to_one_cut(seed):
    log = solar_run("a", "r", seed=seed)
    topics, _ = through_crashes(log, seed, most_records=150)
    assert_same_events(topics.received, undisturbed(log, SILENT_SOON))
    assert topics.events("alarm", stream="inv1", state="cleared")


@pytest.mark.parametrize("seed", range(20))
def test_crashes_and_stale_writers_change_no_event(calm, seed):
    topics, last = through_crashes(eventful_log(), seed, most_records=12)
    assert_same_events(topics.received, {key: plain(event) for key, event in calm.received})
    assert set(topics.forgotten) == set(calm.forgotten)
    assert last.context.counters.plants_lost == 0
    last.save()
    left = sorted((key.plant, key.stream or "") for key in map(Key.decode, topics.state))
    assert left == [("", ""), ("fed", ""), ("fed", "x"), ("north", ""), ("north", "quiet")]


def test_a_stale_worker_cannot_set_a_recovery_back():
    log, topics = plant_run("a", "r"), Topics()
    stale = Owner(topics).read(log, 10)
    stale.save()
    Owner(topics).read(log, 40).save()
    stale.read(log, 5).save()
    assert Owner(topics).partition.next_offset == 50


def test_a_samples_topic_that_was_made_anew_is_reported_and_then_read():
    rows, topics = list(blocks("a", "x")), Topics()
    Owner(topics).read(rows, 15).save()
    owner = Owner(topics)
    owner.partition.report_jump(0)
    owner.partition.next_offset = 0
    owner.read(rows[15:], 2).save()
    Owner(topics).read(rows[15:])
    (notice,) = topics.events("status", reason="offsets-lost")
    assert "made anew" in notice.message
    assert [each.state for each in topics.events("alarm")][-1] == "cleared"


def test_only_changed_streams_are_written_again():
    log, topics = plant_run("a", "r", streams=3), Topics()
    owner = Owner(topics).read(log, 6)
    owner.save()
    written = map(Key.decode, owner.read(log, 1).save())
    assert {key.stream for key in written} == {None, "inverter-0"}


def test_snapshots_name_the_models_figures():
    topics = Topics()
    Owner(topics).read(list(blocks("a", "x"))).save()
    (record,) = (
        decode_state(value, FORMAT_VERSION)
        for key, value in topics.state.items()
        if Key.decode(key).stream
    )
    status = [each for each in topics.events("status") if each.sigma_opt][-1]
    assert (record.sigma_opt, record.mu) == (status.sigma_opt, status.mu)
    assert record.sigma_hat == status.sigma_hat
    assert record.window.shape == (DETECTOR["window"], 3)


@pytest.mark.parametrize("stream", [None, "inverter-1"])
def test_state_from_a_newer_release_is_refused(stream):
    topics = Topics()
    Owner(topics).read(plant_run("a", "r"), 10).save()
    for key, value in topics.state.items():
        if Key.decode(key).stream == stream:
            record = decode_state(value, FORMAT_VERSION)
            topics.state[key] = encode_state(replace(record, format_version=FORMAT_VERSION + 1))
    with pytest.raises(WorkerError, match="upgrade knm"):
        Owner(topics)


def test_a_changed_partition_count_is_refused_with_the_steps_to_take():
    topics = Topics()
    Owner(topics, partitions=4).read(plant_run("a", "r"), 10).save()
    with pytest.raises(WorkerError, match=r"6 partitions.*saved with 4.*new prefix"):
        Owner(topics, partitions=6)


def test_a_damaged_snapshot_costs_only_its_own_stream():
    log, topics = plant_run("a", "r"), Topics()
    Owner(topics).read(log, 30).save()
    (key,) = (key for key in topics.state if Key.decode(key).stream == "inverter-0")
    topics.state[key] = topics.state[key][:-9]
    topics.state[b"stray"] = b"bytes"
    owner = Owner(topics).read(log)
    (notice,) = topics.events("status", reason="state-lost")
    assert notice.stream == "inverter-0"
    assert owner.context.counters.plants_lost == 1
    assert len(topics.events("status", reason="learned", stream="inverter-0")) == 2
    assert len(topics.events("status", reason="learned", stream="inverter-1")) == 1


def saved_in_a_fault():
    log, topics = mixed(blocks("a", "x"), blocks("a", "y", seed=1)), Topics()
    Owner(topics).read(log, 40).save()
    assert len(topics.events("alarm", state="raised")) == 2
    return log, topics


def damage(topics, plant):
    (key,) = (key for key in topics.state if Key.decode(key)[3:6:2] == (plant, None))
    topics.state[key] = topics.state[key][:-9]


def test_a_damaged_plant_head_is_announced_for_each_stream_and_clears_its_alarms():
    _, topics = saved_in_a_fault()
    damage(topics, "a")
    assert Owner(topics).context.counters.plants_lost == 1
    assert {each.stream for each in topics.events("status", reason="state-lost")} == {"x", "y"}
    raised, cleared = (topics.events("alarm", state=state) for state in ("raised", "cleared"))
    assert {each.id for each in raised} == {each.id for each in cleared}


def test_a_damaged_partition_head_costs_only_reading_the_log_again():
    log, topics = saved_in_a_fault()
    damage(topics, "")
    assert Owner(topics).read(log).context.counters.rows == 400
    assert_same_events(topics.received, undisturbed(log))


@pytest.mark.parametrize("relearn", [False, True])
def test_a_release_that_cannot_restore_a_stream_keeps_it_for_one_that_can(monkeypatch, relearn):
    log, topics = saved_in_a_fault()
    restore = PlantMonitor.restore

    def buggy(plant, run, policy, tree, streams):
        if "x" in streams and streams["x"].mu is not None:
            raise KeyError("oops")
        return restore(plant, run, policy, tree, streams)

    if relearn:
        log.insert(43, Command(id="1", action="relearn", plant="a", stream="x"))
    with monkeypatch.context() as faulty_release:
        faulty_release.setattr(PlantMonitor, "restore", buggy)
        for _ in range(2):
            Owner(topics).read(log, 2).save()
    assert {each.stream for each in topics.events("status", state="failed")} == {"x"}

    owner = Owner(topics).read(log)
    assert len(topics.events("alarm", state="cleared")) == 2
    x = owner.partition.plants["a", "live"].monitor.streams["x"]
    assert x.state == ("learning" if relearn else "monitoring")
    assert len(topics.events("status", reason="learned")) == 2


@pytest.mark.parametrize("_", range(8))  # the writers' tokens are random
def test_of_two_writers_of_one_epoch_the_one_that_came_further_wins(_):
    log, topics = plant_run("a", "r"), Topics()
    stale, successor = Owner(topics), Owner(topics)
    successor.read(log, 8).save()
    stale.read(log, 2).save()
    assert Owner(topics).partition.next_offset == 8
