"""Which notices follow from which events."""

import math
import sqlite3
import tempfile
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from knm.events import Share
from knm_agents.notify.alarm_records import AlarmRecords
from knm_agents.notify.store import open_store
from notify.desk import NOON, Desk, alarm, causes, cleared

DAY = 86_400
TWO = [{"type": "slack"}, {"type": "pagerduty"}]
WINDOW = {"plant": "roof", "start": "2027-01-15T11:00:00Z", "end": "2027-01-15T13:00:00Z"}


def test_a_fault_is_opened_updated_and_resolved_as_one_incident(desk):
    desk.read(alarm(), causes())
    assert desk.after(29) == []
    (opened,) = desk.after(1)
    desk.read(alarm(revision=1, severity="critical"))
    (updated,) = desk.after(0)
    desk.read(cleared())
    (resolved,) = desk.after(0)

    assert [(each.incident, each.step, each.severity) for each in (opened, updated, resolved)] == [
        ("a1", "opened", "warning"),
        ("a1", "updated", "critical"),
        ("a1", "resolved", "critical"),
    ]
    assert [cause.name for cause in opened.worst.causes] == ["Vdc", "If"]
    assert (resolved.worst.summary, resolved.worst.resolution) == ("Vdc fell.", "Back to normal.")
    assert desk.incidents.counts() == {}


def test_repeats_and_restarts_open_no_second_incident(desk):
    desk.open()
    desk.restart()
    desk.read(alarm(), causes())
    assert desk.after(600) == []
    desk.read(cleared())
    assert desk.steps_after(0) == ["resolved"]
    desk.restart()
    desk.read(alarm(), causes(), alarm(revision=1))
    assert desk.after(600) == []


def test_the_same_fault_twice_is_two_incidents(desk):
    desk.open()
    desk.read(cleared())
    desk.after(0)
    assert desk.open(alarm("a2")).incident == "a2"


def test_a_fault_waits_briefly_for_its_contribution_which_may_also_come_first(store):
    desk = Desk(store, group_wait=0, group_within=0)
    desk.read(causes("early"), alarm("early"), alarm("late"), alarm("never"))
    desk.read(alarm("stuck", kind="stuck"))
    assert {each.incident for each in desk.after(0)} == {"early", "stuck"}
    desk.read(causes("late"))
    assert [(each.incident, len(each.worst.causes)) for each in desk.after(1)] == [("late", 2)]
    assert [each.incident for each in desk.after(4)] == ["never"]


def test_moving_figures_are_no_news_and_other_changes_are_paced(desk):
    desk.open()
    desk.read(alarm(revision=1, summary="Vdc fell further."))
    assert desk.after(10) == []
    desk.read(causes(revision=2, variables=[Share("Ipv", 1.0)]), causes(revision=1))
    assert desk.after(289) == []
    (update,) = desk.after(1)
    assert (update.worst.summary, update.worst.causes[0].name) == ("Vdc fell further.", "Ipv")
    desk.read(alarm(revision=3, summary="Further still."))
    assert desk.after(DAY) == []


def test_a_severity_that_flaps_is_urgent_only_once(desk):
    desk.open()
    steps = []
    for revision in range(1, 21):
        desk.read(alarm(revision=revision, severity="critical" if revision % 2 else "warning"))
        steps += desk.steps_after(10)
    assert steps == ["updated"]


def test_streams_that_fail_together_are_one_incident_until_the_last_clears(desk):
    desk.read(alarm("a0", stream="s0"))
    desk.pass_time(29)
    desk.read(*(alarm(f"a{n}", stream=f"s{n}") for n in range(1, 1200)))
    (opened,) = desk.after(1)
    assert (opened.streams, len(opened.records)) == (1200, 20)

    desk.read(alarm("late", stream="z", severity="critical", began=NOON + 900))
    (grown,) = desk.after(30)
    assert (grown.incident, grown.streams, grown.worst.stream) == (opened.incident, 1201, "z")

    desk.read(*(cleared(f"a{n}", stream=f"s{n}") for n in range(1200)))
    assert [(each.step, each.streams_standing) for each in desk.after(300)] == [("updated", 1)]
    desk.read(cleared("late", stream="z"))
    assert desk.steps_after(0) == ["resolved"]


