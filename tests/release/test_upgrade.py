"""The manual's upgrade step, on Apache Kafka: the release's worker stops, and today's starts."""

import pytest

from release import checkout
from release.cluster import Fleet
from release.comparing import select
from release.recordings import load

# Without the history there is no release to run, but there are the topics that it once wrote.
RUNNING = pytest.param("running-release", marks=pytest.mark.chaos)
SOURCES = ["recorded-topics", *([RUNNING] if checkout.is_available() else [])]


def steps(events):
    """Each alarm's raise and clear, with what decides whom they page."""
    return sorted(
        (each["stream"], each["id"], each["state"], each["acknowledged"], each["muted_until"])
        for each in select(events, "alarm")
        if each["state"] != "updated"
    )


def learned(events):
    """By stream, since the order between plants is not promised."""
    statuses = select(events, "status", reason="learned")
    return sorted(statuses, key=lambda each: (each["plant"], each["stream"]))


@pytest.mark.parametrize("source", SOURCES)
def test_a_worker_goes_on_from_the_topics_of_the_release(kafka, tmp_path, source):
    fleet = Fleet(kafka, tmp_path)
    if source == "running-release":
        fleet.run_the_release()
    else:
        fleet.fill_from(load("fleet-topics"))
    before = fleet.events()
    standing = {each["stream"] for each in select(before, "alarm", state="raised")}
    assert standing == {"inv1", "inv2", "muted", "seen", "paper"}
    assert not select(before, "alarm", state="cleared")

    with fleet.start_worker() as worker:
        fleet.wait_for(worker, "status", "in-control", "baseline")
        fleet.send("samples", fleet.inputs.parts["samples-after"])
        for last_stream in ("seen", "weather"):
            fleet.wait_for(worker, "status", last_stream, "(command retire)")
        assert worker.terminate() == 0, worker

    events = fleet.events()
    expected = fleet.inputs.events("events-before") + fleet.inputs.events("events-after")
    assert steps(events) == steps(expected)
    assert len(fleet.read("alarms")) == len(select(events, "alarm")), "an alarm was sent twice"
    assert learned(events) == learned(before)
    for reason in ("settings", "state-lost", "offsets-lost", "rows-lost", "failed"):
        assert not select(events, "status", reason=reason)
    assert not fleet.read("rejected")

    if source == "running-release":
        assert_there_is_no_way_back(fleet)


def assert_there_is_no_way_back(fleet):
    """The release refuses what today's worker has saved, and leaves it as it is."""
    records = len(fleet.read("state"))
    with fleet.start_worker(checkout.environment()) as worker:
        assert worker.wait(240) == 1, worker
    assert "the stored state has format 2, and this knm reads up to 1" in worker.stderr
    assert len(fleet.read("state")) == records
