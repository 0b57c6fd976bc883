"""Marks and missing values are settled from the whole file."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knm.errors import DataError
from knm_replay.files.parsing.cells import from_texts
from knm_replay.files.parsing.numbers import NumberColumn


def column(cells, beside="1"):
    return ["time;P;U", *(f"{row};{cell};{beside}" for row, cell in enumerate(cells))]


@pytest.mark.parametrize(
    ("cells", "beside", "expected"),
    [
        (["987", "1,012", "1,250"], "1", [987, 1012, 1250]),
        (["870", "987", "1.012"], "1", [870, 987, 1012]),
        (["0,987", "1,012", "1,250"], "1", [0.987, 1.012, 1.25]),
        (["1,012", "1,250", "1,234,567"], "1", [1012, 1250, 1234567]),
        (["1,012", "1,250", "1,300"], "0,5", [1.012, 1.25, 1.3]),
        (["1,012", "1,250", "1,300"], "0.5", [1012, 1250, 1300]),
        (["1.012", "1.250", "1.300"], "0,5", [1012, 1250, 1300]),
        (["1.012", "1.250", "1.300"], "1", [1.012, 1.25, 1.3]),
        (["950 W", "1.2 kW", "−3 W"], "1", [950, 1200, -3]),
        (["12,34,567.5", "(4.5)", "４２"], "1", [1234567.5, -4.5, 42]),
    ],
)
def test_marks(read, cells, beside, expected):
    assert read(column(cells, beside)).column("P").tolist() == expected


def test_a_mark_with_no_evidence_is_refused_and_the_flag_settles_it(read):
    lines = column(["1,012", "1,250", "1,300"])
    with pytest.raises(DataError, match=r"'1,012' in column P .* --decimal comma or --decimal po"):
        read(lines)
    assert read(lines, decimal="comma").column("P")[0] == 1.012
    assert read(lines, decimal="point").column("P")[0] == 1012


@pytest.mark.parametrize(("last", "first"), [("1,5", 1.012), ("1,500.5", 1012), ("987", 1012)])
def test_the_last_row_can_settle_the_first(read, small_chunks, last, first):
    assert read(column(["1,012"] * 400 + [last])).column("P")[0] == first


@pytest.mark.parametrize(
    ("early", "beside", "late", "expected"),
    [("12", "0.5", "1,012", 1012), ("12", "0,5", "1.012", 1012), ("1.5", "0.5", "2,5", 2.5)],
)
def test_a_mark_that_first_appears_late(read, small_chunks, early, beside, late, expected):
    values = read(column([early] * 400 + [late], beside)).column("P")
    assert values.tolist() == [float(early)] * 400 + [expected]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "-", "#DIV/0!", "null", "about 5"])
@pytest.mark.parametrize("row", [0, 300])
def test_a_cell_with_no_number_is_missing_and_keeps_its_row(read, small_chunks, cell, row):
    cells = ["1.5"] * 400
    cells[row] = cell
    stream = read([line.removesuffix(";1").removesuffix(";U") for line in column(cells)])
    assert stream.rows == 400
    assert np.flatnonzero(np.isnan(stream.column("P"))).tolist() == [row]
    assert bool(stream.summary.notes) == (cell == "about 5")


def test_a_garbled_first_cell_does_not_make_a_header(read):
    stream = read(["x0.5,1.5,2.5,3.5", *["0.5,1.5,2.5,3.5"] * 9])
    assert (stream.rows, stream.variables) == (10, ("x1", "x2", "x3", "x4"))


def test_a_row_of_missing_values_keeps_its_number_in_a_table_with_no_time(read, small_chunks):
    stream = read(["a,b", *["1.5,2.5"] * 300, "nan,nan", *["1.5,2.5"] * 99])
    assert stream.rows == 400


def test_a_column_that_is_empty_for_most_of_the_file(read, small_chunks):
    assert read(column([""] * 600 + ["7.5"], "0.5")).column("P")[-1] == 7.5


def test_a_night_of_rows_that_hold_only_the_time(read):
    times = [f"13.06.2024 {minute // 60:02}:{minute % 60:02}" for minute in range(500)]
    stream = read(["Time;P;U", *times[:-1], f"{times[-1]};7,5;230"])
    assert (stream.rows, stream.column("P")[-1]) == (500, 7.5)


def test_ids_flags_and_text_are_not_monitored(read):
    rows = (f"{n},{n},41,ok,true,{n % 3}.5,{n % 2}.5," for n in range(9))
    stream = read(["time,RECORD,PLANT_ID,state,flag,Id,P,spare", *rows])
    assert stream.variables == ("Id", "P")
    assert stream.names == ("RECORD", "PLANT_ID", "flag", "Id", "P")


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,")
)
def test_every_digit_is_kept(numbers, mark):
    cells = from_texts([repr(number).replace(".", mark) for number in numbers])
    assert NumberColumn("P").read(cells).tolist() == numbers
