import numpy as np

import knm
from knm.alarms.findings import Clear, Raise
from knm.alarms.tracker import AlarmTracker


def finding(severity="info", **more):
    return Raise(key="loss", severity=severity, summary="Low.", began_ns=0, **more)


def test_a_cause_is_kept_until_another_is_given():
    tracker = AlarmTracker("roof", "a", "live", False)
    steps = [finding(), finding(cause="loss"), finding()]
    events = [event for step in steps for event in tracker.raise_or_update(step)]
    events += tracker.clear(Clear("loss", "Back.", cause="string"))
    events += tracker.raise_or_update(finding(kind="stuck"))
    assert [each.cause for each in events] == ["change", "loss", "loss", "string", ""]


def test_only_a_graver_alarm_loses_its_acknowledgement():
    tracker = AlarmTracker("roof", "a", "live", False)
    tracker.raise_or_update(finding())
    tracker.revise("loss", acknowledged=True, acknowledged_by="ada")
    (same,), (graver,) = (tracker.raise_or_update(finding(each)) for each in ("info", "warning"))
    assert (same.acknowledged, same.acknowledged_by) == (True, "ada")
    assert (graver.acknowledged, graver.acknowledged_by) == (False, "")


def test_a_plants_mute_covers_a_stream_that_joins_after_a_restart(tmp_path):
    rows = np.zeros((3, 1))
    plant = knm.Plant()
    plant.update({"a": rows})
    plant.command("mute", until=4e9)
    plant.save(tmp_path / "plant")
    plant = knm.Plant.load(tmp_path / "plant")
    assert plant.update({"b": rows})[0].muted_until == 4e9
    plant.command("unmute")
    assert plant.update({"c": rows})[0].muted_until is None


def test_a_stream_that_is_empty_from_its_start_alarms_once_until_values_come():
    rows = np.random.default_rng(0).normal(size=(4000, 2))
    rows[:2500] = np.nan
    found = [(each.kind, each.state, each.row) for each in knm.detect(rows).alarms]
    assert found == [("no-data", "raised", 99), ("no-data", "cleared", 2599)]
    statuses = [each for each in knm.Monitor().update(rows[:900]) if each.type == "status"]
    assert {(each.state, each.progress) for each in statuses} == {("learning", 0)}
