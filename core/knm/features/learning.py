"""The learning phase: when the baseline is complete, and which variables it can vouch for."""

import re
from dataclasses import dataclass

import numpy as np

from knm.arrays import NS_PER_S, Floats
from knm.config.settings import Settings
from knm.features.sampler import BaselineSampler
from knm.ingest.rows import Rows

DEFAULT_BASELINE_FRAMES = 1_000
PROGRESS_STEPS = 10
_FEWEST_VALUES = 10
_LEAST_PRESENT = 0.02
_FEWEST_TICKS = 3
_COUNTER_NAME = re.compile(r"energy|yield|counter|[km]wh|^e.?(total|day)|uptime", re.IGNORECASE)


@dataclass(slots=True)
class Learning:
    sampler: BaselineSampler
    first_row: int
    first_ns: int
    fewest_frames: int
    steps_done: int = 0  # of PROGRESS_STEPS
    last_ns: int = 0
    setback: str = ""  # why it had to start again

    def steps_at(self, frames: Rows, settings: Settings, period_ns: int, hop: int) -> Floats:
        """How many steps of the progress would be done with each of `frames`.

        The baseline is complete with the last frame that fits inside it.
        """
        counts = self.sampler.seen + np.arange(1, len(frames) + 1)
        length = settings.baseline
        if length is None:
            done = counts / DEFAULT_BASELINE_FRAMES
        elif length.is_duration:
            ahead_ns = (hop + 0.5) * period_ns
            done = (frames.times_ns - self.first_ns + ahead_ns) / (length.amount * NS_PER_S)
        else:
            done = (frames.numbers - self.first_row + hop) / length.amount
        done = np.minimum(np.maximum.accumulate(done), counts / self.fewest_frames)
        steps: Floats = np.floor(np.minimum(done, 1) * PROGRESS_STEPS + 1e-9)
        return steps


def variables_with_data(levels: Floats) -> list[int]:
    present = np.isfinite(levels).sum(axis=0)
    enough = min(max(_FEWEST_VALUES, _LEAST_PRESENT * len(levels)), len(levels))
    return [int(index) for index in np.flatnonzero(present >= enough)]


def is_counter(name: str, levels: Floats) -> bool:
    """Whether a variable only accumulates, apart from dropouts and resets to about zero.

    One that is named like a counter needs no rise to show it.
    """
    values = levels[np.isfinite(levels)]
    if len(values) < _FEWEST_VALUES or values.min() < 0:
        return False
    values = values[values > 0]
    steps = np.diff(values)
    resets = (steps < 0) & (values[1:] <= 0.05 * values[:-1])
    rises = steps[steps > 0]
    other_falls = int((steps < 0).sum() - resets.sum())
    if _COUNTER_NAME.search(name):
        return other_falls <= len(rises) // 20
    ticks = len(rises) >= _FEWEST_TICKS and np.allclose(rises, rises[0])
    often = len(rises) >= max(5, 5 * resets.sum())
    return (often or (ticks and not resets.any())) and other_falls <= len(rises) // 200
