"""A restart under settings that a model does not fit."""

import numpy as np
import pytest

from core.streams import Stream, noise, statuses
from knm.config.policy import Policy
from knm.events import Alarm, Status
from knm.pipeline.plant import PlantMonitor
from solar import plants

CHANGES = [{"kernel": "rbf"}, {"method": "paper"}, {"frame": 10, "components": 2}, {"window": 50}]


def in_fault():
    return Stream().send(noise(1500)).send(noise(300, 1) + 9)


def steps(stream):
    return [(each.id, each.state) for each in stream.result.alarms if each.state != "updated"]


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_a_standing_alarm_lives_as_before_and_only_healthy_rows_are_learned(change):
    changed, undisturbed = in_fault().restart(**change), in_fault()
    for stream in (changed, undisturbed):
        stream.send(noise(1500, 2) + 9)
    changed.restart(**change)
    for stream in (changed, undisturbed):
        stream.send(noise(100, 3) + 9).send(noise(1000, 4))
    assert steps(changed) == steps(undisturbed)
    assert [state for _, state in steps(changed)] == ["raised", "cleared"]
    assert len(statuses(changed.result, "settings-pending")) == 1
    assert not statuses(changed.result, "settings")

    changed.send(noise(11_000 if "frame" in change else 1200, 5))
    _, learned = statuses(changed.result, "learned")
    assert all(each.low < 100 < each.high < 105 for each in learned.variables)


@pytest.mark.parametrize("action", ["accept", "relearn"])
def test_an_operator_can_end_the_wait(action):
    stream = in_fault().restart(kernel="rbf").command(action).send(noise(1500, 2) + 9)
    assert len(statuses(stream.result, "learned")) == 2
    assert next(iter(stream.plant.streams.values())).settings.kernel == "rbf"


@pytest.mark.parametrize("rows_between", [1, 1500])
def test_going_back_restores_the_model_and_raises_nothing(rows_between):
    stream = Stream().send(noise(1500))
    (learned,) = statuses(stream.result, "learned")
    stream.restart(kernel="rbf").send(noise(rows_between, 1))
    stream.restart(kernel="rbf").restart().send(noise(300, 2))
    back = statuses(stream.result, "settings")[-1]
    assert (back.state, back.sigma_opt, back.mu) == ("monitoring", learned.sigma_opt, learned.mu)
    assert not stream.result.alarms
    (alarm, *_) = stream.send(noise(50, 3) + 9).result.alarms
    assert 0 <= alarm.row - (1800 + rows_between) < 20


def test_a_model_that_was_put_aside_a_month_ago_is_not_used_again():
    stream = Stream().send(noise(1500)).restart(kernel="rbf").send(noise(10, 1))
    (name,) = stream.plant.streams
    assert stream.plant.snapshot_stream(name).previous
    stream.plant.streams[name].tracker.time_ns += 31 * 86_400 * 10**9
    assert stream.plant.snapshot_stream(name).previous is None


def through(stages):
    """A plant's events, with a restart under each policy before its blocks."""
    monitor, events = PlantMonitor("plant", "live", plants.policy()), []
    for policy, blocks in stages:
        saved = {name: monitor.snapshot_stream(name) for name in monitor.streams}
        monitor = PlantMonitor.restore("plant", "live", policy, monitor.snapshot(), saved)
        events += [event for block in blocks for event in monitor.handle(block)]
    return events


@pytest.mark.parametrize("days", [(4.2, 4.21), (4.2, 4.6), (5.45, 5.55)])
def test_a_solar_plant_that_loses_its_preset_for_a_while_raises_the_same_alarms(days):
    site = plants.simulate(3, days=7, clearness=[0.9])
    site.scale("inv1", 0, (5, 9), (5, 15))
    blocks = site.blocks()
    times = np.maximum.accumulate([each.times_ns[0] / 1e9 for each in blocks])
    start, end = np.searchsorted(times, [site.at(0) + day * 86_400 for day in days])
    right = plants.policy()
    events = through(
        [(right, blocks[:start]), (Policy(), blocks[start:end]), (right, blocks[end:])]
    )

    def life(events):
        alarms = [each for each in events if isinstance(each, Alarm) and each.state != "updated"]
        return [(each.stream, each.kind, each.state, each.time) for each in alarms]

    assert life(events) == life(through([(right, blocks)])) != []
    reasons = [each.reason for each in events if isinstance(each, Status)]
    assert reasons.count("learned") == 3
    assert {"settings", "settings-pending"} & set(reasons)
