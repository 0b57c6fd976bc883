"""A saved state of each format version, with the messages that come after it.

When the format gets a new version, add its file; the file of a released version never changes:

    PYTHONPATH=tests .venv/bin/python -m worker.saved_state
"""

from pathlib import Path

import fastavro

from knm.config.policy import Layer, Policy
from knm.messages import Command
from knm.state.snapshot import FORMAT_VERSION
from knm_schemas.codec import Codec
from worker.memory import Owner, Topics, ticks
from worker.traffic import POLICY, blocks, solar_run

SAVED_POLICY = POLICY.then(
    Policy(
        [
            Layer({"method": "paper"}, stream="paper"),
            Layer({"frame": 8, "baseline": 1600}, stream="framed"),
        ]
    )
)
_RECORD = {
    "type": "record",
    "name": "Record",
    "fields": [{"name": "key", "type": ["null", "bytes"]}, {"name": "value", "type": "bytes"}],
}


def path_of(version):
    return Path(__file__).with_name(f"state-v{version}.avro")


def load(version):
    """The state topic, and the messages that follow it."""
    with path_of(version).open("rb") as file:
        records = [(each["key"], each["value"]) for each in fastavro.reader(file)]
    topics = Topics()
    topics.state = {key: value for key, value in records if key}
    return topics, [Codec().decode_sample(value)[0] for key, value in records if not key]


def save():
    """Cuts each stream but `learning` in the middle of a fault."""
    solar = solar_run("solar", "r")
    streams = [
        (list(blocks("a", "robust")), 21),
        (list(blocks("a", "paper")), 18),
        (list(blocks("a", "framed", rows=4000, size=100, fault=(2000, 2800))), 25),
        (list(blocks("a", "learning")), 5),
        (solar, len(solar) * 3 // 4),
    ]
    before = [each for messages, cut in streams for each in messages[:cut]]
    before += [Command(id="1", action="mute", plant="a", until=4e9), *ticks(0, 10)]
    after = [each for messages, cut in streams for each in messages[cut:]]
    topics = Topics()
    Owner(topics, SAVED_POLICY).read(before).save()
    records = [*topics.state.items(), *((None, Codec().encode_sample(each)) for each in after)]
    with path_of(FORMAT_VERSION).open("wb") as file:
        rows = [{"key": key, "value": value} for key, value in records]
        fastavro.writer(file, _RECORD, rows, codec="xz", sync_interval=2**24)


if __name__ == "__main__":
    save()
    print(f"Wrote {path_of(FORMAT_VERSION)}")
