"""How long a stream may be silent before that is an alarm."""

from dataclasses import dataclass

from knm.arrays import NS_PER_S
from knm.config.lengths import Length
from knm.ingest.reorder import Gap, ReorderBuffer

_SILENT_PERIODS = 10
_USUAL_SILENCES = 2
_SHORTEST_S = 600.0
_BEFORE_PERIOD_IS_KNOWN_S = 3 * 3600.0


@dataclass(slots=True)
class SilenceLimit:
    """Ten of the stream's periods, or twice its usual silence if it is silent most of the time."""

    last: Gap | None = None
    usual_ns: int = 0
    # The last silence ended with rows from its start. A gap among those is no new silence.
    catching_up: bool = False

    def seconds(self, chosen: Length | None, buffer: ReorderBuffer) -> float:
        period_s = buffer.period_ns / NS_PER_S
        if chosen and (chosen.is_duration or period_s):
            return chosen.seconds(period_s)
        if not period_s:
            return _BEFORE_PERIOD_IS_KNOWN_S
        usual_s = _USUAL_SILENCES * self.usual_ns / NS_PER_S if self._is_usual(buffer) else 0
        return min(max(_SILENT_PERIODS * period_s, _SHORTEST_S, usual_s), 1e9)

    def update(self, gap: Gap, overdue: bool, buffer: ReorderBuffer) -> None:
        self.catching_up &= not overdue
        if overdue and self.last and not self._is_usual(buffer):
            # Silent for most of the time, twice running: a slower rate, or a logger that sleeps.
            shorter_ns = min(gap.length_ns, self.last.length_ns)
            recurs = gap.before_ns - self.last.after_ns < _USUAL_SILENCES * shorter_ns
            self.usual_ns = shorter_ns if recurs else 0
        if overdue or self._is_usual(buffer):
            self.last = gap

    def _is_usual(self, buffer: ReorderBuffer) -> bool:
        if self.last is None or buffer.last_ns is None:
            return False
        return 0 <= buffer.last_ns - self.last.after_ns < _USUAL_SILENCES * self.usual_ns
