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
