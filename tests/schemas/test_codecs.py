import io
import json
import os
import tracemalloc
from dataclasses import fields, replace

import avro.io
import avro.schema
import numpy as np
import pytest
from avro.datafile import DataFileReader, DataFileWriter

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.errors import DataError
from knm.messages import Command, EndOfRun
from knm_schemas import catalog
from knm_schemas.baselines import read_baseline, write_baseline
from knm_schemas.binary import pack_long
from knm_schemas.codec import Codec
from knm_schemas.errors import NewerFormatError
from knm_schemas.events import pieces
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.origins import Origin, SeenOrigins
from knm_schemas.rejected import KEPT_BYTES, Rejected
from knm_schemas.state import decode_state, encode_state
from support import wire
from support.wire import EVENTS, ORIGIN, REJECTED, SAMPLES, STATE, TREE, block, exact

codec = Codec()
json_codec = Codec(KafkaSettings(event_format="json"))


def reference_read(name, data):
    """The record as the `avro` package reads it, which must account for every byte."""
    schema = avro.schema.parse(catalog.current(name).text)
    assert data[:10] == b"\xc3\x01" + schema.fingerprint()
    body = io.BytesIO(data[10:])
    record = avro.io.DatumReader(schema).read(avro.io.BinaryDecoder(body))
    assert body.read() == b""
    return record


def foreign_block(**changes):
    """A block from another writer, who heeds the schema but none of knm's limits."""
    schema = catalog.current("sample")
    record = {"plant": "p", "stream": "s", "names": ["a"], "times_ns": bytes(8), "values": bytes(8)}
    return schema.header + schema.write({"message": ("knm.Block", record | changes)})


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("origin", [None, ORIGIN])
def test_a_sample_comes_back_exactly_and_is_plain_avro(name, origin):
    data = codec.encode_sample(SAMPLES[name], origin)
    assert exact(codec.decode_sample(data)) == exact((SAMPLES[name], origin))
    record = reference_read("sample", data)["message"]
    assert set(record) - {"precision"} == {each.name for each in fields(SAMPLES[name])}
    for field, value in record.items():
        if isinstance(value, str | int | float) and field != "precision":
            assert value == getattr(SAMPLES[name], field)


@pytest.mark.parametrize("name", EVENTS)
def test_an_event_comes_back_exactly_from_avro_and_json(name):
    event = EVENTS[name]
    for writer in (codec, json_codec):
        assert exact(codec.decode_event(writer.encode_event(event))) == exact(event)
    record = reference_read(name, codec.encode_event(event))
    assert set(record) - {"precision"} == {each.name for each in fields(event)}


def test_a_json_event_is_what_the_commands_print():
    assert json.loads(json_codec.encode_event(wire.alarm())) == wire.alarm().to_dict()


def test_json_has_null_for_numbers_that_are_not_finite():
    for event in (
        wire.alarm(details={"lost": np.nan}),
        wire.scores(ratios=np.array([np.nan, 1.0]), lower=np.nan),
    ):
        data = json_codec.encode_event(event)
        json.loads(data, parse_constant=pytest.fail)
        assert exact(codec.decode_event(data)) == exact(event)


def test_a_block_is_a_view_of_its_message():
    data = codec.encode_sample(block())
    decoded, _ = codec.decode_sample(data)
    assert np.shares_memory(decoded.values, np.frombuffer(data, np.uint8))


def test_columns_of_any_layout_are_sent_row_by_row():
    values = np.asfortranarray(np.arange(6).reshape(3, 2))
    decoded, _ = codec.decode_sample(codec.encode_sample(block(values=values)))
    assert decoded.values.tolist() == [[0, 1], [2, 3], [4, 5]]


def test_names_that_begin_alike_are_told_apart():
    for last in ("a", "b", "a", "ab"):
        names = ("a long name", last)
        assert codec.decode_sample(codec.encode_sample(block(names=names)))[0].names == names


def test_scores_keep_double_precision():
    event = wire.scores(values=np.array([[0.1], [0.2]]))
    assert exact(codec.decode_event(codec.encode_event(event))) == exact(event)


