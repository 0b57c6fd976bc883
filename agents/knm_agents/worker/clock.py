"""The clock that times silence. Only ticks in the log move it, so a replay gives the same times."""

import logging
from dataclasses import dataclass

from knm.arrays import NS_PER_S

log = logging.getLogger(__name__)

_LONGEST_HOLD_S = 900.0
# Ticks further apart than this mean that the broker, the worker or a feed was out.
_OUTAGE_TICKS = 3
# Time for producers to reconnect and send what they held back.
_GRACE_TICKS = 6


@dataclass(slots=True)
class TickClock:
    """Counts the seconds monitored. It stops in an outage, which is no stream's silence."""

    watched_s: float = 0.0
    resumed_s: float = 0.0
    last_tick_ns: int = 0

    def advance(self, time_ns: int, tick_s: float) -> None:
        step_s = (time_ns - self.last_tick_ns) / NS_PER_S
        self.last_tick_ns = time_ns
        if 0 <= step_s <= _OUTAGE_TICKS * tick_s:
            self.watched_s += step_s
        else:
            self.resumed_s = self.watched_s

    def is_settled(self, tick_s: float) -> bool:
        return self.watched_s - self.resumed_s >= _GRACE_TICKS * tick_s


@dataclass(slots=True)
class TickGate:
    """Holds ticks back while a feed lags, for a limited time: other streams need them too."""

    caught_up_at_s: float
    has_given_up: bool = False

    def is_open(self, now_s: float, feeds_caught_up: bool) -> bool:
        if feeds_caught_up:
            self.caught_up_at_s, self.has_given_up = now_s, False
        elif not self.has_given_up and now_s - self.caught_up_at_s > _LONGEST_HOLD_S:
            self.has_given_up = True
            log.warning("A feed has lagged for 15 minutes: its streams may now raise no-data")
        return feeds_caught_up or self.has_given_up
