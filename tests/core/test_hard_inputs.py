"""Inputs that have broken other monitors, with no preset."""

import numpy as np
import pytest

from core.streams import NAMES, Stream, detect, leader, noise, raised, statuses, story
from knm import DataError, Result
from knm.config.policy import Policy
from knm.messages import Block
from knm.pipeline.plant import PlantMonitor

DAY = 96  # rows of 15 minutes


def solar_days(days, clip=0.8):
    """Zeros at night, and a flat top on the brighter days."""
    random = np.random.default_rng(0)
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(days * DAY) / DAY), 0)
    power = sun * random.uniform(0.75, 1, days).repeat(DAY) * random.normal(1, 0.02, len(sun))
    return 1000 * np.minimum(power, clip)[:, None], 900 * np.arange(len(sun))


@pytest.mark.parametrize(("level", "quantum"), [(0, 1), (50, 0.01), (230, 1), (1.5, 0.1)])
def test_a_constant_may_move_by_a_quantum_but_not_far(level, quantum):
    values = noise(4000)
    values[:, 1] = level
    values[1500:, 1] += quantum
    values[3000:, 1] += max(50 * quantum, level / 2)
    result = detect(values)
    assert story(result) == [("fault", "raised")] and 3000 < result.change_point < 3010
    assert leader(result).name == "b" and np.isfinite(result.norms).all()


@pytest.mark.parametrize("method", ["robust", "paper"])
@pytest.mark.parametrize(
    "code", [np.nan, np.inf, -np.inf, 65535, 6553.5, -32768, 4294967295, 1e300]
)
def test_a_bad_cell_is_a_missing_value(method, code):
    values = noise(1800)
    values[1500:, 0] += 5
    gaps, cells = values.copy(), [5, 400, 401, 402, 403, 1200, 1201, 1202, 1203, 1204]
    gaps[cells, 0], values[cells, 0] = np.nan, code
    result, expected = (detect(each, method=method, window=20) for each in (values, gaps))
    assert result.alarms == expected.alarms and np.isfinite(result.norms).all()
    assert method == "paper" or 1500 < result.change_point < 1510


def test_one_interval_in_ten_is_enough_to_learn():
    values = noise(3000)
    values[2000:, 0] += 5
    times = np.flatnonzero(np.random.default_rng(0).random(40_000) < 0.1)[:3000]
    result = detect(values, times)
    assert story(result) == [("fault", "raised")] and 2000 < result.change_point < 2012


def test_a_variable_that_comes_in_one_row_of_ten_is_monitored():
    values = noise(3000)
    values[2000:, 0] += 8
    values[np.arange(3000) % 10 > 0, 0] = np.nan
    result = detect(values)
    assert story(result) == [("fault", "raised")] and 2000 < result.change_point < 2100
    assert not statuses(result, "variables")


def test_a_long_gap_is_a_silence_that_clears_and_no_frame_spans_it():
    times = np.arange(7200) + 21 * 3600 * (np.arange(7200) >= 3610)
    result = detect(noise(7200), times, frame=20, baseline=2000)
    assert story(result) == [("no-data", "raised"), ("no-data", "cleared")]
    assert result.rows[(result.rows > 3590) & (result.rows < 3640)].tolist() == [3599, 3629]


def test_variables_are_matched_by_name_and_changes_are_reported():
    values = noise(3000)
    values[2500:, 2] += 6
    stream = Stream().send(values[:1500]).send(values[1500:2000, ::-1], names=NAMES[::-1])
    result = stream.send(values[2000:], names=("e", "b", "c", "d")).finish()
    assert story(result) == [("fault", "raised")] and leader(result).name == "c"
    assert [each.message for each in statuses(result, "variables")] == [
        "New, and not monitored until `relearn`: e.",
        "No longer coming: a.",
    ]


def test_rows_with_no_values_are_no_data():
    values = noise()
    values[1500:1800] = np.nan
    assert story(detect(values)) == [("no-data", "raised"), ("no-data", "cleared")]


@pytest.mark.parametrize("wrong", [2 * 86_400, -1_700_000_000])
def test_a_row_with_a_wrong_date_is_set_aside(wrong):
    times = 1_700_000_000 + np.arange(3000)
    times[1500] += wrong
    result = detect(noise(), times)
    assert not result.alarms and result.status.counts == {"rows": 3000, "bad_time": 1}
    assert len(result.rows) == 1999


def test_repeated_rows_are_dropped_and_swapped_ones_put_in_order():
    order = np.insert(np.arange(3000), [1200, 1300], [1199, 1299])
    order[[2000, 2001]] = order[[2001, 2000]]
    result = detect(noise()[order], order)
    assert result.status.counts == {"rows": 3002, "repeated": 2, "reordered": 1}
    assert result.norms.tolist() == detect(noise()).norms.tolist()


