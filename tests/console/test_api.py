"""The JSON API on Apache Kafka."""

import re
import time
from pathlib import Path

import pytest

from console.rig import KEY, alarm, contribution, running_console, scores, status
from knm.events import Share
from knm_agents.console import history, search
from knm_agents.console import scores as scores_module
from knm_agents.console.api import Api
from knm_schemas.codec import Codec
from knm_schemas.kafka.topics import ensure_topics, event_route, status_key
from knm_schemas.rejected import Rejected
from support.waiting import wait_until
from support.wire import ORIGIN, emit, own_settings, produce, records_in


def emit_at(settings, written_at, *events):
    codec = Codec(settings)
    kind, key = event_route(events[0])
    record = {"key": key, "timestamp": int(written_at * 1000)}
    values = [record | {"value": codec.encode_event(each)} for each in events]
    produce(settings, settings.topic(kind), values)


@pytest.mark.parametrize("event_format", ["avro", "json"])
def test_a_stream_and_its_past(kafka, event_format):
    settings = own_settings(kafka, partitions=3, event_format=event_format)
    ensure_topics(settings)
    key = {"plant": "Süd/../1", "stream": 'wr "ü" & 2'}
    others = ({"stream": key["stream"] + "0"}, {"run": "r1"}, {"plant": "other"})
    emit(
        settings,
        status(**key, mu=float("nan"), time=0.0),
        alarm(**key, id="old", time=2.0, began=1.0),
        alarm(**key, id="old", time=3.0, began=1.0, revision=1, state="updated", summary="Worse."),
        alarm(**key, id="old", time=4.0, began=1.0, revision=2, state="cleared", summary="Over."),
        alarm(**key, id="new", time=6.0, severity="critical"),
        contribution(**key, id="old"),
        contribution(**key, id="old", revision=1, variables=[Share("If", 1.0, "rose")]),
        scores(0, 8, **key),
        *(scores(8, 20, **key | each) for each in others),
        *(alarm(**key | each, id=f"other{n}") for n, each in enumerate(others)),
    )
    for kind in ("status", "alarms", "scores"):
        junk = {"key": key["plant"].encode(), "value": key["stream"].encode()}
        produce(settings, settings.topic(kind), [junk])

    with running_console(settings) as console:
        stream = console.get("stream", **key)
        assert (stream["condition"], stream["alarm"]["id"]) == ("critical", "new")
        assert (stream["status"]["sigma_opt"], stream["status"]["mu"]) == (2.0, None)
        assert stream["status"]["variables"][0] == {
            "name": "Vdc",
            "low": 140.0,
            "high": 145.0,
            "unit": "",
        }
        new, old = console.whole("stream/alarms", **key)["alarms"]
        assert (new["id"], new["standing"], new["cleared"]) == ("new", True, None)
        assert (old["began"], old["raised"], old["cleared"]) == (1.0, 2.0, 4.0)
        assert (old["summary"], old["resolution"], old["standing"]) == ("Worse.", "Over.", False)
        assert old["variables"] == [{"name": "If", "share": 1.0, "change": "rose"}]
        assert console.whole("stream/scores", **key)["norm"] == list(range(8))

        emit(settings, scores(8, 10, **key))
        assert console.whole("stream/scores", **key, start=7)["norm"] == [7, 8, 9]
        tombstone = {"key": status_key(*key.values(), "live"), "value": None}
        produce(settings, settings.topic("status"), [tombstone])
        wait_until(lambda: console.ask("stream", **key)[0] == 404, "the stream to go")


def test_ten_thousand_streams_are_paged_searched_and_exported(topics):
    fleet = [status(plant=f"p{n // 20}", stream=f"inverter-{n}") for n in range(10_000)]
    emit(topics, *fleet, alarm(plant="p433", stream="inverter-8673"))
    with running_console(topics) as console:
        first = console.get("streams")
        assert (first["total"], len(first["streams"])) == (10_000, 50)
        assert first["streams"][0]["stream"] == "inverter-8673"
        assert first["conditions"]["monitoring"] == 9_999
        (last,) = console.get("streams", offset=9_999)["streams"]
        assert last["stream"] == "inverter-9999"
        assert console.get("streams", q="inverter-999")["total"] == 11
        assert console.get("streams", condition=["warning", "failed"])["total"] == 1
        plants = console.get("plants", limit=1)
        assert plants["total"] == 500
        assert plants["plants"] == [
            {"plant": "p433", "conditions": {"warning": 1, "monitoring": 19}, "streams": 20}
        ]
        assert console.request("/api/v1/streams.csv").body.count(b"\n") == 10_001


