"""Several healthy states: in one baseline, in several recordings, and through `accept`."""

import numpy as np
import pandas as pd
import pytest

import knm
from core.nonlinear import correlation, parabola, simulate
from core.streams import NAMES, Stream, detect, leader, noise, raised, statuses, story
from knm.methods.robust.clusters import find_clusters
from support.processes import run_knm

OTHER = np.array([30, -20, 0, 0])  # from the first operating point to the second
KEEP = {"payload": {"keep": True}}


def switching(rows, stay, seed=0, ramp=1):
    second = np.convolve(np.arange(rows) // stay % 2, np.ones(ramp) / ramp)[:rows]
    return noise(rows, seed) + second[:, None] * OTHER


@pytest.mark.parametrize(("stay", "ramp"), [(500, 1), (40, 1), (250, 15)])
@pytest.mark.parametrize("onset", [5030, 5530])
def test_both_points_are_normal_and_a_small_fault_in_either_is_found(stay, ramp, onset):
    values = switching(7000, stay, ramp=ramp)
    values[onset:, 0] += 3
    result = detect(values)
    assert story(result) == [("fault", "raised")] and onset < result.change_point < onset + 50
    assert leader(result).name == "a" and leader(result).change.startswith("rose from 1")


def test_a_fault_in_one_point_alone_is_one_alarm_which_clears_once_it_is_mended():
    values, rows = switching(4000, 100), np.arange(4000)
    values[:, 0] += 4 * (rows // 100 % 2) * ((rows >= 2000) & (rows < 3000))
    result = detect(values)
    assert story(result) == [("fault", "raised"), ("fault", "cleared")]
    assert 2100 < result.change_point < 2120 and 3100 < result.alarms[-1].row < 3250


def test_a_state_between_two_points_is_a_fault():
    values = switching(3000, 250, ramp=15)
    values[2100:] = noise(900, 1) + OTHER / 2
    assert 2100 < detect(values).change_point < 2160


def test_points_that_alternate_at_random_are_normal_and_a_small_fault_is_found():
    values = noise(6000) + np.random.default_rng(1).integers(3, size=(6000, 1)) * OTHER
    values[5000:, 0] += 2
    result = detect(values)
    assert story(result) == [("fault", "raised")] and 5000 < result.change_point < 5100
    assert leader(result).name == "a" and leader(result).change.startswith("rose from 1")


def test_the_phases_of_a_quick_cycle_are_no_operating_points():
    turns = np.arange(1000) % 3
    assert not find_clusters(noise(1000) + turns[:, None] * OTHER, ()).any()
    shuffled = np.random.default_rng(0).permutation(turns)
    assert find_clusters(noise(1000) + shuffled[:, None] * OTHER, ()).max() == 2


def test_a_daily_burst_is_normal_and_hides_no_step():
    rows = np.arange(24 * 288)
    load = noise(len(rows))[:, :1] + np.select([rows % 288 // 8 == 9], [30])[:, None]
    load[5328:] += 6
    result = detect(load, 300 * rows, baseline="7d")
    assert story(result) == [("fault", "raised")] and 5328 < result.change_point < 5340


def test_a_start_up_is_no_operating_point():
    values = noise()
    values[:60] -= 50
    values[2000:] -= 50
    assert 2000 < detect(values).change_point < 2010


@pytest.mark.parametrize("apart", [OTHER, OTHER / 10], ids=["far", "near"])
def test_the_state_of_each_healthy_recording_is_normal(apart):
    values = noise(4000, 3) + (np.arange(4000) // 1000 % 2)[:, None] * apart
    values[3500:, 2] += 2
    result = detect(values, healthy=[noise(800, 1), noise(800, 2) + apart])
    assert story(result) == [("fault", "raised")] and 3500 < result.change_point < 3560


def test_recordings_are_matched_by_their_variables_names():
    first, second = (pd.DataFrame(noise(500, n) + n * OTHER, columns=NAMES) for n in (0, 1))
    assert not knm.detect(second, healthy=[first, second[["d", "c", "b", "a"]]]).alarms
    with pytest.raises(knm.DataError, match="differ in their variables: d"):
        knm.Monitor(healthy=[first, second[["a", "b", "c"]]])
    with pytest.raises(knm.DataError, match="differ in their rate"):
        knm.Monitor(healthy=[first, second.set_index(np.arange(500) / 10)])


def test_the_command_learns_from_several_files(tmp_path):
    files = {"low": noise(500, 1), "high": noise(500, 2) + OTHER, "both": switching(1000, 300)}
    for name, values in files.items():
        pd.DataFrame(values, columns=NAMES).to_csv(tmp_path / f"{name}.csv", index=False)

    def alarms(*healthy):
        flags = [part for name in healthy for part in ("--baseline-from", f"{name}.csv")]
        events = run_knm("detect", "both.csv", *flags, "--json", cwd=tmp_path).events
        return [each for each in events if each["type"] == "alarm"]

    assert alarms("low") and not alarms("low", "high")


CHANGES = {
    "a step": lambda values: values + OTHER,
    "a subtle step": lambda values: values + np.array([1.6, 0, 0, 0]),
    "more noise": lambda values: 100 + (values - 100) * [4, 1, 1, 1],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("keep", [True, False])
def test_going_back_raises_nothing_only_if_accept_kept_the_old_state(change, keep):
    stream = Stream().send(noise(1500)).send(CHANGES[change](noise(400, 1)))
    stream.command("accept", **KEEP if keep else {}).restart().events.clear()
    stream.send(CHANGES[change](noise(2500, 2))).send(noise(2500, 3))
    assert bool(raised(stream.result)) != keep
    if keep:
        stream.send(CHANGES[change](noise(500, 4))).send(noise(100, 5) + np.array([0, 0, 3, 0]))
        assert len(raised(stream.result)) == 1 and leader(stream.result).name == "c"


@pytest.mark.parametrize("case", [parabola, correlation])
def test_both_forms_of_a_relation_can_be_kept(case):
    values, names, _ = simulate(case, 1, rows=8000)
    monitor = knm.Monitor(names=names, baseline=2000)
    assert raised(knm.Result(monitor.update(values[:4200])))
    assert monitor.command("accept", keep=True)[0].state == "cleared"
    assert not knm.Result(monitor.update(values[4200:]) + monitor.update(values[:3000])).alarms


def test_the_usual_range_covers_both_states():
    stream = Stream().send(noise(1500)).send(noise(300, 1) + OTHER).command("accept", **KEEP)
    usual = stream.result.status.variables[0]
    assert (usual.low, usual.high) == pytest.approx((97.4, 132.6), abs=1)


def test_a_stream_that_cannot_keep_another_state_says_so_and_its_alarm_stands():
    stream = Stream().send(noise(1500))
    for step in range(1, 9):
        stream.send(noise(200, step) + step * OTHER).command("accept", **KEEP)
    assert "at most 8 operating points" in statuses(stream.result, "command")[-1].message
    assert len(stream.result.status.open_alarms) == 1
    paper = Stream(method="paper").send(noise(1500)).command("accept", **KEEP)
    assert paper.result.status.message.startswith("Nothing was accepted")
