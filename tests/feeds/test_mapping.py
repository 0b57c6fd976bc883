import json
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from hypothesis import given, settings
from hypothesis import strategies as st

from knm.config.section import validated
from knm.errors import SettingsError
from knm_agents.feeds import FeedSettings, Forwarder
from knm_agents.feeds.mapping import TopicMapper
from knm_schemas.codec import Codec
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.origins import Origin
from schemas.stand_in import confluent, running_registry

NOON_S = 1_717_243_200  # 2024-06-01 12:00 UTC
NOON_NS = NOON_S * 10**9


def feed(**values):
    usual = {"topic": "rows", "format": "json", "plant": "roof", "stream": "a"}
    return validated(FeedSettings, usual | values)


def mapped(value, *feeds, key=None, sent_s=NOON_S, codec=None, **values):
    if isinstance(value, dict | list):
        value = json.dumps(value)
    mapper = TopicMapper(feeds or [feed(**values)], codec or Codec())
    origin = Origin("rows", 0, 0, timestamp_ms=sent_s * 1000)
    return mapper.map(origin, key, value.encode() if isinstance(value, str) else value)


def rows(*arguments, **values):
    """Plant, stream, time and variables of each row, of a record that has no problem."""
    result = mapped(*arguments, **values)
    assert result.problem is None
    return [
        (block.plant, block.stream, time, dict(zip(block.names, row, strict=True)))
        for block in result.blocks
        for time, row in zip(block.times_ns.tolist(), block.values.tolist(), strict=True)
    ]


def test_every_format_gives_the_same_row():
    fields, tags = {"power": 4120.5, "volts": 598}, {"site": "roof top", "id": "7"}
    plain = {"Timestamp": "2024-06-01T14:00:00+02:00", "site": "roof top", "id": 7, "ok": True}
    metric = {"name": "inverter", "tags": tags, "fields": fields, "timestamp": NOON_S}
    line = rf'inverter,id=7,site=roof\ top power=4120.5,volts=598i,mode="a, b=c",ok=t {NOON_NS}'
    for feed_format, value in [
        ("json", plain | fields),
        ("json", b"\xef\xbb\xbf" + json.dumps([plain | fields]).encode()),
        ("json", b"\x00\x00\x00\x00\x09" + json.dumps(plain | fields).encode()),
        ("telegraf-json", metric),
        ("telegraf-json", {"metrics": [metric]}),
        ("influx", f"{line}\n"),
        ("influx", f"# a comment\r\n\r\n{line}\r\n"),
    ]:
        assert rows(value, format=feed_format, plant="{site}", stream="inv-{id}") == [
            ("roof top", "inv-7", NOON_NS, fields)
        ]


def test_records_as_telegraf_1_37_wrote_them():
    written = {
        "influx": r"inverter,device=inv\ 7\=ü,site=roof\,\ top "
        r'volts=600i,mode="say \"hi\", a\\b",fan=true,power=4002.5146044218677 1717243200000000000',
        "telegraf-json": r'{"fields":{"fan":true,"mode":"say \"hi\", a\\b",'
        '"power":4002.5146044218677,"volts":600},"name":"inverter",'
        '"tags":{"device":"inv 7=ü","site":"roof, top"},"timestamp":1717243200000}',
    }
    for feed_format, text in written.items():
        assert rows(f"{text}\n", format=feed_format, plant="{site}", stream="{device}") == [
            ("roof, top", "inv 7=ü", NOON_NS, {"power": 4002.5146044218677, "volts": 600})
        ]


def test_avro_of_the_users_own_schema_is_read_through_the_registry():
    kinds = {
        "at": {"type": "long", "logicalType": "timestamp-millis"},
        "device": "string",
        "power": ["null", "float"],
        "volts": {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 1},
    }
    fields = [{"name": name, "type": kind} for name, kind in kinds.items()]
    schema = json.dumps({"type": "record", "name": "Reading", "fields": fields})
    at = datetime.fromtimestamp(NOON_S, UTC)
    with running_registry() as registry:
        data = confluent(AvroSerializer, registry, schema)(
            {"at": at, "device": "b", "power": 1.5, "volts": Decimal("598.5")},
            SerializationContext("rows", MessageField.VALUE),
        )
        codec = Codec(KafkaSettings(registry=registry.url))
        how = {"format": "avro", "stream": "{device}", "time": "at", "codec": codec}
        assert rows(data, **how) == [("roof", "b", NOON_NS, {"power": 1.5, "volts": 598.5})]
        assert "do not fit" in mapped(data[:-2], **how).problem
        assert "not in Confluent framing" in mapped("{}", **how).problem


