"""Seeded data, and ways to run the detector on it."""

import numpy as np
from scipy.signal import lfilter

import knm
from knm.arrays import NS_PER_S
from knm.config.policy import Policy
from knm.events import Scores
from knm.messages import Block, Command, EndOfRun
from knm.pipeline.plant import PlantMonitor
from knm_replay.simulators import SyntheticProcess

NAMES = ("a", "b", "c", "d")


def noise(rows=3000, seed=0):
    """Four independent variables of 100 ± 1."""
    return 100 + np.random.default_rng(seed).normal(size=(rows, len(NAMES)))


def healthy(kind, rows, seed):
    random = np.random.default_rng(seed)
    normal = random.normal(size=(rows, 6))
    match kind:
        case "independent":
            return normal
        case "autocorrelated":
            return lfilter([1], [1, -0.9], normal, axis=0)
        case "wandering":
            return lfilter([1], [1, -0.99], normal, axis=0)
        case "heavy-tailed":
            return random.standard_t(3, normal.shape)
        case "periodic":
            turns = np.arange(rows)[:, None] / random.uniform(15, 200, 6) + random.random(6)
            return np.sin(2 * np.pi * turns) + 0.3 * normal
    assert kind == "nonlinear"
    return SyntheticProcess(seed).values(rows)


def detect(values, times=None, **options):
    return knm.detect(values, times, names=NAMES[: values.shape[1]], **options)


def raised(result, kind=None):
    return [each for each in result.alarms if each.state == "raised" and kind in (None, each.kind)]


def story(result):
    return [(each.kind, each.state) for each in result.alarms if each.state != "updated"]


def statuses(result, reason):
    return [each for each in result.events if each.type == "status" and each.reason == reason]


def leader(result):
    return result.contributions[0].variables[0]


def comparable(events):
    """With the scores unpacked, since their packing follows the blocks."""
    return [
        each
        for event in events
        for each in (event.to_dicts() if isinstance(event, Scores) else [event.to_dict()])
    ]


class Stream:
    """One live stream, which can be sent commands and restarted."""

    def __init__(self, **settings):
        self.plant = PlantMonitor("plant", "live", Policy.of(**settings))
        self.events, self._rows, self._commands = [], 0, 0

    @property
    def result(self):
        return knm.Result(self.events)

    def send(self, values, seconds=None, names=NAMES):
        seconds = self._rows + np.arange(len(values)) if seconds is None else seconds
        self._rows += len(values)
        times_ns = np.rint(np.asarray(seconds) * NS_PER_S).astype(np.int64)
        block = Block(plant="plant", stream="s", names=names, times_ns=times_ns, values=values)
        return self._handle(block)

    def command(self, action, **fields):
        self._commands += 1
        return self._handle(Command(id=f"{self._commands}", action=action, plant="plant", **fields))

    def restart(self, **settings):
        saved = {name: self.plant.snapshot_stream(name) for name in self.plant.streams}
        policy = Policy.of(**settings)
        self.plant = PlantMonitor.restore("plant", "live", policy, self.plant.snapshot(), saved)
        return self

    def finish(self):
        return self._handle(EndOfRun(plant="plant", run="live")).result

    def _handle(self, message):
        self.events += self.plant.handle(message)
        return self
