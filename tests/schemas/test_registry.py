"""Confluent's own client and serializers, against a stand-in for the registry's REST interface."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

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
from support.wire import EVENTS, SAMPLES, alarm, block, exact


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        number = int(self.path.partition("?")[0].removeprefix("/schemas/ids/"))
        if 1 <= number <= len(self.server.schemas):
            self.answer(200, schema=self.server.schemas[number - 1][1])
        else:
            self.answer(404, error_code=40403, message="Schema not found")

    def do_POST(self):
        _, _, subject, *versions = self.path.partition("?")[0].split("/")
        text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["schema"]
        if versions and (subject, text) not in self.server.schemas:
            self.server.schemas.append((subject, text))
        if (subject, text) in self.server.schemas:
            number = self.server.schemas.index((subject, text)) + 1
            self.answer(200, id=number, subject=subject, version=1, schema=text)
        else:
            self.answer(404, error_code=40401, message="Subject not found")

    def answer(self, code, **body):
        self.server.requests += 1
        if self.server.login and self.headers["Authorization"] != self.server.login:
            code, body = 401, {"error_code": 401, "message": "Unauthorized"}
        if self.server.failing:
            code, body = 500, {"error_code": 50001, "message": "Error in the backend"}
        self.send_response(code)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.schemas, server.requests, server.login, server.failing = [], 0, None, False
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def codec_for(registry, **more):
    return Codec(KafkaSettings(registry=registry.url, **more))


def confluent(kind, registry, *schema):
    config = {"subject.name.strategy": lambda context, _: f"{context.topic}-value"}
    return kind(SchemaRegistryClient({"url": registry.url}), *schema, conf=config)


def test_another_reader_understands_what_is_written_and_the_old_framing(registry):
    writer, reader = codec_for(registry), codec_for(registry)
    for event in EVENTS.values():
        assert writer.encode_event(event)[0] == 0
        assert exact(reader.decode_event(writer.encode_event(event))) == exact(event)
    for message in SAMPLES.values():
        for each in (writer, Codec()):
            assert exact(reader.decode_sample(each.encode_sample(message))[0]) == exact(message)
    kinds = ("alarms", "contributions", "status", "scores", "samples")
    assert [subject for subject, _ in registry.schemas] == [f"knm.{kind}-value" for kind in kinds]


def test_confluents_deserializer_reads_an_alarm(registry):
    data = codec_for(registry).encode_event(alarm())
    context = SerializationContext("knm.alarms", MessageField.VALUE)
    record = confluent(AvroDeserializer, registry)(data, context)
    assert {"type": "alarm", **record} == alarm().to_dict()


def test_a_block_from_confluents_serializer_with_a_later_schema_is_read(registry):
    later = json.loads(catalog.current("sample").text)
    later["fields"][1]["type"][0]["fields"].insert(0, {"name": "unit", "type": "string"})
    fields = {"unit": "W", "plant": "p", "stream": "s", "names": ["power"]}
    packed = {"times_ns": np.int64(5).tobytes(), "values": np.float64(1.5).tobytes()}
    data = confluent(AvroSerializer, registry, json.dumps(later))(
        {"message": ("knm.Block", fields | packed)},
        SerializationContext("knm.samples", MessageField.VALUE),
    )
    message, _ = codec_for(registry).decode_sample(data)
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
