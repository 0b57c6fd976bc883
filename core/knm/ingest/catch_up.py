"""When a live plant waits for all its streams, however far one of them has run ahead.

After a silence, and at a plant's start, a gateway may upload its backlog one device at a time. By
the data's clock the other devices are then hours late. By the wall clock they are seconds late.
"""

from dataclasses import dataclass

from knm.arrays import NS_PER_S
from knm.messages import Block

_QUIET_S = 20.0  # after the last sign of a backlog
# A wait also holds back the alarms of a plant that lacks a stream, so it must end.
_LONGEST_S, _LONGEST_LATENESSES = 600.0, 4


@dataclass(slots=True)
class Pace:
    """Whether a stream's rows gain on the wall clock. A clock that is merely wrong does not."""

    least_lead_s: float | None = None  # of its rows over the wall clock, since the last sign

    def shows_backlog(self, first_lead_s: float, last_lead_s: float, lateness_s: float) -> bool:
        """The leads are those of a block's first and last row."""
        if self.least_lead_s is None or first_lead_s < self.least_lead_s:
            self.least_lead_s = first_lead_s
        if has_gained := last_lead_s - self.least_lead_s > lateness_s:
            self.least_lead_s = last_lead_s
        return has_gained


@dataclass(slots=True)
class CatchUp:
    """Its times in seconds come from the ticks in the log, so a replay repeats them."""

    until_s: float | None = None  # it waits until then
    began_s: float = 0.0
    after_silence: bool = False  # of the whole plant, so each stream is expected to have a backlog
    starting: bool = False  # it may not know all of the plant's streams yet
    heard_s: float | None = None
    last_stream: str = ""
    last_row_s: float = 0.0  # by the data's clock

    def update(
        self, block: Block, pace: Pace, is_new: bool, now_s: float, lateness_ns: int
    ) -> None:
        """A block with rows has come. `pace` is its stream's."""
        first_s, last_s = block.times_ns.item(0) / NS_PER_S, block.times_ns.item(-1) / NS_PER_S
        lateness_s = lateness_ns / NS_PER_S
        is_backlog = pace.shows_backlog(first_s - now_s, last_s - now_s, lateness_s)
        was_silent = self.heard_s is not None and now_s - self.heard_s > lateness_s
        if self.heard_s is None:
            self.starting = is_new
        elif self.starting and block.stream != self.last_stream and not is_new:
            # Streams that take turns at the same times are all there.
            self.starting = not first_s - lateness_s <= self.last_row_s <= last_s + lateness_s
        if was_silent or is_backlog or (is_new and self.starting):
            if self.until_s is None:
                self.began_s = now_s
            self.after_silence |= was_silent
            wait_s = max(_QUIET_S, lateness_s) if self.after_silence else _QUIET_S
            longest_s = max(_LONGEST_S, _LONGEST_LATENESSES * lateness_s)
            self.until_s = min(now_s + wait_s, self.began_s + longest_s)
        self.heard_s, self.last_stream, self.last_row_s = now_s, block.stream, last_s

    def is_over(self, now_s: float) -> bool:
        return self.until_s is not None and now_s >= self.until_s

    def end(self) -> None:
        self.until_s, self.starting, self.after_silence = None, False, False
