"""When a live plant waits for all its streams, however far one of them has run ahead.

After a silence, and at a plant's start, a gateway may upload its backlog one device at a time. By
the data's clock the other devices are then hours late. By the wall clock they are seconds late.
"""

from dataclasses import dataclass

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

    def update(
        self, stream: str, is_new: bool, is_backlog: bool, now_s: float, lateness_s: float
    ) -> None:
        """A block has come."""
        was_silent = self.heard_s is not None and now_s - self.heard_s > lateness_s
        if self.heard_s is None:
            self.starting = is_new
        elif stream != self.last_stream and not is_new:
            self.starting = False  # the streams take turns
        if was_silent or is_backlog or (is_new and self.starting):
            if self.until_s is None:
                self.began_s = now_s
            self.after_silence |= was_silent
            wait_s = max(_QUIET_S, lateness_s) if self.after_silence else _QUIET_S
            longest_s = max(_LONGEST_S, _LONGEST_LATENESSES * lateness_s)
            self.until_s = min(now_s + wait_s, self.began_s + longest_s)
        self.heard_s, self.last_stream = now_s, stream

    def is_over(self, now_s: float) -> bool:
        return self.until_s is not None and now_s >= self.until_s

    def end(self) -> None:
        self.until_s, self.starting, self.after_silence = None, False, False
