"""Puts known faults into a plant's history, each on a copy of the monitor as it then stood."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from knm.arrays import DAY_NS, NS_PER_S
from knm_analysis.datasets import TimeSeries
from knm_analysis.field.faults import OutputFault, cap, decline, energy_taken, scaled, step
from knm_analysis.field.healthy_days import column
from knm_analysis.field.history import Incident, Playback
from knm_analysis.tables import Record

_DAY_S = 86_400
_SIXTH, _EARLY_DAYS = 6, 5
_FELT = 0.02  # of a usual day


@dataclass(frozen=True)
class Trial:
    name: str
    into: Literal["each", "some", "plant", "sensor"]
    fault: OutputFault | float  # a number scales the irradiance
    days: int  # how long it lasts
    in_time: float  # the days within which it should be told
    told_as: str = "page"  # a page, a cause, the kind `sensor`, or nothing
    costed: bool = False  # it runs to its end, for the sake of its energy


TRIALS = (
    Trial("10% loss", "each", step(0.9), 10, 3),
    Trial("5% loss", "each", step(0.95), 10, 5),
    Trial("4% of DC voltage", "each", step(0.96, in_voltage=True), 10, 3),
    Trial("10% loss for 14 days", "some", step(0.9), 14, 3, costed=True),
    Trial("20% loss for 100 days", "some", step(0.8), 100, 3, costed=True),
    Trial("12% loss that grows to 27%", "some", decline(0.0015, 0.88), 100, 3, costed=True),
    Trial("soiling of 0.25% a day", "plant", decline(0.0025), 60, 40, "soiling"),
    Trial("cap at half the peak", "plant", cap(0.5), 5, 1, "curtailment", costed=True),
    Trial("sensor at 30%", "sensor", 0.3, 10, 2, "sensor", costed=True),
    Trial("sensor at 115%", "sensor", 1.15, 10, 2, "sensor", costed=True),
    Trial("inverter 30% larger", "some", step(1.3), 30, 0, "", costed=True),
)


@dataclass(frozen=True)
class Trials:
    """`untouched` are the recording's own incidents. They find nothing, and accuse nobody."""

    start: Playback  # at the onset
    untouched: Sequence[Incident]
    turn: int  # moves the choice of inverters on from one onset to the next

    def records(self, trial: Trial) -> Iterator[Record]:
        inverters = self.start.inverters()
        fault, sound = trial.fault, [name for name in inverters if self._is_sound(name, trial)]
        if not isinstance(fault, OutputFault):
            yield from self._on_sensors(trial, fault)
            return
        if fault.in_voltage:
            sound = [name for name in sound if inverters[name].roles.dc_voltages]
        groups = [[name] for name in sound]
        if trial.into != "each" and sound:
            chosen = sound[self.turn % min(_SIXTH, len(sound)) :: _SIXTH]
            groups = [list(inverters) if trial.into == "plant" else chosen]
        for group in groups:
            before = {name: self._recorded(name, trial) for name in group}
            onset_ns = self.start.time_ns
            changed = {
                name: fault.applied(before[name], inverters[name], onset_ns) for name in group
            }
            incidents = self._play(trial, changed)
            for name in (each for each in group if each in sound):
                inverter, clock_s = inverters[name], before[name].clock_s
                taken = energy_taken(before[name], changed[name], inverter)
                began_s = onset_ns / NS_PER_S
                if trial.told_as == "curtailment":  # under clouds, a cap takes nothing
                    felt = clock_s[taken > _FELT * inverter.usual_day * inverter.units.per_hour]
                    if not len(felt):
                        continue
                    began_s = float(felt[0])
                record, told = self._record(trial, name, incidents, group, began_s)
                if trial.costed and told:
                    as_of = max(each.energy_as_of for each in told)
                    record["energy_taken"] = float(np.interp(as_of, clock_s, taken))
                    record["energy_lost"] = sum(each.energy_lost for each in told)
                yield {**record, "in_sensor_plane": inverters[name].by_sun.is_telling}

    def _on_sensors(self, trial: Trial, factor: float) -> Iterator[Record]:
        history = self.start.history
        for name in history.weather:
            if sun := column(history, name, "irradiance"):
                changed = {name: scaled(self._recorded(name, trial), sun.names[0], factor)}
                onset_s = self.start.time_ns / NS_PER_S
                yield self._record(trial, name, self._play(trial, changed), [], onset_s)[0]

    def _recorded(self, stream: str, trial: Trial) -> TimeSeries:
        onset_ns = self.start.time_ns
        return self.start.history.series[stream].between(onset_ns, onset_ns + trial.days * DAY_NS)

    def _is_sound(self, stream: str, trial: Trial) -> bool:
        """It has values, and no lasting fault of its own in that time."""
        onset_s = self.start.time_ns / NS_PER_S
        power = column(self.start.history, stream, "power")
        first_day = power and power.between(self.start.time_ns, self.start.time_ns + DAY_NS)
        until_s = onset_s + (trial.days if trial.costed else _EARLY_DAYS) * _DAY_S
        return bool(first_day and (first_day.values > 0).any()) and not any(
            each.is_page and (each.ended or until_s) - each.raised > _DAY_S / 2
            for each in self.untouched
            if each.stream == stream and each.raised < until_s and (each.ended or until_s) > onset_s
            if each.causes[-1:] != ["outage"] or each.raised < onset_s + _EARLY_DAYS * _DAY_S
        )

    def _play(self, trial: Trial, changed: Mapping[str, TimeSeries]) -> list[Incident]:
        """The incidents that the recording does not have by itself."""
        copy, new = self.start.fork(), list[Incident]()
        for _ in range(1 if trial.costed else trial.days):
            copy.play(copy.time_ns + (trial.days if trial.costed else 1) * DAY_NS, changed)
            new = [each for each in copy.incidents.values() if self._is_new(each)]
            if all(_telling(trial, name, new) for name in changed):
                break
        return new

    def _is_new(self, incident: Incident) -> bool:
        raised, paged = incident.raised, incident.is_page
        return not any(
            (each.stream, each.kind) == (incident.stream, incident.kind)
            and abs(each.raised - raised) < _DAY_S / 2
            and (each.is_page or not paged)
            and each.causes[:1] == incident.causes[:1]
            for each in self.untouched
        )

    def _is_extra(self, page: Incident) -> bool:
        """The recording has no page of its own then, under any cause."""
        return not any(
            each.raised - _DAY_S < page.raised < (each.ended or math.inf)
            for each in self.untouched
            if each.stream == page.stream and each.is_page
        )

    def _record(
        self,
        trial: Trial,
        stream: str,
        incidents: list[Incident],
        faulted: list[str],
        began_s: float,
    ) -> tuple[dict[str, object], list[Incident]]:
        onset_s, told = self.start.time_ns / NS_PER_S, _telling(trial, stream, incidents)
        times = [each.paged or 0.0 if trial.told_as == "page" else each.raised for each in told]
        days = max(min(times) - began_s, 0) / _DAY_S if told else None
        blameless = [each for each in incidents if each.stream not in faulted or not trial.told_as]
        accused = {each.stream for each in blameless if each.is_page and self._is_extra(each)}
        in_time = days is not None and days <= trial.in_time
        return {
            "type": "trial",
            "plant": self.start.history.plant,
            "stream": stream,
            "trial": trial.name,
            "time": onset_s,
            "days_to_tell": days,
            "in_time": in_time if trial.told_as else not accused,
            "cause": told[-1].causes[-1] if told and told[-1].causes else None,
            "others_paged": len(accused),
        }, told


def _telling(trial: Trial, stream: str, incidents: list[Incident]) -> list[Incident]:
    """A page for no output is the recording's own, since no trial takes all of it away."""
    own = [each for each in incidents if each.stream == stream]
    if trial.told_as == "page":
        return [each for each in own if each.is_page and each.causes[-1] in ("loss", "string")]
    return [each for each in own if trial.told_as in (each.kind, *each.causes)]
