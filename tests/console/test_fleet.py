"""The fleet's state, with no Kafka."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from console.rig import alarm, status
from knm_agents.console import fleet as fleet_module
from knm_agents.console.export import streams_csv
from knm_agents.console.fleet import FleetView
from knm_schemas.kafka.reader import Received, Removed


def fleet_of(*items, max_streams=100):
    fleet = FleetView(max_streams)
    fleet.apply(Received(item, "topic", 0, at, float(at)) for at, item in enumerate(items))
    return fleet


def names(fleet, **filters):
    return [each.key.stream for each in fleet.select(**filters).streams]


def troubled(stream, severity, replayed=False, plant="roof", **changes):
    where = {"plant": plant, "stream": stream, "replayed": replayed}
    return status(**where), alarm(**where, id=stream, severity=severity, **changes)


def test_worst_first():
    fleet = fleet_of(
        status(stream="finished", state="finished"),
        status(stream="inverter-10"),
        status(stream="inverter-9"),
        status(stream="learning", state="learning"),
        *troubled("replayed", "critical", replayed=True),
        *troubled("info", "info"),
        status(stream="failed", state="failed"),
        *troubled("warning", "warning"),
        *troubled("acknowledged", "critical", acknowledged=True, began=9.0),
        *troubled("older", "critical", began=1.0),
        *troubled("newer", "critical", began=2.0),
    )
    assert names(fleet) == [
        *("newer", "older", "acknowledged", "warning", "failed", "info", "replayed"),
        *("learning", "inverter-9", "inverter-10", "finished"),
    ]


def test_a_stream_takes_the_condition_of_its_gravest_standing_alarm():
    events = [status(), alarm(id="x", severity="warning"), alarm(id="y", severity="critical")]
    clears = [alarm(id=each, revision=1, state="cleared") for each in "yx"]
    conditions = [fleet_of(*events, *clears[:count]).ranked()[0].condition for count in range(3)]
    assert conditions == ["critical", "warning", "monitoring"]


def test_filters_combine_and_each_count_ignores_its_own_filter():
    fleet = fleet_of(
        *troubled("a", "critical", plant="Straße", summary="Vdc fell."),
        status(plant="Straße", stream="b"),
        status(plant="roof", stream="c"),
        status(plant="roof", stream="d", replayed=True),
    )
    assert names(fleet, search="STRASSE vdc") == ["a"]
    assert names(fleet, search=".*") == []
    assert names(fleet, plant="roof", replayed=False) == ["c"]
    found = fleet.select(plant="Straße", conditions=["monitoring"])
    assert [each.key.stream for each in found.streams] == ["b"]
    assert {name: n for name, n in found.conditions.items() if n} == {
        "critical": 1,
        "monitoring": 1,
    }
    assert found.plants == {"roof": {"monitoring": 2}, "Straße": {"monitoring": 1}}
    assert list(fleet.select().plants) == ["Straße", "roof"]


@given(st.permutations([True] * 3 + [False] * 4))
def test_the_topics_may_be_read_in_any_interleaving(from_status):
    statuses = [
        (0, status(state="learning", time=1.0)),
        (1, status(time=2.0)),
        (5, status(time=6.0, open_alarms=["y"])),
    ]
    alarms = [
        (2, alarm(id="x", time=3.0)),
        (3, alarm(id="y", time=4.0)),
        (4, alarm(id="x", time=5.0, revision=1, state="cleared")),
        (6, alarm(id="y", time=7.0, revision=1, state="updated", severity="critical")),
    ]
    fleet = FleetView(1)
    for is_status in from_status:
        at, event = (statuses if is_status else alarms).pop(0)
        fleet.apply([Received(event, "topic", 0, at, at)])
    (stream,) = fleet.ranked()
    assert stream.condition == "critical"
    assert [(each.id, each.revision) for each in stream.alarms] == [("y", 1)]


def test_an_alarm_that_a_later_status_no_longer_lists_does_not_stand():
    assert fleet_of(status(), alarm(time=9.0), status(time=10.0)).ranked()[0].alarms == ()
    # A status that a worker sends again after a crash is written later, but dated earlier.
    assert fleet_of(alarm(time=9.0), status(time=8.0)).ranked()[0].condition == "warning"


def test_a_removed_stream_takes_its_alarms_along():
    removed = (status(), alarm(), Removed("roof", "a", "live"))
    assert names(fleet_of(*removed)) == []
    assert fleet_of(*removed, status()).ranked()[0].condition == "monitoring"


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(fleet_module, "MOST_UNLISTED", 5)
    expired = [alarm(run=f"old-{number}", id=str(number)) for number in range(50)]
    fleet = fleet_of(*expired, *(status(stream=name) for name in "abc"), max_streams=2)
    assert (names(fleet), fleet.overflowed, len(fleet._unlisted)) == (["a", "b"], True, 5)
    assert not fleet_of(status(), status(), max_streams=1).overflowed


def test_a_state_from_a_newer_worker_is_listed():
    summary = fleet_of(status(state="hibernating")).ranked()[0].summary()
    assert (summary["condition"], summary["state"]) == ("info", "hibernating")


def test_a_status_comes_back_whole():
    assert fleet_of(status()).ranked()[0].full_status() == status()


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "＝1"])
def test_a_name_is_never_a_formula(name):
    fleet = fleet_of(*troubled(name, "warning", plant=name, summary=name, began=-2.5))
    (row,) = csv.DictReader(io.StringIO(streams_csv(fleet.ranked()).decode("utf-8-sig"), ""))
    assert {row["plant"], row["stream"], row["alarm_summary"]} == {f"'{name}"}
    assert row["alarm_began"] == "-2.5"


def test_a_name_stays_in_its_cell():
    exported = streams_csv(fleet_of(status(stream='Süd;=1,"x"\n', mu=float("nan"))).ranked())
    assert exported.startswith(b"\xef\xbb\xbf")
    assert '"Süd;=1,""x""\n"' in exported.decode()
    assert b"nan" not in exported


def test_times_are_exported_as_dates():
    exported = streams_csv(fleet_of(status(muted_until=4e9), alarm(began=1.75e9)).ranked())
    (row,) = csv.DictReader(io.StringIO(exported.decode("utf-8-sig")))
    assert (row["alarm_began"], row["muted_until"]) == (
        "2025-06-15T15:06:40Z",
        "2096-10-02T07:06:40Z",
    )


def test_a_replay_that_failed_stays_failed():
    failed = status(state="finished", reason="failed")
    assert (
        fleet_of(failed, status(state="finished", reason="command")).ranked()[0].condition
        == "failed"
    )
    assert fleet_of(failed, status(state="learning")).ranked()[0].condition == "learning"
