from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from knm.errors import DataError
from knm_schemas import catalog
from knm_schemas.binary import Cursor, pack_items, pack_long
from knm_schemas.codec import Codec
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.state import decode_state, encode_state
from knm_schemas.trees import read_tree
from support.wire import EVENTS, ORIGIN, REJECTED, SAMPLES, STATE, exact

codec = Codec()
GOOD = [
    *(codec.encode_sample(message, ORIGIN) for message in SAMPLES.values()),
    *map(codec.encode_event, EVENTS.values()),
    *map(Codec(KafkaSettings(event_format="json")).encode_event, EVENTS.values()),
    codec.encode_rejected(REJECTED),
    encode_state(STATE),
]
DECODERS = [
    codec.decode_sample,
    codec.decode_event,
    codec.decode_rejected,
    lambda data: decode_state(data, 1),
]


def decode_every_way(data):
    """Anything but a result or a `DataError` fails the test."""
    for decode in DECODERS:
        with suppress(DataError):
            decode(data)


@settings(max_examples=300)
@given(st.sampled_from([b"", b"{", b"\x00", *sorted(catalog.known())]), st.binary(max_size=200))
def test_decoders_survive_any_bytes(header, body):
    decode_every_way(header + body)


@settings(max_examples=500)
@given(
    st.sampled_from(GOOD),
    st.floats(0, 1),
    st.integers(0, 8),
    st.binary(max_size=8) | st.integers(-(2**63), 2**63 - 1).map(pack_long),
)
def test_decoders_survive_a_splice(good, place, removed, inserted):
    start = round(place * len(good))
    decode_every_way(good[:start] + inserted + good[start + removed :])


def test_decoders_survive_damage_at_every_byte():
    for good in GOOD:
        for index in range(len(good)):
            for byte in (b"\x00", b"\x01", b"\x7f", b"\xff"):
                decode_every_way(good[:index] + byte + good[index + 1 :])


def test_no_part_of_a_message_passes_for_a_whole_one():
    for good in GOOD:
        for length in range(len(good)):
            for decode in DECODERS:
                with pytest.raises(DataError):
                    decode(good[:length])


def test_deep_nesting_is_refused():
    mapping_of_one = b"\x00" + pack_long(7) + pack_long(1)
    with pytest.raises(DataError, match="nested"):
        read_tree(Cursor(pack_items([mapping_of_one] * 100_000)))
    with pytest.raises(DataError):
        codec.decode_event(b'{"a":' * 100_000)


leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**63 - 1),
    st.floats(),
    st.text(max_size=5),
    arrays.arrays(
        st.sampled_from([np.float64, np.float32, np.int64, np.bool_]),
        arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3),
    ),
)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=12,
)


@given(st.dictionaries(st.text(max_size=3), values, max_size=4))
def test_any_tree_comes_back_bit_for_bit(tree):
    assert exact(decode_state(encode_state(replace(STATE, tree=tree)), 1).tree) == exact(tree)