def test_nested_fields_are_chosen_and_renamed_and_may_be_text():
    value = {"ts": NOON_S, "ac": {"p": "41.5", "f": 50}, "dc": [{"v": 1}, {"v": "n/a"}]}
    ((*_, found),) = rows(value, variables={"power": "ac.p", "v2": "dc.1.v", "gone": "x"})
    assert (list(found), found["power"], np.isnan(found["v2"])) == (["power", "v2"], 41.5, True)
    assert rows(value)[0][3] == {"ac.f": 50, "dc.0.v": 1}


def test_the_key_topic_and_timestamp_of_the_record_can_stand_in():
    how = {"plant": "{_topic}", "stream": "{_key}", "time": "_timestamp", "key": b"b"}
    assert rows({"p": 1}, **how) == [("rows", "b", NOON_NS, {"p": 1})]
    assert rows("m p=1", format="influx")[0][2] == NOON_NS


def test_feeds_share_a_topic_by_where_and_ignore_the_rest():
    inverters = feed(format="influx", stream="{id}", where={"_measurement": "inv*"})
    weather = feed(format="influx", stream="sky", where={"_measurement": "meteo"}, context=True)
    result = mapped("inverter,id=a p=1 1\ncpu idle=99 1\nmeteo sun=800u 1", inverters, weather)
    assert result.problem is None
    assert [(each.stream, each.context) for each in result.blocks] == [("a", False), ("sky", True)]


def test_a_long_table_gives_parts_of_one_row():
    parts = [{"time": NOON_S, "tag": name, "value": 1} for name in ("power", "volts")]
    blocks = mapped(parts, variable_name="{tag}").blocks
    assert [(each.names, each.partial) for each in blocks] == [
        (("power",), True),
        (("volts",), True),
    ]


def test_the_largest_batch_of_the_widest_rows_fits_its_messages():
    row = {f"v{number}": 1 for number in range(256)}
    blocks = mapped([row | {"time": NOON_S + n} for n in range(600)]).blocks
    again = [Codec().decode_sample(Codec().encode_sample(each))[0] for each in blocks]
    assert sum(len(each.times_ns) for each in again) == 600


@pytest.mark.parametrize(
    ("written", "values", "after_noon_ns"),
    [
        (NOON_S + 0.25, {}, 250_000_000),
        (NOON_S * 1000 + 1, {}, 10**6),
        (NOON_S * 10**6 + 1, {}, 1000),
        (NOON_NS + 1, {}, 1),
        (str(NOON_NS + 1), {}, 1),
        (5, {"time_unit": "ms"}, 5 * 10**6 - NOON_NS),
        ("2024-06-01 12:00:00.5", {}, 500_000_000),
        ("2024-06-01T12:00:00.000001000Z", {"timezone": "Asia/Tokyo"}, 1000),
        ("2024-06-01 14:00", {"timezone": "Europe/Rome"}, 0),
        ("01/06/2024 2:00 PM", {"timezone": "Europe/Rome", "time_format": "%d/%m/%Y %I:%M %p"}, 0),
    ],
)
def test_times(written, values, after_noon_ns):
    assert rows({"time": written, "p": 1}, **values)[0][2] == NOON_NS + after_noon_ns


def test_the_hour_that_a_local_clock_repeats_is_settled_by_when_the_record_was_sent():
    first_s = int(datetime(2024, 10, 27, 0, 30, tzinfo=UTC).timestamp())
    for true_s in (first_s, first_s + 3600):
        row = {"time": "2024-10-27 02:30", "p": 1}
        assert rows(row, timezone="Europe/Rome", sent_s=true_s + 5)[0][2] == true_s * 10**9


