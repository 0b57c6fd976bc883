"""The evidence that an inverter's other variables give to the loss rule."""

import math
from statistics import median

import numpy as np

from knm.arrays import Floats
from knm.solar.clipping import is_clipped
from knm.solar.observation import FULL_WEIGHT, SCORED, ObservationBatch
from knm.solar.profile import DARK
from knm.solar.relations import LEVEL
from knm.solar.voltage import VoltageDrop

_SHARED_BY = 6  # one in so many neighbours; a phase of the grid serves only some of them
_SURPLUS = 1.25  # of the expected power: it may be another inverter now
_LAGGING = 0.96  # a tracker's efficiency, under which the voltage says nothing of a fault
_SENSOR_OFF = 1.5  # the factor between the output and what the irradiance allows


def update_relations(batch: ObservationBatch) -> Floats:
    """Sets the batch's residuals, and returns their EWMAs at each reading."""
    inverter, peak = batch.inverter, batch.inverter.profile.peak
    if inverter.relations is None:
        return np.empty((len(batch.values), 0))
    weights, good_light = [0.0] * len(batch.values), FULL_WEIGHT * peak
    for index, each in batch.observations.items():
        power = each.power
        if each.explained or not power > SCORED * peak or power > _SURPLUS * each.expected:
            continue
        if inverter.clip and is_clipped(power, inverter.clip):
            continue  # it has raised its DC voltage to shed the excess
        # The irradiance is a term of the relations, and tells how warm the modules are.
        if not (
            each.sun < DARK or (each.by_weather > _SENSOR_OFF * each.by_mix and each.sun > 0.0)
        ):
            weights[index] = each.hours * (power / good_light if power < good_light else 1.0)
    sun = np.where(batch.values[:, 0] > _SENSOR_OFF * batch.by_weather, np.nan, batch.light)
    batch.residuals, recents = inverter.relations.update(
        batch.values,
        batch.celsius,
        sun,
        inverter.hour_sines(batch.due_ns),
        np.array(weights),
        inverter.kernel,
        inverter.voltages,
    )
    return recents


def voltage_statistic(
    batch: ObservationBatch, index: int, drop: float, voltage: VoltageDrop
) -> float:
    """Adds the reading to `voltage`."""
    each, inverter = batch.observations[index], batch.inverter
    load = each.power / inverter.profile.peak
    hours = each.hours * (load / FULL_WEIGHT if load < FULL_WEIGHT else 1.0)
    if batch.efficiency.item(index) < _LAGGING:
        hours = 0.0
    short = 1.0 - each.power / each.expected if each.expected > 0.0 else math.nan
    tolerance = inverter.voltage_tolerance
    if drop > tolerance / 2.0 and voltage.is_suspect and inverter.relations:
        # What the neighbours share comes from the temperature.
        at = inverter.roles.dc_voltages[0]
        shared = median(batch.at_peers(index, at) or [0.0])
        drop += min(shared, 0) / (abs(inverter.relations.state[LEVEL, at - 1]) or math.inf)
    statistic = voltage.add(drop, hours, load, short, tolerance)
    return 1.0 if statistic > 1.0 and not inverter.is_afternoon(each) else statistic


def own_change(batch: ObservationBatch, index: int, recent: Floats, shared: list[int]) -> float:
    """The largest departure from a relation. Those that the neighbours share go into `shared`."""
    largest = 0.0
    for at, size in enumerate(batch.inverter.relation_sizes(recent).tolist()):
        if size > 0.5 and at not in shared:
            at_peers, own = batch.at_peers(index, at + 1), float(recent[at])
            along = sum(residual / own > 0.5 for residual in at_peers)
            if 0 < len(at_peers) <= _SHARED_BY * along:
                shared.append(at)
        if size > largest and at not in shared:
            largest = size
    return largest
