"""Messages, events and Kafka records for the tests of the wire."""

import io
import json
import os
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass, fields, is_dataclass
from unittest import mock

import numpy as np
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewTopic

from knm.events import Alarm, Contribution, Day, Scores, Share, Status, VariableRange
from knm.messages import Block, Command, EndOfRun, Tick
from knm_cli.main import main
from knm_schemas.codec import Codec
from knm_schemas.kafka.clients import new_admin, new_consumer, new_producer
from knm_schemas.kafka.offsets import end_offsets
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import event_route
from knm_schemas.origins import Origin, SeenOrigins
from knm_schemas.rejected import Rejected
from knm_schemas.state import StateRecord
from support.names import unique_name
from support.waiting import wait_until

WHERE = {"plant": "roof", "stream": "inverter-ü", "run": "r1", "replayed": True}
WHEN = {"time": 8.9, "row": 889}
ORIGIN = Origin("telegraf", 3, 2**40, 2, 1_700_000_000_000)
TREE = {
    "numbers": [1, 1.0, -0.0, True, None, float("inf"), -(2**63)],
    "text": "σ̂",
    "empty": [{}, []],
    "arrays": {"flags": np.array([True, False]), "grid": np.ones((2, 0, 3), np.float32)},
}


def block(**changes):
    usual = {
        "names": ("Ipv", "Vpv"),
        "times_ns": np.array([0, 10**7, 2 * 10**7]),
        "values": np.array([[1.5, 90.0], [np.nan, 91.0], [1.25, -np.inf]]),
        "sequence": 7,
    }
    return Block(**WHERE | usual | changes)


def alarm(**changes):
    usual = {"id": "a1", "revision": 0, "state": "raised", "kind": "fault", "severity": "warning"}
    text = {"summary": "Vdc fell.", "began": 8.5, "details": {"lost_kwh": 1.5}}
    return Alarm(**WHERE | WHEN | usual | text | changes)


def contribution(**changes):
    shares = {"variables": [Share("Vdc", 0.75, "fell"), Share("If", 0.25)]}
    usual = {"id": "a1", "revision": 0, "features": [Share("Vdc.mean", 1.0)]}
    return Contribution(**WHERE | WHEN | usual | shares | changes)


def status(**changes):
    usual = {"state": "monitoring", "reason": "learned", "message": "Learned.", "method": "paper"}
    model = {"sigma_opt": 2.0, "mu": 0.5, "sigma_hat": 0.01, "lower": 0.48, "upper": 0.52}
    rest = {"variables": [VariableRange("Vdc", 140.0, 145.0)], "counts": {"rows": 890}}
    return Status(**WHERE | WHEN | usual | model | rest | changes)


def day(**changes):
    usual = {"date": "2022-07-01", "began": 1656633600.0, "unit": "kWh", "power_unit": "kW"}
    energy = {"energy": 20.0, "expected_energy": 25.0, "lost": {"outage": 4.0}, "remainder": 1.0}
    curves = {"power": [None] * 20 + [2.5] * 16 + [0.0] * 12, "expected_power": [2.0] * 48}
    return Day(**WHERE | WHEN | usual | energy | curves | {"availability": 0.84} | changes)


def scores(windows=2, variables=1, **changes):
    rows = np.arange(890 - windows, 890)
    columns = {"rows": rows, "times": rows / 100, "norms": rows / 7, "ratios": rows / 1000}
    values = {
        "names": tuple(f"v{number}" for number in range(variables)),
        "values": np.full((windows, variables), -1 / 3, np.float32),
    }
    return Scores(**WHERE | WHEN | columns | values | {"lower": 0.4, "upper": 0.6} | changes)


SAMPLES = {
    "block": block(source="logger", partial=True),
    "block32": block(values=np.ones((3, 2), np.float32), sequence=None, context=True),
    "command": Command(
        id="c1",
        action="mute",
        plant="roof",
        stream="a",
        issued_by="ada",
        until=1.5,
        alarm_id="a1",
        payload=TREE,
    ),
    "tick": Tick(time_ns=1_700_000_000 * 10**9),
    "end": EndOfRun(plant="roof", run="r1"),
}
EVENTS = {
    "alarm": alarm(),
    "contribution": contribution(),
    "status": status(),
    "scores": scores(),
    "day": day(),
}
REJECTED = Rejected("not Avro", ORIGIN, b"key", b"\xff\x00", 2)
STATE = StateRecord(
    format_version=1,
    plant="roof",
    run="live",
    stream="a",
    offset=12,
    sigma_opt=2.0,
    mu=0.5,
    sigma_hat=0.01,
    window=np.arange(6.0).reshape(3, 2),
    tree=TREE,
    checkpoint={"slot": 1},
)


