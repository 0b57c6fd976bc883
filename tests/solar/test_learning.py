"""What goes into an inverter's baseline, and what commands do to it."""

import numpy as np
import pytest

import knm
from knm.api.healthy import learn_baselines
from knm.errors import DataError
from knm.messages import Command
from knm.pipeline.plant import PlantMonitor
from solar.plants import alarms, by_stream, policy, run, simulate, statuses, with_command


@pytest.mark.parametrize("span", [((0, 9), (0, 16)), ((1, 9), (2, 15))], ids=["first day", "later"])
def test_an_inverter_that_tripped_while_learning_is_monitored_like_the_rest(span):
    plant = simulate(1, days=7)
    plant.scale("inv1", 0, *span)
    plant.scale("inv1", 0.85, (6, 0))
    events = run(plant, baseline="5d")
    learned = [statuses(events, name, "learned")[0] for name in plant.inverters]
    assert len({each.time for each in learned}) == 1
    assert learned[0].variables[0].low > 70
    assert learned[0].variables[0].unit == "% of expected"
    *earlier, loss = alarms(events)
    assert [each.time for each in earlier] == ([plant.at(1, 9)] if span[0][0] else [])
    assert loss.stream == "inv1" and loss.time > plant.at(6)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("options", [{}, {"weather": False}, {"inverters": 1, "weather": False}])
def test_an_inverter_dead_throughout_does_not_pass_as_healthy(options, noise):
    plant = simulate(2, **options)
    for values in plant.streams["inv1"].columns.values():
        values[:] = np.random.default_rng(0).normal(0, noise, len(values))
    events = run(plant)
    (alarm,) = alarms(events)
    assert (alarm.stream, alarm.kind) == ("inv1", "fault") and alarm.time < plant.at(2, 6)
    last = statuses(events, "inv1")[-1]
    assert (last.reason, last.open_alarms) == ("too-little-data", [alarm.id])
    assert "no output" in last.message and not statuses(events, "inv1", "learned")


def test_a_dead_inverter_learns_once_it_is_repaired():
    plant = simulate(3, days=10)
    plant.scale("inv1", 0, (0, 0), (4, 11))
    plant.scale("inv1", 0.85, (9, 0))
    events = run(plant)
    outage, loss = alarms(events)
    assert [(each.id, each.time) for each in alarms(events, "cleared")] == [
        (outage.id, plant.at(4, 11))
    ]
    assert statuses(events, "inv1", "learned")[0].time == pytest.approx(plant.at(7), abs=1800)
    assert loss.time > plant.at(9)


def test_a_baseline_counted_in_rows_counts_those_of_the_night():
    events = run(simulate(4, days=4), baseline=3 * 96)
    assert statuses(events, "inv1", "learned")[0].row == 3 * 96 - 1


def test_a_saved_baseline_finds_faults_from_the_first_day():
    baselines = learn_baselines(simulate(5, days=5).blocks(), policy())
    assert list(baselines) == ["inv1", "inv2", "inv3"]
    plant = simulate(5, days=5)
    for series in plant.streams.values():
        series.times = series.times + 10 * 86_400
    plant.start += 10 * 86_400
    plant.scale("inv1", 0, (0, 10), (0, 12))
    plant.scale("inv2", 0.8, (0, 0))
    loads = [
        Command(id=name, action="load-baseline", plant="plant", stream=name, payload=baseline)
        for name, baseline in baselines.items()
    ]
    raised = alarms(run([*loads, *plant.blocks()]))
    assert sorted(each.stream for each in raised) == ["inv1", "inv2"]
    assert all(each.time < plant.at(1) for each in raised)


def test_too_short_a_healthy_recording_is_refused():
    with pytest.raises(DataError, match="inv1: it has not yet seen a whole day and night"):
        learn_baselines(simulate(days=1).blocks()[:100], policy())


def test_accepting_a_loss_makes_it_the_new_normal():
    plant = simulate(6, days=9, clearness=0.8)
    plant.scale("inv1", 0.8, (4, 0))
    plant.scale("inv1", 0.8, (8, 0))
    events = run(with_command(plant, (5, 20), "accept", "inv1"))
    first, second = alarms(events)
    assert first.time < plant.at(5) and second.time > plant.at(8)
    assert "accepted" in alarms(events, "cleared")[0].summary


