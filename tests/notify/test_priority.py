"""What goes first, what goes together, and what wakes nobody."""

import time

from knm_agents.notify import wording
from knm_agents.notify.service import Notifier
from knm_schemas.kafka.settings import KafkaSettings
from notify.desk import NOON, Desk, alarm, causes, cleared, settings_of

PAGER = {"type": "pagerduty"}
SLACK = {"type": "slack"}


def silences(plants, first=0):
    """Each plant's clock is an hour further on."""
    return [
        alarm(f"n{n}", plant=f"p{n}", kind="no-data", began=NOON + 3600 * n)
        for n in range(first, first + plants)
    ]


def queue(desk, **options):
    return [each.notice.incident for each in desk.outbox.next("slack", 3, **options)]


def test_the_gravest_notice_goes_first_and_an_escalation_takes_its_opening_along(desk):
    desk.read(*(alarm(f"w{n}", plant=f"p{n}", kind="stuck") for n in range(600)))
    desk.pass_time(30)
    desk.read(alarm("grave", severity="critical"), causes("grave"))
    desk.pass_time(30)
    desk.read(alarm("w500", 1, plant="p500", kind="stuck", severity="critical"))
    desk.pass_time(0)
    assert queue(desk) == ["w500", "grave", "w0"]

    desk.outbox.not_delivered(desk.outbox.next("slack", 1)[0], "HTTP 500", final=False)
    assert queue(desk, after_failure=True)[0] == "w0", "one that keeps failing blocks no other"
    assert queue(desk)[:2] == ["grave", "w500"]


def test_silence_across_the_fleet_is_one_incident(desk):
    desk.read(*silences(2000), alarm("grave", severity="critical"), causes("grave"))
    grave, silence = desk.after(30)
    assert grave.incident == "grave"
    assert wording.headline(silence) == "Warning no-data alarm on 2,000 streams at 2,000 plants"
    assert "p0/a (warning)" in wording.lines(silence)[1]

    desk.read(*silences(3, first=2000))
    (joined,) = desk.after(300)
    assert (joined.incident, joined.step, joined.plants) == (silence.incident, "updated", 2003)
    desk.read(*(cleared(f"n{n}", plant=f"p{n}", kind="no-data") for n in range(2003)))
    assert desk.steps_after(0) == ["resolved"]


def test_a_few_silent_plants_and_one_that_falls_silent_later_have_their_own_incidents(desk):
    desk.read(*silences(9))
    assert [each.plants for each in desk.after(30)] == [1] * 9
    desk.read(*silences(20, first=9))
    assert [each.plants for each in desk.after(30)] == [20]
    desk.pass_time(3600)
    desk.read(*silences(1, first=29))
    assert [(each.step, each.plants) for each in desk.after(30)] == [("opened", 1)]


def test_info_wakes_nobody_until_it_grows(store):
    routes = [{"to": "pagerduty"}, {"to": "slack", "severity": "info"}]
    desk = Desk(store, destination=[PAGER, SLACK], route=routes)
    desk.read(alarm(severity="info"), causes(), alarm("a2", severity="info", plant="snowy"))
    assert desk.after(7200, "pagerduty") == []
    assert desk.steps_after(0) == ["opened", "opened"]
    desk.read(alarm(revision=1, severity="warning"), cleared("a2", severity="info", plant="snowy"))
    (opened,) = desk.after(30, "pagerduty")
    assert (opened.incident, opened.step, opened.severity) == ("a1", "opened", "warning")


def test_with_no_route_info_goes_nowhere(desk):
    desk.read(alarm(severity="info"), causes())
    assert desk.after(600) == []
    desk.read(alarm(revision=1, severity="critical"))
    assert desk.steps_after(30) == ["opened"]


def test_a_refined_cause_updates_the_incident_and_reaches_its_own_route_once(store):
    routes = [{"to": "pagerduty", "cause": ["loss", "outage"]}, {"to": "slack", "cause": "string"}]
    desk = Desk(store, destination=[PAGER, SLACK], route=routes)
    desk.read(alarm(cause="loss"), causes())
    (opened,) = desk.after(30, "pagerduty")
    assert wording.headline(opened) == "Warning fault (loss) at roof/a"
    assert desk.after(0) == []

    desk.read(alarm(revision=1, cause="string"))
    (updated,) = desk.after(300, "pagerduty")
    assert (updated.incident, updated.step) == (opened.incident, "updated")
    assert wording.document(updated, "")["cause"] == "string"
    assert desk.steps_after(0) == ["opened"]
    desk.read(cleared(cause="string"))
    assert desk.steps_after(0, "pagerduty") == desk.steps_after(0) == ["resolved"]


def test_maintenance_holds_one_cause_until_it_turns_out_to_be_another(store):
    window = {"cause": "outage", "start": "2027-01-15T11:00:00Z", "end": "2027-01-15T18:00:00Z"}
    desk = Desk(store, maintenance=[window])
    desk.read(alarm(cause="outage"), causes(), alarm("s", kind="sensor", cause=""))
    assert [wording.headline(each) for each in desk.after(600)] == [
        "Warning sensor alarm at roof/a"
    ]
    desk.read(alarm(revision=1, cause="string"))
    assert desk.steps_after(0) == ["opened"]


def test_a_destination_that_keeps_refusing_notices_stops_the_heartbeat(desk, monkeypatch):
    monkeypatch.setenv("KNM_NOTIFY_SLACK_SECRET", "http://127.0.0.1:1/unused")
    settings = settings_of()
    notifier = Notifier(
        KafkaSettings(), settings, [settings.new_channel(*settings.destination)], desk.store
    )
    assert "cut off from Kafka" in notifier._trouble()
    notifier.is_ready = True
    desk.read(alarm(), causes())
    desk.pass_time(30)
    desk.outbox.not_delivered(*desk.outbox.next("slack", 1), "HTTP 403", final=True)
    for down_s, trouble in ((10, None), (400, "slack does not take its notices")):
        notifier.dispatchers[0].down_since = time.monotonic() - down_s
        assert notifier._trouble() == trouble
    desk.outbox.discard("slack", waiting_too=False)
    assert notifier._trouble() is None
