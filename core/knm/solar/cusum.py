"""A lasting loss against one model: Page's one-sided CUSUM, counted in usual days of energy."""

import math
from dataclasses import dataclass, field
from statistics import median

from knm.config.settings import Settings
from knm.scalars import clamp, greater
from knm.solar.energy import EnergyLoss
from knm.solar.expected_power import SUN, ExpectedPowerModel

_LEAST_ALLOWANCE, _LEAST_LIMIT = 0.2, 0.3  # of the `loss` setting
_PROMPT_ALLOWANCE, _PROMPT_LIMIT = 0.3, 0.7  # likewise: these still find that loss within days
_ALLOWANCE, _LIMIT = 1.5, 3.5  # in standard deviations of a day's miss, like the next
_TIGHTEST = 0.55  # of these two
_SEASONAL = 0.04  # up to this error a mix holds through the seasons, and from twice it not at all
_AGEING, _OLDEST = 0.03, 100  # what a model that cannot be refitted loses a day, for so many days
_CLIP, _DEEP = 0.15, 0.22  # of the expected power
_COSTLY, _LASTED, _PRECISE = 0.1, 0.3, 0.035  # of a usual day
_BIAS_DAYS, _BIAS_TRUSTED = 7, 0.5
_USUAL_BUDGET_DAYS = 90
_DAYS_KEPT = 30
_DAYS_TO_TRUST = 8
_POORER = 1.3  # a model whose scatter is so many times another's is the poorer one
_SUSPECT = 0.2  # of the limit
_LONGEST_SUSPICION = 8  # days that are kept from the model while nothing is confirmed