def test_one_inverter_learns_again_while_the_rest_are_monitored():
    plant = simulate(7, days=9, weather=False)
    plant.scale("inv1", 1.5, (4, 0))
    plant.scale("inv2", 0.85, (5, 0), (6, 0))
    plant.scale("inv1", 0.85, (8, 0))
    events = run(with_command(plant, (4, 0), "relearn", "inv1"))
    assert len(statuses(events, "inv1", "learned")) == 2
    assert [each.stream for each in alarms(events)] == ["inv2", "inv1"]


def test_relearn_takes_a_plant_back_to_a_clock_that_was_reset():
    later, earlier = simulate(8, days=2, first_day=200), simulate(8, days=4)
    relearn = Command(id="1", action="relearn", plant="plant")
    events = run([*later.blocks(), relearn, *earlier.blocks()])
    assert statuses(events, "inv1", "learned")[0].time == pytest.approx(earlier.at(3), abs=900)


def test_changed_settings_apply_on_restore_and_only_some_need_learning_again():
    blocks = simulate(9, days=5).blocks()
    monitor = PlantMonitor("plant", "live", policy())
    for block in blocks[:-40]:
        monitor.handle(block)
    saved = monitor.snapshot(), {name: monitor.snapshot_stream(name) for name in monitor.streams}
    for solar, again in (({"loss": 0.2, "lateness": "1h"}, 0), ({"power": "DC_POWER"}, 1)):
        restored = PlantMonitor.restore("plant", "live", policy(solar=solar), *saved)
        assert len(statuses(run(blocks[-40:], restored), "inv2", "settings")) == again


def test_a_stream_with_no_power_fails_alone_and_says_what_to_do():
    plant = simulate(10, days=4)
    plant.streams["inv1"].columns = {"TOTAL_YIELD": np.arange(4 * 96.0)}
    plant.streams["inv2"].columns = {"x": 230 + np.sin(np.arange(4 * 96.0))}
    events = run(plant)
    for name in ("inv1", "inv2"):
        assert "`power` under [detector.solar]" in statuses(events, name, "failed")[0].message
    assert statuses(events, "inv3", "learned") and not alarms(events)


def test_the_library_takes_months_in_one_piece():
    plant = simulate(11, days=40, inverters=1)
    plant.scale("inv1", 0, (38, 11), (38, 13))
    columns = plant.streams["inv1"].columns | plant.streams["weather"].columns
    data, times = np.column_stack(list(columns.values())), plant.streams["inv1"].times
    result = knm.detect(data, times, names=list(columns), preset="pv-scada")
    assert result.change_point == 38 * 96 + 44
    assert result.status.counts == {"rows": 40 * 96}


def test_a_stream_is_announced_with_its_first_row():
    monitor = PlantMonitor("plant", "live", policy())
    first = [monitor.handle(block) for block in simulate(days=1).blocks(span_s=1)[:2]]
    assert [(each.stream, each.state) for (each,) in first] == [
        ("weather", "context"),
        ("inv1", "learning"),
    ]


def with_baselines(learned_from, blocks):
    loads = [
        Command(id=name, action="load-baseline", plant="plant", stream=name, payload=baseline)
        for name, baseline in learn_baselines(learned_from.blocks(), policy()).items()
    ]
    return [*loads, *blocks]


def test_a_baseline_serves_data_from_before_it_was_learned():
    learned_from, plant = simulate(5, days=8, first_day=400), simulate(5, days=14, first_day=300)
    events = run(with_baselines(learned_from, plant.blocks()))
    assert {statuses(events, name)[-1].reason for name in plant.inverters} == {"finished"}


def test_after_a_baseline_is_loaded_the_events_do_not_depend_on_the_blocks():
    kind = {"clearness": [0.9, 0.7, 0.8], "azimuths": (0, 40, -40)}
    learned_from = simulate(5, days=8, first_day=400, **kind)
    plant = simulate(5, days=3, first_day=408, **kind)
    for name in plant.streams:
        plant.drop(name, (0, 0), (0, 8))
    single, long = (
        by_stream(run(with_baselines(learned_from, plant.blocks(span_s)), solar={"lateness": "8h"}))
        for span_s in (1, 20_000)
    )
    assert single == long
