import numpy as np
import pytest

from knm.errors import SettingsError
from knm.messages import EndOfRun
from knm_replay.pacing import interleaved, parse_speed
from support.wire import block


def source(plant, seconds):
    rows = (np.array([round(each * 1e9)]) for each in seconds)
    blocks = [block(plant=plant, times_ns=times, values=np.ones((1, 2))) for times in rows]
    return [*blocks, EndOfRun(plant=plant, run="r1")]


def due(seconds):
    return [at for at, _ in interleaved([source("a", seconds)])][:-1]


def test_plants_start_together_whatever_their_dates():
    timed = interleaved([source("a", [0, 2, 4]), source("b", [1e9, 1e9 + 3])])
    blocks = [(at, each.plant) for at, each in timed if not isinstance(each, EndOfRun)]
    assert blocks == [(0, "a"), (0, "b"), (2, "a"), (3, "b"), (4, "a")]


@pytest.mark.parametrize("place", range(8))
@pytest.mark.parametrize("stray", [0, 1e9 + 2 * 86_400])
def test_a_row_with_a_wrong_date_does_not_stall_the_replay(place, stray):
    seconds = [1e9 + number for number in range(8)]
    seconds[place] = stray
    assert max(due(seconds)) <= 7


def test_a_real_gap_takes_its_time():
    assert due([0, 1, 2, 3, 200_000, 200_001])[-2:] == [200_000, 200_001]


def test_speeds():
    assert [parse_speed(text) for text in ("1", "0.5", "10x", "MAX")] == [1, 0.5, 10, None]
    for text in ("0", "-1", "nan", "inf", "fast", ""):
        with pytest.raises(SettingsError, match="not a speed"):
            parse_speed(text)
