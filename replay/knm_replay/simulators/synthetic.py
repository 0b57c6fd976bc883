"""The synthetic process of Jorry, Duma, Reinikainen, Haario and Roininen (2026)."""

import math

import numpy as np

from knm.arrays import Ints, Samples
from knm.config.bounds import MAX_VARIABLES
from knm.errors import SettingsError
from knm_replay.simulators.base import Simulator

_CORRELATION = 0.6


class SyntheticProcess(Simulator):
    """Independent rows of nonlinear, correlated variables x1, x2, ..., one row a second.

    z is normal with unit variances and correlations of 0.6, and the variables are in turn
    z² + z/2, sin z and exp(−z²). From row `onset`, x1 gains δ·x1² and x2 gains δ·sin(π·x2).
    """

    stream = "process"
    rate_hz = 1
    block_rows = 100
    usual_rows = 3000
    preset = None

    def __init__(
        self, seed: int = 0, delta: float = 0.0, onset: int = 2000, variables: int = 6
    ) -> None:
        if not 2 <= variables <= MAX_VARIABLES:
            raise SettingsError(f"the process takes 2 to {MAX_VARIABLES} variables")
        if not math.isfinite(delta):
            raise SettingsError(f"the fault size δ is {delta}: give a number such as 1")
        if onset < 0:
            raise SettingsError(f"the onset is row {onset}: it must be 0 or more")
        names = tuple(f"x{number}" for number in range(1, variables + 1))
        super().__init__(seed, names, onset if delta else None)
        self.delta = delta

    def _chunk(self, rows: Ints, random: np.random.Generator) -> Samples:
        common = random.standard_normal((len(rows), 1))
        own = random.standard_normal((len(rows), len(self.names)))
        z = math.sqrt(_CORRELATION) * common + math.sqrt(1 - _CORRELATION) * own
        x = np.empty_like(z)
        x[:, 0::3] = z[:, 0::3] ** 2 + 0.5 * z[:, 0::3]
        x[:, 1::3] = np.sin(z[:, 1::3])
        x[:, 2::3] = np.exp(-(z[:, 2::3] ** 2))
        if self.onset_row is not None:
            faulty = rows >= self.onset_row
            x[faulty, 0] += self.delta * x[faulty, 0] ** 2
            x[faulty, 1] += self.delta * np.sin(np.pi * x[faulty, 1])
        return x
