"""Gathers the baseline's frames, and thins a long baseline so that it fits a snapshot."""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats

_STRETCHES = 8


@dataclass(slots=True)
class BaselineSampler:
    """When full it keeps every other stretch of frames, so windows still see consecutive ones."""

    frames: Floats
    capacity: int
    seen: int = 0
    stride: int = 1

    @classmethod
    def for_width(cls, width: int, cells: int) -> "BaselineSampler":
        return cls(np.empty((0, width)), max(cells // width // _STRETCHES, 1) * _STRETCHES)

    def add(self, frames: Floats) -> None:
        stretch = self.capacity // _STRETCHES
        while len(frames):
            count = min(len(frames), stretch - self.seen % stretch)
            if len(self.frames) == self.capacity and self.seen // stretch % self.stride == 0:
                stretches = self.frames.reshape(_STRETCHES, stretch, -1)
                self.frames = stretches[::2].reshape(self.capacity // 2, -1)
                self.stride *= 2
            if self.seen // stretch % self.stride == 0:
                self.frames = np.concatenate((self.frames, frames[:count]))
            self.seen += count
            frames = frames[count:]