def exact(value):
    """A form of `value` that is equal only if every type and bit is."""
    if is_dataclass(value):
        return type(value), {each.name: exact(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return [(key, exact(each)) for key, each in value.items()]
    if isinstance(value, list | tuple):
        return type(value), [exact(each) for each in value]
    return type(value), np.float64(value).tobytes() if isinstance(value, float) else value


def own_settings(broker, **values):
    return KafkaSettings(brokers=broker.bootstrap, prefix=unique_name("t"), **values)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{name}" = {_toml(each)}' for name, each in value.items()) + "}"
    return str(value).lower() if isinstance(value, bool) else repr(value)


def write_config(path, settings, more=""):
    """A settings file with `settings` as its `[kafka]` table, followed by `more`."""
    values = settings.model_dump(mode="json", exclude_none=True)
    lines = [f"{name} = {_toml(value)}" for name, value in values.items() if value != {}]
    path.write_text("\n".join(["[kafka]", *lines, more]))
    return path


def create_topic(settings, name, partitions=1, **config):
    admin = new_admin(settings)
    admin.create_topics([NewTopic(name, partitions, 1, config=config)])[name].result()
    wait_until(lambda: name in admin.list_topics(timeout=10).topics, f"the topic {name}")
    return name


def delete_topic(settings, name):
    admin = new_admin(settings)
    admin.delete_topics([name])[name].result()


def produce(settings, topic, records):
    """Each record is a value, or the arguments of `Producer.produce`."""
    producer = new_producer(settings)
    for record in records:
        producer.produce(topic, **record if isinstance(record, dict) else {"value": record})
    assert producer.flush(60) == 0


def emit(settings, *events):
    """Writes events as a worker does. Each is an event, or a pair of its serial number and it."""
    codec, producer = Codec(settings), new_producer(settings)
    for each in events:
        serial, event = each if isinstance(each, tuple) else (None, each)
        kind, key = event_route(event)
        headers = {} if serial is None else {"knm-serial": str(serial)}
        producer.produce(settings.topic(kind), codec.encode_event(event), key, headers=headers)
    assert producer.flush(60) == 0


def records_in(settings, topic):
    with closing(new_consumer(settings)) as consumer:
        numbers = consumer.list_topics(topic, timeout=30).topics[topic].partitions
        ends = end_offsets(consumer, [(topic, number) for number in numbers])
        consumer.assign([TopicPartition(topic, number, 0) for number in numbers])
        records = []
        wait_until(
            lambda: (
                records.extend(consumer.consume(50_000, 0.05)) or len(records) >= sum(ends.values())
            ),
            f"the records of {topic}",
        )
    return records


def blocks_in(settings):
    """The blocks of the samples topic, less the forwarded repeats that a worker would drop."""
    codec, seen, blocks = Codec(settings), {}, []
    for record in records_in(settings, settings.topic("samples")):
        message, origin = codec.decode_sample(record.value())
        origins = seen.setdefault(record.partition(), SeenOrigins())
        if isinstance(message, Block) and not (origin and origins.is_repeat(origin)):
            blocks.append(message)
    return blocks


@dataclass
class Ran:
    code: int
    stdout: str
    stderr: str

    @property
    def events(self):
        return [json.loads(line) for line in self.stdout.splitlines()]


def knm(*arguments, check=True):
    """Runs a short command in this process, which saves starting Python."""
    stdout, stderr = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in "12")
    with (
        mock.patch("sys.argv", ["knm", *map(str, arguments)]),
        mock.patch.dict(os.environ, KNM_BROKER="", KNM_CONFIG=""),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    ran = Ran(ending.value.code, *(each.buffer.getvalue().decode() for each in (stdout, stderr)))
    assert not check or ran.code == 0, ran
    return ran


def refusal(*arguments):
    """The one line with which a command fails."""
    ran = knm(*arguments, check=False)
    assert (ran.code, ran.stdout, ran.stderr.count("\n")) == (1, "", 1), ran
    return ran.stderr


def write_recording(path, rows=600, onset=None, rate_hz=100, seed=0):
    """A CSV of power and volts, whose power falls at the row `onset`."""
    values = np.random.default_rng(seed).normal([4000, 600], [20, 2], (rows, 2))
    values[rows if onset is None else onset :, 0] -= 400
    table = np.column_stack([np.arange(rows) / rate_hz, values])
    np.savetxt(path, table, "%.4f", ",", header="time,power,volts", comments="")
    return path