def test_a_clock_that_repeats_an_hour_is_named():
    times = 60 * (np.arange(3000) - 60 * (np.arange(3000) >= 2000))
    assert "daylight saving" in statuses(detect(noise(), times), "clock")[0].message


def test_zeros_at_night_and_a_clipped_noon_are_silent():
    assert not detect(*solar_days(60)).alarms


def test_a_plausible_value_that_repeats_through_midnight_is_stuck():
    values, times = solar_days(30)
    values[20 * DAY + 62 : 21 * DAY + 40] = values[20 * DAY + 62]
    result = detect(values, times)
    assert story(result) == [("stuck", "raised"), ("stuck", "cleared")]
    assert result.alarms[0].began == times[20 * DAY + 62] and result.alarms[0].row < 21 * DAY


def test_a_dead_link_is_one_stuck_alarm_and_hides_no_later_fault():
    values = noise(4000)
    values[1500:2500] = values[1500]
    values[3000:, 0] += 4
    result = detect(values)
    assert story(result) == [("stuck", "raised"), ("stuck", "cleared"), ("fault", "raised")]
    assert result.alarms[0].summary == "a, b, c, d are stuck at one value each."


def test_output_that_drops_to_zero_is_a_fault_and_not_stuck():
    values = noise()
    values[2000:, 0] = 0
    assert story(detect(values)) == [("fault", "raised")]


@pytest.mark.parametrize("held", [5, 40, 300])
def test_a_variable_that_was_held_in_the_baseline_is_not_stuck(held):
    values = noise(20_000)
    values[:, 0] = values[::held, 0].repeat(held)[:20_000]
    assert not raised(detect(values), "stuck")


def test_a_counter_is_left_out():
    values = noise(5000)
    values[:, 3] = 1200 + np.arange(5000) // 3
    values[[500, 2000], 3] = 0
    result = detect(values)
    assert not result.alarms
    assert "Left out: d (a counter)." in statuses(result, "learned")[0].message


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    values = noise()
    values[2000:, 0] += 3
    assert detect(values * scale + offset).change_point == detect(values).change_point


def test_a_slower_rate_is_not_one_silence_alarm_after_another():
    times = np.concatenate((np.arange(1500), 1500 + 900 * np.arange(1, 101)))
    times[-10:] += 4 * 3600
    assert len(raised(detect(noise(1600), times), "no-data")) == 3


def test_silence_is_news_again_once_the_habit_has_ended():
    steps = np.ones(9000)
    steps[[1500, 1510, 1520, 1530, 8000]] = 900
    result = detect(noise(9000), steps.cumsum())
    assert [each.row for each in raised(result)] == [1499, 1509, 7999]


def test_a_producer_that_counts_from_zero_again_is_followed_and_its_repeats_are_not():
    plant, values = PlantMonitor("p", "live", Policy()), noise(1600)
    values[1500:, 0] += 9
    events = []
    for sequence, start in [*enumerate(range(0, 1400, 100)), (3, 300), (0, 1400), (1, 1500)]:
        rows = np.arange(start, start + 100)
        block = {"names": NAMES, "times_ns": rows * 10**9, "values": values[rows]}
        events += plant.handle(Block(plant="p", stream="s", sequence=sequence, **block))
    assert 1500 < Result(events).change_point < 1510


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("d", 1200 + np.arange(5000) // 300),
        ("d", (1200 + np.arange(5000) // 20) * (np.arange(5000) % 80 > 0)),
        ("energy_total", 1200 + (np.arange(5000) - 1200).clip(0)),
        ("E-Total", 1200 + np.arange(5000) // 10 - (np.arange(5000) % 300 == 5)),
    ],
    ids=["slow", "often zero", "idle at first", "jittery"],
)
def test_counters_of_other_habits_are_left_out(name, counts):
    values = np.column_stack((noise(5000)[:, 0], counts))
    values[1500:1511, 1] = 0
    assert not Stream().send(values, names=("a", name)).finish().alarms


def test_energy_by_the_interval_is_no_counter():
    result = Stream().send(noise()[:, :1], names=("Energy (kWh)",)).finish()
    assert [each.name for each in result.status.variables] == ["Energy (kWh)"]


def test_a_stream_of_counters_alone_says_so():
    with pytest.raises(DataError, match=r"a \(a counter\)"):
        detect(np.arange(3000.0)[:, None])


@pytest.mark.parametrize("rows", [3, 200])
def test_a_clock_that_leaps_ahead_and_comes_back_is_followed(rows):
    values, times = noise(), 1_700_000_000 + np.arange(3000)
    values[2500:, 0] += 9
    times[1500 : 1500 + rows] += 2 * 86_400
    result = detect(values, times)
    assert 2500 < result.change_point < 2510 and result.status.counts["bad_time"] == 3
    (told,) = statuses(result, "clock")
    assert "leapt 2d ahead at row 1500" in told.message
