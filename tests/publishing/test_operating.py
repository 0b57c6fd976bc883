"""`knm control`, `status` and `tail`, on live streams."""

import time
from unittest.mock import Mock

import numpy as np
import pytest

from knm_cli.commands import tail as tail_command
from knm_replay import Publisher
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.topics import ensure_topics
from support.names import unique_name
from support.processes import KnmProcess
from support.waiting import wait_until
from support.wire import alarm, emit, knm, produce, records_in, refusal, status


class FaultyPlant:
    """Stream `a` has an alarm standing, and `b` is healthy."""

    def __init__(self, fleet):
        self.name, self.flags, self.rows = unique_name("roof"), fleet.flags, 0
        self.publisher = Publisher(self.name, **fleet.settings.model_dump())
        self.send(400, loss=0)
        self.send(150, loss=400)
        wait_until(lambda: self.statuses().get("a", {}).get("open_alarms"), "the alarm", 60)

    def send(self, count, loss):
        times = 1_717_243_200 + 60 * (self.rows + np.arange(count))
        values = np.random.default_rng(self.rows).normal([4000, 600], [20, 2], (count, 2))
        self.publisher.send_rows("b", ["power", "volts"], times, values)
        self.publisher.send_rows("a", ["power", "volts"], times, values - [loss, 0])
        self.publisher.flush()
        self.rows += count

    def statuses(self):
        events = knm("status", *self.flags, "--plant", self.name, "--json").events
        return {each["stream"]: each for each in events}

    def last_alarm(self):
        only = ("--plant", self.name, "--stream", "a")
        events = knm("tail", *self.flags, *only, "--no-follow", "--json").events
        return [each for each in events if each["type"] == "alarm"][-1]

    def await_alarm(self, **fields):
        wait_until(lambda: fields.items() <= self.last_alarm().items(), f"an alarm with {fields}")

    def control(self, action, *arguments):
        return knm("control", action, self.name, *arguments, *self.flags, "--wait", "2min").stdout


@pytest.fixture
def plant(fleet):
    return FaultyPlant(fleet)


def test_mute_acknowledge_and_accept(plant):
    assert plant.control("mute", "--for", "2h").count("Muted by") == 2
    muted = plant.statuses()["a"]
    assert muted["muted_until"] == pytest.approx(time.time() + 7200, abs=300)
    plant.await_alarm(state="updated", muted_until=muted["muted_until"])
    assert "monitoring, muted" in knm("status", *plant.flags, "--plant", plant.name).stdout

    plant.control("unmute", "a")
    assert [each["muted_until"] is None for each in plant.statuses().values()] == [True, False]

    assert "/a: Acknowledged by" in plant.control("acknowledge", "--alarm", muted["open_alarms"][0])
    plant.await_alarm(acknowledged=True, muted_until=None)

    assert "accepted as normal" in plant.control("accept", "a")
    plant.await_alarm(state="cleared")
    assert plant.statuses()["a"]["open_alarms"] == []


def test_relearn_and_retire(plant):
    assert "Learning again" in plant.control("relearn", "a")
    plant.await_alarm(state="cleared")
    states = {name: each["state"] for name, each in plant.statuses().items()}
    assert states == {"a": "learning", "b": "monitoring"}
    plant.send(320, loss=400)
    wait_until(lambda: plant.statuses()["a"]["state"] == "monitoring", "the new baseline")
    power = plant.statuses()["a"]["variables"][0]
    assert power["low"] < 3600 < power["high"] < 3800

    assert "Retired by" in plant.control("retire", "b")
    assert plant.statuses()["b"]["state"] == "retired"
    assert "no stream is named 'b'" in refusal("control", "mute", plant.name, "b", *plant.flags)


def test_a_command_that_the_worker_refuses_fails_with_its_reason(fleet):
    name = unique_name()
    emit(fleet.settings, status(plant=name, run="live"))  # a stream that the worker does not hold
    line = refusal("control", "relearn", name, *fleet.flags, "--wait", "2min")
    assert "the worker refused the command" in line


def test_rejected_records_are_shown_as_text(fleet):
    produce(fleet.settings, fleet.settings.topic("samples"), [b"\x1b[2Jwipe\xff"])
    command = ("tail", *fleet.flags, "--rejected", "--no-follow")
    wait_until(lambda: "wipe" in knm(*command).stdout, "the rejected record")
    assert "\x1b" not in knm(*command).stdout
    last = knm(*command, "--json").events[-1]
    assert (last["value"], "not framed Avro" in last["reason"]) == ("\x1b[2Jwipe\\xff", True)


def test_with_no_worker_a_command_stays_queued_and_a_slip_is_caught(idle):
    assert "No streams" in knm("status", *idle.flags).stderr
    ensure_topics(idle.settings)
    emit(idle.settings, status(run="live"), status(plant="barn"))
    for arguments, advice in [
        (("retire", "rooof"), "did you mean roof?"),
        (("retire", "barn"), "try --run r1"),
        (("acknowledge", "roof", "--alarm", "x"), "no alarm 'x'"),
        (("mute", "roof", "--for", "0"), "more than 0"),
    ]:
        assert advice in refusal("control", *arguments, *idle.flags)
    ran = knm("control", "retire", "roof", *idle.flags, "--wait", "0.2s", check=False)
    (record,) = records_in(idle.settings, idle.settings.topic("control"))
    command, _ = Codec().decode_sample(record.value())
    assert (ran.code, command.action, command.id in ran.stderr) == (3, "retire", True)


def test_status_puts_trouble_first_and_keeps_names_as_text(idle):
    ensure_topics(idle.settings, ("status",))
    emit(
        idle.settings,
        status(stream="a\x1b[31m[bold]"),
        status(stream="b", open_alarms=["a1"]),
        status(stream="c", state="failed", message="it broke"),
        status(stream="d", state="learning", progress=0.4),
    )
    lines = knm("status", *idle.flags).stdout.splitlines()
    assert [line.split()[1][0] for line in lines[1:5]] == ["c", "b", "a", "d"]
    assert ("\x1b" in lines[3], "[bold]" in lines[3]) == (False, True)
    assert ("learning 40%" in lines[4], lines[5]) == (True, "roof/c failed: it broke")
    assert len(knm("status", *idle.flags, "--stream", "[bc]", "--json").events) == 2


def test_tail_follows_new_events_and_since_leaves_out_old_ones(idle):
    ensure_topics(idle.settings, ("alarms", "contributions", "status"))
    emit(idle.settings, alarm(kind="stuck", summary="First."))
    with KnmProcess("tail", *idle.flags) as tail:
        tail.wait_for_output("First.", 120)
        emit(idle.settings, alarm(id="a2", kind="stuck", summary="Second."))
        tail.wait_for_output("Second.")
    assert knm("tail", *idle.flags, "--since", "0", "--no-follow").stdout == ""


def test_tail_says_once_that_kafka_is_out_and_once_that_it_is_back(monkeypatch, capsys):
    monkeypatch.setattr(tail_command, "_CHECK_EVERY_S", 0)
    answers = [None, BrokerError(), BrokerError(), None, None]
    link = tail_command._OutageNotice(Mock(**{"mark_end.side_effect": answers}))
    for _ in answers:
        link.check()
    out, back = capsys.readouterr().err.splitlines()
    assert ("does not answer" in out, "answers again" in back) == (True, True)
