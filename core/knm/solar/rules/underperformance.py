"""Output that keeps short of its references, or a variable that leaves its relation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from knm.alarms.findings import CHANGE, Decision, Standing
from knm.arrays import DAY_NS, Floats
from knm.quality.irradiance import brightness_vote
from knm.scalars import greater
from knm.solar.causes import STRING, Diagnosis
from knm.solar.clipping import expected_under_loss, is_clipped
from knm.solar.cusum import LossCusum
from knm.solar.energy import EnergyLoss
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.observation import (
    DEAD,
    FULL_WEIGHT,
    SCORED,
    DayReview,
    Observation,
    ObservationBatch,
)
from knm.solar.profile import DARK
from knm.solar.recovery import Recovery
from knm.solar.relations import RECENT
from knm.solar.rules.base import LossRule
from knm.solar.rules.costing import add_cost, follow_season
from knm.solar.rules.onset import find_onset
from knm.solar.rules.other_variables import own_change, update_relations, voltage_statistic
from knm.solar.rules.significance import is_borne_out, statistic
from knm.solar.rules.telling import describe, severity_of
from knm.solar.runs import LEAST_LIGHT, RunsRule
from knm.solar.shape import ShortfallShape
from knm.solar.steady_loss import SteadyLoss

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_LEAST_EXPECTED, _AT_PEAK = 0.03, 0.97  # of the peak
_SLIGHT, _SLIGHT_NS = 0.4, 8 * DAY_NS  # of the `loss` setting, and how long such a loss stands
_STEP_DAYS = 3
_BEYOND_ANY_SKY = 1.5  # of full sun


@dataclass(slots=True)
class UnderperformanceRule(LossRule):
    name = "underperformance"
    key = CHANGE

    cusums: dict[str, LossCusum] = field(
        default_factory=lambda: {MIX: LossCusum(), WEATHER: LossCusum()}
    )
    runs: RunsRule = field(default_factory=RunsRule)
    shape: ShortfallShape = field(default_factory=ShortfallShape)
    short_of: str = ""  # the model by which a loss stands; empty if only a relation has changed
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    consensus: float = 0.0  # at the last reading that had one
    consensus_bias: float = 0.0  # an EWMA of its surplus on sound days: single references lag
    steady: SteadyLoss | None = None  # if the loss began with a step
    judged_ns: int = 0  # the last reading that had an expected power
    recovery: Recovery = field(default_factory=Recovery)
    too_bright: float = 0.0  # today's votes: above zero, its references show more than a clear sky
    readings_awake: int = 0  # since the night, or an outage
    shared: list[int] = field(default_factory=list)  # the relations that moved at neighbours today

    def is_sound(self, alarms: Standing) -> bool:
        """Whether its output is fit to learn from. Shade that comes each day is."""
        return CHANGE not in alarms or not self.short_of or self.diagnosis.is_partial

    def accept(self) -> None:
        self.loss, self.short_of, self.diagnosis = None, "", Diagnosis()
        self.recovery.reset()
        self.accept_cusums()

    def accept_cusums(self) -> None:
        """What they have summed was against a level that no longer holds."""
        self.shape = ShortfallShape()
        self.runs.reset()
        for cusum in self.cusums.values():
            cusum.reset()
            cusum.start_day()

    def update(self, batch: ObservationBatch, alarms: Standing) -> Iterator[tuple[int, Decision]]:
        inverter, peak = batch.inverter, batch.inverter.profile.peak
        if not inverter.profile.sunlike or not inverter.profile.usual_day:
            return
        limits, recents = inverter.limits, update_relations(batch)
        largest, drops = inverter.relation_extremes(batch, recents)
        main, dead, clip = next(iter(limits), ""), DEAD * peak, inverter.clip
        mix, weather, runs = self.cusums[MIX], self.cusums[WEATHER], self.runs
        high_sun, least_light = inverter.high_sun_hours.tolist(), LEAST_LIGHT * peak
        for index, each in batch.observations.items():
            if each.shows_limit and (ended := self._put_down_to_limit(each, inverter)):
                yield index, ended
            clips = clip > 0.0 and is_clipped(each.power, clip) and not each.explained
            if each.is_limited or clips:
                self._pass_over(each, inverter, clips)
            if each.explained or math.isnan(each.power):
                if each.power <= dead:
                    self.readings_awake = 0
                continue
            # The reading in which a night or an outage ends says nothing of a lasting loss.
            if self.readings_awake < 2:
                self.readings_awake += each.power > dead
                if self.readings_awake < 2:
                    continue
            model = "" if clips else self._add(each, inverter, CHANGE in alarms)
            if not inverter.chart or not (model or each.power > SCORED * peak):
                continue
            if model == MIX and high_sun[each.half_hour] and each.by_mix > least_light:
                runs.add(each, drops[index] / inverter.voltage_tolerance if drops else 0.0)
            by_voltage = 0.0
            if drops and model == main:
                by_voltage = voltage_statistic(batch, index, drops[index], self.shape.voltage)
            size = largest[index]
            if size > 0.5:
                size = own_change(batch, index, recents[index], self.shared)
            changed = size if size > by_voltage else by_voltage
            if CHANGE in alarms:
                over = self._is_over(each, inverter, changed)
                if over:
                    yield index, self._end(inverter, "Back to what the conditions explain.")
                    continue
            elif changed <= 1.0 and mix.total <= 0.0 and weather.total <= 0.0 and not runs.days:
                each.ratio = changed
                continue
            elif onset := find_onset(each, inverter, model, changed, by_voltage > 1.0):
                self.diagnosis = onset.diagnosis
                self._take_loss(each, inverter, onset.short_of)
            else:
                continue
            if decision := self._tell(each, inverter, recents[index]):
                yield index, decision

    def close_day(self, review: DayReview, alarms: Standing) -> list[Decision]:
        inverter, decisions = review.inverter, []
        limits, day = inverter.limits, inverter.profile.usual_day
        allowance = limits.get(self.short_of or next(iter(limits), ""), (1.0, 1.0))[0]
        spread, energy = self.shape.spread, self.shape.energy + self.shape.clipped
        fine = self.shape.close_day(day, allowance)
        if CHANGE in alarms and self.loss:
            if review.misled_by:
                decisions = [self._withdraw(inverter, review.misled_by)]
            elif self.diagnosis.is_partial and fine:
                decisions = [self._end(inverter, "Back to what the conditions explain.")]
            elif self._is_slight(review):
                share = self.loss.share_lost
                inverter.gain *= 1 - share
                summary = f"{share:.0%} is too little to tell from shade, and is now its normal."
                decisions = [self._end(inverter, summary)]
            else:
                if review.plant_is_sound and self.cusums[MIX].day_expected and self.short_of:
                    self.short_of = MIX  # the loss is its own, and the mix outlasts the seasons
                is_fault = inverter.winter_shade.is_fault(self.short_of)
                self.diagnosis.close_day(self.shape.shaded_days, inverter.snow.lies, fine, is_fault)
                self.recovery.close_day(fine, spread, energy / (inverter.clear_day or math.inf))
                if fine is not None:
                    follow_season(self.loss, inverter)
        mix = self.cusums[MIX]
        mix.borne_out = not mix.day_short > 2 * allowance or is_borne_out(self.consensus, inverter)
        if fine and CHANGE not in alarms:
            self.consensus_bias += 0.25 * (
                min(max(-self.consensus, -0.1), 0.1) - self.consensus_bias
            )
        sound = self.is_sound(alarms) and not inverter.surpluses
        self.runs.close_day(inverter.solar.loss, sound and not inverter.snow.seen)
        if sound and inverter.winter_shade.hides_fault(MIX):
            self.runs.begin(inverter.solar.loss)
        for name, (_, limit) in limits.items():
            set_aside = name == WEATHER and bool(inverter.sensor_verdict)
            self.cusums[name].close_day(inverter.models[name], day, limit, sound and not set_aside)
            if not inverter.chart or (set_aside and inverter.sensor_verdict != "unclear"):
                self.cusums[name].total, self.cusums[name].days_open = 0.0, 0
        inverter.tracking.close_day(sound)
        if relations := inverter.relations:
            # What the neighbours share is learned, and so widens the variable's tolerance.
            off = inverter.relation_sizes(relations.state[RECENT]) > (
                0.5 if CHANGE in alarms else 0.9
            )
            for at in self.shared:
                # At dawn no neighbour is awake to show that it is shared.
                off[at], relations.state[RECENT, at] = False, 0.0
            if self.shape.voltage.has_lasted:
                off[inverter.voltages] = True
            grid = [at - 1 for at in inverter.roles.ac_voltages]
            relations.close_day(sound, off, grid)
        self.too_bright, self.shared, self.readings_awake = 0.0, [], 0
        return [*decisions]

    def _put_down_to_limit(self, each: Observation, inverter: "Inverter") -> Decision | None:
        """Between clouds, a limit takes a while to show, and looks like a loss until then."""
        loss = self.loss
        if not loss:
            self.accept_cusums()
        elif self.short_of == WEATHER and each.time_ns - loss.began_ns < _STEP_DAYS * DAY_NS:
            self.accept_cusums()
            return self._withdraw(inverter, "the output is limited")
        return None

    def _pass_over(self, each: Observation, inverter: "Inverter", clips: bool) -> None:
        """A reading under a cap, or one that `clips`. The latter is no part of a loss's depth."""
        energy = each.power * each.hours
        for name, (allowance, _) in inverter.limits.items():
            cusum = self.cusums[name]
            cusum.pass_over(energy, allowance, inverter.season_day)
            if cusum.loss and not clips:
                cusum.loss.expected_energy += energy
        if clips:
            each.expected = each.power
            self.shape.clipped += energy

    def _is_slight(self, review: DayReview) -> bool:
        """Whether a loss has stayed far under the one that is looked for, with no known cause."""
        assert self.loss
        sought = review.inverter.solar.loss
        slight = self.loss.share_lost < _SLIGHT * sought and self.shape.depth < sought
        lasted = review.time_ns - self.loss.began_ns > _SLIGHT_NS
        is_plain = self.loss.cause == "loss" and not self.recovery.is_relapse
        return slight and lasted and self.short_of == MIX and is_plain

    def _add(
        self,
        each: Observation,
        inverter: "Inverter",
        standing: bool,
    ) -> str:
        """Take the reading as evidence. Returns the model that gave its expected power, if any."""
        profile, power, chosen = inverter.profile, each.power if each.power > 0.0 else 0.0, ""
        # At its peak, the output is only a lower bound of what the light allowed.
        ceiling = power if power >= _AT_PEAK * profile.peak else inverter.clip or math.inf
        if self.short_of == MIX and not self.recovery.total:
            each.by_mix = expected_under_loss(each, self.shape.depth, inverter.clip)
        for name, (allowance, _) in inverter.limits.items():
            by_mix = name == MIX
            expected = each.by_mix if by_mix else each.by_weather
            if not expected > _LEAST_EXPECTED * profile.peak:
                continue
            cusum, expected = self.cusums[name], ceiling if ceiling < expected else expected
            allowance += each.mix_uncertainty if by_mix else each.weather_uncertainty
            cusum.add(expected, power, each.hours, each.time_ns, allowance, inverter.season_day)
            # Where the neighbours show that it is dark, a stale model of the weather has no say.
            stands_in = name == self.short_of or math.isnan(each.by_mix)
            if by_mix or (stands_in and not inverter.sensor_verdict):
                chosen, each.expected = name, expected
        is_dark = each.sun < DARK and power > FULL_WEIGHT / 2.0 * profile.peak
        if is_dark or each.sun > _BEYOND_ANY_SKY:
            self.cusums[WEATHER].borne_out = False  # its clock or its scale is off, or it is dead
        if each.sun > FULL_WEIGHT:
            vote = brightness_vote(each.sun_clearness, power, each.by_weather)
            self.too_bright += each.hours * vote
        elif WEATHER not in inverter.limits and each.by_mix > FULL_WEIGHT * profile.peak:
            clearness = each.by_mix / (profile.best.item(each.half_hour) or math.inf)
            self.too_bright += each.hours * brightness_vote(clearness, power, each.by_mix)
        if chosen == MIX and not math.isnan(each.consensus):
            self.consensus = each.consensus
        if chosen:
            self.shape.add(each, profile)
            self.judged_ns = each.time_ns
        if standing and self.loss and self.short_of:
            add_cost(self.loss, each, power, inverter)
        return chosen

    def _take_loss(self, each: Observation, inverter: "Inverter", short_of: str) -> None:
        cusum = self.cusums.get(short_of)
        since = cusum.loss if cusum else None
        if since and self.loss:  # a change of a relation has grown into a loss
            since.began_ns = min(since.began_ns, self.loss.began_ns)
            since.cause, since.severity = self.loss.cause, self.loss.severity
        self.loss = since or self.loss or EnergyLoss(each.time_ns, actual=each.power)
        self.short_of = short_of
        if cusum:
            if not self.loss.expected_energy and each.expected > 0:  # only the voltage showed it
                self.loss.add(each.expected, each.power, each.hours, each.time_ns)
            self.shape.depth = self.loss.share_lost
            self.recovery.begin(each.time_ns, self.shape.depth)
            self.diagnosis.snow = inverter.snow.explains(
                each, self.shape.depth < 0.1, len(inverter.peers)
            )
            self.steady = None
            if not self.diagnosis.is_partial:
                inverter.history.doubt(max(cusum.days_open, self.runs.days) + 1)
                # An earlier suspicion is the mark of shade that grows with the season.
                self.steady = SteadyLoss(cusum.scatter) if cusum.days_open < _STEP_DAYS else None
            self.runs.reset()
            for other in self.cusums.values():
                other.reset()

    def _is_over(
        self,
        each: Observation,
        inverter: "Inverter",
        changed: float,
    ) -> bool:
        loss = self.loss = self.loss or EnergyLoss(each.time_ns, actual=each.power)
        limits = inverter.limits
        if not self.short_of:
            for name, (_, limit) in limits.items():
                if not self.short_of and statistic(each, inverter, name, limit) > 1:
                    self._take_loss(each, inverter, name)
            each.ratio = 2 * changed
            return not self.short_of and changed < 0.5 and inverter.relations_are_fitted
        allowance, limit = limits.get(self.short_of) or next(iter(limits.values()), (0.05, 0.1))
        boundary = self.recovery.boundary(allowance)
        each.ratio = greater(self.shape.depth / boundary, 1.01)
        if self.judged_ns != each.time_ns or self.diagnosis.is_partial:
            return False
        if inverter.snow.lies and each.power < (1 - boundary) * each.by_weather:
            return False  # it has only shed its snow before the neighbours
        self.recovery.add(each, loss, boundary, inverter.season_day)
        self.shape.holds_depth = self.recovery.total > 0.2 * boundary
        age = model.age if (model := inverter.models.get(self.short_of)) else 0
        # A low DC voltage is held at 1 until the afternoon, and is not over for that.
        if changed >= 1 or not self.recovery.is_sure(greater(boundary, limit), age, each.time_ns):
            return False
        loss.lost = self.recovery.lost_before
        self.recovery.ended_ns = 0 if self.diagnosis.snow else each.time_ns
        return True

    def _withdraw(self, inverter: "Inverter", why: str) -> Decision:
        assert self.loss
        self.loss.lost = 0.0
        return self._end(inverter, f"There was no loss: {why}.")

    def _end(self, inverter: "Inverter", summary: str) -> Decision:
        cleared = self.end(inverter, summary)
        self.short_of, self.diagnosis = "", Diagnosis()
        self.recovery.reset()
        self.shape.depth, self.shape.holds_depth = 0.0, False
        self.shape.voltage.reset()
        for cusum in self.cusums.values():
            cusum.days_open = 0
            cusum.reset()
        return cleared

    def _tell(self, each: Observation, inverter: "Inverter", recent: Floats) -> Decision | None:
        loss = self.loss
        assert loss
        # A cause is looked for in good light, and then kept.
        is_dull = each.expected < FULL_WEIGHT * inverter.profile.peak
        if loss.cause and (is_dull or self.recovery.total):
            if not loss.has_news(each.time_ns - DAY_NS // 2, loss.cause, loss.severity):
                return None
        elif self.diagnosis.cause != STRING:
            self.diagnosis.look(inverter, recent, self.shape, self.short_of == MIX, loss.share_lost)
            for name, cusum in self.cusums.items():
                if self.diagnosis.cause == STRING and not self.short_of and cusum.loss:
                    self._take_loss(each, inverter, name)
        loss = self.loss or loss
        cause = self.diagnosis.name(bool(self.short_of))
        severity = severity_of(inverter, loss, cause)
        if not loss.has_news(each.time_ns, cause, severity):
            return None
        if self.recovery.is_waiting:
            return self.tell(inverter, each.time_ns, cause, severity, self.recovery.summary())
        if not self.short_of:
            loss.actual = each.power
        summary, shares = describe(inverter, loss, each, recent)
        return self.tell(inverter, each.time_ns, cause, severity, summary, shares)
