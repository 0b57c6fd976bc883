"""Confluent's client and serializers, against Apicurio Registry. A stand-in plays the failures."""

import base64
import json

import numpy as np
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from knm.errors import DataError
from knm_schemas import catalog
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.settings import KafkaSettings
from schemas.apicurio import apicurio
from schemas.stand_in import confluent, running_registry
from support.wire import EVENTS, SAMPLES, alarm, block, exact, knm
from worker.deployment import Deployment
from worker.traffic import blocks


@pytest.fixture
def registry():
    with running_registry() as server:
        yield server


@pytest.fixture(scope="module")
def real():
    with apicurio() as server:
        yield server


def codec_for(registry, **more):
    return Codec(KafkaSettings(registry=registry.url, **more))


def test_another_reader_understands_what_is_written_and_the_old_framing(real):
    writer, reader = codec_for(real), codec_for(real)
    for event in EVENTS.values():
        assert writer.encode_event(event)[0] == 0
        assert exact(reader.decode_event(writer.encode_event(event))) == exact(event)
    for message in SAMPLES.values():
        for each in (writer, Codec()):
            assert exact(reader.decode_sample(each.encode_sample(message))[0]) == exact(message)
    kinds = ("alarms", "contributions", "status", "scores", "days", "samples")
    subjects = SchemaRegistryClient({"url": real.url}).get_subjects()
    assert {f"knm.{kind}-value" for kind in kinds} <= set(subjects)


def test_confluents_deserializer_reads_an_alarm(real):
    data = codec_for(real).encode_event(alarm())
    context = SerializationContext("knm.alarms", MessageField.VALUE)
    record = confluent(AvroDeserializer, real)(data, context)
    assert {"type": "alarm", **record} == alarm().to_dict()


def test_a_block_from_confluents_serializer_with_a_later_schema_is_read(real):
    later = json.loads(catalog.current("sample").text)
    later["fields"][1]["type"][0]["fields"].insert(0, {"name": "unit", "type": "string"})
    fields = {"unit": "W", "plant": "p", "stream": "s", "names": ["power"]}
    packed = {"times_ns": np.int64(5).tobytes(), "values": np.float64(1.5).tobytes()}
    data = confluent(AvroSerializer, real, json.dumps(later))(
        {"message": ("knm.Block", fields | packed)},
        SerializationContext("knm.samples", MessageField.VALUE),
    )
    message, _ = codec_for(real).decode_sample(data)
    assert (message.run, message.times_ns.tolist(), message.values.tolist()) == (
        "live",
        [5],
        [[1.5]],
    )


def test_a_foreign_or_unknown_schema_is_the_records_fault_and_is_asked_for_once(registry):
    registry.schemas += [("x", '{"type":"record","name":"Order","fields":[]}'), ("y", '"long"')]
    codec = codec_for(registry)
    for number, cause in ((1, "type is 'order'"), (2, "not that of an Avro record"), (9, "id, 9")):
        for _ in range(3):
            with pytest.raises(DataError, match=cause):
                codec.decode_sample(b"\x00" + number.to_bytes(4, "big") + b"\x00")
    assert registry.requests == 3


def test_an_outage_is_not_the_records_fault(registry):
    data, codec = codec_for(registry).encode_sample(block()), codec_for(registry)
    registry.failing = True
    with pytest.raises(BrokerError, match="answered 500"):
        codec.decode_sample(data)
    registry.failing = False
    assert exact(codec.decode_sample(data)[0]) == exact(block())


def test_the_login_comes_from_the_environment_and_is_never_shown(registry, monkeypatch):
    registry.login = "Basic " + base64.b64encode(b"ada:right:secret").decode()
    monkeypatch.setenv("KNM_REGISTRY_PASSWORD", "wrong-secret")
    with pytest.raises(BrokerError, match="check registry_username") as raised:
        codec_for(registry, registry_username="ada").encode_event(alarm())
    assert "secret" not in str(raised.value)
    monkeypatch.setenv("KNM_REGISTRY_PASSWORD", "right:secret")
    assert codec_for(registry, registry_username="ada").encode_event(alarm())[0] == 0


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["null", "knm.Sample"], "recursive"),
        ({"type": "array", "items": "null"}, "empty items"),
        ({"type": "array", "items": {"type": "record", "name": "E", "fields": []}}, "empty items"),
    ],
)
def test_a_schema_that_could_keep_a_decoder_busy_for_ever_is_refused(registry, extra, cause):
    document = json.loads(catalog.current("sample").text)
    document["fields"].insert(0, {"name": "extra", "type": extra})
    registry.schemas.append(("x", json.dumps(document)))
    with pytest.raises(DataError, match=cause):
        codec_for(registry).decode_sample(b"\x00\x00\x00\x00\x01" + b"\x02" * 1000)


def test_a_worker_goes_on_when_the_registry_dies_before_its_first_alarm(kafka, real, tmp_path):
    """It comes last, since it stops the registry."""
    with Deployment(kafka, tmp_path, partitions=1) as deployment:
        text = deployment.config.read_text()
        deployment.config.write_text(text.replace("[kafka]", f'[kafka]\nregistry = "{real.url}"'))
        worker = deployment.start_worker().wait_ready()
        assert "ok       registry" in knm("check", "--config", deployment.config).stdout
        deployment.codec = codec_for(real, prefix=deployment.kafka.prefix)
        for event in EVENTS.values():
            deployment.codec.encode_event(event)
        deployment.codec.encode_sample(block())
        with pytest.raises(DataError, match="id, 9999"):
            deployment.codec.decode_sample(b"\x00" + (9999).to_bytes(4, "big") + b"\x00")
        real.kill()
        deployment.send(*blocks("a", "x"))
        deployment.wait_for("alarm", state="cleared")
        assert worker.terminate() == 0
