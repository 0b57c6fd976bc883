"""Fuzzes the parsers that knm has written itself.

    PYTHONPATH=tests python -m fuzz.targets influx -max_total_time=180

It needs `atheris`. Each target takes any bytes, and fails only on a fault of knm's.
"""

import io
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path, PurePath

import numpy as np

from knm.errors import DataError
from knm.messages import Block, Command, EndOfRun, Tick
from knm_agents.feeds import FeedSettings
from knm_agents.feeds.mapping import TopicMapper
from knm_replay.files import ReadOptions
from knm_replay.files.formats.layout import kind_of
from knm_replay.files.parsing.cells import from_texts
from knm_replay.files.parsing.column_sets import guess_column_sets
from knm_replay.files.parsing.dates import DateColumn
from knm_replay.files.parsing.numbers import NumberColumn, settle_marks
from knm_replay.files.sources import Source
from knm_replay.files.tables.reader import read_table
from knm_replay.files.tables.spool import Spool
from knm_schemas.codec import Codec
from knm_schemas.origins import Origin

CODEC = Codec()
ORIGIN = Origin("rows", 0, 0, timestamp_ms=1_717_243_200_000)


def feed_target(feed_format):
    usual = {"topic": "rows", "format": feed_format, "plant": "p"}
    feeds = [
        FeedSettings(**usual, stream="a"),
        FeedSettings(**usual, stream="{n}", extract={"id": "*/{n}"}, variables=["W", "p"]),
    ]
    mapper = TopicMapper(feeds, CODEC)

    def target(data):
        for block in mapper.map(ORIGIN, None, data).blocks:
            with suppress(DataError):
                again, _ = CODEC.decode_sample(CODEC.encode_sample(block))
                np.testing.assert_array_equal(again.values, block.values)

    return target


def codec(data):
    """Whatever is read can be written, and then reads the same."""
    try:
        message, origin = CODEC.decode_sample(data)
    except DataError:
        return
    written = CODEC.encode_sample(message, origin)
    assert CODEC.encode_sample(*CODEC.decode_sample(written)) == written


def cells(data):
    return data.decode(errors="ignore").split("\n")


def dates(data):
    column, texts = DateColumn(), cells(data)
    assert len(column.read(from_texts(texts))) == len(texts)
    if column.orders_used:
        with suppress(DataError):
            column.settle("", "", ".")


def numbers(data):
    """A cell that Python reads as a plain number is that number, if it stands alone."""
    column, texts = NumberColumn("n"), cells(data)
    values = column.read(from_texts(texts))
    kind_of(texts[0])
    with suppress(DataError):
        settle_marks([column], ";")
    if len(texts) == 1 and texts[0].isascii() and np.isfinite(values[0]):
        with suppress(ValueError):
            assert values[0] == float(texts[0])


def table(data):
    source = Source("fuzz", PurePath("/fuzz.csv"), lambda: io.BytesIO(data))
    with suppress(DataError):
        for stream in read_table(source, ReadOptions(), Spool(), is_context=False):
            assert len(stream.read()[0]) == stream.rows
            guess_column_sets(stream.variables, stream.variables)


def codec_seeds():
    rows = {"names": ("a", "b"), "times_ns": np.arange(2), "values": np.ones((2, 2))}
    payload = {"a": [1, 2.5, None, "x", {"b": np.ones((2, 1))}, True]}
    messages = [
        Block(plant="p", stream="s", sequence=1, **rows),
        Command(id="1", action="mute", plant="p", until=1.0, payload=payload),
        Tick(time_ns=1),
        EndOfRun(plant="p", run="r"),
    ]
    return [CODEC.encode_sample(each, origin) for each in messages for origin in (None, ORIGIN)]


TARGETS = {
    "influx": (
        feed_target("influx"),
        [
            rb'm,id=a/b,t=c\ d W=1i,W_SF=-1i,p=2.5e3,s="x\"",f=t 1717243200000000000'
            + b"\n# c\nm p=1u"
        ],
    ),
    "json": (
        feed_target("json"),
        [
            b'{"time":"2024-06-01T12:00:00+02:00","id":"a/b","W":1,"W_SF":-1,"m":[{"p":1.5}]}',
            b'{"timestamp":1,"metrics":[{"name":"W","value":1,"timestamp":2}],"seq":1}',
            b'[{"name":"a","value":1,"ts":1},{"name":"b","value":2,"ts":1}]',
            b'{"readings":[{"ts":638528400000000000,"p":null}],"v":[[1717243200,1]]}',
            b'"-4.15e1"',
        ],
    ),
    "codec": (codec, codec_seeds()),
    "dates": (
        dates,
        [
            b"2024-06-13T12:00:00.123+02:00\n13.06.24 12:00\n6/13/2024 12:00 PM\n13-Jun-24",
            "202406131200\n2024年6月13日 12時00分\n13.06.2024 12:00 - 13.06.2024 12:15".encode(),
            b"01/02/2024 24:00:00 CEST+0200\n12:00:00,5",
        ],
    ),
    "numbers": (numbers, [b"1,234.5\n1.234,5\n1 234,5\n1'234.5", b"950 W\n1.2 kW\nn/a", b"-1.5e3"]),
    "table": (
        table,
        [
            b"P\n\nDatum;inv1_P;inv2_P\n;W;W\n13.06.2024 12:00;1,5;2\n13.06.2024 12:15;1.012;\n",
            b'{"time":1718280000,"W":1,"W_SF":2}\n{"time":1718280001,"W":[1,2]}\n',
            b"--- file type: CFG ---\nS,r,2013\n2,1A,1D\n1,IA,,,A,0.5,1,0,-9,9,1,1,P\n1,T,,,0\n"
            b"50\n1\n1000,2\n13/06/2024,12:00:00.0\n13/06/2024,12:00:00.0\nASCII\n1\n-5h30,x\nB,3\n"
            b"--- file type: DAT ASCII ---\n1,0,5,0\n2,1000,6,1\n",
        ],
    ),
}


def main():
    import atheris

    target, seeds = TARGETS[sys.argv[1]]
    for seed in seeds:  # so that whatever is imported late is instrumented too
        target(seed)
    for name, module in list(sys.modules.items()):
        if name.startswith("knm"):
            for each in list(vars(module).values()):
                is_own = getattr(each, "__module__", None) == name
                members = list(vars(each).values()) if isinstance(each, type) else [each]
                for member in members if is_own else ():
                    if hasattr(member := getattr(member, "__wrapped__", member), "__code__"):
                        atheris.instrument_func(member)
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, "-max_len=600", "-timeout=10", *sys.argv[2:]], target)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