def test_names_in_an_array_block_that_states_its_size_are_read():
    data = foreign_block()
    sized = data.replace(b"\x02\x02a\x00", pack_long(-1) + pack_long(2) + b"\x02a\x00")
    assert sized != data
    assert codec.decode_sample(sized)[0].names == ("a",)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "tombstone"),
        (b"", "empty"),
        (b"hello", "not framed Avro"),
        (b'{"power": 1}', r"\[\[feed\]\]"),
        (b"\x00\x00\x00\x00\x07abc", "needs registry"),
        (b"\xc3\x01" + bytes(12), "schema is unknown"),
        (codec.encode_event(wire.alarm()), "type is 'alarm'"),
        (foreign_block()[:-1], "cut short"),
        (foreign_block() + b"x", "1 stray bytes"),
        (foreign_block(plant=""), "plant's name is empty"),
        (foreign_block(stream="s" * 201), "201 characters: the limit is 200"),
        (foreign_block(names=["a", "a"], values=bytes(16)), "two variables named 'a'"),
        (foreign_block(names=[], values=b""), "0 variables"),
        (foreign_block(names=list(map(str, range(257)))), "257 variables: the limit is 256"),
        (foreign_block(values=bytes(16)), "2 values, but 1 times and 1 variables"),
        (foreign_block(times_ns=bytes(7)), "not a whole number"),
        (foreign_block(sequence=-1), "sequence number"),
        (foreign_block(plant="é").replace("é".encode(), b"\xff\xff"), "not UTF-8"),
        (foreign_block(values=bytes(MAX_MESSAGE_BYTES)), "the limit is 900,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_sample_is_refused_with_its_cause(data, cause):
    with pytest.raises(DataError, match=cause):
        codec.decode_sample(data)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (block(names=("a",)), "do not fit"),
        (block(plant="\udcff"), "not valid Unicode"),
        (block(times_ns=np.arange(40_000), values=np.ones((40_000, 2))), "the limit is 900,000"),
        (EndOfRun(plant="p", run="live"), "the live run has no end"),
        (Command(id="c", action="explode", plant="p"), "not a known command"),
        (Command(id="c", action="mute", plant="p", until=np.nan), "not a time"),
        (Command(id="c", action="configure", plant="p", payload={"a": {1}}), "is a set"),
        (Command(id="c", action="configure", plant="p", payload={"a": 2**63}), "64 bits"),
    ],
)
def test_what_no_reader_would_take_is_not_written(message, cause):
    with pytest.raises(DataError, match=cause):
        codec.encode_sample(message)


def test_a_length_that_lies_allocates_nothing():
    honest = foreign_block()
    lies = [
        honest[:-9] + pack_long(2**31) + bytes(8),
        honest[: honest.index(b"\x02\x02a")] + pack_long(2**40),
    ]
    event = catalog.current("alarm").header + pack_long(2**31)
    codec.decode_sample(honest)
    tracemalloc.start()
    try:
        for decode, data in [
            *((codec.decode_sample, lie) for lie in lies),
            (codec.decode_event, event),
        ]:
            with pytest.raises(DataError):
                decode(data)
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("writer", [codec, json_codec])
def test_many_scores_are_cut_to_fit(writer):
    whole = wire.scores(windows=20_000, variables=12)
    cut = [codec.decode_event(writer.encode_event(piece)) for piece in pieces(whole)]
    assert np.array_equal(np.concatenate([piece.norms for piece in cut]), whole.norms)
    assert [piece.row for piece in cut] == [piece.rows[-1] for piece in cut]


def test_a_rejected_record_keeps_its_origin_and_the_start_of_its_value():
    assert reference_read("rejected", codec.encode_rejected(REJECTED))["reason"] == "not Avro"
    large = Rejected("why \udcff" * 1000, ORIGIN, bytes(10**6), bytes(10**6))
    back = codec.decode_rejected(codec.encode_rejected(large))
    assert (back.origin, len(back.value), back.size) == (ORIGIN, KEPT_BYTES, 10**6)
    assert codec.decode_rejected(codec.encode_rejected(Rejected("x", ORIGIN))).value is None


