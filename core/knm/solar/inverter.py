"""One inverter: what it has learned, and the rules that see each of its readings."""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from knm.alarms.findings import Clear, Decision, Notice, Raise
from knm.arrays import HOUR_NS, Flags, Floats, Ints
from knm.compiled import compiled_in_place
from knm.config.settings import Settings
from knm.config.solar import SolarSettings
from knm.methods.kernel_norm.kernels import Kernel
from knm.quality.clock_shift import ClockShiftCheck, Nights
from knm.solar.energy import Units
from knm.solar.expected_power import MIX, WEATHER, ExpectedPowerModel
from knm.solar.history import BINS, DIAL, History, at_times
from knm.solar.learning import LearningPhase
from knm.solar.ledger import DayLedger
from knm.solar.observation import DEAD, DUSK, SCORED, Observation, ObservationBatch
from knm.solar.profile import DARK, DiurnalProfile
from knm.solar.relations import DAY_SCATTER, LEVEL, PROPORTIONAL, RECENT, Relations
from knm.solar.roles import Roles, find_roles
from knm.solar.rules.base import SOLAR_RULES, SolarRule
from knm.solar.rules.underperformance import UnderperformanceRule
from knm.solar.runs import count_high_sun
from knm.solar.scores import ResidualChart, residual_frames
from knm.solar.snow import SnowCover
from knm.solar.tracking import MppTracking
from knm.solar.trend import Degradation, PerformanceIndex
from knm.solar.twin import Twin
from knm.solar.winter_shade import WinterShade
from knm.state.tree import require, require_indexes

_DAWN = 0.03  # of full sun
_WRAPS = (65_536.0, 6_553.6)  # where a small negative value lands if it is read as unsigned
_LEAST_VOLTAGE_DROP, _VOLTAGE_DEVIATIONS = 0.024, 2.0
_UNSURE_DAYS = 5  # a scatter from so many days counts double, and less so with more days
_NEARBY = 0.04  # the scatter of a day's energy about the weather
_NEARBY_BINS = 3  # on each side
_NIGHT, _DAY = Notice("night", "Paused for the night."), Notice("day", "The sun is up.")
_NONE = np.empty((0, 0))


