import doctest

import numpy as np
import pandas as pd
import pytest

import knm
from core.streams import NAMES, comparable, leader, noise
from knm.api import library
from knm.api import result as result_module


@pytest.mark.parametrize("module", [library, result_module])
def test_the_docstring_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_a_dataframe_gives_its_names_and_times_and_its_text_is_left_out():
    index = pd.date_range("2026-03-29", periods=3000, freq="min", tz="Europe/Helsinki")
    table = pd.DataFrame(noise(), index, NAMES).assign(site="north")
    table.iloc[2000:, 2] += 9
    result = knm.detect(table)
    assert leader(result).name == "c" and result.alarms[0].began == index[2000].timestamp()


def test_one_variable_and_pieces_of_it_give_the_same_events():
    values = noise()[:, 0] + 5 * (np.arange(3000) >= 2000)
    monitor = knm.Monitor()
    events = [event for piece in np.split(values, 30) for event in monitor.update(piece)]
    assert comparable(events + monitor.finish()) == comparable(knm.detect(values).events)


@pytest.mark.parametrize("start", [0, -40.25, 1_700_000_000.123_456])
def test_rows_sent_one_by_one_get_the_times_that_they_get_together(start):
    values, times = noise(400), start + np.arange(400) * 0.3
    for dates in (times, None):
        whole, single = (knm.Monitor(baseline=200, window=20, rate=3) for _ in range(2))
        events = []
        for row in range(len(values)):
            date = None if dates is None else [dates.item(row)]
            events += single.update(values[row : row + 1], date)
        assert comparable(events) == comparable(whole.update(values, dates))


def test_the_data_is_not_changed():
    values = noise()
    values[5, 0] = 65535
    before = values.copy()
    knm.detect(values)
    assert np.array_equal(values, before)


def test_healthy_data_starts_it_warm():
    result = knm.detect(noise(50, 1) + np.array([0, 0, 8, 0]), healthy=noise())
    assert result.change_point < 8 and leader(result).name == "x3" and result.alarms[0].began >= 0


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (noise(500), {}, "too little data to learn from: 500 rows"),
        (noise(0), {}, "too little data to learn from: 0 rows"),
        (np.full((1500, 2), np.nan), {}, "too little data"),
        ([["a", "b"]], {}, "not a table of real numbers"),
        (np.zeros((2, 2, 2)), {}, "rows × variables"),
        (np.zeros((9, 300)), {}, "over the limit of 256"),
        (np.zeros((99, 60)), {"frame": 16}, "60 variables are over the limit of 56"),
        (noise(), {"names": "ab"}, "2 names"),
        (noise(), {"variables": ["volts"]}, "no column is named 'volts'"),
        (noise(), {"kernel": "linear"}, "kernel"),
        (noise(), {"windw": 5}, "windw"),
        (noise(), {"window": 10**6}, "from 2 to 2,000"),
        (noise(), {"baseline": "soon"}, "not a length"),
        (noise(), {"baseline": 5}, "a baseline of 5 rows"),
        (noise(), {"false_alarms": "never"}, "not a false-alarm budget"),
        (noise(), {"preset": "wind"}, "no preset is named 'wind'"),
    ],
)
def test_bad_input_names_its_cause(data, options, cause):
    with pytest.raises(knm.KnmError, match=cause):
        knm.detect(data, **options)