def test_state_has_named_fields_and_comes_back_writable():
    data = encode_state(STATE)
    record = reference_read("state", data)
    assert (record["sigma_opt"], record["mu"], record["sigma_hat"]) == (2.0, 0.5, 0.01)
    assert record["window"]["shape"] == [3, 2]
    back = decode_state(data, 1)
    assert exact(back) == exact(STATE)
    assert back.window.flags.writeable
    assert back.window.flags.aligned


def test_newer_state_is_told_from_damaged_state():
    for newer in (encode_state(replace(STATE, format_version=2)), b"\xc3\x01" + bytes(20)):
        with pytest.raises(NewerFormatError, match="upgrade knm"):
            decode_state(newer, 1)
    with pytest.raises(DataError) as raised:
        decode_state(encode_state(STATE)[:-3], 1)
    assert not isinstance(raised.value, NewerFormatError)


def test_a_saved_baseline_is_an_avro_file(tmp_path):
    path = tmp_path / "roof.avro"
    write_baseline(path, TREE, 1)
    assert exact(read_baseline(path, 1)) == exact((TREE, 1))
    with DataFileReader(path.open("rb"), avro.io.DatumReader()) as reader:
        assert [record["format_version"] for record in reader] == [1]
    assert list(tmp_path.iterdir()) == [path]


def test_a_baseline_that_is_newer_damaged_or_absent_is_refused(tmp_path):
    path = tmp_path / "roof.avro"
    with pytest.raises(DataError, match="cannot read"):
        read_baseline(path, 1)
    with pytest.raises(DataError, match="cannot write"):
        write_baseline(tmp_path / "absent" / "roof.avro", TREE, 1)
    write_baseline(path, TREE, 2)
    with pytest.raises(NewerFormatError, match="newer knm"):
        read_baseline(path, 1)
    whole = path.read_bytes()
    for length in range(0, len(whole), 37):
        path.write_bytes(whole[:length])
        with pytest.raises(DataError, match="damaged"):
            read_baseline(path, 2)


def test_a_baseline_longer_than_its_header_comes_back_whole(tmp_path):
    tree = {"values": np.arange(50_000.0)}
    write_baseline(tmp_path / "roof.avro", tree, 1)
    assert exact(read_baseline(tmp_path / "roof.avro", 1)) == exact((tree, 1))


@pytest.mark.parametrize("start", ["magic", "another schema", "compressed", "a whole baseline"])
def test_a_huge_file_that_is_no_baseline_is_refused_unread(tmp_path, start):
    path = tmp_path / "roof.avro"
    write_baseline(path, TREE, 1)
    if start == "magic":
        path.write_bytes(b"Obj\x01")
    elif start != "a whole baseline":
        name, codec = ("baseline", "deflate") if start == "compressed" else ("alarm", "null")
        schema = avro.schema.parse(catalog.current(name).text)
        DataFileWriter(path.open("wb"), avro.io.DatumWriter(), schema, codec).close()
    os.truncate(path, 1 << 28)
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="not a saved baseline"):
            read_baseline(path, 1)
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()


def test_forwarded_repeats_are_known_by_their_origin_also_after_a_restore():
    seen = SeenOrigins()
    first = [Origin("t", 0, 5, 0, 100), Origin("t", 0, 5, 1, 100), Origin("t", 1, 2, 0, 90)]
    assert [seen.is_repeat(origin) for origin in first] == [False] * 3
    seen = SeenOrigins(seen.to_tree())
    assert [seen.is_repeat(origin) for origin in first] == [True] * 3
    assert not seen.is_repeat(Origin("t", 0, 6, 0, 50))


def test_a_topic_made_anew_is_not_taken_for_repeats():
    seen = SeenOrigins()
    seen.is_repeat(Origin("t", 0, 500, 0, 100))
    again = [Origin("t", 0, offset, 0, 200) for offset in (0, 1, 1)]
    assert [seen.is_repeat(origin) for origin in again] == [False, False, True]
