from dataclasses import replace

import numpy as np
import pytest

from knm.messages import Command
from knm.pipeline.plant import PlantMonitor
from knm_agents.worker import partition
from knm_schemas.origins import Origin
from worker.memory import Owner, Topics
from worker.traffic import assert_same_events, blocks, mixed, plant_run, undisturbed


def assert_untouched(topics, plant, log):
    received = [(key, event) for key, event in topics.received if event.plant == plant]
    assert_same_events(received, undisturbed(each for each in log if each.plant == plant))


def test_an_exception_parks_its_stream_until_it_is_told_to_learn_again(monkeypatch):
    handle = PlantMonitor.handle

    def buggy(monitor, message, now_s=None):
        if getattr(message, "stream", "") == "bad" and getattr(message, "sequence", 0) == 3:
            raise ZeroDivisionError("oops")
        return handle(monitor, message, now_s)

    monkeypatch.setattr(PlantMonitor, "handle", buggy)
    bad = list(blocks("a", "bad"))
    log, topics = mixed(bad[:10], blocks("a", "good"), plant_run("b", "r")), Topics()
    owner = Owner(topics).read(log)
    owner.save()

    ((_, reason),) = topics.rejected
    assert "ZeroDivisionError" in reason
    assert owner.context.counters.stream_errors == 1
    assert topics.events("status", stream="bad")[-1].state == "failed"
    assert topics.events("alarm", stream="good", state="raised")
    assert_untouched(topics, "b", log)

    log += [Command(id="1", action="relearn", plant="a", stream="bad"), *bad[10:]]
    Owner(topics).read(log)
    assert topics.events("status", stream="bad", reason="learned")


@pytest.mark.parametrize("for_ever", [False, True])
def test_state_that_cannot_be_saved_holds_up_no_other_plant(monkeypatch, for_ever):
    snapshot = PlantMonitor.snapshot_stream

    def oversized(monitor, name):
        saved = snapshot(monitor, name)
        if name == "huge" and (for_ever or monitor.streams[name].state != "failed"):
            saved.tree["ballast"] = np.zeros(200_000)
        return saved

    monkeypatch.setattr(PlantMonitor, "snapshot_stream", oversized)
    log, topics = mixed(blocks("a", "huge"), plant_run("b", "r")), Topics()
    Owner(topics).read(log, 30).save()
    assert "over the limit" in topics.events("status", reason="failed")[0].message
    assert bool(topics.events("status", reason="state-lost")) == for_ever
    Owner(topics).read(log)
    assert_untouched(topics, "b", log)


def test_an_unusable_message_leaves_no_trace():
    topics = Topics()
    owner = Owner(topics).read([Command(id="1", action="relearn", plant="nowhere")])
    assert "nowhere" in topics.rejected[0][1]
    assert (owner.partition.plants, owner.context.streams) == ({}, 0)


def test_streams_past_the_limit_are_refused_and_the_others_go_on():
    retire = Command(id="1", action="retire", plant="a", stream="1")
    sources = [list(blocks(plant, name, rows=60)) for plant, name in ("a1", "a2", "a3", "b1")]
    topics = Topics()
    log = [*mixed(*sources), retire, sources[3][0]]
    owner = Owner(topics, max_streams=2).read(log)
    assert [offset for offset, _ in topics.rejected] == [2, 3, 6, 7, 10, 11]
    assert "limit of 2 streams" in topics.rejected[0][1]
    assert owner.context.counters.rows == 140
    owner.save()
    assert Owner(topics).context.streams == 2


def test_a_plant_takes_no_more_streams_than_its_record_can_list(monkeypatch):
    monkeypatch.setattr(partition, "MAX_ROSTER_BYTES", 60)
    topics = Topics()
    Owner(topics).read([next(blocks("a", name)) for name in "xyz"])
    ((offset, reason),) = topics.rejected
    assert offset == 2
    assert "divide it into several plants" in reason


def test_forwarded_repeats_are_dropped_across_a_restart():
    rows = [replace(block, sequence=None) for block in blocks("a", "x")]
    forwarded = [(block, Origin("telegraf", 0, number)) for number, block in enumerate(rows)]
    log, topics = [*forwarded[:20], *forwarded[5:]], Topics()
    Owner(topics).read(log, 20).save()
    owner = Owner(topics).read(log)
    assert owner.context.counters.forwarded_repeats == 15
    assert_same_events(topics.received, undisturbed(rows))