def test_a_long_history_is_read_in_steps_and_around_an_old_alarm(topics, monkeypatch):
    monkeypatch.setattr(scores_module, "MOST_CELLS", 14_000)
    monkeypatch.setattr(search, "_FIRST_STEP", 10)
    now = time.time()
    emit(topics, status(time=0.0))
    blocks = [scores(first, first + 20) for first in range(0, 20_000, 20)]
    emit_at(topics, now - 3000, *blocks[:250])
    emit_at(topics, now - 2000, *blocks[250:])
    emit_at(topics, now - 2000, alarm(time=5_000.0))
    with running_console(topics) as console:
        latest = console.whole("stream/scores", **KEY, points=20_000)["time"]
        around = console.whole("stream/scores", **KEY, points=20_000, alarm="a1")["time"]
        assert console.ask("stream/scores", **KEY, alarm="nope")[0] == 404
    assert latest[-1] == 19_999
    assert around[0] < 4_500 < 5_500 < around[-1]
    for times in (latest, around):
        assert 1_000 < len(times) <= 2_000
        assert times == list(range(int(times[0]), int(times[-1]) + 1))


def test_a_finished_replay_is_found_behind_more_records_than_a_search_takes(topics, monkeypatch):
    monkeypatch.setattr(search, "MOST_RECORDS", 100)
    monkeypatch.setattr(search, "_FIRST_STEP", 10)
    now = time.time()
    emit_at(topics, now - 3000, status(run="r1", state="finished"))
    emit_at(topics, now - 3000, scores(0, 5, run="r1"), scores(0, 5, stream="silent"))
    emit(topics, status(stream="silent"), *(scores(n, n + 1) for n in range(1_000)))
    with running_console(topics) as console:
        assert console.whole("stream/scores", **KEY, run="r1")["windows"] == 5
        assert console.whole("stream/scores", plant="roof", stream="silent")["windows"] == 0


def test_a_read_that_runs_out_of_time_goes_on_where_it_stopped(embedded, monkeypatch):
    emit(embedded, status(), *(scores(n, n + 1) for n in range(12)))
    ticks = iter(range(10**6))  # each look at the clock takes a second
    clock = type("Clock", (), {"monotonic": lambda: next(ticks), "time": time.time})
    for module in (history, search):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(history, "_READ_S", 4)
    with running_console(embedded) as console:
        assert not console.get("stream/scores", **KEY)["complete"]
        assert console.whole("stream/scores", **KEY)["time"] == list(range(12))
        emit(embedded, *(scores(n, n + 1) for n in range(12, 24)))
        assert console.whole("stream/scores", **KEY)["time"] == list(range(24))


def test_a_command_goes_to_the_control_topic_and_its_refusal_comes_back(topics):
    emit(topics, status(), alarm())
    with running_console(topics) as console:
        assert console.command(action="relearn", plant="roof", stream="b")[0] == 404
        assert console.command(action="relearn", plant="barn")[0] == 404
        assert console.command(action="acknowledge", **KEY, alarm="gone")[0] == 409
        before = time.time()
        code, sent = console.command(action="mute", plant="roof", duration="2h", by="Ada")
        assert (code, sent["state"]) == (202, "queued")

        (record,) = records_in(topics, topics.topic("control"))
        command, _ = Codec().decode_sample(record.value())
        assert (command.id, command.action, command.stream) == (sent["id"], "mute", None)
        assert command.issued_by == "Ada at the console"
        assert before + 7200 <= command.until <= time.time() + 7200

        refusal = Rejected("it has finished", ORIGIN, record.key(), record.value())
        produce(topics, topics.topic("rejected"), [Codec().encode_rejected(refusal)])
        refused = {"id": sent["id"], "state": "refused", "message": "it has finished"}
        wait_until(lambda: console.get(f"commands/{sent['id']}") == refused, "the refusal")


def test_every_route_is_documented():
    manual = (Path(__file__).parents[2] / "docs/console.md").read_text("utf-8")
    served = {(route.method, route.path) for route in Api(*[None] * 6).routes()}
    assert set(re.findall(r"^\| `(GET|POST) (/\S+)`", manual, re.MULTILINE)) == served
