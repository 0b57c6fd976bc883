"""A bad file gets one line that names the cause, and never a traceback."""

import gzip
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from knm.errors import KnmError
from knm_replay.files import read_streams

ROWS = "".join(f"2024-06-12 10:{minute:02},{minute}.5,2\n" for minute in range(60))
GOOD = "time,P,U\n" + ROWS


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "it is empty"),
        ("time,P,U\n", {}, "no rows of numbers"),
        ("<!DOCTYPE html><p>Please sign in", {}, "web page"),
        (bytes(range(256)), {}, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(60), {}, "save it as xlsx"),
        (b"PAR1" + bytes(60), {}, "not a readable Parquet"),
        (b"PK\x03\x04" + bytes(60), {}, "damaged or cut short"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), {}, "-v7"),
        (gzip.compress(GOOD.encode())[:-30], {}, "damaged or cut short"),
        ('{"time": 1, "P"', {}, "not valid JSON"),
        ("1" * (5 << 20), {}, "line of more than 4 MB"),
        (GOOD.replace(".", ","), {}, "decimal commas are not in quotes"),
        (GOOD + "time,U,P\n" + ROWS, {}, "columns change part-way"),
        (GOOD, {"time": "tiime"}, "did you mean time"),
        (GOOD, {"stream": "device"}, "the columns are time, P, U"),
        (GOOD, {"timezone": "Mars/Olympus"}, "such as Europe/Rome"),
        (GOOD, {"rate": 0}, "--rate"),
        (GOOD, {"encoding": "hex"}, "--encoding"),
        (GOOD, {"dates": "dmy"}, "day-first"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_the_cause_is_named(read, content, options, cause):
    with pytest.raises(KnmError) as error:
        read(content, **options)
    assert cause in str(error.value)
    assert "\n" not in str(error.value)


def test_a_last_line_cut_short_gives_no_wrong_value(read):
    stream = read(GOOD + "2024-06-12 11:00,6")
    assert stream.column("P")[-1] != 6
    assert "cut short" in stream.summary.notes[0]


def test_a_stray_quote_swallows_no_rows(read):
    assert read(GOOD.replace(",7.5", ',"7.5')).column("P").tolist() == [n + 0.5 for n in range(60)]


def test_two_rows_run_together_are_left_out_and_counted(read):
    stream = read(GOOD.replace(",30.5,2\n", ",30.5,2"))
    assert stream.rows == 58
    assert "1 of its rows" in stream.summary.notes[0]


SEEDS = [
    GOOD[:300],
    'sep=;\nReport\n"Date";"Time";"P"\n;;W\n13.06.24;1:00 PM;1.000,5\n13.06.24;2:00 PM;2,5\n',
    "Year Month Day Hour P\n2024 6 12 1 1.5\n2024 6 12 2 2.5\n2024 6 12 3 3.5\n",
    '{"ts": 1718000000, "f": {"P": 1.5}}\n{"ts": 1718000060, "f": {"P": [2]}}\n',
    '{"columns": ["t", "P"], "index": [1, 2], "data": [[1, 1.5], [2, 2.5]]}',
    "time,name,value\n1,a,1\n1,b,2\n2,a,3\n2,b,4\n3,a,5\n3,b,6\n",
]
PIECES = [*',;"\n\r\t .:-/{}[]eT', "", "9" * 25, "1e999", "é", "年", "\0", "nan", "time"]
EDITS = st.lists(st.tuples(st.integers(0, 300), st.integers(0, 12), st.sampled_from(PIECES)))


@settings(max_examples=150)
@given(st.sampled_from(SEEDS), EDITS)
def test_any_damage_is_read_or_refused(tmp_path_factory, text, edits):
    for at, length, piece in edits:
        at %= len(text) + 1
        text = text[:at] + piece + text[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(text.encode())
    with suppress(KnmError):
        for stream in read_streams(path):
            times_ns, values = stream.read()
            assert values.shape == (len(times_ns), len(stream.names))
