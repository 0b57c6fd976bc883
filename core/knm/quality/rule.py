"""The rules that look at a stream's frames before its method does."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

from knm.alarms.rule import Rule
from knm.arrays import Flags, Floats, Ints
from knm.state.registry import Registry

# Each rule can keep values from those after it, and from the method, by marking them as doubted.
FRAME_RULES: Registry["FrameRule"] = Registry(
    {
        "sensor-health": "knm.quality.sensor_health:SensorHealth",
    }
)


@dataclass(slots=True)
class FrameBatch:
    """Consecutive frames of one stream."""

    names: list[str]  # of the variables
    first: int  # how many frames were scored before these
    times_ns: Ints
    values: Floats  # frames × features, variable by variable; NaN is a missing value
    doubted: Flags  # frames × variables: values that say nothing of the process

    @property
    def levels(self) -> Floats:
        """Frames × variables: each one's raw value, or its first feature."""
        return self.values[:, :: self.values.shape[1] // len(self.names)]

    def __len__(self) -> int:
        return len(self.times_ns)

    def part(self, start: int, stop: int) -> "FrameBatch":
        if stop - start == len(self.times_ns):
            return self
        times_ns, values = self.times_ns[start:stop], self.values[start:stop]
        return FrameBatch(
            self.names, self.first + start, times_ns, values, self.doubted[start:stop]
        )


class FrameRule(Rule[FrameBatch]):
    __slots__ = ()
    registry = FRAME_RULES

    @classmethod
    @abstractmethod
    def fit(cls, levels: Floats, frame_period_s: float) -> Self:
        """Learn from healthy frames × variables."""

    def check_width(self, variables: int) -> None:
        """Raises `DataError` if what was stored is not for so many variables."""