@dataclass(slots=True)
class Inverter:
    """Its history and its models are in units of `gain`, so that they outlast a change of size."""

    names: list[str]  # power first
    learning: LearningPhase | None
    chart: ResidualChart | None = None  # once it has learned
    span_ns: int = HOUR_NS
    divisor: float = 1.0  # of its readings, after a change of unit or for a turned sign
    gain: float = 1.0
    clip: float = 0.0  # the power at which it was seen to clip
    history: History = field(default_factory=History)
    profile: DiurnalProfile = field(default_factory=DiurnalProfile)
    days: list[float] = field(default_factory=list)  # a usual day's energy, for each of 53 weeks
    models: dict[str, ExpectedPowerModel] = field(default_factory=dict)
    consensus_sums: Floats = field(default_factory=lambda: np.empty((2, 0)))
    relations: Relations | None = None
    tracking: MppTracking = field(default_factory=MppTracking)
    rules: list[SolarRule] = field(default_factory=list)
    ledger: DayLedger = field(default_factory=DayLedger)
    # Its references, and what it last learned of them.
    peers: list[str] = field(default_factory=list)
    sensor: str | None = None
    thermometer: str | None = None
    sun_unit: float = 0.0
    sensor_verdict: str = ""
    sensor_vouched: bool = False
    nights: Nights = field(default_factory=Nights)
    sun_clock: ClockShiftCheck = field(default_factory=ClockShiftCheck)
    peer_clock: ClockShiftCheck = field(default_factory=ClockShiftCheck)
    set_aside: list[str] = field(default_factory=list)  # the references that it was last told of
    unusable: str = ""  # why the others cannot go by it today
    size: float = 0.0  # on its plant's scale, while a model from format 1 is in use
    # Slow changes.
    surpluses: list[float] = field(default_factory=list)  # of the last days, if in a row
    snow: SnowCover = field(default_factory=SnowCover)
    winter_shade: WinterShade = field(default_factory=WinterShade)
    soiling: float = 0.0
    learned_soiling: float = 0.0  # its models still hold it for weeks after a rain
    by_sun: PerformanceIndex = field(default_factory=PerformanceIndex)
    by_twin: PerformanceIndex = field(default_factory=PerformanceIndex)
    twin: Twin | None = None
    degradation: Degradation = field(default_factory=Degradation)
    night: bool = False
    glitches: int = 0  # readings that could not be right, in the days that are closed
    # These follow from the rest, by `configure`.
    settings: Settings = field(init=False)
    solar: SolarSettings = field(init=False)
    roles: Roles = field(init=False)
    voltages: Ints = field(init=False)  # the DC ones, among the variables after the power
    units: Units = field(init=False)
    kernel: Kernel = field(init=False)
    underperformance: UnderperformanceRule = field(init=False)
    usual_day: float = field(init=False)  # the yardstick of cost: it does not shrink in winter
    season_day: float = field(init=False)  # that of evidence: it shrinks, but by half at most
    clear_day: float = field(init=False)
    sines: Floats = field(init=False)  # by half hour, of the angle from its noon
    awake: Flags = field(init=False)  # by half hour: it may give something then
    high_sun_hours: Floats = field(init=False)  # by half hour, from `count_high_sun`
    limits: dict[str, tuple[float, float]] = field(init=False)  # by model: allowance and limit
    voltage_tolerance: float = field(init=False)
    silence_ns: int = field(init=False, default=0)
    # While a day is being closed: a power that shows its history so far to be of no use.
    outgrown_by: float = field(init=False, default=0.0)
    usually_lit: Flags = field(init=False)  # by half hour
    _monitored: Flags = field(init=False)  # among the other variables

    def check(self) -> None:
        others = len(self.names) - 1
        require(not self.relations or self.relations.state.shape[1] == others, "set of relations")
        require((self.chart is None) != (self.learning is None), "state of learning")
        require(self.consensus_sums.ndim == len(self.consensus_sums) == 2, "pair of sums")
        if self.chart:
            require_indexes(self.chart.columns, len(self.names), "list of variables")

    def configure(self, settings: Settings) -> None:
        """Must follow a restore, and any change of its variables, their span or its chart."""
        assert settings.solar
        self.settings, self.solar = settings, settings.solar
        self.kernel = Kernel(settings.kernel, settings.nu)
        self.roles = roles = find_roles(tuple(self.names), settings.solar)
        self.voltages = np.array(roles.dc_voltages, np.int64) - 1
        per_hour = HOUR_NS / self.span_ns if roles.unit.endswith("h") else 1.0
        self.units = Units(self.names[0], roles.unit, roles.kilowatts, per_hour)
        rules = {rule.name: rule for rule in self.rules}
        self.rules = [rules.get(name) or SOLAR_RULES[name]() for name in SOLAR_RULES]
        self.underperformance = next(r for r in self.rules if isinstance(r, UnderperformanceRule))
        monitored = self.chart.columns if self.chart else []
        self._monitored = np.array([at in monitored for at in range(1, len(self.names))], bool)
        self.refresh()

    def refresh(self) -> None:
        """Must follow any change of its profile, its models or its relations."""
        profile = self.profile
        self.usual_day = max(profile.usual_day, self.gain * median(self.days or [0.0]))
        self.season_day = max(profile.usual_day, self.usual_day / 2)
        self.sines, self.awake = np.empty(BINS), np.empty(BINS, np.bool_)
        self.clear_day = _outline_day(profile.best, DARK * profile.peak, self.sines, self.awake)
        self.high_sun_hours = np.empty(BINS)
        count_high_sun(profile.best, self.high_sun_hours)
        self.usually_lit = profile.usual >= DUSK * profile.peak
        self.limits = {
            name: self.underperformance.cusums[name].thresholds(self.models[name], self.settings)
            for name in (MIX, WEATHER)
            if name in self.models
        }
        self.voltage_tolerance = _LEAST_VOLTAGE_DROP
        if self.relations and len(self.voltages):
            state = self.relations.state
            scatter = max(
                state.item(DAY_SCATTER, at) / (abs(state.item(LEVEL, at)) + 1e-9)
                for at in self.voltages.tolist()
            )
            scatter *= 1 + 2 * _UNSURE_DAYS / (self.relations.days + _UNSURE_DAYS)
            tolerance = max(_LEAST_VOLTAGE_DROP, _VOLTAGE_DEVIATIONS * scatter)
            # With no reference, the power cannot bear a drop out. With the irradiance set aside,
            # the relation lacks one of its terms.
            is_sure = self.models and not self.sensor_verdict
            self.voltage_tolerance = tolerance * (1 if is_sure else 2.5)

    @property
    def relations_are_fitted(self) -> bool:
        return not self.relations or self.relations.is_fitted

    @property
    def sees_same_sky(self) -> bool:
        """As its sensor does. A satellite or a distant station misses whole clouds."""
        return WEATHER not in self.models or self.models[WEATHER].scatter < _NEARBY

    @property
    def weather_can_clear(self) -> bool:
        """Of a loss that its neighbours show. That model trails the winter's shade by far."""
        return not (self.sensor_verdict or self.winter_shade.lies)

    def clock(self, model: str) -> ClockShiftCheck:
        """The check of that model's references."""
        return self.peer_clock if model == MIX else self.sun_clock

    def keeps_time_with(self, peer: "Inverter") -> bool:
        """Where many clocks have jumped alike, only the weather tells them from the rest."""
        if self.peer_clock.offset_ns or peer.peer_clock.offset_ns:
            return False
        own, other = self.sun_clock, peer.sun_clock
        differ = (own.offset_ns and other.is_in_step) or (other.offset_ns and own.is_in_step)
        return not differ or self.sensor != peer.sensor

    def is_afternoon(self, each: Observation) -> bool:
        return self.sines.item(each.half_hour) >= 0

    def hour_sines(self, due_ns: Ints) -> Floats:
        return at_times(self.sines, due_ns)

    def relation_sizes(self, recent: Floats) -> Floats:
        """Of the monitored variables' departures: from 1 on they matter."""
        if self.relations is None:
            return np.zeros(0)
        return self.relations.sizes(recent, self._monitored)

    def relation_extremes(self, batch: ObservationBatch, recents: Floats) -> list[list[float]]:
        """For each reading: the largest of those sizes, and the deepest drop of a DC voltage."""
        if self.relations is None or batch.residuals is None:
            return [[0.0] * len(recents), []]
        largest, drops = self.relations.extremes(
            recents, self._monitored, batch.residuals, self.voltages
        ).tolist()
        return [largest, drops if len(self.voltages) else []]

    def tracking_efficiency(
        self, power: Floats, voltages: list[Floats], celsius: Floats, sun: Floats, due_ns: Ints
    ) -> Floats:
        """The share of its maximum power that these DC voltages leave."""
        if (relations := self.relations) is None:
            return np.ones(len(power))
        known = np.maximum(power, SCORED * relations.rating)  # lower loads are not learned
        conditions = (known, celsius, sun, self.hour_sines(due_ns), self.kernel)
        residuals = [
            relations.residuals(at, values, *conditions)
            for at, values in zip(self.voltages.tolist(), voltages, strict=True)
        ]
        loads = power / relations.rating
        return self.tracking.efficiency(np.array(voltages), np.array(residuals), loads)

    def fallen(self, values: Floats) -> list[bool]:
        """Which of the other variables go with the power, and are near zero in this reading."""
        if self.relations is None:
            return [False] * (len(values) - 1)
        state = self.relations.state
        fallen: list[bool] = (
            (state[PROPORTIONAL] > 0) & (values[1:] < 0.1 * state[LEVEL])
        ).tolist()
        return fallen

    def has_dead_sensor(self, each: Observation) -> bool:
        """In broad day, the darkest storm leaves more light than this reading has."""
        return each.sun < DEAD and self.profile.is_broad_day(each.due_ns)

    def light(self, each: Observation) -> float:
        """As a share of full sun, by anything but its own output."""
        if math.isnan(each.sun) and math.isnan(each.peers):
            return self.profile.share(each.due_ns)
        if not each.peers > 0 and self.has_dead_sensor(each):
            return self.profile.share(each.due_ns)
        return each.sun if not each.peers > each.sun and each.sun >= 0 else each.peers

    def normalise(self, values: Floats) -> None:
        """Brings the power, which is the first column, to the unit that it began with."""
        _normalise(values, abs(self.profile.peak * self.divisor), self.divisor)

    def update(self, batch: ObservationBatch, standing: set[str]) -> list[tuple[int, Decision]]:
        """The decisions with their positions. `standing` is a copy, which it keeps up to date."""
        decisions = self._follow_day(batch) if self.chart else []
        for rule in self.rules:
            for index, decision in rule.update(batch, standing):
                decisions.append((index, decision))
                if isinstance(decision, Raise):
                    standing.add(decision.key)
                elif isinstance(decision, Clear):
                    standing.discard(decision.key)
        due_ns, hours, readings = batch.due_ns, batch.hours, batch.observations.values()
        batch.powers[1].put(batch.observed, [each.expected for each in readings])
        believed = batch.powers[0].copy()
        if explained := [index for index, each in batch.observations.items() if each.explained]:
            believed[explained] = np.nan
        self.ledger.add(due_ns, hours, batch.powers[0], batch.powers[1])
        # At its best voltage it would have clipped, so that must not raise its peak.
        at_best = np.minimum(believed / batch.efficiency, np.maximum(believed, self.profile.peak))
        self.history.add(due_ns, hours, at_best / self.gain)
        if self.relations and batch.residuals is not None and len(self.voltages):
            self.tracking.add(batch, batch.residuals, self.relations.rating)
        daylight = believed
        if explained:
            self.history.leave_out(due_ns[explained])
            # Hours under a cap must not pass for a night.
            lit = [index for index in explained if self.light(batch.observations[index]) > SCORED]
            daylight = believed.copy()
            daylight[lit] = batch.powers[0, lit]
        self.nights.add(due_ns, daylight, self.span_ns, self.profile)
        if self.learning:
            self.learning.add(batch, believed)
        return decisions

    def frames(self, batch: ObservationBatch) -> tuple[Ints, Floats]:
        """The readings in daylight, and their residuals as they are published."""
        state, residuals = _NONE, _NONE
        if self.relations and batch.residuals is not None:
            state, residuals = self.relations.state, batch.residuals
        return residual_frames(
            batch.powers, residuals, state, len(self.names), self.profile.peak, bool(self.models)
        )

    def accept(self) -> None:
        """Take the present output as normal. An outage never is."""
        rule = self.underperformance
        if rule.short_of and not (rule.diagnosis.is_partial or rule.recovery.is_waiting):
            left = max(1 - rule.shape.depth, 0.01)
            self.gain *= left
            if self.clip:  # it may be a smaller inverter, whose flat top is no curtailment
                self.clip, self.profile.peak = 0.0, left * self.profile.peak
                self.profile.best *= left
        if relations := self.relations:
            if self.tracking.has_habit:  # this hour's lag must not become the usual voltage
                lasting = max(self.tracking.last_least_drop, rule.shape.voltage.share)
                recent, levels = relations.state[RECENT], relations.state[LEVEL, self.voltages]
                recent[self.voltages] = np.maximum(recent[self.voltages], -lasting * levels)
            relations.accept()
        self.tracking.accept()
        for each in self.rules:
            each.accept()
        self.by_sun, self.by_twin, self.soiling = PerformanceIndex(), PerformanceIndex(), 0.0
        self.history.today[:], self.consensus_sums[:] = 0.0, 0.0
        self.refresh()

    def rescale(self, ratio: float) -> None:
        """It has been replaced by one that is so many times as large."""
        self.gain, self.clip = self.gain * ratio, 0.0
        self.relations = self.relations and self.relations.restarted(ratio)
        self.tracking.accept()  # only its lags were low enough to be judged, and seemed to last
        self.profile.peak *= ratio
        self.profile.best *= ratio
        self.profile.usual *= ratio
        self.profile.usual_day *= ratio
        self.history.today[:] = 0.0
        self.by_sun, self.by_twin, self.degradation = (
            PerformanceIndex(),
            PerformanceIndex(),
            Degradation(),
        )

    def drop_temperatures(self) -> None:
        """Today's were wrong, and so is the evidence that rests on them."""
        self.underperformance.cusums[WEATHER].drop_day()
        self.underperformance.shape.voltage.reset()
        if self.relations:
            self.relations.drop_day()

    def change_unit(self, factor: float) -> None:
        """Its other variables may have changed theirs too, so their relations start again."""
        self.divisor *= factor
        self.relations = self.relations and self.relations.restarted(1.0)

    def _follow_day(self, batch: ObservationBatch) -> list[tuple[int, Decision]]:
        notices: list[tuple[int, Decision]] = []
        least, following = DUSK * self.profile.peak, 0
        for index, each in batch.observations.items():
            if index > following and not self.night:  # the readings between were dark
                notices.append((following, self._turn_day()))
            following = index + 1
            if self.night:
                if self.light(each) >= _DAWN:  # a value held from dusk is no sign of day
                    notices.append((index, self._turn_day()))
            elif not (each.power >= least or self.light(each) >= DUSK):
                notices.append((index, self._turn_day()))
        if following < len(batch.due_ns) and not self.night:
            notices.append((following, self._turn_day()))
        return notices

    def _turn_day(self) -> Notice:
        self.night = not self.night
        return _NIGHT if self.night else _DAY


@compiled_in_place
def _outline_day(best: Floats, dark: float, sines: Floats, awake: Flags) -> float:
    """Fills the hour angles, and marks the half hours near light. Returns a clear day's energy."""
    noon, energy = 0j, 0.0
    for index in range(BINS):
        if best[index] > 0:
            noon, energy = noon + best[index] * DIAL[index], energy + best[index] / 2
    for index in range(BINS):
        sines[index] = (DIAL[index] * noon.conjugate()).imag / max(abs(noon), 1e-30)
        awake[index] = False
        for near in range(index - _NEARBY_BINS, index + _NEARBY_BINS + 1):
            awake[index] |= best[near % BINS] > dark
    return energy


@compiled_in_place
def _normalise(values: Floats, peak: float, divisor: float) -> None:
    for row in range(len(values)):
        for wrap in _WRAPS:
            if peak < wrap / 2 and 0.997 * wrap < values[row, 0] < wrap:
                values[row, 0] = 0.0
        values[row, 0] /= divisor
