from dataclasses import replace

import pytest

from knm.config.policy import Policy
from knm.messages import Command
from knm_agents.worker.checkpoint.records import Key
from knm_agents.worker.clock import TickGate
from worker.memory import Owner, Topics, ticks
from worker.traffic import DETECTOR, blocks, mixed, plant_run

POLICY = Policy.of(**DETECTOR, silence="60s")


def after(log, **settings):
    topics = Topics()
    Owner(topics, POLICY, **settings).read(log)
    return topics


def test_a_silent_stream_alarms_once_its_limit_has_passed_and_clears_by_itself():
    rows = list(blocks("a", "x", rows=100))
    assert not after([*rows[:3], *ticks(1000, 1065)]).events("alarm")
    topics = after([*rows[:3], *ticks(1000, 1070)])
    assert [(each.kind, each.state) for each in topics.events("alarm")] == [("no-data", "raised")]
    alarms = after([*rows[:3], *ticks(1000, 2000), *rows[3:]]).events("alarm")
    assert [each.state for each in alarms] == ["raised", "cleared"]
    assert alarms[0].id == alarms[1].id


def test_a_stream_that_keeps_sending_does_not_alarm_when_its_neighbour_does():
    log = [next(blocks("a", "dead")), *mixed(blocks("a", "alive"), ticks(1000, 1150))]
    assert [each.stream for each in after(log).events("alarm", kind="no-data")] == ["dead"]


def test_each_silence_is_told_at_its_own_tick_however_long_the_plant_was_quiet():
    x, y = blocks("a", "x"), blocks("a", "y")
    log = [next(x), *ticks(1000, 1020), next(y), *ticks(1020, 1500), next(x), *ticks(1500, 1600)]
    topics = Topics()
    owner, raised = Owner(topics, POLICY), {}
    for entry in log:
        owner.read(log, 1)
        for alarm in topics.events("alarm", state="raised")[len(raised) :]:
            raised[entry.time_ns // 10**9] = alarm.stream
    assert raised == {1065: "x", 1080: "y", 1560: "x"}


def test_a_replay_never_alarms_for_silence():
    finished, abandoned = plant_run("a", "r", rows=100), plant_run("b", "r", rows=100)[:-1]
    assert not after([*finished, *abandoned, *ticks(1000, 2000)]).events("alarm")


def test_an_outage_is_not_silence_and_producers_get_time_to_come_back():
    start = [next(blocks("a", "x")), *ticks(1000, 1060)]
    assert not after([*start, *ticks(9000, 9030)]).events("alarm")
    assert after([*start, *ticks(9000, 9040)]).events("alarm", kind="no-data")


def test_a_clock_that_is_set_back_is_not_silence():
    assert not after([next(blocks("a", "x")), *ticks(9000, 9030), *ticks(0, 30)]).events("alarm")


def test_ticks_make_no_plant_be_saved_again():
    log, topics = [*blocks("a", "x", rows=100), *ticks(1000, 1050)], Topics()
    owner = Owner(topics, POLICY).read(log, 5)
    owner.save()
    assert {Key.decode(key).plant for key in owner.read(log).save()} == {""}


def test_old_runs_expire_with_their_state_and_status_but_live_streams_stay():
    finished, abandoned = plant_run("a", "r", rows=100), plant_run("b", "r", rows=100)[:-1]
    log, topics = [*finished, *abandoned, *blocks("c", "x", rows=100)], Topics()
    owner = Owner(topics, POLICY, expire=500)
    log += ticks(1000, 1500)
    owner.read(log).save()
    assert (topics.forgotten, owner.context.streams) == ([], 5)
    log += ticks(1500, 1520)
    owner.read(log).save()
    assert sorted(topics.forgotten) == [(p, f"inverter-{n}", "r") for p in "ab" for n in (0, 1)]
    assert {Key.decode(key).plant for key in topics.state} == {"", "c"}
    assert (list(owner.partition.plants), owner.context.streams) == ([("c", "live")], 1)


def test_a_retired_stream_loses_its_state_at_once_and_its_status_later():
    retire = Command(id="1", action="retire", plant="a", stream="old")
    log, topics = [next(blocks("a", "old")), next(blocks("a", "new"))], Topics()
    owner = Owner(topics, POLICY, expire=500).read(log)
    owner.save()
    log += [retire, *ticks(1000, 1400)]
    owner.read(log).save()
    assert {Key.decode(key).stream for key in topics.state} == {None, "new"}
    assert not topics.forgotten
    assert not topics.events("alarm", stream="old")
    owner.read([*log, *ticks(1400, 1600)])
    assert topics.forgotten == [("a", "old", "live")]


@pytest.mark.parametrize("sequence", [0, None])
def test_a_stream_whose_rows_are_all_discarded_is_silent(sequence):
    rows = list(blocks("a", "x", rows=100))
    old = [replace(rows[0], sequence=sequence)] * 30
    assert after([*rows, *mixed(old, ticks(1000, 1150))]).events("alarm", kind="no-data")


def test_a_lagging_feed_holds_ticks_back_for_a_quarter_of_an_hour_at_most():
    gate = TickGate(0)
    steps = [(5, True), (10, False), (900, False), (910, False), (920, True), (930, False)]
    assert [gate.is_open(*step) for step in steps] == [True, False, False, True, True, False]
