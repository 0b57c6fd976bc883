"""What an inverter has learned, and the fault alarm that rests on it.

The alarm stands while output falls short of a reference, or while the detector finds a change
in the residuals that is large enough to matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import CHANGE, Clear, Decision, Finding, Raise
from knm.arrays import NS_PER_S
from knm.config.settings import Settings
from knm.features.layout import ranked_shares
from knm.ingest.rows import Rows
from knm.pipeline.detector import Detector
from knm.solar.cusum import LossCusum, trust
from knm.solar.energy import EnergyLoss, hours_of
from knm.solar.expected_power import Expectation
from knm.solar.observation import Observation
from knm.solar.profile import HOUR_NS, DiurnalProfile
from knm.solar.residuals import Residual, conditions

PEERS, WEATHER = "its neighbours", "the weather"
CLIPPED = 0.97  # of the peak, like the next two
JUDGED = 0.1
_FULL_WEIGHT = 0.3

_MOST_DRIFT = {PEERS: 0.05, WEATHER: 0.3}  # a sensor off the array's plane drifts with the seasons
_LONGEST_READING_HOURS = 3.0
_CRITICAL_LOSS = 0.3
_LEAST_TOLD = 0.01


def levels_of(moment: Observation, settings: Settings) -> dict[str, float]:
    """Of each reference, the better one first."""
    assert settings.solar
    derated = moment.warmth.derated(moment.sun, settings.solar.temperature_coefficient)
    return {PEERS: moment.neighbours.level, WEATHER: derated}


@dataclass(slots=True)
class UnderperformanceRule:
    shortfalls: dict[str, LossCusum]  # by reference
    residuals: list[Residual]  # the power's first
    detector_alarms: list[str] = field(default_factory=list)  # they are not the stream's own
    changed: bool = False  # the detector's change matters
    critical: bool = False
    ledger: EnergyLoss | None = None  # from the first sign of a loss

    def expect(self, moment: Observation, settings: Settings) -> dict[str, Expectation]:
        expectations = {
            name: self.shortfalls[name].response.expect(moment.due_ns, level)
            for name, level in levels_of(moment, settings).items()
            if level > 0 and name in self.shortfalls
        }
        if by_peers := expectations.get(PEERS):
            by_peers.doubt = min(by_peers.doubt + moment.neighbours.doubt, 1.0)
        return expectations

    def gains(self, count: int) -> list[float]:
        by_position = {each.position: each.gain for each in self.residuals}
        return [by_position.get(position, 0.0) for position in range(count)]

    def accept(self) -> None:
        loss = 1 + self.residuals[0].recent / 100
        for shortfall in self.shortfalls.values():
            shortfall.accept()
        for residual in self.residuals:
            residual.accepted *= max(1 + residual.recent / 100, 1e-6) if residual.gain else 1
            if not residual.gain:
                residual.usual += residual.recent
            elif residual.position:
                residual.gain *= max(1 + residual.recent / 100, 1e-6) / max(loss, 1e-6)
            residual.recent = 0.0
        self.changed = self.critical = False
        self.ledger, self.detector_alarms = None, []

    def lefts(
        self, moment: Observation, names: list[str], expected: float, peak: float
    ) -> list[float]:
        """The detector's row. `expected` is NaN where the output says nothing."""
        at_neighbours, celsius, row = moment.neighbours.others, moment.warmth.celsius, []
        for each in self.residuals:
            if each.gain and not self.shortfalls:
                # With no reference, the others can still be held against the power.
                against, terms = moment.power if each.position else peak, []
            else:
                nearby = at_neighbours.get(names[each.position], math.nan)
                against, terms = expected, conditions(moment.power, celsius, nearby)
            row.append(each.left(moment.values[each.position], against, terms))
        return row

    def update(
        self,
        moment: Observation,
        names: list[str],
        diary: DiurnalProfile,
        expectations: dict[str, Expectation],
        detector: Detector,
        settings: Settings,
    ) -> Iterator[Finding]:
        assert settings.solar
        peak, loss = diary.peak, settings.solar.loss
        best = next(iter(expectations.values()), Expectation(moment.power, 1.0))
        expected = min(best.power, peak)
        if expected < JUDGED * peak:
            return
        hours = min(moment.span_ns / HOUR_NS, _LONGEST_READING_HOURS)
        hours *= min(expected / (_FULL_WEIGHT * peak), 1)
        told = [
            self._weigh(name, each, moment, peak, hours, settings)
            for name, each in expectations.items()
        ]
        lefts = self.lefts(moment, names, expected if told and told[0] else math.nan, peak)
        if not all(map(math.isnan, lefts)):
            for residual, left in zip(self.residuals, lefts, strict=True):
                if residual.position or self.shortfalls:
                    residual.remember(
                        left, hours * (trust(best.doubt) if told and residual.gain else 1)
                    )
            values = np.array([lefts]) * [each.accepted for each in self.residuals]
            rows = Rows(np.array([moment.row]), np.array([moment.time_ns]), values)
            for finding in detector.update(rows, self.detector_alarms):
                if not isinstance(finding, Raise | Clear):
                    yield finding
                elif finding.key == CHANGE:
                    self.detector_alarms[:] = [CHANGE] * isinstance(finding, Raise)
        sizes = [self._size(each, loss) for each in self.residuals]
        self.changed = bool(self.detector_alarms) and max(sizes) >= (0.5 if self.changed else 1)
        suspect = CHANGE in moment.alarms or self.changed or self._is_suspect()
        if self.ledger and self.ledger.lost < 0 and CHANGE not in moment.alarms:
            self.ledger = None  # a surplus must not be set against a loss that follows
        self.ledger = (self.ledger or EnergyLoss(moment.time_ns)) if suspect else None
        if self.ledger:
            self.ledger.actual = moment.power
            if expectations:
                expected = self._owed(expectations, peak)
                self.ledger.add(expected, moment.power, hours_of(names[0], moment.span_ns))
            if decision := self._decide(moment, names, sizes, self.ledger):
                yield decision

    def _size(self, residual: Residual, loss: float) -> float:
        allowances = [each.allowance(loss) for each in self.shortfalls.values()]
        return residual.size(max(1.5 * loss, 2 * min(allowances, default=0)))

    def _is_suspect(self) -> bool:
        return any(each.standing or each.evidence for each in self.shortfalls.values())

    def _short_of(self) -> list[str]:
        return [name for name, each in self.shortfalls.items() if each.standing]

    def _owed(self, expectations: dict[str, Expectation], peak: float) -> float:
        """By the reference that shows the loss: neighbours that share it do not."""

        def doubts(name: str) -> tuple[bool, bool]:
            return not self.shortfalls[name].standing, not self.shortfalls[name].evidence

        return min(expectations[min(expectations, key=doubts)].power, peak)

    def _weigh(
        self,
        name: str,
        expectation: Expectation,
        moment: Observation,
        peak: float,
        hours: float,
        settings: Settings,
    ) -> bool:
        """Take the reading as evidence, if it is any. At the peak, it is only a lower bound."""
        assert settings.solar
        shortfall, loss = self.shortfalls[name], settings.solar.loss
        departure = moment.power / min(expectation.power, peak) - 1
        peers_clip = name == PEERS and moment.neighbours.light >= CLIPPED
        if moment.power >= CLIPPED * peak or (peers_clip and departure > -loss):
            return False
        per_hour = settings.false_alarms.per_second(moment.span_ns / NS_PER_S) * 3600
        limit = shortfall.limit(loss, per_hour)
        shortfall.weigh(departure, expectation.doubt, hours, loss, limit)
        calm = (
            not (CHANGE in moment.alarms or shortfall.standing) and shortfall.evidence < limit / 2
        )
        if calm and expectation.power < peak and not (name == PEERS and moment.neighbours.troubled):
            shortfall.response.follow(moment.due_ns, departure, moment.span_ns, _MOST_DRIFT[name])
        return True

    def _decide(
        self, moment: Observation, names: list[str], sizes: list[float], ledger: EnergyLoss
    ) -> Decision | None:
        short_of, power = self._short_of(), names[0]
        if not short_of and not self.changed:
            if CHANGE not in moment.alarms:
                return None
            self.critical, self.ledger = False, None
            summary = f"Back to what the conditions explain.{ledger.cost(power, 'in all')}"
            return Clear(CHANGE, summary, ledger.tell(moment.time_ns))
        recents = [self.shortfalls[name].recent for name in short_of]
        critical = (
            self.critical or max(ledger.share_lost, -min(recents, default=0)) > _CRITICAL_LOSS
        )
        if (
            CHANGE in moment.alarms
            and critical == self.critical
            and not ledger.has_news(moment.time_ns)
        ):
            return None
        self.critical = critical
        changes = [each.change() for each in self.residuals]
        if short_of and PEERS not in short_of and PEERS in self.shortfalls:
            sizes, changes[0] = [1 + max(sizes), *sizes[1:]], "is low throughout the plant"
        monitored = [names[each.position] for each in self.residuals]
        shares = ranked_shares(monitored, np.array(sizes) ** 2, changes)
        summary = f"{shares[0].name} {shares[0].change}."
        if short_of or sizes[0] >= max(sizes) / 2:
            judge = " and ".join(short_of) or next(iter(self.shortfalls))
            short = f"is {ledger.share_short:.0%} short"
            if ledger.share_short < _LEAST_TOLD:
                short = "has been short until this reading"
            summary = (
                f"Output {short}, judged by {judge}: "
                f"{ledger.comparison(power)}.{ledger.cost(power, 'so far')}"
            )
        return Raise(
            key=CHANGE,
            severity="critical" if critical else "warning",
            summary=summary,
            began_ns=ledger.began_ns,
            variables=shares,
            details=ledger.tell(moment.time_ns),
        )
