"""The latest frames, for explaining an alarm and for refitting."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats, Ints, Singles
from knm.methods.robust.size import MOST_RECENT_CELLS
from knm.state.tree import require

_MOST_FRAMES = 1_000


@dataclass(slots=True)
class RecentFrames:
    """A ring, which the tracking loop fills. Its next slot is `position` modulo its length."""

    levels: Singles
    times_ns: Ints
    position: int = 0  # the frames judged

    @classmethod
    def of(cls, levels: Floats, last_ns: int) -> "RecentFrames":
        kept = levels[-min(_MOST_FRAMES, MOST_RECENT_CELLS // levels.shape[1]) :].astype(np.float32)
        return cls(kept, np.full(len(kept), last_ns, np.int64))

    def check(self) -> None:
        require(self.times_ns.ndim == 1 and len(self.times_ns) and self.position >= 0, "history")

    @property
    def until_turn(self) -> int:
        return len(self.levels) - self.position % len(self.levels)

    def latest(self, frames: int) -> Floats:
        """Oldest first."""
        slots = np.arange(self.position - min(frames, len(self.levels)), self.position)
        return self.levels.take(slots, axis=0, mode="wrap").astype(np.float64)

    def time_ns(self, frames_back: int) -> int:
        """Of the newest frame if `frames_back` is 1."""
        return int(self.times_ns[(self.position - frames_back) % len(self.times_ns)])
