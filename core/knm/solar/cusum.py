"""A lasting loss against one reference: a one-sided cumulative sum, and another to clear it."""

import math
from dataclasses import dataclass

from knm.solar.expected_power import WORST, ExpectedPowerModel

RECENT_HOURS = 3.0

_ALLOWED_SHARE = 0.6  # of the smallest loss that is to be found
_ALLOWED_WANDERS = 2.5
_FEWEST_HOURS = 5.0  # the limit, in hours of the allowance
_UNSEEN_WEATHER = 2.0  # times the baseline's variance: it may have been a calm week
_HALF_TRUSTED = 0.07
_RELEASE = 0.75  # of the allowance
_CLEARING_SHARE = 0.3  # of the limit


def trust(doubt: float) -> float:
    return 1 / (1 + (doubt / _HALF_TRUSTED) ** 2)


@dataclass(slots=True)
class LossCusum:
    response: ExpectedPowerModel
    evidence: float = 0.0  # in hours of output; for a loss, or once it stands, for its end
    standing: bool = False
    recent: float = 0.0  # the departure over the last hours

    def accept(self) -> None:
        self.response.gain *= 1 + self.recent
        self.evidence, self.standing, self.recent = 0.0, False, 0.0

    def allowance(self, loss: float) -> float:
        """The shortfall that counts for nothing."""
        return min(max(_ALLOWED_SHARE * loss, _ALLOWED_WANDERS * self.response.wander), WORST / 1.5)

    def limit(self, loss: float, alarms_per_hour: float) -> float:
        """A Brownian sum with drift -k passes h about 2k²/σ² · exp(-2kh/σ²) times an hour."""
        allowance = self.allowance(loss)
        variance = max(_UNSEEN_WEATHER * self.response.noise, 1e-9)
        exponent = math.log(max(2 * allowance**2 / variance / alarms_per_hour, 1))
        return max(_FEWEST_HOURS * allowance, exponent * variance / (2 * allowance))

    def weigh(
        self, departure: float, doubt: float, hours: float, loss: float, limit: float
    ) -> None:
        """A doubtful reading counts for less, either way."""
        hours *= trust(doubt)
        allowance = self.allowance(loss)
        missing = min(max(-departure, -WORST / 2), max(WORST, 3 * allowance))
        self.recent += min(hours / RECENT_HOURS, 1) * (min(departure, WORST) - self.recent)
        gain = _RELEASE * allowance - missing if self.standing else missing - allowance
        gain = math.copysign(max(abs(gain) - doubt / 2, 0), gain)
        self.evidence = max(self.evidence + hours * gain, 0.0)
        if self.evidence > limit * (_CLEARING_SHARE if self.standing else 1):
            self.evidence, self.standing = 0.0, not self.standing