@pytest.mark.parametrize(
    "apart", [{"plant": "barn"}, {"kind": "stuck"}, {"began": NOON + 3600}, {"run": "other"}]
)
def test_unrelated_alarms_are_not_grouped(desk, apart):
    desk.read(alarm(), alarm("a2", stream="b", **apart))
    assert sorted(each.incident for each in desk.after(30)) == ["a1", "a2"]


def test_routes_go_by_plant_kind_and_severity(store):
    routes = [
        {"to": "pagerduty", "plant": "ro*", "kind": "fault", "severity": "critical"},
        {"to": "slack", "plant": ["barn", "roof [north]"]},
        {"to": "slack", "kind": "stuck"},
    ]
    desk = Desk(store, destination=TWO, route=routes)
    desk.read(
        alarm("mild"),
        alarm("barn", plant="barn", severity="critical", kind="stuck"),
        alarm("north", plant="roof [north]"),
    )
    assert sorted(each.incident for each in desk.after(30)) == ["barn", "north"]
    assert desk.after(0, "pagerduty") == []

    desk.read(alarm("mild", 1, severity="critical"))
    assert desk.steps_after(0, "pagerduty") == ["opened"]
    desk.read(alarm("mild", 2), cleared("mild"))
    assert desk.steps_after(0, "pagerduty") == ["resolved"]


def test_replays_reach_only_the_routes_that_ask_and_end_after_a_day(store):
    routes = [{"to": "slack", "replayed": True}, {"to": "pagerduty"}]
    desk = Desk(store, destination=TWO, route=routes)
    desk.open(alarm(replayed=True, run="r1"))
    assert desk.after(DAY - 31) == []
    assert desk.steps_after(1) == ["resolved"]
    assert desk.after(0, "pagerduty") == []


def test_without_routes_a_replay_pages_nobody(desk):
    desk.read(alarm(replayed=True, severity="critical"), causes(replayed=True))
    assert desk.after(600) == []


@pytest.mark.parametrize("quiet", ["mute", "maintenance"])
def test_a_quiet_time_holds_what_stands_and_drops_what_ended_in_it(store, quiet):
    desk = Desk(store, maintenance=[WINDOW] if quiet == "maintenance" else [])
    mute = {"muted_until": NOON + 3600} if quiet == "mute" else {}
    desk.read(alarm("stays", **mute), alarm("passes", stream="b", **mute))
    desk.read(alarm("elsewhere", plant="barn"))
    assert [each.incident for each in desk.after(600)] == ["elsewhere"]
    desk.read(cleared("passes", stream="b", **mute))
    assert desk.after(2999) == []
    assert [(each.incident, each.alarms) for each in desk.after(1)] == [("stays", 1)]


def test_a_mute_holds_an_open_incident_s_updates_but_not_its_end(desk):
    desk.open()
    desk.read(alarm(revision=1, severity="critical", muted_until=NOON + DAY))
    assert desk.after(3600) == []
    desk.read(alarm(revision=2, severity="critical"))
    assert desk.steps_after(0) == ["updated"]
    desk.read(cleared(muted_until=NOON + DAY))
    assert desk.steps_after(0) == ["resolved"]


def test_an_acknowledged_incident_is_quiet_until_it_gets_graver(desk):
    desk.open()
    desk.read(alarm(revision=1, acknowledged=True))
    assert desk.steps_after(0) == ["acknowledged"]
    desk.read(causes(revision=2, variables=[Share("Ipv", 1.0)]))
    assert desk.after(3600) == []
    assert desk.open(alarm("a2", stream="b")).incident == "a2"
    desk.read(alarm(revision=3, severity="critical"))
    assert [(each.incident, each.step) for each in desk.after(0)] == [("a1", "updated")]


def test_an_alarm_acknowledged_before_it_was_sent_pages_nobody(desk):
    desk.read(alarm(), alarm(revision=1, acknowledged=True))
    assert desk.after(600) == []