@dataclass(slots=True)
class LossCusum:
    """Within a day it may fall below zero, so that an early or late clock cancels out by dusk."""

    total: float = 0.0
    days_open: int = 0  # closed under suspicion
    reflected: float = 0.0  # the same sum, but never below zero: it dates the onset
    loss: EnergyLoss | None = None  # since that onset
    uncounted: float = 0.0  # of that loss, in usual days
    day_expected: float = 0.0
    day_actual: float = 0.0
    day_counted: float = 0.0  # the day's shortfall, as far as it counts
    day_missed: float = 0.0  # and the sum of its sizes
    carried: float = 0.0  # the total at the start of the day
    borne_out: bool = True
    bias: float = 0.0  # the recent days' surplus, as the model trails a change of season
    misses: list[float] = field(default_factory=list)  # of the last days' energy, in usual days
    errors: list[float] = field(default_factory=list)  # the same, less the bias at their time
    scatter: float = 0.02  # their standard deviation
    least_scatter: float = 0.0  # while they are of a better model; it fades as new ones come

    @property
    def lag(self) -> float:
        return max(-self.bias, 0.0)

    def thresholds(self, model: ExpectedPowerModel, settings: Settings) -> tuple[float, float]:
        """The share of the expected power that counts for nothing, and the sum's limit."""
        assert settings.solar
        days = 1 / (settings.false_alarms.per_second(900) * 86_400)
        strictness = min(max(math.log(days) / math.log(_USUAL_BUDGET_DAYS), 0.5), 2)
        loss, lag = settings.solar.loss, self.lag
        allowance, limit = _ALLOWANCE * self.scatter, _LIMIT * self.scatter
        if model.references != [SUN]:
            # Neighbours must bear a shortfall out as well, so a narrower margin is safe. That is
            # not so if none faces its way, since the season then sets it apart from all of them.
            apart = clamp(model.seasonal_error / _SEASONAL - 1, 0.0, 1.0)
            tightest = _TIGHTEST + apart * (1 - _TIGHTEST)
            allowance = clamp(_PROMPT_ALLOWANCE * loss, tightest * allowance, allowance)
            limit = clamp(_PROMPT_LIMIT * loss, tightest * limit, limit)
            lag *= _BIAS_TRUSTED + apart * (1 - _BIAS_TRUSTED)
        allowance, limit = max(_LEAST_ALLOWANCE * loss, allowance), max(_LEAST_LIMIT * loss, limit)
        allowance -= _BIAS_TRUSTED * min(max(self.bias, 0.0), allowance)
        allowance += lag + _AGEING * min(self.scatter, 0.02) * min(model.age, _OLDEST)
        return min(allowance, 0.5), strictness * limit

    def add(
        self,
        expected: float,
        actual: float,
        hours: float,
        time_ns: int,
        allowance: float,
        day: float,
    ) -> None:
        """`day` is a usual day's energy."""
        self.day_expected += expected * hours
        self.day_actual += actual * hours
        short = expected - actual if actual < 2.0 * expected else -expected
        self.day_missed += abs(short) * hours
        # As in Huber's estimator, an hour of shade must not outweigh a day's steady evidence.
        low, high = -_CLIP * expected, (_CLIP + allowance) * expected
        counted = low if short < low else high if short > high else short
        self.day_counted += counted * hours
        self.total += (counted - allowance * expected) * hours / day
        self.reflected += (short - 0.6 * allowance * expected) * hours
        if self.reflected <= 0.0:
            self.reflected, self.loss = 0.0, None
        else:
            if self.loss is None:
                self.loss, self.uncounted = EnergyLoss(time_ns), 0.0
            self.uncounted += (short - counted) * hours / day
            self.loss.add(expected, actual, hours, time_ns)

    def pass_over(self, energy: float, allowance: float, day: float) -> None:
        """Hours at a limit count as sound, or shade at dawn and dusk would be the whole day."""
        self.total -= allowance * energy / day

    def evidence(self, day: float, recurs: bool) -> float:
        """The total. With a precise model, a deep loss counts in full once it lasts or recurs."""
        loss = self.loss
        if not loss or not loss.lost > _COSTLY * day or self.scatter > _PRECISE:
            return self.total
        lasted = loss.share_lost > _DEEP and loss.expected_energy > _LASTED * day
        return self.total + self.uncounted * (lasted or (recurs and self.uncounted > _COSTLY))

    def overcounted(self, day: float) -> float:
        """By how much today's clipped shortfall exceeds the plain one, as when clocks differ."""
        return greater(self.day_counted - self.day_expected + self.day_actual, 0.0) / day

    @property
    def day_short(self) -> float:
        return 1.0 - self.day_actual / self.day_expected if self.day_expected else math.nan

    def day_scatter(self, day: float) -> float:
        """That of `day_short`, which is less sure the less light there has been."""
        return self.scatter * max(day / self.day_expected, 1)

    @property
    def days_in_doubt(self) -> int:
        return min(self.days_open, _LONGEST_SUSPICION)

    def close_day(self, model: ExpectedPowerModel, day: float, limit: float, sound: bool) -> None:
        """A shortfall that the other references did not bear out was theirs, and is dropped."""
        self.total -= self.overcounted(day) if day else 0.0
        if not self.borne_out:
            self.total = min(self.total, self.carried)
        self.carried = self.total = min(max(self.total, 0.0), 2 * limit)
        self.days_open = self.days_open + 1 if self.total > _SUSPECT * limit else 0
        if sound and self.borne_out and model.days > 1 and self.day_expected > 0.1 * day > 0:
            miss = -self.day_counted / max(day, self.day_expected)
            self.misses = [*self.misses[1 - _DAYS_KEPT :], miss]
            self.errors = [*self.errors[1 - _DAYS_KEPT :], miss - _BIAS_TRUSTED * self.bias]
            self.least_scatter *= 1 - 1 / _DAYS_TO_TRUST
        if not 0 < self.days_open <= _LONGEST_SUSPICION:
            self.scatter = self._scatter(model)
            recent = self.misses[-_BIAS_DAYS:]
            self.bias = median(recent) if len(recent) == _BIAS_DAYS else 0.0
        if not self.total:
            self.reflected, self.loss = 0.0, None
        self.start_day()

    def drop_day(self) -> None:
        """Its references have proved wrong, so the day says nothing."""
        self.total = self.carried
        self.start_day()

    def start_day(self) -> None:
        self.day_expected = self.day_actual = self.day_counted = self.day_missed = 0.0
        self.borne_out = True

    def reset(self) -> None:
        """The suspicion has become an alarm, or has been dropped."""
        kept = max(len(self.misses) - self.days_in_doubt, 0)
        del self.misses[kept:], self.errors[kept:]
        self.total = self.carried = self.reflected = 0.0
        self.days_open, self.loss = 0, None

    def widen(self, scatter: float) -> None:
        """Until new days show how far its model errs."""
        self.least_scatter, self.scatter = scatter, max(self.scatter, scatter)

    def change_model(self, old: ExpectedPowerModel, new: ExpectedPowerModel) -> None:
        """A model that has lost its best references must not be trusted on the old record."""
        lacks = not set(old.references) <= set(new.references)
        if lacks and _likely_scatter(new) > _POORER * _likely_scatter(old):
            self.widen(_likely_scatter(new))
        elif self.least_scatter and _likely_scatter(old) > _POORER * _likely_scatter(new):
            self.least_scatter = 0.0
            self.scatter = self._scatter(new)

    def _scatter(self, model: ExpectedPowerModel) -> float:
        """From the median and the tail of the misses, and from the fit while they are few."""
        sizes, count = sorted(map(abs, self.errors)), len(self.errors)
        seen = max(1.48 * sizes[count // 2], sizes[int(0.85 * count)] / 1.44) if sizes else 0.0
        trust = min(count / _DAYS_TO_TRUST, 1)
        return max(trust * seen + (1 - trust) * _likely_scatter(model), self.least_scatter)


def _likely_scatter(model: ExpectedPowerModel) -> float:
    """On the days to come, going by its fit alone."""
    return 1.5 * model.scatter + model.mismatch / 5 + 0.007
