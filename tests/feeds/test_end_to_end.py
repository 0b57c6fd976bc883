"""From a user's topics to alarms, through real workers that are killed on the way."""

import json
import time

import numpy as np
import pytest

from knm.messages import Block
from knm.pipeline.plant import PlantMonitor
from knm_cli.config import Config
from knm_schemas.kafka.topics import ensure_topics
from support.processes import KnmProcess
from support.waiting import wait_until
from support.wire import blocks_in, create_topic, own_settings, produce, records_in, write_config

ROWS, ONSET, START_S = 900, 700, 1_717_243_200
SETTINGS = """
[detector]
baseline = 300
[worker]
http = "off"
checkpoint = "1s"
session_timeout = "4s"
"""
FEED = """
[[feed]]
topic = "{topic}"
format = "{format}"
plant = "{format}"
stream = "{{id}}"
"""


def as_json(time_s, power, volts):
    return [json.dumps({"time": time_s, "id": "a", "power": power, "volts": volts})]


def as_telegraf_json(time_s, power, volts):
    metric = {"name": "inverter", "tags": {"id": "a"}, "timestamp": time_s}
    return [json.dumps(metric | {"fields": {"power": power, "volts": volts}})]


def as_influx(time_s, power, volts):
    """In two parts, as from two of Telegraf's inputs."""
    return [
        f"ac,id=a power={power} {time_s}000000000\n",
        f"dc,id=a volts={volts} {time_s}000000000",
    ]


WRITERS = {"json": as_json, "telegraf-json": as_telegraf_json, "influx": as_influx}


def story(events):
    return [
        (each["type"], each["row"], each["time"], each.get("summary"), each.get("variables"))
        for each in events
        if each["type"] in ("alarm", "contribution") and each.get("kind") != "no-data"
    ]


def undisturbed(config, values):
    times_ns = (START_S + 60 * np.arange(ROWS)) * 10**9
    block = Block(plant="p", stream="a", names=("power", "volts"), times_ns=times_ns, values=values)
    events = PlantMonitor("p", "live", Config.load(config).policy()).handle(block)
    return story(event.to_dict() for event in events if event.type != "scores")


@pytest.mark.chaos
def test_kills_lose_no_row_and_change_no_alarm(kafka, tmp_path):
    settings = own_settings(kafka, partitions=2, event_format="json")
    ensure_topics(settings)
    topics = {name: create_topic(settings, f"{settings.prefix}-{name}", 3) for name in WRITERS}
    feeds = "".join(FEED.format(topic=topic, format=name) for name, topic in topics.items())
    config = write_config(tmp_path / "knm.toml", settings, SETTINGS + feeds)
    random = np.random.default_rng(1)
    values = random.normal([4000, 600], [20, 2], (ROWS, 2))
    values[ONSET:, 0] -= 400
    expected = undisturbed(config, values)
    assert any(kind == "alarm" and row >= ONSET for kind, row, *_ in expected)

    def send(numbers):
        for name, write in WRITERS.items():
            texts = [text for n in numbers for text in write(START_S + 60 * n, *values[n].tolist())]
            records = [{"value": text, "partition": int(random.integers(3))} for text in texts]
            produce(settings, topics[name], records)

    def forwarded_rows():
        return sum(block.plant == "json" for block in blocks_in(settings))

    # One kill while it learns, and one just after the fault has begun.
    for start, end in ((0, 200), (200, ONSET + 10)):
        with KnmProcess("worker", "--config", config) as worker:
            send(range(start, end - 50))
            worker.wait_for_output("Ready", 180)
            wait_until(lambda end=end: forwarded_rows() >= end - 50, lambda: f"rows from {worker}")
            send(range(end - 50, end))
            time.sleep(0.5)  # so that the kill is likely to fall between a send and its commit
    send(range(ONSET + 10, ROWS))

    with (
        KnmProcess("worker", "--config", config) as worker,
        KnmProcess("tail", "--config", config, "--json", "--scores") as tail,
    ):

        def complete():
            told = tail.events
            return all(
                len(story(each for each in told if each["plant"] == name)) >= len(expected)
                and any(each["plant"] == name and each["row"] == ROWS - 1 for each in told)
                for name in WRITERS
            )

        wait_until(complete, lambda: f"the last rows from {worker}", 180, 0.3)
    for name in WRITERS:
        assert story(each for each in tail.events if each["plant"] == name) == expected
        arrived = [block.values.ravel() for block in blocks_in(settings) if block.plant == name]
        assert sorted(np.concatenate(arrived)) == sorted(values.ravel())
    assert records_in(settings, settings.topic("rejected")) == []
    alarms = [json.loads(each.value()) for each in records_in(settings, settings.topic("alarms"))]
    assert {(each["type"], each["replayed"]) for each in alarms} == {("alarm", False)}
