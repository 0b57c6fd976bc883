"""Each folder of `frozen/` holds the schemas of one release and messages that it wrote."""

import json
from pathlib import Path

import avro.schema
import pytest
from avro.compatibility import ReaderWriterCompatibilityChecker, SchemaCompatibilityType

from knm_schemas import catalog
from knm_schemas.baselines import read_baseline
from knm_schemas.codec import Codec
from knm_schemas.state import decode_state
from support.wire import EVENTS, ORIGIN, REJECTED, SAMPLES, STATE, TREE, exact

RELEASES = sorted((Path(__file__).parent / "frozen").iterdir(), key=lambda path: int(path.name))
FROZEN = [path for release in RELEASES for path in sorted(release.glob("*.avsc"))]


@pytest.mark.parametrize("path", FROZEN, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_schema_is_still_known_and_compatible_both_ways(path):
    assert catalog.Schema.parse(path.read_text()).header in catalog.known(), (
        f"keep the released schema in the package, as avro/{path.stem}.{path.parent.name}.avsc"
    )
    old, new = map(avro.schema.parse, (path.read_text(), catalog.current(path.stem).text))
    for reader, writer in ((new, old), (old, new)):
        result = ReaderWriterCompatibilityChecker().get_compatibility(reader, writer)
        assert result.compatibility is SchemaCompatibilityType.compatible, result.messages


def test_every_shipped_schema_is_frozen():
    frozen = {catalog.Schema.parse(path.read_text()).header for path in FROZEN}
    assert [each.name for each in catalog.known().values() if each.header not in frozen] == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_saved_messages_still_mean_the_same(release):
    saved = json.loads((release / "messages.json").read_text())
    data, codec = {name: bytes.fromhex(text) for name, text in saved.items()}, Codec()
    for name, message in SAMPLES.items():
        assert exact(codec.decode_sample(data[name])) == exact((message, ORIGIN))
    for name, event in EVENTS.items():
        if (release.name, name) == ("1", "day"):
            continue
        assert exact(codec.decode_event(data[name])) == exact(event)
        assert exact(codec.decode_event(data[f"{name}.json"])) == exact(event)
    assert codec.decode_rejected(data["rejected"]) == REJECTED
    assert exact(decode_state(data["state"], 1)) == exact(STATE)
    assert exact(read_baseline(release / "baseline.avro", 1)) == exact((TREE, 1))


@pytest.mark.parametrize("name", ["block", "command"])
def test_a_message_of_an_older_schema_gets_the_defaults(name, monkeypatch):
    current = catalog.current("sample")
    document = json.loads(current.text)
    for branch in document["fields"][1]["type"]:
        branch["fields"] = [f for f in branch["fields"] if f["name"] not in ("source", "issued_by")]
    older = catalog.Schema.parse(json.dumps(document))
    record = current.read(Codec().encode_sample(SAMPLES[name]), 10, writer=current)
    monkeypatch.setitem(catalog.known(), older.header, older)

    message, _ = Codec().decode_sample(older.header + older.write(record))

    dropped = "source" if name == "block" else "issued_by"
    assert exact(message)[1] == exact(SAMPLES[name])[1] | {dropped: (str, "")}
