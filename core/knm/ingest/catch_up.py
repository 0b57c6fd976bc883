"""When a live plant waits for all its streams, however far one of them has run ahead.

After a silence, and at a plant's start, a gateway may upload its backlog one device at a time. By
the data's clock the other devices are then hours late. By the wall clock they are seconds late.
"""

from dataclasses import dataclass

from knm.arrays import NS_PER_S

_QUIET_S = 20.0  # after the last sign of a backlog


@dataclass(slots=True)
class CatchUp:
    """Its times in seconds come from the ticks in the log, so a replay repeats them."""

    until_s: float | None = None  # it waits until then
    starting: bool = False  # it may not know all of the plant's streams yet
    heard_s: float | None = None
    last_stream: str = ""
    newest_ns: int = 0  # of any block
    marked_ns: int = 0  # `newest_ns` when the wall clock last moved

    def update(
        self, stream: str, is_new: bool, time_ns: int, now_s: float, lateness_ns: int
    ) -> None:
        """A block has come, and ends at `time_ns`."""
        wait_s, elapsed_s = 0.0, now_s - (now_s if self.heard_s is None else self.heard_s)
        if self.heard_s is None:
            self.starting, self.newest_ns, self.marked_ns = is_new, time_ns, time_ns
        elif stream != self.last_stream and not is_new:
            self.starting = False  # the streams take turns
        if elapsed_s:
            self.marked_ns = self.newest_ns + int(elapsed_s * NS_PER_S)
        self.newest_ns = max(self.newest_ns, time_ns)
        runs_ahead = time_ns - self.marked_ns > lateness_ns
        if runs_ahead or self.newest_ns - time_ns > lateness_ns or (is_new and self.starting):
            wait_s = _QUIET_S
        if elapsed_s * NS_PER_S > lateness_ns:
            wait_s = max(lateness_ns / NS_PER_S, wait_s)
        if wait_s:
            self.until_s = max(self.until_s or 0.0, now_s + wait_s)
        self.heard_s, self.last_stream = now_s, stream

    def is_over(self, now_s: float) -> bool:
        return self.until_s is not None and now_s >= self.until_s

    def end(self) -> None:
        self.until_s, self.starting = None, False
