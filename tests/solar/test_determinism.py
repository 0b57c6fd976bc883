"""A stream's events depend neither on how rows were cut and merged, nor on a restore."""

from random import Random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from knm.api.fleet import Fleet
from knm.events import Alarm, Day, Scores, Status
from knm.pipeline.plant import PlantMonitor
from knm.state.snapshot import StreamSnapshot
from knm_schemas.binary import Cursor
from knm_schemas.trees import pack_tree, read_tree
from solar.plants import DAY, alarms, by_stream, policy, run, simulate, statuses

RATES = [
    {},
    {"jitter_s": 200},
    {"period_s": 120, "weather_period_s": 1200},
    {"weather_period_s": 3600, "more": True},
    {"weather": False},
]


def troubled_plant(seed, options):
    """With faults, a stream that joins late, gaps, and rows repeated, swapped and misdated."""
    plant, random = simulate(seed, days=4, **options), Random(seed)
    plant.scale("inv1", 0.6, (2, 0), (3, 12))
    plant.scale("inv1", 0, (3, 9), (3, 11))
    plant.freeze("inv2", (2, 15), (3, 7))
    plant.drop("inv3", (0, 0), (0, random.uniform(0, 12)))
    for name, series in plant.streams.items():
        for hours in (0.3, 1, random.choice([4, 26])):
            begin = random.uniform(12, 90)
            plant.drop(name, (0, begin), (0, begin + hours * (name != "inv1")))
        order = list(range(len(series.times)))
        repeat, swap, stray = random.sample(range(8, len(order) - 8, 5), 3)
        if series.times[swap + 1] - series.times[swap] <= 900:
            order[swap], order[swap + 1] = swap + 1, swap
        series.times[stray] += random.choice([2 * DAY, -5000 * DAY])
        order.insert(repeat, repeat)
        series.keep(np.array(order))
    return plant


def restored(monitor, rules):
    def stored(tree):
        return read_tree(Cursor(pack_tree(tree)))

    streams = {}
    for name in reversed(monitor.streams):
        saved = monitor.snapshot_stream(name)
        named = (saved.sigma_opt, saved.mu, saved.sigma_hat, saved.window)
        streams[name] = StreamSnapshot(*named, stored(saved.tree))
    return PlantMonitor.restore("plant", "live", rules, stored(monitor.snapshot()), streams)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(RATES))
def test_any_cutting_and_merging_within_lateness_gives_the_same_events(seed, options):
    plant = troubled_plant(seed, options)
    solar = {"lateness": "2h"}
    plain = run(plant.blocks(span_s=6000), baseline="2d", solar=solar)
    cut = run(plant.blocks(span_s=6000, random=Random(seed)), baseline="2d", solar=solar)
    assert len(alarms(plain)) > 1
    assert by_stream(cut) == by_stream(plain)


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from(RATES))
def test_a_restore_at_any_point_gives_the_same_events(seed, options):
    blocks, rules = troubled_plant(seed, options).blocks(), policy(baseline="2d")
    stops = {*range(12), *Random(seed).sample(range(len(blocks)), 60)}
    monitor, events = PlantMonitor("plant", "live", rules), []
    for index, block in enumerate(blocks):
        events += monitor.handle(block)
        monitor = restored(monitor, rules) if index in stops else monitor
    assert by_stream(events + run([], monitor)) == by_stream(run(blocks, baseline="2d"))


def test_faulty_weather_gives_the_same_events_when_cut_and_restored():
    plant, rules = simulate(1, days=8, inverters=2, jitter_s=100), policy(baseline="3d")
    weather = plant.streams["weather"]
    weather.columns["MODULE_TEMPERATURE"][plant.during("weather", (2, 0), (3, 12))] = -40
    weather.times[plant.during("weather", (4, 0))] += 2 * 3600
    monitor, events = PlantMonitor("plant", "live", rules), []
    for index, block in enumerate(plant.blocks(span_s=900, random=Random(1))):
        events += monitor.handle(block)
        monitor = restored(monitor, rules) if index % 23 == 0 else monitor
    assert statuses(events, "inv1", "clock") and statuses(events, "inv1", "variables")
    assert by_stream(events + run([], monitor)) == by_stream(run(plant))


def test_every_stream_that_a_block_changes_is_reported_as_changed():
    monitor, saved = PlantMonitor("plant", "live", policy(baseline="2d")), {}
    for block in troubled_plant(1, {}).blocks():
        monitor.handle(block)
        now = {name: pack_tree(monitor.snapshot_stream(name).tree) for name in monitor.streams}
        assert {name for name in now if now[name] != saved.get(name)} <= monitor.take_changed()
        saved = now


def test_snapshots_stay_small_at_any_rate():
    monitor, sizes = PlantMonitor("plant", "live", policy(baseline="7d")), {}
    for index, block in enumerate(simulate(days=9, inverters=1, period_s=10).blocks()):
        monitor.handle(block)
        if index % 10 == 1:
            state = monitor.streams["inv1"].state
            size = len(pack_tree(monitor.snapshot_stream("inv1").tree))
            sizes[state] = max(size, sizes.get(state, 0))
    assert sizes["learning"] < 80_000 and sizes["monitoring"] < 64_000
    assert len(pack_tree(monitor.snapshot())) < 500


def test_a_back_test_that_wants_only_alarms_and_days_gets_the_same_ones():
    blocks, rules = troubled_plant(3, {"more": True}).blocks(), policy(baseline="1d")
    whole, lean = Fleet(rules), Fleet(rules, (Alarm, Day))
    events = [event for block in blocks for event in whole.handle(block)]
    wanted = [each for each in events if isinstance(each, Alarm | Day)]
    assert {Alarm, Day, Scores, Status} <= set(map(type, events))
    assert [event for block in blocks for event in lean.handle(block)] == wanted


def test_learning_starts_again_alike_however_the_rows_are_cut_and_restored():
    plant, rules = simulate(1, days=10, more=True, clearness=0.9), policy()
    plant.scale("inv1", 0.04, (0, 0), (5, 0))
    whole, events = run(plant), []
    monitor = PlantMonitor("plant", "live", rules)
    for index, block in enumerate(plant.blocks(random=Random(0))):
        events += monitor.handle(block)
        monitor = monitor if index % 37 else restored(monitor, rules)
    assert len(statuses(whole, "inv1", "learned")) == 2
    assert by_stream(events + run([], monitor)) == by_stream(whole)


def test_a_sensor_that_stepped_on_a_dark_day_is_judged_at_the_next_dusk_however_it_is_fed():
    plant = simulate(1, days=11, clearness=0.9)
    for name, series in plant.streams.items():
        next(iter(series.columns.values()))[plant.during(name, (8, 0), (9, 0))] *= 0.08
    plant.streams["weather"].columns["IRRADIATION"][plant.during("weather", (8, 0))] *= 1.15
    events = run(plant, baseline="7d")
    [alarm] = alarms(events)
    assert alarm.kind == "sensor" and plant.at(9, 17) < alarm.time < plant.at(9, 20)
    monitor, others = PlantMonitor("plant", "live", rules := policy(baseline="7d")), []
    blocks = plant.blocks(random=Random(0))
    for stop in (plant.at(9, 12), plant.at(9, 22)):
        while blocks[0].times_ns[0] < stop * 1e9:
            others += monitor.handle(blocks.pop(0))
        monitor = restored(monitor, rules)
    assert by_stream(others + run(blocks, monitor)) == by_stream(events)
