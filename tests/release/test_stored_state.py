"""State and baselines that the release wrote open whole, however the detectors have changed."""

import pytest

from release.adapter import run_worker
from release.comparing import select
from release.recordings import load, names
from support.processes import run_knm


def standing(events):
    newest = {each["id"]: each for each in select(events, "alarm")}
    return [each for each in newest.values() if each["state"] != "cleared"]


def raised(events):
    alarms = select(events, "alarm", state="raised")
    # An id holds its alarm's time, and the new solar model tells a loss at another hour.
    is_loss = lambda each: each["details"].get("actual_power", 0) > 0  # noqa: E731
    return sorted(
        (each["stream"], each["kind"], "" if is_loss(each) else each["id"]) for each in alarms
    )


def learned(events):
    return sorted(each["stream"] for each in select(events, "status", reason="learned"))


def final_counts(events):
    return {each["stream"]: each["counts"] for each in select(events, "status")}


def go_on(name, folder, restart=False):
    """With `restart`, today's code first saves the state in its own format, and reads that."""
    recording = load(name)
    settings, log = recording.write_part("knm.toml", folder), recording.values("samples-before")
    state = {each["key"]: each["value"] for each in recording.parts["state"]}
    if restart:
        events, state = run_worker(settings, log, state)
        assert events == []
    return run_worker(settings, log + recording.values("samples-after"), state)[0]


@pytest.mark.parametrize("restart", [False, True], ids=["at-once", "saved-again"])
@pytest.mark.parametrize("name", names("state"))
def test_a_stream_goes_on_where_the_release_stopped(name, restart, tmp_path):
    before, expected = (load(name).events(f"events-{part}") for part in ("before", "after"))
    events = go_on(name, tmp_path, restart)

    assert learned(events) == learned(expected)
    assert not select(events, "status", reason="settings")
    assert not select(events, "status", state="failed")
    assert final_counts(events) == final_counts(expected), "rows were lost or read twice"
    assert raised(events) == raised(expected)
    assert events[0]["serial"] > before[-1]["serial"], "readers would take it for a repeat"
    for alarm in standing(before):
        later = select(events, "alarm", id=alarm["id"])
        assert [each["revision"] - alarm["revision"] for each in later] == [
            number + 1 for number in range(len(later))
        ]
        assert later[-1]["state"] == "cleared"
        last_row = select(events, "status", stream=alarm["stream"])[-1]["row"]
        assert later[-1]["row"] < last_row, "it stood until the stream was retired"


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("state-robust-muted", "muted_until", 4e9),
        ("state-robust-acknowledged", "acknowledged", True),
    ],
)
def test_an_alarm_stays_muted_or_acknowledged(name, field, value, tmp_path):
    (alarm,) = standing(load(name).events("events-before"))
    assert {each[field] for each in select(go_on(name, tmp_path), "alarm", id=alarm["id"])} == {
        value
    }


@pytest.mark.parametrize("name", ["state-solar-outage", "state-solar-loss"])
def test_energy_lost_before_the_upgrade_still_counts(name, tmp_path):
    (alarm,) = standing(load(name).events("events-before"))
    (then,), (now,) = (
        select(events, "alarm", id=alarm["id"], state="cleared")
        for events in (load(name).events("events-after"), go_on(name, tmp_path))
    )
    assert now["began"] == then["began"]
    assert now["details"]["energy_lost"] == pytest.approx(then["details"]["energy_lost"], rel=0.1)


@pytest.mark.parametrize("name", names("baseline"))
def test_a_saved_baseline_serves_a_back_test(name, tmp_path):
    recording = load(name)
    for part in ("knm.toml", "saved.baseline", "later.csv"):
        recording.write_part(part, tmp_path)
    flags = ("--config", "knm.toml", "--stream", "device", "--baseline-from", "saved.baseline")
    events = run_knm("detect", "later.csv", *flags, "--json", cwd=tmp_path).events
    assert learned(events) == []
    assert raised(events) == raised(recording.events("events-detect")) != []


@pytest.mark.parametrize("name", names("baseline"))
def test_a_load_baseline_command_left_in_the_log_is_carried_out(name, tmp_path):
    recording = load(name)
    settings = recording.write_part("knm.toml", tmp_path)
    events, _ = run_worker(settings, recording.values("samples-after"))
    assert learned(events) == []
    assert raised(events) == raised(recording.events("events-after")) != []
