"""A plant's monitor, with what the worker must remember about it."""

import math
import time
from dataclasses import dataclass, field

from aiokafka.partitioner import murmur2

from knm.messages import LIVE_RUN
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.plant import PlantMonitor
from knm.state.snapshot import StreamSnapshot

# A plant's record lists its streams, and must fit one message.
MAX_ROSTER_BYTES = 600_000
_BYTES_BESIDE_A_NAME = 24
_ROUNDING_S = 0.001

PlantKey = tuple[str, str]  # plant and run


def roster_cost(stream: str) -> int:
    return len(stream.encode()) + _BYTES_BESIDE_A_NAME


def partition_of(plant: str, partitions: int) -> int:
    """As Java's producer chooses it."""
    return int(murmur2(plant.encode()) & 0x7FFFFFFF) % partitions


@dataclass(slots=True)
class PlantState:
    """Times are on the partition's `TickClock`."""

    monitor: PlantMonitor
    offset: int = -1  # of the last record that changed it
    serial: int = 0  # of its next event
    active_s: float = 0.0  # its last message
    ahead_s: float = 0.0  # of its monitor's own clock, which ran on in its earlier partitions
    heard_s: dict[str, float] = field(default_factory=dict)  # each stream's last block
    retired_s: dict[str, float] = field(default_factory=dict)  # those that still have a status
    expired: bool = False  # empty, and kept only until no replay can come before `offset`
    roster_bytes: int = 0
    # No stream can be overdue before this, unless the plant changes. It spares the ticks work.
    quiet_until_s: float = -math.inf
    # Saved in place of their failed placeholders, so that a mended release finds them.
    unrestored: dict[str, StreamSnapshot] = field(default_factory=dict)

    @property
    def key(self) -> PlantKey:
        return self.monitor.plant, self.monitor.run

    @property
    def weight(self) -> int:
        """What it counts for against `max_streams`."""
        return 0 if self.expired else max(1, len(self.heard_s))

    @property
    def can_expire(self) -> bool:
        """A live stream is kept until it is retired, however long it is silent."""
        monitor = self.monitor
        if monitor.finished or not monitor.streams:
            return not self.expired
        return monitor.run != LIVE_RUN and all(each.replayed for each in monitor.streams.values())

    def snapshot_stream(self, name: str) -> StreamSnapshot:
        if name in self.unrestored and self.monitor.streams[name].state != "failed":
            del self.unrestored[name]
        return self.unrestored.get(name) or self.monitor.snapshot_stream(name)

    def intake(self, name: str) -> tuple[int | None, ...] | None:
        """Changes when the stream takes a row, and not when it discards one."""
        if (stream := self.monitor.streams.get(name)) is None:
            return None
        if isinstance(stream, AlignedStream) and stream.gathered:
            return (len(stream.gathered.times_ns),)
        buffer, assembler = stream.buffer, stream.assembler
        heard_ns = assembler.held.heard_ns if assembler.held else None
        return buffer.last_ns, len(buffer.waiting), len(assembler.unfinished), heard_ns

    def look_again_at(self, overdue_s: float) -> None:
        self.quiet_until_s = min(self.quiet_until_s, overdue_s - _ROUNDING_S)

    def skip_serials(self) -> None:
        """After a loss of state: past any that it has used, or readers would see repeats."""
        self.serial = max(self.serial, time.time_ns() // 1000)

    def await_rows(self, stream: str) -> None:
        """For a stream whose state is gone. Its status expires unless rows come."""
        if stream not in self.retired_s:
            self.roster_bytes += roster_cost(stream)
        self.retired_s[stream] = self.active_s

    def update_roster(self, now_s: float) -> None:
        """Follow the monitor after it has gained or lost streams."""
        for name in self.heard_s.keys() - self.monitor.streams.keys():
            del self.heard_s[name]
            self.unrestored.pop(name, None)
            self.retired_s[name] = now_s
        for name in self.monitor.streams:
            self.add_stream(name, now_s)

    def add_stream(self, stream: str, now_s: float) -> None:
        if stream not in self.heard_s:
            self.heard_s[stream] = now_s
            if self.retired_s.pop(stream, None) is None:
                self.roster_bytes += roster_cost(stream)
