"""Whether the weather's clock agrees with an inverter's, judged by their dawns and dusks.

First and last light depend little on orientation, clipping or a loss. A wrong clock moves both the
same way; an outage, a gap or an inverter that wakes late does not.
"""

from dataclasses import dataclass, field

from knm.alarms.findings import Notice
from knm.arrays import NS_PER_S
from knm.config.lengths import format_duration
from knm.solar.profile import DAY_NS, HOUR_NS, DiurnalProfile

_LIT = 0.01  # of the peak
_SHORTEST_NIGHT_NS = 4 * HOUR_NS
_HALF_HOUR_NS = HOUR_NS // 2
_SAME_SHIFT_NS = 2 * HOUR_NS  # dawn's and dusk's differ by no more
_DAYS_FOLLOWED = 4


@dataclass(slots=True)
class Night:
    dusk_ns: int
    dawn_ns: int
    span_ns: int  # of the readings that showed it


@dataclass(slots=True)
class Nights:
    last: Night | None = None  # that has ended
    lit_ns: int | None = None

    def take(self, value: float, time_ns: int, span_ns: int, diary: DiurnalProfile) -> None:
        if not value > _LIT * diary.peak:
            return
        if diary.sunlike and self.lit_ns is not None and time_ns - self.lit_ns > _SHORTEST_NIGHT_NS:
            self.last = Night(self.lit_ns + span_ns // 2, time_ns - span_ns // 2, span_ns)
        self.lit_ns = time_ns


@dataclass(slots=True)
class ClockShiftCheck:
    nights: Nights = field(default_factory=Nights)  # the inverter's
    compared_ns: int = 0  # the later dawn of the last pair
    own_dawn_ns: int = 0
    usual_ns: int = 0  # by which the weather is later while they agree
    dawn_shift_ns: int = 0
    offset_ns: int = 0  # by which the weather is later; 0 unless they disagree
    suspect: bool = False  # this dawn moved, and dusk has yet to tell why
    confirmed: bool = False  # they agreed when it could last be told

    @property
    def distrusts(self) -> bool:
        return self.suspect or bool(self.offset_ns)

    def complaint(self) -> str:
        offset = format_duration(abs(self.offset_ns) / NS_PER_S)
        side = "later" if self.offset_ns > 0 else "earlier"
        return (
            f"its day comes about {offset} {side} than this inverter's. "
            "Give both the same clock and time zone"
        )

    def compare(self, sensed: Night | None) -> Notice | None:
        """Once a day, when both have had their dawn. Tells when the decision changes."""
        own = self.nights.last
        if own is None or sensed is None or abs(sensed.dawn_ns - own.dawn_ns) > DAY_NS // 2:
            return None
        if (later_ns := max(own.dawn_ns, sensed.dawn_ns)) == self.compared_ns:
            return None
        dawn_ns = sensed.dawn_ns - own.dawn_ns - self.usual_ns
        dusk_ns = sensed.dusk_ns - own.dusk_ns - self.usual_ns
        tolerance_ns = _HALF_HOUR_NS + max(own.span_ns, sensed.span_ns) // 2
        moved = min(abs(dawn_ns), abs(dawn_ns - self.dawn_shift_ns)) > tolerance_ns
        # Later than summer time explains, and by its own doing: snow or an outage, to be reported.
        delay_ns = (own.dawn_ns - self.own_dawn_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
        overslept = -dawn_ns > HOUR_NS + tolerance_ns and delay_ns > -dawn_ns / 2
        self.suspect = moved and not (overslept and self.confirmed)
        self.compared_ns, self.own_dawn_ns, self.dawn_shift_ns = later_ns, own.dawn_ns, dawn_ns
        if abs(dawn_ns - dusk_ns) > _SAME_SHIFT_NS:
            return None
        shift_ns = (dawn_ns + dusk_ns) // 2
        least_ns = min(abs(dawn_ns), abs(dusk_ns)) if dawn_ns * dusk_ns > 0 else 0
        if least_ns > tolerance_ns / 2 and abs(shift_ns) > tolerance_ns:
            return self._disagree(shift_ns)
        return self._agree(shift_ns) if abs(shift_ns) <= tolerance_ns / 2 else None

    def _disagree(self, shift_ns: int) -> Notice | None:
        if self.offset_ns and abs(shift_ns - self.offset_ns) < HOUR_NS:
            return None
        self.offset_ns, self.confirmed = round(shift_ns / _HALF_HOUR_NS) * _HALF_HOUR_NS, False
        return Notice("clock", f"The weather is not used: {self.complaint()}.")

    def _agree(self, shift_ns: int) -> Notice | None:
        usual_ns = self.usual_ns + shift_ns // _DAYS_FOLLOWED
        self.usual_ns = min(max(usual_ns, -_HALF_HOUR_NS), _HALF_HOUR_NS)
        was_off, self.offset_ns, self.confirmed = self.offset_ns, 0, True
        return Notice("clock", "The weather's clock agrees again.") if was_off else None
