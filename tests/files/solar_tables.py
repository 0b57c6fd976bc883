"""Small simulated exports of solar plants."""

import numpy as np

from knm import Result
from knm.api.fleet import Fleet
from knm.config.policy import Policy
from knm.messages import Block
from knm_replay.files import ReadOptions
from knm_replay.recordings import open_recordings


class Days:
    """Times, and sunshine from 0 to 1 under passing clouds."""

    def __init__(self, days=4, minutes=15, first="2025-05-05", noon=12):
        self.random = np.random.default_rng(0)
        elapsed = np.arange(0, round(days * 1440), minutes)
        self.times = np.datetime64(first, "m") + elapsed
        self.hours = elapsed / 60
        clear = np.cos((self.hours - noon) / 12 * np.pi).clip(0)
        self.sun = clear * self.random.uniform(0.7, 1, len(clear))

    def noise(self, mean, spread):
        return self.random.normal(mean, spread, len(self.sun)).round(1)

    def power(self, peak=5000, dead=(0, 0)):
        running = (self.hours < dead[0]) | (self.hours >= dead[1])
        return (peak * self.sun * self.noise(100, 1) / 100 * running).round()

    def lines(self, columns, keep=slice(None)):
        cells = [
            self.times.astype(str),
            *(np.asarray(each).astype(str) for each in columns.values()),
        ]
        return [",".join(["time", *columns]), *map(",".join, np.column_stack(cells)[keep])]


def opened(paths, notes=None, *, plant=None, preset="pv-scada", settings=None, **options):
    policy = Policy.of(preset, **(settings or {}))
    note = None if notes is None else notes.append
    paths = paths if isinstance(paths, list) else [paths]
    return open_recordings(paths, policy, ReadOptions(**options), plant=plant, note=note)


def passed_on(recording):
    """Each stream's variables, with their values."""
    streams = {}
    for block in (each for each in recording.messages("run") if isinstance(each, Block)):
        for name, values in zip(block.names, block.values.T, strict=True):
            streams.setdefault(block.stream, {}).setdefault(name, []).extend(values)
    return streams


def raised(recording):
    """The stream, kind and hour of each alarm that would page."""
    fleet = Fleet(Policy())
    events = [event for each in recording.messages("run") for event in fleet.handle(each)]
    return [
        (each.stream, each.kind, int((each.time - recording.start_ns / 1e9) // 3600))
        for each in Result(events).alarms
        if each.state == "raised" and each.severity != "info"
    ]
