"""The end of a plant's day: its references check each other, and its models are fitted again."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import HOUR_NS, Floats
from knm.errors import DataError
from knm.events import Day, Event
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.clock_review import review_clocks
from knm.pipeline.observing import expected_curve
from knm.pipeline.reference_choice import choose_references
from knm.pipeline.references import PlantReferences
from knm.pipeline.replacements import Replacements
from knm.pipeline.sensor_review import review_sensor
from knm.pipeline.shade_review import review_shade
from knm.pipeline.slow_losses import SlowLosses, is_season_unknown, plant_soiling
from knm.pipeline.wrong_references import why_misled
from knm.quality.irradiance import IrradianceSensor
from knm.quality.temperature import FULL_SUN_WARMING
from knm.solar import daily
from knm.solar.expected_power import MIX, PEER_MEDIAN, SUN, WEATHER
from knm.solar.fitting import refit
from knm.solar.history import BINS
from knm.solar.inverter import Inverter
from knm.solar.learning import follow_learning
from knm.solar.observation import DayReview
from knm.solar.profile import highest
from knm.solar.rules.base import LossRule
from knm.solar.snow import light_over_best, mean_air
from knm.text import listed

_SHORTEST_DAY_HOURS = 6.0
_SOILING_MEMORY = 0.95  # a day
_MAIN_REFERENCE = 0.2  # of the expected energy


@dataclass(slots=True)
class DayClose:
    references: PlantReferences
    day: int
    elapsed: int  # days since the last one that was closed
    began_ns: int
    ends_ns: int  # before midnight if the data has ended
    midnight_ns: int
    _silent: set[str] = field(init=False)  # the inverters that had no values on this day
    _replacements: Replacements = field(init=False)
    _to_refit: set[str] = field(default_factory=set)  # those whose thermometer is back

    def run(self) -> list[Event]:
        """Each step is done for the whole plant before the next, since they read each other."""
        streams, events = self.references.streams, []
        self.references.forget()
        self.references.day = self.day
        light = self._light()
        events += self._review_thermometers(light)
        for stream, inverter in self._inverters():
            events += stream.guarded(self._review_clocks, stream, inverter)
        for stream in streams.values():
            if stream.sensor:
                events += stream.guarded(review_sensor, self.references, stream, self.began_ns)
        inverters = {stream.tracker.stream: each for stream, each in self._inverters()}
        slow_losses = SlowLosses(self.references, inverters)
        for stream, inverter in self._inverters():
            events += stream.guarded(self._add_trends, stream, inverter, slow_losses)
        held = any(
            each.soiling and "soiling" in own.tracker.standing for own, each in self._inverters()
        )
        soiling = plant_soiling(inverters.values(), held)
        self._replacements = Replacements(self.references, inverters, self.ends_ns)
        for stream, inverter in self._inverters():
            events += stream.guarded(self._close_inverter, stream, inverter, light, soiling)
        for _, inverter in self._inverters():
            inverter.history.close_day(
                self.day, not inverter.unusable or inverter.unusable == daily.CLOCK
            )
        for stream in streams.values():
            stream.inherited = None
            if stream.sensor:
                stream.sensor.close_day(self.day, self._hours(stream))
            if meter := stream.thermometer:
                meter.history.close_day(self.day, sound=not meter.is_doubted)
        self.references.forget()
        for stream, inverter in self._inverters():
            if inverter.outgrown_by:
                events += stream.guarded(stream.start_again, self.ends_ns)
        self._silent = {name for name, each in inverters.items() if _had_no_values(each)}
        self._silent -= self._replacements.enlarged  # their day was dropped
        for step in (self._update_profile, self._prepare):
            for stream, inverter in self._inverters():
                events += stream.guarded(step, stream, inverter)
            self.references.forget()
        return events

    def _inverters(self) -> Iterator[tuple[AlignedStream, Inverter]]:
        for stream in self.references.streams.values():
            if (inverter := stream.as_peer()) and stream.opened_ns is not None:
                yield stream, inverter

    def _hours(self, stream: AlignedStream) -> float:
        opened_ns = self.ends_ns if stream.opened_ns is None else stream.opened_ns
        return (self.ends_ns - max(self.began_ns, opened_ns)) / HOUR_NS

    def _light(self) -> Floats:
        """The day's curve as a share of full sun, by a sensor or else by some inverters."""
        for stream in self.references.streams.values():
            if stream.sensor and (curve := stream.sensor.light_today()) is not None:
                return curve
        inverters = [each for _, each in self._inverters() if each.profile.sunlike][:5]
        curves = [each.history.curve() * each.gain / each.profile.peak for each in inverters]
        light: Floats = np.fmax.reduce([np.full(BINS, np.nan), *curves])
        return light

    def _review_thermometers(self, light: Floats) -> list[Event]:
        events = []
        for name, stream in self.references.streams.items():
            if not (meter := stream.thermometer):
                continue
            # A sensor beside it has its clock and its sky.
            own = stream.sensor.light_today() if stream.sensor else None
            was_doubted, notices = meter.is_doubted, meter.review(light if own is None else own)
            for user, inverter in self._inverters():
                if inverter.thermometer != name:
                    continue
                events += user.report(notices)
                if meter.is_doubted and not was_doubted:
                    inverter.drop_temperatures()
                elif was_doubted and not meter.is_doubted:
                    self._to_refit.add(user.tracker.stream)
        return events

    def _review_clocks(self, stream: AlignedStream, inverter: Inverter) -> list[Event]:
        return stream.report(review_clocks(self.references, inverter))

    def _add_trends(
        self, stream: AlignedStream, inverter: Inverter, slow: SlowLosses
    ) -> list[Event]:
        sensor = self.references.sensor(inverter)
        inverter.sensor_verdict = sensor.verdict if sensor else ""
        inverter.sensor_vouched = bool(sensor and sensor.vouched)
        tracker = stream.tracker
        return stream.report(slow.add_day(tracker.stream, tracker.standing, self.elapsed))

    def _close_inverter(
        self, stream: AlignedStream, inverter: Inverter, light: Floats, soiling: float
    ) -> list[Event]:
        name, standing, ledger = stream.tracker.stream, stream.tracker.standing, inverter.ledger
        inverter.soiling = soiling
        inverter.learned_soiling = max(soiling, _SOILING_MEMORY * inverter.learned_soiling)
        sensor = self.references.sensor(inverter)
        self._update_snow(inverter, light)
        review_shade(self.references, inverter, self.elapsed)
        tells_day = Day in stream.kinds
        is_needed = tells_day or inverter.roles.counter is not None
        missing, sure = self._missing(inverter) if is_needed else (np.zeros(BINS), True)
        missed = float(missing.sum())
        shared = bool(missed and inverter.roles.counter) and self._is_shared(inverter, missing)
        notices = self._replacements.review(name, inverter)
        notices += daily.find_sign(inverter, light)
        misled_by = self._replacements.why_misled(name)
        review = DayReview(
            inverter,
            self.began_ns,
            stream.tracker.time_ns,
            missing,
            sure,
            shared,
            bool(sensor and sensor.agreed),
            soiling,
            soiling > 0 and is_season_unknown(self.references, inverter),
            misled_by or why_misled(self.references, inverter, self.ends_ns),
        )
        events = stream.report(notices)
        for rule in inverter.rules:
            events += stream.report(rule.close_day(review, standing))
            if isinstance(rule, LossRule):
                rule.book(inverter, standing)
        inverter.unusable = daily.why_unusable(inverter, standing)
        if inverter.learning:
            inverter.learning.days += ledger.energy > 0.05 * inverter.profile.usual_day
        if tells_day:
            events += self._day(stream, inverter, sensor, missed)
        ledger.clear()
        return events

    def _day(
        self,
        stream: AlignedStream,
        inverter: Inverter,
        sensor: IrradianceSensor | None,
        missed: float,
    ) -> list[Day]:
        modelled = inverter.profile.sunlike and bool(inverter.models or inverter.ledger.lost)
        began_ns = self.midnight_ns - 24 * HOUR_NS
        fields = inverter.ledger.fields(self.day, began_ns, inverter.units, missed, modelled)
        if not (modelled or fields["energy"]) and self._hours(stream) < _SHORTEST_DAY_HOURS:
            return []  # the data began in the night before its first day
        insolation = None
        if sensor and not sensor.verdict:
            insolation = (
                self.references.once(("insolation", inverter.sensor), sensor.insolation_today)
                or None
            )
        rate, uncertainty = inverter.degradation.rate, inverter.degradation.uncertainty
        day = Day(
            **stream.tracker.header(),
            **fields,
            insolation=insolation,
            degradation=rate,
            degradation_uncertainty=uncertainty,
        )
        return [day]

    def _is_shared(self, inverter: Inverter, missing: Floats) -> bool:
        """Whether several of its neighbours lacked data for most of what it is `missing`."""
        peers = (self.references.inverter(name) for name in inverter.peers)
        hours = np.array([each.history.today[1] for each in peers if each]).reshape(-1, BINS)
        return 4 * int(np.count_nonzero((hours == 0) @ missing > missing.sum() / 2)) > len(hours)

    def _update_snow(self, inverter: Inverter, light: Floats) -> None:
        meter, profile = self.references.thermometer(inverter), inverter.profile
        air = mean = None
        if meter and not (meter.is_long_gone and inverter.peers):
            warming, usual = FULL_SUN_WARMING * meter.of_module, meter.air or 0.0
            air, mean = mean_air(meter.history.curve(), light, profile.best, warming, usual)
            if math.isnan(air) and not meter.is_long_gone:
                return  # it may soon be back
            air, mean = (None, None) if math.isnan(air) else (air, mean)
        # With no neighbour and no temperature, nothing can show new snow.
        if not profile.sunlike or (air is None and not (inverter.peers or inverter.snow.lies)):
            return
        clearness = profile.peak * light_over_best(light, profile.best)
        energy, expected = inverter.ledger.energy, inverter.ledger.expected_energy
        normal = energy > max(0.6 * profile.usual_day, 0.9 * expected)
        normal = normal and not inverter.underperformance.diagnosis.snow
        inverter.snow.close_day(air, mean, clearness, profile.daylight_hours(), normal, energy > 0)

    def _missing(self, inverter: Inverter) -> tuple[Floats, bool]:
        """The energy expected in each half hour with no data, and whether references say so."""
        usual = inverter.profile.usual
        hours = inverter.ledger.uncovered() * (usual > 0.05 * inverter.profile.peak)
        if highest(hours) < 0.05:
            return np.zeros(BINS), True
        usual = np.fmax(usual, 0)
        expected = expected_curve(self.references, inverter)
        unknown = np.isnan(expected)
        return hours * np.where(unknown, usual, expected), bool(
            hours[unknown] @ usual[unknown] < 0.5 * hours @ usual
        )

    def _update_profile(self, stream: AlignedStream, inverter: Inverter) -> list[Event]:
        try:
            notices = daily.update_profile(
                inverter, self._hours(stream), self.day, stream.tracker.row, self.began_ns
            )
        except DataError as error:
            return stream.fail(str(error))
        if sensor := self.references.sensor(inverter):
            inverter.sun_unit = sensor.unit
        return stream.report(notices)

    def _prepare(self, stream: AlignedStream, inverter: Inverter) -> list[Event]:
        """For the next day: its references, its models, and perhaps the end of its learning."""
        references, old_sensor = self.references, inverter.sensor
        choose_references(references, stream.tracker.stream, inverter, self.day)
        notices = []
        if old_sensor and inverter.sensor and inverter.sensor != old_sensor:
            message = f"The irradiance now comes from {inverter.sensor}, in place of {old_sensor}."
            notices.append(Notice("references", message))
            inverter.sensor_verdict, inverter.by_sun = "", type(inverter.by_sun)()
        set_aside = self._set_aside(inverter)
        newly = [name for name in set_aside if name not in inverter.set_aside]
        if newly and inverter.chart:
            reasons = listed([f"{name} ({set_aside[name]})" for name in newly])
            notices.append(
                Notice("references", f"Not used for its expected power for now: {reasons}.")
            )
        inverter.set_aside = list(set_aside)
        self._replacements.allow_for_neighbours(inverter)
        has_changed = bool(newly) or stream.tracker.stream in self._to_refit
        refit(inverter, references, self.day, self.elapsed, has_changed)
        if inverter.learning:
            has_references = (
                references.of_peers(inverter) or references.of_sun(inverter) is not None
            )
            inverter.learning.unrelated = (
                bool(has_references) and not inverter.models and self._overlaps(inverter)
            )
            note = "" if WEATHER in inverter.models else self._why_no_weather(inverter)
            notices += follow_learning(inverter, stream.tracker.row, self.ends_ns, note)
        inverter.refresh()
        return stream.report(notices)

    def _overlaps(self, inverter: Inverter) -> bool:
        """Whether any reference had values for a good part of its daylight."""
        histories, own = [*self.references.of_peers(inverter).values()], inverter.history.curves > 0
        if (sun := self.references.of_sun(inverter)) is not None:
            histories.append(sun)
        return any((own & (each > 0)).sum() > 0.8 * own.sum() for each in histories)

    def _set_aside(self, inverter: Inverter) -> dict[str, str]:
        """Its main references that cannot be used, and why."""
        found = {}
        if inverter.sensor and WEATHER in inverter.models:
            sensor = self.references.sensor(inverter)
            if sensor and (sensor.verdict or sensor.insolation is None):
                found[inverter.sensor] = (
                    "the inverters contradict it" if sensor.verdict else "no values"
                )
        if mix := inverter.models.get(MIX):
            for at, name in enumerate(mix.references):
                peer = self.references.inverter(name)
                silent = name in self._silent and not _had_no_values(inverter)
                why = "no values" if not peer or silent else peer.unusable
                if peer and not (why or inverter.unusable or inverter.keeps_time_with(peer)):
                    why = "its clock differs"
                if why and name not in (SUN, PEER_MEDIAN) and mix.shares()[at] > _MAIN_REFERENCE:
                    found[name] = why
        return found

    def _why_no_weather(self, inverter: Inverter) -> str:
        streams, sensor = self.references.streams, self.references.sensor(inverter)
        unread = [
            name
            for each in streams.values()
            if each.state == "context"
            for name in each.assembler.names
        ]
        if inverter.sun_clock.offset_ns:
            why = inverter.sun_clock.complaint()
        elif sensor and sensor.profile.peak and not np.isnan(sensor.history.curves).all():
            why = "too little of the baseline had a usable irradiance. It is taken in once it has"
        elif unread and inverter.sensor not in streams:
            why = (
                f"no irradiance is recognised among {listed(unread)}. "
                "Name it with `irradiance` under [detector.solar]"
            )
        else:
            why = (
                "none came for the baseline's dates. If there is a `--context`, check its dates "
                "(`--dates`); if it is a live feed, check `lateness`"
            )
        return f" The weather is not used: {why}."


def _had_no_values(inverter: Inverter) -> bool:
    """On the day that was just closed."""
    return all(map(math.isnan, inverter.history.curves[0].tolist()))