def test_a_row_of_nulls_from_a_sleeping_device_is_no_problem():
    assert rows({"time": NOON_S, "power": None}) == []


@pytest.mark.parametrize(
    ("value", "values", "cause"),
    [
        (None, {}, "tombstone"),
        (" \n", {}, "empty"),
        (b"\xff\xfe{", {}, "not UTF-8"),
        ('{"p": 1', {}, "not JSON"),
        ("[" * 100_000, {}, "nested too deeply"),
        ("[1]", {}, "not a JSON object"),
        ({"p": 1}, {}, "no time"),
        ({"p": 1, "time": "1/6/24"}, {}, "time_format"),
        ({"p": 1, "time": 1e30}, {}, "neither ISO 8601"),
        ({"p": 1, "time": "x"}, {"time_format": "%d/%m/%Y"}, "does not fit"),
        ({"p": "1", "time": 1}, {}, "numbers sent as text"),
        ({"p": 1, "time": 1}, {"variables": ["q"]}, "none of the fields q"),
        ({"p": 1, "time": 1}, {"plant": "{site}"}, "no 'site'"),
        ({"p": 1, "time": 1}, {"format": "telegraf-json"}, "not Telegraf's JSON"),
        ("m p=one 1", {"format": "influx"}, "not line protocol"),
        ('m p="' + "a" * 900_000, {"format": "influx"}, "not line protocol"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_bad_record_names_its_cause(value, values, cause):
    result = mapped(value, **values)
    assert (result.blocks, cause in result.problem) == ([], True), result.problem


def test_a_bad_line_does_not_cost_the_good_ones():
    result = mapped("m p=1 1\nm p= 2\nm p=3 3", format="influx")
    assert [each.values.item() for each in result.blocks] == [1, 3]
    assert "'m p= 2'" in result.problem


names = st.text(st.sampled_from('aü ,="#{}1'), min_size=1, max_size=6)


@given(names, names, names, st.floats(allow_nan=False, allow_infinity=False), st.text(max_size=6))
def test_any_name_survives_the_escapes_of_line_protocol(tag, stream, variable, number, note):
    def escaped(text, special=", ="):
        return "".join(f"\\{each}" if each in special else each for each in text)

    text = escaped(note, '\\"')
    line = f'm,{escaped(tag)}=x,s={escaped(stream)} note="{text}",{escaped(variable)}={number} 5'
    assert rows(line, format="influx", stream="{s}") == [
        ("roof", stream, 5 * 10**9, {variable: number})
    ]


keys = st.sampled_from(["time", "timestamp", "fields", "tags", "metrics", "name", "id", "p"])
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=4),
    max_leaves=6,
)
lines = st.text(st.sampled_from('m,id=1 ="\\\n-eiut.#'), max_size=30)


@settings(max_examples=300)
@given(st.binary(max_size=40) | lines | documents.map(json.dumps))
def test_no_record_raises(value):
    for feed_format in ("json", "telegraf-json", "influx", "avro"):
        for stream in ("a", "{id}"):
            result = mapped(value, format=feed_format, stream=stream)
            assert all(each.values.shape[0] == len(each.times_ns) for each in result.blocks)


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ({"plant": "{site"}, "template"),
        ({"timezone": "Mars/Base"}, "Europe/Rome"),
        ({"variables": "power"}, "list of fields"),
        ({"format": "influx", "time": "t"}, "has its own"),
        ({"time_format": "dd/MM/yyyy"}, "strptime"),
        ({"time_format": "%d %d"}, "strptime"),
        ({"streem": "a"}, "did you mean stream"),
        ({"topic": "knm.samples"}, "own topics"),
        ({"format": "avro", "topic": "other"}, "needs registry"),
        ({"start": "latest"}, "differ in format or start"),
    ],
)
def test_a_bad_feed_is_refused_before_anything_starts(values, advice):
    with pytest.raises(SettingsError, match=advice):
        Forwarder(KafkaSettings(), [feed(), feed(**values)])
