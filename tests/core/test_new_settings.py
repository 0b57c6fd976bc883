"""A restart under settings that a model does not fit."""

import numpy as np
import pytest

from core.streams import Stream, noise, statuses
from knm.config.policy import Layer, Policy
from knm.events import Alarm, Status
from knm.messages import Command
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


def positions(site, blocks, days):
    times = np.maximum.accumulate([each.times_ns[0] / 1e9 for each in blocks])
    return np.searchsorted(times, [site.at(day) for day in days])


def ledger(events, stream="inv1"):
    return [each for each in events if each.type == "day" and each.stream == stream]


@pytest.mark.parametrize("days", [(4.2, 4.21), (4.2, 4.6), (5.45, 5.55)])
def test_a_solar_plant_that_loses_its_preset_for_a_while_raises_the_same_alarms(days):
    site = plants.simulate(3, days=7, clearness=[0.9])
    site.scale("inv1", 0, (5, 9), (5, 15))
    blocks = site.blocks()
    start, end = positions(site, blocks, days)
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


@pytest.mark.parametrize("stream", ["inv1", "weather"])
def test_one_solar_stream_that_goes_back_days_later_lines_up_with_its_plant(stream):
    site = plants.simulate(3, days=16, inverters=4)
    blocks, right = site.blocks(), plants.policy()
    start, end = positions(site, blocks, (8.5, 11.4))
    other = right.then(Policy([Layer({"kernel": "rbf"}, stream=stream)]))
    events = through([(right, blocks[:start]), (other, blocks[start:end]), (right, blocks[end:])])
    assert "earlier model" in plants.statuses(events, stream, "settings")[-1].message
    assert not plants.alarms(events)
    for day in ledger(events)[11:]:
        assert day.expected_energy == pytest.approx(day.energy, rel=0.05)


@pytest.mark.parametrize("how", ["settings", "relearn"])
def test_the_days_energy_and_loss_outlast_the_model(how):
    site = plants.simulate(3, days=8, clearness=[0.9])
    site.scale("inv1", 0, (5, 9), (5, 15))
    blocks, right = site.blocks(), plants.policy()
    (cut,) = positions(site, blocks, [5.55 if how == "settings" else 5.65])
    if how == "settings":  # they wait until the outage has cleared
        rest = plants.policy(kernel="rbf"), blocks[cut:]
    else:
        rest = right, [Command(id="again", action="relearn", plant="plant"), *blocks[cut:]]
    changed, usual = (
        ledger(through([(right, blocks[:cut]), rest])),
        ledger(through([(right, blocks)])),
    )
    assert changed[5].lost == pytest.approx(usual[5].lost) and changed[5].lost["outage"] > 300
    assert usual[5].energy - 70 < changed[5].energy <= usual[5].energy  # short of an hour or so
    assert changed[6].energy == usual[6].energy, "its first whole day is no glitch"
