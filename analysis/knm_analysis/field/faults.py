"""Changes a plant's recording as a known fault would."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, Floats
from knm.solar.inverter import Inverter
from knm_analysis.datasets import TimeSeries

# From the days since the onset and the power as a share of its peak, the share that is left.
Factor = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class OutputFault:
    """The power changes with the DC currents, or else with the DC voltages. A counter follows."""

    factor: Factor
    in_voltage: bool = False

    def applied(self, series: TimeSeries, inverter: Inverter, onset_ns: int) -> TimeSeries:
        """`series` begins at the onset."""
        roles, values = inverter.roles, series.values.copy()
        column = [series.names.index(name) for name in inverter.names]
        shares = np.nan_to_num(values[:, column[0]] / (inverter.divisor * inverter.profile.peak))
        factors = self.factor((series.times_ns - onset_ns) / DAY_NS, shares)
        for at in (0, *(roles.dc_voltages if self.in_voltage else roles.dc_currents)):
            values[:, column[at]] *= factors
        if roles.counter is not None:
            counter = values[:, column[roles.counter]]
            known = counter > 0
            steps = np.diff(counter[known], prepend=counter[known][:1])
            if not (steps < 0).any():  # one that is reset each day is left as it is
                counter[known] -= np.cumsum(steps * (1 - factors[known]))
        return TimeSeries(series.names, series.times_ns, values)


def step(left: float, in_voltage: bool = False) -> OutputFault:
    return OutputFault(lambda days, _: np.full(len(days), left), in_voltage)


def decline(a_day: float, left: float = 1.0) -> OutputFault:
    return OutputFault(lambda days, _: left - a_day * days)


def cap(share_of_peak: float) -> OutputFault:
    return OutputFault(lambda _, shares: share_of_peak / np.maximum(shares, share_of_peak))


def scaled(series: TimeSeries, name: str, factor: float) -> TimeSeries:
    factors = np.where(np.array(series.names) == name, factor, 1.0)
    return TimeSeries(series.names, series.times_ns, series.values * factors)


def energy_taken(before: TimeSeries, after: TimeSeries, inverter: Inverter) -> Floats:
    """Up to each row, in the unit of an alarm's `energy_lost`."""
    at = before.names.index(inverter.names[0])
    hours = before.period_ns / HOUR_NS * inverter.units.per_hour
    return np.nancumsum(before.values[:, at] - after.values[:, at]) * hours / inverter.divisor
