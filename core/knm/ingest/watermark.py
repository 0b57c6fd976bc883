"""How far a plant's streams are known. Rows that come for an earlier time are late."""

from bisect import bisect_left, insort
from dataclasses import dataclass, field
from typing import NamedTuple

from knm.arrays import DAY_NS
from knm.ingest.catch_up import CatchUp

AWAY_NS = DAY_NS  # a stream that has been silent for longer is no longer waited for
NEVER = -(2**63)


class StreamClock(NamedTuple):
    """One stream's progress."""

    passed_ns: int  # its last row in order, or NEVER
    heard_ns: int  # its newest row, which may still wait for its date to be confirmed
    period_ns: int
    is_inverter: bool
    stream: str


class StreamClocks:
    """Of the streams that are waited for, kept in order so that a block costs little."""

    def __init__(self) -> None:
        self.everyone: list[StreamClock] = []
        self.inverters: list[StreamClock] = []  # that have had a row in order
        self._by_stream: dict[str, StreamClock] = {}

    def set(self, clock: StreamClock) -> None:
        if clock.stream in self._by_stream:
            self._remove(self._by_stream[clock.stream])
        self._by_stream[clock.stream] = clock
        for ranked in self._lists_of(clock):
            insort(ranked, clock)

    def forget_before(self, time_ns: int) -> None:
        for clock in self.everyone[: bisect_left(self.everyone, (time_ns,))]:
            if clock.heard_ns < time_ns:
                self._remove(clock)

    def _remove(self, clock: StreamClock) -> None:
        del self._by_stream[clock.stream]
        for ranked in self._lists_of(clock):
            del ranked[bisect_left(ranked, clock)]

    def _lists_of(self, clock: StreamClock) -> list[list[StreamClock]]:
        leads = clock.is_inverter and clock.passed_ns > NEVER
        return [self.everyone, self.inverters] if leads else [self.everyone]


@dataclass(slots=True)
class Watermark:
    time_ns: int = NEVER
    majority_ns: int = NEVER  # the time that most inverters have passed
    newest_ns: int = NEVER
    alone_ns: int = 0  # of rows that the newest has brought while the majority stood still
    catch_up: CatchUp = field(default_factory=CatchUp)

    def advance(self, clocks: StreamClocks, lateness_ns: int, block_began_ns: int) -> None:
        """To where every stream has come, or to `lateness` behind the inverters.

        One wrong clock must not make the rest late. So the weather never leads, and a minority of
        the inverters does only once the others have stopped. A long block does not make the
        others late either: they are behind only by how far they lag its beginning.
        """
        clocks.forget_before(self.time_ns - AWAY_NS - lateness_ns)
        inverters = clocks.inverters
        if not inverters or self.catch_up.starting:
            return
        majority_ns, newest = inverters[(len(inverters) - 1) // 2].passed_ns, inverters[-1]
        step_ns = max(lateness_ns // 2, newest.period_ns)  # the most that a leap counts for
        if majority_ns != self.majority_ns:
            self.alone_ns = 0
        elif newest.passed_ns > self.newest_ns:
            self.alone_ns += min(newest.passed_ns - self.newest_ns, step_ns)
        self.majority_ns, self.newest_ns = majority_ns, newest.passed_ns
        lead_ns = newest.passed_ns if self.alone_ns > 2 * step_ns else majority_ns
        if self.catch_up.until_s is not None:
            lead_ns = NEVER + lateness_ns
        everyone_ns = clocks.everyone[0].passed_ns
        self.time_ns = max(self.time_ns, everyone_ns, min(lead_ns, block_began_ns) - lateness_ns)
