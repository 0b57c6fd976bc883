"""Commands and changed settings."""

import numpy as np
import pytest

from core.streams import Stream, leader, noise, raised, statuses, story
from knm.messages import Command

FAULTS = {
    "a step": lambda values: values + np.array([20, 0, 0, 0]),
    "a subtle step": lambda values: values + np.array([1.6, 0, 0, 0]),
    "more noise": lambda values: 100 + (values - 100) * [1, 1, 4, 1],
    "less noise": lambda values: 100 + (values - 100) * [1, 1, 0.2, 1],
    "a frozen value": lambda values: np.where([0, 0, 0, 1], 100.25, values),
}


def related(rows, seed):
    values = noise(rows, seed)
    values[:, 1] = values[:, 0] + 0.2 * (values[:, 1] - 100)
    return values


def in_fault():
    return Stream().send(noise(1500)).send(noise(300, 1) + 9)


@pytest.mark.parametrize("fault", FAULTS)
def test_an_accepted_state_is_normal_and_the_next_fault_is_found(fault):
    stream = Stream().send(related(1500, 0)).send(FAULTS[fault](related(400, 1)))
    assert len(raised(stream.result)) == 1
    stream.command("accept").send(FAULTS[fault](related(5000, 2)))
    assert [state for _, state in story(stream.result)] == ["raised", "cleared"]
    stream.events.clear()
    stream.send(FAULTS[fault](related(200, 3)) + np.array([0, -3, 0, 0]))
    assert leader(stream.result).name == "b"


def test_accept_moves_the_usual_range():
    (usual, *_) = in_fault().command("accept").result.status.variables
    assert (usual.low + usual.high) / 2 == pytest.approx(109, abs=0.5)


def test_relearn_clears_and_learns_from_the_rows_to_come():
    result = in_fault().command("relearn").send(noise(3000, 2) + 9).result
    assert story(result) == [("fault", "raised"), ("fault", "cleared")]
    assert [each.row for each in statuses(result, "learned")] == [999, 2799]


def test_mute_and_acknowledge_mark_the_standing_alarm():
    alarm = in_fault().command("mute", until=2e9).command("acknowledge").result.alarms[-1]
    assert (alarm.state, alarm.muted_until, alarm.acknowledged) == ("updated", 2e9, True)


def test_a_command_takes_effect_once_even_after_a_restart():
    stream, command = in_fault(), Command(id="once", action="relearn", plant="plant")
    assert stream.plant.handle(command)
    assert stream.restart().plant.handle(command) == []


def test_a_new_budget_applies_without_learning_again():
    result = in_fault().restart(false_alarms="1/1d").send(noise(500, 2)).finish()
    assert len(statuses(result, "learned")) == 1 and not statuses(result, "settings")
    assert result.status.false_alarms_per_day == pytest.approx(1)


def test_a_setting_that_shapes_the_model_makes_it_learn_again_and_say_so():
    result = Stream().send(noise(1500)).restart(kernel="rbf").send(noise(1500, 2)).finish()
    assert len(statuses(result, "learned")) == 2
    assert "(kernel)" in statuses(result, "settings")[0].message
