"""Which of an inverter's days were healthy. This uses hindsight, and nothing of the monitor's."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from knm.arrays import DAY_NS, HOUR_NS, NS_PER_S, Flags, Ints
from knm.solar.columns import find_columns
from knm_analysis.datasets import Dataset, TimeSeries
from knm_analysis.field.history import PlantHistory

_SUNNY = 0.4  # kW/m²
_LEAST_YIELD = 0.25  # of the median day
_LEAST_RATIO, _RATIO_DAYS = 0.95, 31


@dataclass(frozen=True)
class DailyTable:
    """Days × inverters. A day runs from one solar midnight to the next."""

    midnight_ns: int
    energy: pd.DataFrame  # in the power's unit × hours; NaN with no value on that day
    healthy: pd.DataFrame

    def day_of(self, time_s: float) -> int:
        return (int(time_s * NS_PER_S) - self.midnight_ns) // DAY_NS

    def median_day(self, stream: str) -> float:
        energy = self.energy[stream]
        return float(energy[energy > 0].median())


def daily_table(history: PlantHistory, data: Dataset) -> DailyTable:
    """`data` holds the known faults, whose days are never healthy."""
    powers = {
        name: power
        for name in data.streams
        if (power := column(history, name, "power")) is not None
    }
    midnight_ns = _midnight_ns(list(powers.values()))
    sun = next(
        (each for name in history.series if (each := column(history, name, "irradiance"))), None
    )
    energies, spoiled = {}, {}
    for name, power in powers.items():
        days, values = (power.times_ns - midnight_ns) // DAY_NS, power.values[:, 0]
        sums = pd.Series(values * power.period_ns / HOUR_NS).groupby(days).sum(min_count=1)
        energies[name] = sums if sums.sum() >= 0 else -sums
        dead = (values == 0) & _is_sunny(sun, power.times_ns)
        spoiled[name] = pd.Series(dead | data.truth(name)).groupby(days).any()
    energy = pd.DataFrame(energies)
    energy = energy.reindex(range(energy.index.min(), energy.index.max() + 1))
    healthy = energy >= _LEAST_YIELD * energy[energy > 0].median()
    healthy &= ~pd.DataFrame(spoiled).reindex(energy.index).eq(True)
    references = energy[energy > 0]
    correlations = references.corr(min_periods=3)
    for name in powers:
        others = correlations[name].drop(name).dropna()
        if len(others):
            reference = references[cast(str, others.idxmax())]
        elif sun:
            days = (sun.times_ns - midnight_ns) // DAY_NS
            reference = pd.Series(sun.values[:, 0]).groupby(days).sum().reindex(energy.index)
        else:
            continue
        ratio = energy[name] / reference[reference > 0].reindex(energy.index)
        usual = ratio.rolling(_RATIO_DAYS, center=True, min_periods=1).median()
        healthy[name] &= ~(ratio < _LEAST_RATIO * usual)
    return DailyTable(midnight_ns, energy, healthy)


def column(history: PlantHistory, stream: str, role: str) -> TimeSeries | None:
    """A stream's `power` or `irradiance`, if it has one."""
    series, solar = history.series[stream], history.policy.for_stream(history.plant, stream).solar
    assert solar
    at = getattr(find_columns(series.names, solar, stream in history.weather), role)
    return None if at is None else series.only([series.names[at]])


def _midnight_ns(powers: list[TimeSeries]) -> int:
    """Opposite the time of day at which the output is centred."""
    angle = sum(
        np.nansum(
            np.abs(each.values[:, 0]) * np.exp(2j * np.pi * (each.times_ns % DAY_NS) / DAY_NS)
        )
        for each in powers
    )
    return int((np.angle(angle) / (2 * np.pi) + 0.5) % 1 * DAY_NS)


def _is_sunny(sun: TimeSeries | None, times_ns: Ints) -> Flags:
    if sun is None:
        return np.zeros(len(times_ns), bool)
    unit = 1000 if np.fmax.reduce(sun.values[:, 0]) > 3 else 1
    return np.interp(times_ns / NS_PER_S, sun.clock_s, sun.values[:, 0], 0, 0) > _SUNNY * unit
