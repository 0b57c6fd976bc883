import doctest
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from knm.errors import DataError, KnmError, SettingsError
from knm_replay import Publisher
from support.processes import run
from support.wire import blocks_in, create_topic, own_settings

NOON_S = 1_717_243_200


@pytest.fixture
def settings(kafka):
    return own_settings(kafka, partitions=1)


def publisher(settings):
    return Publisher("roof", **settings.model_dump())


def test_rows_arrive_as_live_data_whatever_the_type_of_their_time(settings):
    noon = datetime.fromtimestamp(NOON_S, UTC)
    with publisher(settings) as plant:
        for time in (NOON_S, float(NOON_S), noon, np.datetime64("2024-06-01T12:00")):
            plant.send("a", {"power": 1, "volts": None}, time)
        frame = pd.DataFrame({"power": [1], "volts": [None]}, [noon]).tz_convert("Europe/Rome")
        plant.send_rows("a", frame.columns, frame.index, frame)
        before_ns = pd.Timestamp.now(UTC).value
        plant.send("sky", {"irradiance": 800}, context=True)
    *rows, weather = blocks_in(settings)
    assert [each.sequence for each in rows] == [0, 1, 2, 3, 4]
    for each in rows:
        assert (each.plant, each.run, each.replayed) == ("roof", "live", False)
        assert (each.names, each.times_ns.item()) == (("power", "volts"), NOON_S * 10**9)
        np.testing.assert_array_equal(each.values, [[1, np.nan]])
    assert weather.context
    assert weather.times_ns.item() >= before_ns


def test_the_docstrings_example_sends_its_rows(settings):
    def redirected(plant, brokers):
        return Publisher(plant, **settings.model_dump())

    names = {"Publisher": redirected}
    example = doctest.DocTestParser().get_doctest(Publisher.__doc__, names, "Publisher", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 1)
    sent = [(each.stream, each.context, len(each.values)) for each in blocks_in(settings)]
    assert sent == [("inverter-1", False, 1), ("weather", True, 1), ("fast", False, 2)]


def test_a_large_array_is_cut_into_messages_and_keeps_its_precision(settings):
    values = np.random.default_rng(0).random((50_000, 13), np.float32)
    with publisher(settings) as plant:
        plant.send_rows("a", list("abcdefghijklm"), NOON_S + np.arange(50_000) / 1e4, values)
    blocks = blocks_in(settings)
    assert np.concatenate([each.values for each in blocks]).tobytes() == values.tobytes()
    assert set(np.diff(np.concatenate([each.times_ns for each in blocks]))) == {100_000}


def test_threads_leave_no_gap_and_a_new_publisher_is_no_repeat(settings):
    for _ in range(2):
        with publisher(settings) as plant, ThreadPoolExecutor(4) as threads:
            list(threads.map(plant.send, ["a"] * 200, [{"p": 1}] * 200))
    blocks = blocks_in(settings)
    assert [each.sequence for each in blocks] == [*range(200), *range(200)]
    assert blocks[0].source != blocks[-1].source


def test_a_script_that_forgets_to_flush_loses_nothing(settings):
    script = (
        "from knm_replay import Publisher\n"
        f"plant = Publisher('roof', brokers={settings.brokers!r}, prefix={settings.prefix!r})\n"
        "plant.send('a', {'power': 1})"
    )
    assert run(sys.executable, "-c", script).stderr == ""
    assert len(blocks_in(settings)) == 1


def test_a_bad_row_is_refused_and_leaves_no_gap(settings):
    with publisher(settings) as plant:
        for arguments, cause in [
            (("a", {"p": "high"}), "must be numbers"),
            (("a", {"p": [1, 2]}), "do not fit"),
            (("a", {}), "0 variables"),
            (("", {"p": 1}), "name is empty"),
            (("a", {"p": 1}, datetime(2024, 6, 1)), "with a zone"),
            (("a", {"p": 1}, NOON_S * 1000), "Unix seconds"),
            (("a", {"p": 1}, np.nan), "missing or out of range"),
        ]:
            with pytest.raises(DataError, match=cause):
                plant.send(*arguments)
        plant.send("a", {"p": 1})
    assert [each.sequence for each in blocks_in(settings)] == [0]


def test_bad_arguments_are_refused_before_connecting(settings):
    for plant, more, cause in [
        ("", {}, "needs a name"),
        ("roof", {"timeout_s": -1}, "timeout_s"),
        ("roof", {"broker": "x"}, "did you mean brokers"),
        ("roof", {"password": "x"}, "KNM_KAFKA_PASSWORD"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            Publisher(plant, **settings.model_dump() | more)


def test_a_row_that_the_broker_refuses_is_never_lost_quietly(settings):
    # Every record is older than this allows.
    strict = {"message.timestamp.before.max.ms": "0"}
    create_topic(settings, settings.topic("samples"), **strict)
    plant = publisher(settings)
    plant.send("a", {"p": 1})
    for call in (plant.flush, lambda: plant.send("a", {"p": 2})):
        with pytest.raises(KnmError, match="not delivered"):
            call()
