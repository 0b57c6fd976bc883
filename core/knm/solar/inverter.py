"""One inverter, from its readings and their conditions to findings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from knm.alarms.findings import CHANGE, NO_VALUES, Clear, Decision, Finding, Notice, Raise, Standing
from knm.config.settings import Settings
from knm.errors import DataError
from knm.features.learning import PROGRESS_STEPS
from knm.pipeline.detector import Detector
from knm.quality.clock_shift import ClockShiftCheck
from knm.quality.stale import STUCK, StaleValueCheck
from knm.quality.temperature import TemperatureCheck
from knm.solar.baseline import BaselineBuffer
from knm.solar.columns import names_power
from knm.solar.observation import Irradiance, Observation, Peer, Temperature
from knm.solar.profile import DAY_NS, DiurnalProfile
from knm.solar.rules.outage import DEAD, OutageRule
from knm.solar.rules.underperformance import PEERS, WEATHER, UnderperformanceRule

_DUSK, _DAWN = 0.01, 0.03  # of full sun
_UNLIKELY = 20.0  # times what is usual at that time of day
_SAMPLED = 0.04  # of the peak


@dataclass(slots=True)
class Inverter:
    names: list[str]  # power first
    lesson: BaselineBuffer | None = None
    watch: UnderperformanceRule | None = None
    diary: DiurnalProfile = field(default_factory=DiurnalProfile)
    freeze: StaleValueCheck = field(default_factory=StaleValueCheck)
    outage: OutageRule = field(default_factory=OutageRule)
    power_sum: float = 0.0  # over the plant's `level_sum`, while learning: its size
    level_sum: float = 0.0
    sensor: str | None = None  # the stream whose irradiance it is judged by
    warmth: Temperature = field(default_factory=Temperature)  # the last that was known
    night: bool = False
    valued_ns: int | None = None  # when its power last had a value
    sensor_seen_ns: int | None = None
    alignment: ClockShiftCheck = field(default_factory=ClockShiftCheck)
    thermometer: TemperatureCheck = field(default_factory=TemperatureCheck)

    @property
    def progress(self) -> float:
        return self.lesson.steps_told / PROGRESS_STEPS if self.lesson else float(bool(self.watch))

    def caveat(self) -> str:
        if self.watch is None or self.watch.shortfalls:
            return ""
        return "With no irradiance and no neighbour, an outage is found but a partial loss is not."

    def produces(self, power: float, time_ns: int) -> bool:
        """Whether its power says something of the sun. A high value in the night does not."""
        diary = self.diary
        if power > _DAWN * diary.peak and power > _UNLIKELY * diary.share(time_ns) * diary.peak:
            return False
        alive = power > DEAD * diary.peak and not (self.outage.ledger or diary.is_lifeless(power))
        return alive and not self.freeze.doubts(power, time_ns, diary)

    def as_peer(self, values: list[float], flat: bool, alarms: Standing) -> Peer | None:
        if not self.power_sum or not values[0] > 0:
            return None
        power, troubled = values[0], CHANGE in alarms
        return Peer(
            level=math.nan if flat else power * self.level_sum / self.power_sum,
            light=power / self.diary.peak if self.diary.sunlike else math.nan,
            power=power,
            sound=bool(self.watch) and not troubled,
            troubled=troubled,
            others=dict(zip(self.names[1:], values[1:], strict=True)),
        )

    def oddity(self, time_ns: int) -> float:
        shortfall = self.watch.shortfalls.get(PEERS) if self.watch else None
        return shortfall.response.oddity(time_ns) if shortfall else 0.0

    def as_baseline(self) -> "Inverter":
        """What it has learned, without its place in time, its alarms, or its sensor's name."""
        diary = replace(self.diary, day_began_ns=None)
        return Inverter(
            self.names, None, self.watch, diary, power_sum=self.power_sum, level_sum=self.level_sum
        )

    def accept(self) -> None:
        """Take the present output as normal. An outage never is: it is raised again."""
        self.outage, self.freeze = OutageRule(), StaleValueCheck()
        if self.watch:
            self.watch.accept()

    def choose_sensor(self, own: str, suns: dict[str, Irradiance], time_ns: int) -> list[Notice]:
        """Its own sensor if it has one. Another takes over from one that is gone for a day."""
        old = self.sensor
        if old in suns or self.sensor_seen_ns is None:
            self.sensor_seen_ns = time_ns
        if not suns or (old and time_ns - self.sensor_seen_ns < DAY_NS):
            return []
        self.sensor, self.sensor_seen_ns = own if own in suns else next(iter(suns)), time_ns
        message = (
            f"The irradiance now comes from {self.sensor}, since {old} has given none for a day."
        )
        return [Notice("variables", message)] if old else []

    def vet_weather(self, moment: Observation, warmth: Temperature | None) -> list[Notice]:
        """Leave in `moment` only the weather that can be believed. Comes before `judge`."""
        alignment, sun, time_ns = self.alignment, moment.sun, moment.due_ns
        if not self.freeze.doubts(moment.power, time_ns, self.diary):
            alignment.nights.take(moment.power, time_ns, moment.span_ns, self.diary)
        of_clock = alignment.compare(sun.night)
        if of_clock and alignment.offset_ns and self.lesson:
            self.lesson.forget_weather()
        if alignment.distrusts or (sun.blank and self.diary.is_broad_day(time_ns)):
            moment.sun = Irradiance()
        else:
            moment.sun = replace(sun, timely=alignment.confirmed)
        self.warmth, of_warmth = self.thermometer.vet(
            warmth, self.warmth, moment.sun, time_ns, moment.span_ns
        )
        moment.warmth = self.warmth
        return [notice for notice in (of_clock, of_warmth) if notice]

    def update(
        self, moment: Observation, detector: Detector | None, settings: Settings
    ) -> Iterator[Finding]:
        diary, power = self.diary, moment.power
        if diary.turn_to(moment.due_ns) and not diary.sunlike:
            self._check_guess()
        if math.isnan(power):
            return
        doubted = self.freeze.doubts(power, moment.due_ns, diary)
        light = self._light(moment)
        if self.watch and (notice := self._follow_day(moment, light, doubted)):
            yield notice
        if decision := self.freeze.update(
            STUCK, moment.alarms, self.names[0], power, moment.due_ns, moment.span_ns, light, diary
        ):
            yield decision
        if doubted:
            return
        expectations = self.watch.expect(moment, settings) if self.watch else {}
        expected = next((min(each.power, diary.peak) for each in expectations.values()), None)
        gains = self.watch.gains(len(self.names)) if self.watch else [0.0] * len(self.names)
        if expected is None:
            expected = self._guess(moment)
        if decision := self.outage.update(moment, self.names, diary, expected, gains):
            yield decision
            if isinstance(decision, Clear) and not diary.sunlike:
                self.diary, self.power_sum, self.level_sum = DiurnalProfile(), 0.0, 0.0
                self.lesson = BaselineBuffer.begin(len(self.names), moment.row, moment.time_ns)
                yield Notice("waiting", "Learning starts again, now that there is output.")
                return
        if self.outage.ledger:
            return
        diary.write(moment.due_ns, power, moment.span_ns)
        if self.watch and detector:
            yield from self.watch.update(
                moment, self.names, diary, expectations, detector, settings
            )
        elif self.lesson and power > _SAMPLED * diary.peak and not diary.is_lifeless(power):
            if not math.isnan(moment.plant_level):
                self.power_sum += min(power, 2 * diary.peak) if diary.sunlike else power
                self.level_sum += moment.plant_level
            self.lesson.add(moment, self.names, settings)

    def watch_values(self, moment: Observation, limit_ns: int) -> Decision | None:
        """Many loggers leave the power empty at night, so only daylight counts."""
        if self.valued_ns is None or not math.isnan(moment.power):
            was_valueless, self.valued_ns = NO_VALUES in moment.alarms, moment.time_ns
            return Clear(NO_VALUES, f"{self.names[0]} has values again.") if was_valueless else None
        if NO_VALUES in moment.alarms or moment.time_ns <= self.diary.overdue_at(
            self.valued_ns, limit_ns
        ):
            return None
        return Raise(
            key=NO_VALUES,
            kind="no-data",
            severity="warning",
            summary=f"Rows are coming, but with no value for {self.names[0]}.",
            began_ns=self.valued_ns,
        )

    def learn(
        self, moment: Observation, settings: Settings
    ) -> tuple[Notice | None, Detector | None]:
        """How learning has come on with this reading, and the detector once it is done."""
        lesson = self.lesson
        if lesson is None:
            return None, None
        steps = int(min(lesson.share_done(moment, settings), 1) * PROGRESS_STEPS + 1e-9)
        if steps < PROGRESS_STEPS:
            if steps <= lesson.steps_told:
                return None, None
            lesson.steps_told = steps
            return Notice("progress", f"Learning: {self.progress:.0%} done."), None
        if lesson.day_of(moment.time_ns) <= lesson.tried_day:
            return None, None
        lesson.tried_day = lesson.day_of(moment.time_ns + moment.span_ns)
        try:
            detector, message = self.finish_learning(moment.time_ns, moment.span_ns, settings)
        except DataError as error:
            lesson.hindrance = str(error)
            return Notice("waiting", f"Learning goes on, since {error}."), None
        return Notice("learned", message), detector

    def finish_learning(
        self, time_ns: int, span_ns: int, settings: Settings
    ) -> tuple[Detector, str]:
        assert self.lesson
        if lack := self.lacks(time_ns):
            raise DataError(lack)
        self.watch, detector, message = self.lesson.fit(
            self.names, self.diary.peak, span_ns, settings
        )
        if WEATHER not in self.watch.shortfalls:
            message += f" The weather is not used: {self._why_no_weather(self.lesson)}."
        self.lesson = None
        return detector, message

    def lacks(self, time_ns: int) -> str:
        """What stands in the way of learning, but for the baseline's length."""
        if not self.diary.days_closed:
            return "it has not yet seen a whole day and night"
        if not self.diary.sunlike:
            return f"{self.names[0]} has shown no output that follows the sun"
        return self.lesson.lacks(time_ns) if self.lesson else ""

    def why_unlearned(self, time_ns: int) -> str:
        """Empty if only the baseline's length is wanting."""
        return self.lacks(time_ns) or (self.lesson.hindrance if self.lesson else "")

    def _why_no_weather(self, lesson: BaselineBuffer) -> str:
        if self.alignment.offset_ns:
            return f"{self.alignment.complaint()}, then `relearn`"
        if self.sensor:
            return "too little of the baseline had a usable irradiance. Once it is back, `relearn`"
        if lesson.unread:
            return (
                f"no irradiance is recognised among {lesson.unread}. "
                "Name it with `irradiance` under [detector.solar]"
            )
        return (
            "none came for the baseline's dates. If there is a `--context`, check its dates "
            "(`--dates`); if it is a live feed, check `lateness`"
        )

    def _check_guess(self) -> None:
        if self.diary.lasting_peak > 0 and not names_power(self.names[0]):
            raise DataError(
                f"{self.names[0]} does not follow the sun: "
                "name the power with `power` under [detector.solar]"
            )

    def _light(self, moment: Observation) -> float:
        """As a share of full sun, by anything but its own output."""
        sun = moment.sun.share if moment.sun.proven else math.nan
        known = [each for each in (sun, moment.neighbours.light) if not math.isnan(each)]
        return max(known) if known else self.diary.share(moment.due_ns)

    def _guess(self, moment: Observation) -> float:
        """The expected power, where no response has been learned or none applies."""
        neighbours = moment.neighbours
        if not self.diary.sunlike:
            return neighbours.power
        if self.level_sum and neighbours.level > 0:
            return min(neighbours.level * self.power_sum / self.level_sum, self.diary.peak)
        return min(self._light(moment), 1) * self.diary.peak

    def _follow_day(self, moment: Observation, light: float, doubted: bool) -> Notice | None:
        own = 0.0 if doubted else moment.power / self.diary.peak
        night = not any(share >= (_DAWN if self.night else _DUSK) for share in (own, light))
        if night == self.night:
            return None
        self.night = night
        return (
            Notice("night", "Paused for the night.") if night else Notice("day", "The sun is up.")
        )
