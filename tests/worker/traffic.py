"""Seeded messages for the worker's tests, and the events that they should give."""

import json
from collections import defaultdict
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from knm.api.fleet import Fleet
from knm.arrays import NS_PER_S
from knm.config.policy import Policy
from knm.events import Scores
from knm.messages import Block, Command, EndOfRun
from solar.plants import simulate

DETECTOR = {"baseline": 200, "window": 20}
POLICY = Policy.of(**DETECTOR)


def blocks(plant, stream, *, seed=0, rows=600, size=20, fault=(350, 450), run="live"):
    """Three noisy variables, of which the first is far off during `fault`."""
    values = np.random.default_rng(seed).normal(size=(rows, 3))
    values[slice(*fault), 0] += 8
    for sequence, start in enumerate(range(0, rows, size)):
        part = values[start : start + size]
        yield Block(
            plant=plant,
            stream=stream,
            run=run,
            replayed=run != "live",
            names=("a", "b", "c"),
            times_ns=np.arange(start, start + len(part)) * NS_PER_S,
            values=part,
            sequence=sequence,
        )


def mixed(*sources):
    return [each for turn in zip_longest(*sources) for each in turn if each is not None]


def plant_run(plant, run, *, seed=0, streams=2, **options):
    sources = [
        blocks(plant, f"inverter-{number}", seed=(seed, number), run=run, **options)
        for number in range(streams)
    ]
    return [*mixed(*sources), EndOfRun(plant=plant, run=run)]


def solar_run(plant, run, *, seed=0):
    """Three inverters and their weather, which share a watermark. One is out on the fifth day."""
    site = simulate(seed, days=6, clearness=[0.9])
    site.scale("inv1", 0, (4, 9), (4, 15))
    policy = Policy.of("pv-scada", baseline="3d", silence="3h")
    where = {"plant": plant, "run": run}
    return [
        Command(id="settings", action="configure", payload=policy.to_tree(), **where),
        *(replace(block, replayed=True, **where) for block in site.blocks()),
        EndOfRun(**where),
    ]


def plain(event):
    """An event as text that is equal only if every field is."""
    if isinstance(event, Scores):
        return json.dumps([*event.to_dicts(), event.values.astype(np.float32).tolist()])
    return json.dumps(event.to_dict())


def undisturbed(messages, policy=POLICY):
    """The library's events, by plant, run and serial number."""
    fleet, serials, events = Fleet(policy), defaultdict(int), {}
    for message in messages:
        for event in fleet.handle(message):
            key = event.plant, event.run
            events[(*key, serials[key])] = plain(event)
            serials[key] += 1
    return events


def assert_same_events(received, expected):
    """`received` is a list of (plant, run and serial number, event), and may hold repeats."""
    seen = set()
    for key, event in received:
        assert key in expected, f"{key} should not exist: {plain(event)}"
        assert plain(event) == expected[key], f"{key} differs"
        seen.add(key)
    missing = sorted(expected.keys() - seen)
    assert not missing, f"{len(missing)} events are missing, first {missing[0]}"
