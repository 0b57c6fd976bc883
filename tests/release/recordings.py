"""The files in `recorded/`: what the release was given, and what it wrote. They never change."""

import json
from collections import defaultdict
from functools import cache
from pathlib import Path

import fastavro

FOLDER = Path(__file__).with_name("recorded")
_ENTRY = {
    "type": "record",
    "name": "Entry",
    "fields": [
        {"name": "part", "type": "string"},
        {"name": "key", "type": ["null", "bytes"]},
        {"name": "value", "type": ["null", "bytes"]},
        {"name": "headers", "type": {"type": "map", "values": "bytes"}},
    ],
}


class Recording:
    """Named parts, each a list of records like Kafka's: a key, a value and headers."""

    def __init__(self):
        self.parts = defaultdict(list)

    def add(self, part, value, key=None, headers=()):
        self.parts[part].append({"key": key, "value": value, "headers": dict(headers)})

    def values(self, part):
        assert part in self.parts, f"the recording has no {part}"
        return [each["value"] for each in self.parts[part]]

    def events(self, part):
        return [json.loads(each) for each in self.values(part)]

    def write_part(self, part, folder):
        """For a part that is one file, such as `knm.toml`."""
        (folder / part).write_bytes(*self.values(part))
        return folder / part

    def save(self, name):
        entries = [{"part": part, **each} for part in self.parts for each in self.parts[part]]
        with path_of(name).open("xb") as file:
            fastavro.writer(file, _ENTRY, entries, codec="xz", sync_interval=2**26)


def path_of(name):
    return FOLDER / f"{name}-v1.avro"


def names(prefix):
    found = sorted(each.name.removesuffix("-v1.avro") for each in FOLDER.glob(f"{prefix}-*"))
    assert found, f"no recording is named {prefix}-*"
    return found


@cache
def load(name):
    recording = Recording()
    with path_of(name).open("rb") as file:
        for entry in fastavro.reader(file):
            recording.add(**entry)
    return recording


def thinned(events):
    """Every event but the scores, of which each stream's every tenth is enough."""
    counts, kept = defaultdict(int), []
    for event in events:
        if event["type"] == "score":
            counts[event["stream"]] += 1
            if counts[event["stream"]] % 10:
                continue
        kept.append(event)
    return kept