def test_a_first_start_tells_of_what_stands_and_not_of_history(desk):
    desk.read(alarm("old"), cleared("old"), alarm("standing"), written_at=NOON - 30 * DAY)
    assert [(each.incident, each.alarms) for each in desk.after(30)] == [("standing", 1)]


def test_a_fault_that_came_and_went_while_the_notifier_was_down_is_told(store):
    table = {"route": [{"to": "slack", "severity": "critical"}]}
    desk = Desk(store, **table)
    desk.now += DAY
    desk.restart(**table)
    desk.read(alarm(), alarm(revision=1, severity="critical"), cleared(), written_at=NOON + 60)
    assert desk.steps_after(30) == ["opened", "resolved"]


def test_a_new_destination_hears_of_what_stands(desk):
    desk.open(alarm(), alarm("over", stream="b"), cleared("over", stream="b"))
    desk.restart(destination=TWO)
    assert [each.alarms for each in desk.after(0, "pagerduty")] == [1]
    assert desk.after(0) == []


def test_an_outage_queues_only_the_opening_and_the_newest_state(store):
    desk = Desk(store, update_every=0)
    for revision in range(50):
        desk.read(
            alarm(revision=revision),
            causes(revision=revision, variables=[Share(f"v{revision}", 1)]),
        )
        desk.pass_time(30)
    assert [each.worst.revision for each in desk.after(0)] == [0, 49]


def test_cleared_alarms_are_forgotten_but_not_those_of_an_open_incident(desk):
    desk.open(alarm(), alarm("a2", stream="b"))
    desk.read(cleared("a2"), alarm("b1", plant="barn"), causes("b1"), cleared("b1", plant="barn"))
    desk.after(30)
    AlarmRecords(desk.store).forget_old(desk.now + 15 * DAY)
    assert sorted(each.id for each in AlarmRecords(desk.store).where("1")) == ["a1", "a2"]
    assert desk.store.execute("SELECT count(*) FROM causes").fetchone()[0] == 0


def test_odd_ids_and_numbers_are_made_usable(desk):
    odd = {"began": math.nan, "details": {"x": math.inf}, "muted_until": math.nan}
    notice = desk.open(alarm("é." * 300, **odd))
    assert (len(notice.incident), notice.began, notice.worst.details) == (24, NOON, {})


@given(st.data())
def test_any_interleaving_repeats_and_restarts_tell_each_alarm_in_one_closed_incident(data):
    lives = {
        id: [
            alarm(id, **where),
            causes(id),
            alarm(id, 1, severity="critical", **where),
            cleared(id, **where),
        ]
        for id, where in (
            (f"a{n}", {"stream": f"s{n}", "began": NOON + 1000 * n}) for n in range(4)
        )
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        open_store(Path(folder, "n.db"), owner=True) as store,
    ):
        store.execute("PRAGMA synchronous = OFF")
        desk, notices, reached = Desk(store), [], dict.fromkeys(lives, 0)
        for id in data.draw(st.permutations([id for id in lives for _ in range(4)])):
            reached[id] += 1
            desk.read(*lives[id][data.draw(st.integers(0, reached[id] - 1)) : reached[id]])
            if data.draw(st.booleans()):
                desk.restart()
            notices += desk.after(data.draw(st.sampled_from([0, 10, 400])))
        notices += desk.after(30)

    steps = defaultdict(list)
    for notice in notices:
        steps[notice.incident].append(notice.step)
    for told in steps.values():
        assert told == ["opened", *["updated"] * (len(told) - 2), "resolved"]
    ends = [alarm.id for each in notices if each.step == "resolved" for alarm in each.records]
    assert sorted(ends) == sorted(lives)


def test_a_state_file_of_the_first_format_is_carried_on(tmp_path):
    with closing(sqlite3.connect(tmp_path / "n.db")) as connection:
        connection.executescript(Path(__file__).with_name("state-1.sql").read_text())
    with open_store(tmp_path / "n.db", owner=True) as store:
        desk = Desk(store)
        desk.read(alarm(), causes())
        assert [(each.step, each.worst.causes[0].name) for each in desk.after(600)] == [
            ("opened", "Vdc")
        ]
        desk.read(cleared())
        assert desk.steps_after(0) == ["resolved"]
