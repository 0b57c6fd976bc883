"""An inverter's twin: a mix of its neighbours that is held fixed, so that a slow loss shows.

The model of its expected power is fitted every few days, and follows such a loss.
"""

from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled
from knm.solar.expected_power import ExpectedPowerModel
from knm.state.tree import require_shapes

_LEAST_SHARE = 0.05  # of the neighbours' part in the mix
_LEAST_PRESENT = 0.6  # of the twin
_KEPT_DAYS = 60
_SETTLED_DAYS = 10  # that a mix must have been fitted on


@dataclass(slots=True)
class Twin:
    names: list[str]
    weights: Floats
    shares: Floats  # of its energy
    until_day: int

    def check(self) -> None:
        require_shapes(self, weights=(len(self.names),), shares=(len(self.names),))

    @classmethod
    def of(cls, mix: ExpectedPowerModel, peers: list[str], day: int) -> "Twin | None":
        """It leaves the irradiance out, which would show the soiling of the whole plant too."""
        shares = mix.shares() * [name in peers for name in mix.references]
        kept = np.flatnonzero(shares > _LEAST_SHARE * shares.sum())
        if not len(kept):
            return None
        whole = shares[kept].sum()
        days = _KEPT_DAYS if mix.days >= _SETTLED_DAYS else _SETTLED_DAYS
        names = [mix.references[at] for at in kept]
        return cls(names, mix.weights[kept] / whole, shares[kept] / whole, day + days)

    def curve(self, curves: list[Floats]) -> Floats:
        """From its neighbours' curves of one day. NaN where too many of them are."""
        return _mix(np.array(curves), self.weights, self.shares)


@compiled
def _mix(curves: Floats, weights: Floats, shares: Floats) -> Floats:
    found = np.empty(curves.shape[1])
    for index in range(len(found)):
        mixed, present = 0.0, 0.0
        for each in range(len(curves)):
            if curves[each, index] > 0:
                mixed += weights[each] * curves[each, index]
                present += shares[each]
        found[index] = mixed / present if present > _LEAST_PRESENT else np.nan
    return found
