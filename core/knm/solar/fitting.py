"""When an inverter's models are fitted again, and on which days."""

from typing import Protocol

import numpy as np

from knm.arrays import Flags, Floats
from knm.compiled import compiled, compiled_in_place
from knm.solar.clipping import declipped, unclipped
from knm.solar.expected_power import MIX, SUN, WEATHER, ExpectedPowerModel
from knm.solar.history import BINS, RECENT_DAYS, ages
from knm.solar.inverter import Inverter

_REFIT_DAYS, _LONGEST_DAYS, _SETTLED_DAYS = 3, 9, 14
_STILL_RIGHT = 0.01  # of a usual day
_FEWEST_DAYS, _FEWEST_DAYS_TO_REPLACE = 3, 7
_OLD_WEIGHT, _SEASON_DAYS, _YEAR = 0.1, 35.0, 365
_SAME_SEASON = np.exp(-(((np.arange(2 * _YEAR) - _YEAR) / _SEASON_DAYS) ** 2))  # by age
_BY_RECENCY = 2.2 * np.exp(-np.arange(RECENT_DAYS) / 12)  # their mean is about 1
_DULL_ONLY = 1e-6  # a weight that leaves a day to the fit of diffuse light alone
_FEWEST_IN_SEASON = 4  # of last year's days, by their weights; fewer give too unsure a level


class Histories(Protocol):
    """The days of an inverter's references that are fit to learn from, as they are asked for."""

    def of_peers(self, inverter: Inverter) -> dict[str, Floats]: ...

    def of_sun(self, inverter: Inverter) -> Floats | None: ...


def learnable(inverter: Inverter, day: int, sun: Floats | None = None) -> Floats:
    """Its sound days, without the half hours in which it clipped or its clock was off.

    Those in which it clipped are estimated instead, if the history of the `sun` is given.
    """
    curves, clip = inverter.history.sound_curves(), inverter.clip / inverter.gain
    curves = declipped(curves, sun, clip) if clip and sun is not None else unclipped(curves, clip)
    curves[ages(day).searchsorted(inverter.peer_clock.agreed_days) :] = np.nan
    return curves


def refit(
    inverter: Inverter, histories: Histories, day: int, elapsed: int, references_changed: bool
) -> None:
    """Every few days, on the sound ones. Through a fault a model stays, so it cannot sink."""
    for model in inverter.models.values():
        model.age += elapsed
        model.advance(day + 1)
    due = [name for name in (MIX, WEATHER) if references_changed or _is_due(inverter, name)]
    if due and inverter.profile.sunlike and not inverter.peer_clock.offset_ns:
        own, sun = learnable(inverter, day), histories.of_sun(inverter)
        for name in due:
            references = histories.of_peers(inverter) if name == MIX else {}
            if sun is not None and (references or name == WEATHER):
                references[SUN] = sun
            if references:
                is_declipped = name == WEATHER and inverter.clip
                power = learnable(inverter, day, sun) if is_declipped else own
                _refit_one(inverter, name, power, references, day, references_changed)
    if mix := inverter.models.get(MIX):
        inverter.consensus_sums = np.zeros((2, len(mix.references)))


def _refit_one(
    inverter: Inverter,
    name: str,
    own: Floats,
    references: dict[str, Floats],
    day: int,
    references_changed: bool,
) -> None:
    old, has_values = inverter.models.get(name), _days_above(own, -np.inf)
    if (weights := _day_weights(inverter, name, has_values, day)) is None:
        return
    has_output = _days_above(own, 0.0)
    if old and not references_changed and _has_no_new_day(old, has_output, weights, day):
        return
    # A mix must not lean on a reference that was silent on the inverter's last day.
    last = int(has_output.argmax())
    reporting = {key: each for key, each in references.items() if _overlap(own, each, last)}
    new = ExpectedPowerModel.fit(own, reporting, weights, day)
    if new is None or (name == MIX and new.references == [SUN]):
        return
    fewest = min(old.days, _FEWEST_DAYS_TO_REPLACE) if old else _FEWEST_DAYS
    if new.days < fewest and not inverter.learning:
        return
    inverter.models[name] = new
    if old:
        # A fit with no newer day trails the season as the old one did.
        if new.last_day <= old.last_day and weights[:RECENT_DAYS].any():
            new.drift_by(old.drift)
        inverter.underperformance.cusums[name].change_model(old, new)


@compiled
def _days_above(curves: Floats, least: float) -> Flags:
    found = np.zeros(len(curves), np.bool_)
    for row in range(len(curves)):
        for index in range(BINS):
            found[row] |= curves[row, index] > least
    return found


@compiled_in_place
def _overlap(one: Floats, other: Floats, row: int) -> bool:
    """Whether both have output in some half hour of that day."""
    found = False
    for index in range(BINS):
        found |= one[row, index] > 0 and other[row, index] > 0
    return found


def _has_no_new_day(
    model: ExpectedPowerModel, has_output: Flags, weights: Floats, day: int
) -> bool:
    """With no day added and the oldest ones gone, a new fit would only be poorer."""
    newest = day - model.last_day
    usable = np.flatnonzero(has_output * weights)
    return 0 <= newest < RECENT_DAYS and usable[:1].tolist() == [newest]


def _is_due(inverter: Inverter, name: str) -> bool:
    """Fitting is a back-test's largest cost, so a model that is still right is kept longer."""
    model, misses = inverter.models.get(name), inverter.underperformance.cusums[name].misses
    if model is None or inverter.learning:
        return True
    if model.age % _REFIT_DAYS:
        return False
    is_settled = model.days >= _SETTLED_DAYS and model.age < _LONGEST_DAYS and bool(misses)
    return not (is_settled and max(map(abs, misses[-_REFIT_DAYS:])) < _STILL_RIGHT)


def _day_weights(inverter: Inverter, name: str, has_values: Flags, day: int) -> Floats | None:
    """The recent days count most, and then those of the same season a year ago."""
    old = inverter.models.get(name)
    season = _SAME_SEASON[ages(day)]
    # The sun alone cannot match another plane in every season, but a mix can.
    weights: Floats = season + _OLD_WEIGHT if name == MIX else np.full(len(season), _DULL_ONLY)
    weights[:RECENT_DAYS] = _BY_RECENCY
    weights[: inverter.underperformance.cusums[name].days_in_doubt] = 0.0
    recent = np.count_nonzero(has_values[:RECENT_DAYS] * weights[:RECENT_DAYS])
    if inverter.learning or recent >= (min(old.days, _FEWEST_DAYS_TO_REPLACE) if old else 1):
        return weights
    if old is None or old.age < RECENT_DAYS or season @ has_values < _FEWEST_IN_SEASON:
        return None
    weights = season + _OLD_WEIGHT / 3
    weights[:RECENT_DAYS] = 0.0
    return weights
