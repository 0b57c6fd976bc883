"""The conditions at one moment: what the plant's sensors and its other inverters show."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

from knm.alarms.findings import Decision, Standing
from knm.quality.clock_shift import Night, Nights
from knm.quality.stale import STUCK, StaleValueCheck
from knm.solar.columns import Columns
from knm.solar.profile import DARK, DiurnalProfile

_FULL_SUN_WARMING = 25.0  # of a module over the air, in kelvin
_LEAST_W_PER_M2 = 3.0  # a peak below this is in kW/m²
_NO_LIGHT = 0.005  # of full sun; a storm leaves more


@dataclass(slots=True)
class IrradianceSensor:
    """An irradiance sensor. One that is frozen, or has no nights, is not believed."""

    diary: DiurnalProfile = field(default_factory=DiurnalProfile)
    freeze: StaleValueCheck = field(default_factory=StaleValueCheck)
    nights: Nights = field(default_factory=Nights)

    def believes(self, value: float) -> bool:
        broken = self.diary.is_lifeless(value)
        stale = self.freeze.is_repeat(value) and value > DARK * self.diary.peak
        return not (broken or stale or math.isnan(value))

    def full_sun(self) -> float:
        """In any unit; but a dull first week in W/m² or kW/m² does not pass for full sun."""
        peak = self.diary.peak
        return max(peak, 600.0 if peak > _LEAST_W_PER_M2 else 0.6)

    def sunshine(self, irradiance: float) -> "Irradiance":
        share = irradiance / self.full_sun()
        blank = share <= _NO_LIGHT or self.freeze.is_repeat(irradiance)
        return Irradiance(irradiance, share, self.diary.sunlike, blank, self.nights.last)

    def update(
        self, name: str, value: float, time_ns: int, span_ns: int, alarms: Standing
    ) -> list[Decision]:
        if math.isnan(value):
            return []
        diary = self.diary
        diary.turn_to(time_ns)
        if not self.freeze.doubts(value, time_ns, diary):
            diary.write(time_ns, value, span_ns)
            self.nights.take(value, time_ns, span_ns, diary)
        key, light = f"{STUCK}-irradiance", diary.share(time_ns)
        decision = self.freeze.update(key, alarms, name, value, time_ns, span_ns, light, diary)
        return [decision] if decision else []


@dataclass(slots=True)
class Irradiance:
    irradiance: float = math.nan
    share: float = math.nan  # of full sun
    proven: bool = False  # its sensor has seen a day and a night
    blank: bool = False  # it reads as at night, and as a dead sensor does
    night: Night | None = None  # its sensor's last
    timely: bool = False  # its clock is known to agree with the inverter's


@dataclass(slots=True)
class Temperature:
    celsius: float = 20.0
    of_module: bool = False

    @classmethod
    def read(cls, value: float, columns: Columns) -> "Temperature | None":
        if columns.fahrenheit:
            value = (value - 32) / 1.8
        elif value > 200:
            value -= 273.15
        return cls(value, columns.of_module) if -60 < value < 120 else None

    def warming(self, sun: Irradiance) -> float:
        """How much of it is the sun's doing."""
        return _FULL_SUN_WARMING * min(max(sun.share, 0), 1) if self.of_module else 0.0

    def derated(self, sun: Irradiance, coefficient: float) -> float:
        """The irradiance, less what warm modules lose of it."""
        module = self.celsius + (0.0 if self.of_module else _FULL_SUN_WARMING * min(sun.share, 1))
        return sun.irradiance * (1 + coefficient * (module - 25))


@dataclass(slots=True)
class Peer:
    """A producing inverter's part in a moment."""

    level: float  # its output over its size, on the plant's scale; NaN on a plateau
    light: float  # its output over its peak; NaN on its first day
    power: float
    sound: bool  # it has learned, and has no loss
    troubled: bool
    others: dict[str, float]  # its other variables


@dataclass(slots=True)
class Neighbours:
    """The median of an inverter's producing peers."""

    level: float = math.nan
    light: float = math.nan
    power: float = math.nan
    troubled: bool = False  # they have a loss themselves
    doubt: float = 0.0  # the share by which `level` may be off, as some are absent
    others: dict[str, float] = field(default_factory=dict)


class PeerGroup:
    """The peers of one moment, sorted once so that each inverter can leave itself out."""

    def __init__(self, peers: dict[str, Peer], oddities: dict[str, float]) -> None:
        """`oddities` tells how far each inverter, present or not, is usually off the rest now."""
        sound = {name: peer for name, peer in peers.items() if peer.sound}
        self._peers = sound if len(sound) > 1 else peers
        pool = self._peers.values()
        self._absent = {name: odd for name, odd in oddities.items() if name not in self._peers}
        self._absent_sum = sum(self._absent.values())
        self._levels = _sorted([peer.level for peer in pool])
        self._lights = _sorted([peer.light for peer in pool])
        self._powers = _sorted([peer.power for peer in pool])
        self._troubled = sum(peer.troubled for peer in pool)
        others: dict[str, list[float]] = {}
        for peer in pool:
            for name, value in peer.others.items():
                others.setdefault(name, []).append(value)
        self._others = {name: _sorted(values) for name, values in others.items()}
        # The scale of the levels is arbitrary. The first inverters to produce set it.
        scale = _sorted([peer.level for peer in sound.values()]) or self._levels
        self.level = _median(scale) if peers else 1.0

    def around(self, name: str) -> Neighbours:
        own = self._peers.get(name) or _NOBODY
        absent, present = len(self._absent), len(self._peers) - (own is not _NOBODY)
        doubt = (self._absent_sum - self._absent.get(name, 0.0)) / max(absent, present, 1)
        return Neighbours(
            _median(self._levels, own.level),
            _median(self._lights, own.light),
            _median(self._powers, own.power),
            self._troubled > own.troubled,
            doubt,
            {
                variable: _median(values, own.others.get(variable, math.nan))
                for variable, values in self._others.items()
            },
        )


@dataclass(slots=True)
class Observation:
    """One reading of an inverter, and the conditions then."""

    row: int
    time_ns: int  # of that row
    due_ns: int
    span_ns: int
    values: list[float]  # power first
    sun: Irradiance
    warmth: Temperature
    neighbours: Neighbours
    plant_level: float
    alarms: Standing = ()

    @property
    def power(self) -> float:
        return self.values[0]


_NOBODY = Peer(math.nan, math.nan, math.nan, False, False, {})


def _sorted(values: list[float]) -> list[float]:
    return sorted(value for value in values if not math.isnan(value))


def _median(ranked: list[float], without: float = math.nan) -> float:
    gone = len(ranked) if math.isnan(without) else bisect_left(ranked, without)
    count = len(ranked) - (gone < len(ranked))
    if not count:
        return math.nan
    low, high = (count - 1) // 2, count // 2
    return (ranked[low + (low >= gone)] + ranked[high + (high >= gone)]) / 2
