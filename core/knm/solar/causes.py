"""Why output is short: from when in the day it is, and from the DC voltages and currents."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from knm.arrays import Floats
from knm.events import Share
from knm.features.layout import ranked_shares
from knm.solar.energy import EnergyLoss
from knm.solar.observation import Observation
from knm.solar.profile import DiurnalProfile, highest
from knm.solar.relations import LEVEL, PROPORTIONAL
from knm.solar.voltage import VoltageDrop

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_CONCENTRATED = 0.5  # of the day's energy: a loss confined to less than this is not a steady one
_EVEN = 0.88
_DEEP = 0.3
_TELLING_DAY = 0.4  # of a usual day
_DEPTH_DAYS = 0.6  # the memory of the depth, in usual days
_MOST_STRINGS = 4  # with more, any loss is near some simple fraction
_NEAR_FRACTION, _FURTHER_STEP = 0.12, 0.15
_STEADY = 0.07  # how far single readings may stray from the depth
_SAME_VOLTAGE, _SAME_CURRENT = (-0.02, 0.1), 0.12
_WORTH_TELLING = 0.8  # of a relation's tolerance


@dataclass(slots=True)
class Diagnosis:
    """What is known of a standing alarm's cause."""

    cause: str = ""  # `string`, `shade`, or `passed` for a shortfall that was over when it was told
    evidence: str = ""
    variable: int = 0  # the position of the one that gave it
    snow: bool = False
    is_sure: bool = False  # a clear noon has shown the loss too

    @property
    def is_partial(self) -> bool:
        """The output is right for most of the day."""
        return self.cause in ("shade", "passed") and not self.snow

    def name(self, is_short: bool) -> str:
        if self.snow:
            return "snow"
        return self.cause if self.cause in ("string", "shade") else "loss" if is_short else "change"

    def close_day(self, shape: "ShortfallShape", snow_lies: bool, fine: bool | None) -> None:
        self.snow = self.snow and (snow_lies or fine is not False)
        if self.is_partial and fine is False:
            self.cause = "shade" if shape.shaded_days else ""

    def look(
        self,
        inverter: "Inverter",
        recent: Floats,
        shape: "ShortfallShape",
        by_peers: bool,
        share: float,
    ) -> None:
        """Look for the marks of a string's fault.

        `recent` are the other variables' residuals, and `share` is what the loss has taken in all.
        """
        relations, roles, names = inverter.relations, inverter.roles, inverter.names
        if (
            relations is None
            or not (roles.dc_voltages or roles.dc_currents)
            or self.is_partial
            or self.snow
        ):
            return
        sizes = inverter.relation_sizes(recent)
        volts = [
            recent[at - 1] / (relations.state[LEVEL, at - 1] or math.inf)
            for at in roles.dc_voltages
        ]
        fallen = [
            at for at in roles.dc_currents if sizes[at - 1] > _WORTH_TELLING and recent[at - 1] < 0
        ]
        # The running depth wanders, and would sooner or later come near some fraction.
        depth = shape.depth if shape.depth > share + _FURTHER_STEP else share
        strings = round(1 / depth) if depth > 0.1 else 0
        if fallen:
            at = max(fallen, key=lambda each: sizes[each - 1])
            evidence = (
                f"{names[at]} {_change(inverter, recent, at)}, as with an open or shaded string"
            )
        elif volts and shape.depth > 0.02 and shape.voltage.share > 0.4 * shape.depth:
            at = roles.dc_voltages[int(np.argmin(volts))]
            evidence = f"{names[at]} {_change(inverter, recent, at)}, as with a shorted substring"
        elif (
            by_peers
            and volts
            and roles.dc_currents
            and 2 <= strings <= _MOST_STRINGS
            and abs(depth * strings - 1) < _NEAR_FRACTION
            and shape.wobble < _STEADY
            and all(_SAME_VOLTAGE[0] < each < _SAME_VOLTAGE[1] for each in volts)
            and all(abs(recent[at - 1]) < _SAME_CURRENT for at in roles.dc_currents)
        ):
            at, evidence = (
                0,
                (f"The current fell at the same voltage, as if one string of {strings} were open"),
            )
        else:
            return
        self.cause, self.evidence, self.variable = "string", evidence, at


@dataclass(slots=True)
class ShortfallShape:
    """How deep the shortfall is, and how it is spread over the day."""

    depth: float = 0.0  # an EWMA over most of a day
    holds_depth: bool = False  # while the loss seems to be ending
    wobble: float = 0.0  # an EWMA of how far single readings are from the last hour's shortfall
    last_hour: float = 0.0  # an EWMA of the shortfall, like the next of the expected power
    expected: float = 0.0
    voltage: VoltageDrop = field(default_factory=VoltageDrop)
    energy: float = 0.0  # today's expected, and its sums with `last_hour` and with its square
    short: float = 0.0
    short_squares: float = 0.0
    morning_short: float = 0.0
    clipped: float = 0.0  # today's energy that says nothing of the shape
    shaded_days: int = 0  # in a row, on which the loss was confined to some hours
    shaded_morning: bool = False  # the last of them had a good part of it then

    @property
    def spread(self) -> float:
        """The share of the day's energy that the loss is spread over: 1 if it is even."""
        return self.short**2 / (self.energy * self.short_squares) if self.short_squares else 1.0

    def is_even(self, afternoon: bool) -> bool:
        """A loss that began at noon looked like shade, but that would not come in the morning."""
        may_be_shade = self.shaded_days and (afternoon or self.shaded_morning)
        return self.short > 0 and self.spread > _EVEN and not may_be_shade

    def add(self, each: Observation, profile: DiurnalProfile) -> None:
        hours, expected = each.hours, each.expected
        energy, short = expected * hours, 1.0 - each.power / expected
        if short < -_DEEP:
            short = -_DEEP
        # No EWMA may overshoot. `min` is spelled out, since this runs at every reading.
        rate = energy / (_DEPTH_DAYS * profile.usual_day)
        rate = rate if rate < 1.0 else 1.0
        wobble_rate = 3.0 * rate if rate < 1 / 3 else 1.0
        short_rate = 1.5 * hours if 1.5 * hours < 1.0 else 1.0
        expected_rate = hours if hours < 1.0 else 1.0
        self.wobble += wobble_rate * (abs(short - self.last_hour) - self.wobble)
        self.last_hour += short_rate * (short - self.last_hour)
        self.expected += expected_rate * (expected - self.expected)
        if not self.holds_depth:
            self.depth += rate * (short - self.depth)
        if (counted := self.last_hour) > 0.0:
            if self.energy + self.clipped < 0.35 * profile.usual_day:
                self.morning_short += energy * counted
            self.short += energy * counted
            self.short_squares += energy * counted * counted
        self.energy += energy

    def verdict(
        self, each: Observation, inverter: "Inverter", allowance: float
    ) -> Diagnosis | None:
        """For a CUSUM that is over its limit. None if it is better to wait."""
        is_over = self.last_hour < allowance + 0.02
        if self.spread >= _CONCENTRATED and not (is_over and self.shaded_days):
            return Diagnosis()
        if is_over:
            from_dawn = self.morning_short > 0.6 * self.short
            return Diagnosis("shade" if from_dawn or self.shaded_days else "passed")
        best = inverter.profile.best
        if best[each.half_hour] > 0.5 * highest(best):
            return Diagnosis() if self.last_hour > _DEEP and not self.shaded_days else None
        return Diagnosis("shade") if self.shaded_days else None

    def close_day(self, usual_day: float, allowance: float) -> bool | None:
        """Whether the day was fine. None if it was too dull to tell."""
        fine = None
        self.voltage.close_day()
        if self.energy and self.energy + self.clipped > _TELLING_DAY * usual_day > 0:
            fine = self.short < 1.5 * allowance * self.energy
            shaded = not fine and self.spread < _CONCENTRATED
            self.shaded_days = self.shaded_days + 1 if shaded else 0
            self.shaded_morning = self.morning_short > 0.2 * self.short
        self.energy = self.short = self.short_squares = self.morning_short = self.last_hour = 0.0
        self.clipped = 0.0
        return fine


def diagnose(
    inverter: "Inverter",
    diagnosis: Diagnosis,
    loss: EnergyLoss,
    short_of: str,
    depth: float,
    recent: Floats,
    plant_wide: bool,
) -> tuple[str, list[Share]]:
    """The alarm's summary, and its variables."""
    sizes = np.maximum(inverter.relation_sizes(recent), 0)
    if diagnosis.variable:
        sizes[diagnosis.variable - 1] = max(
            sizes[diagnosis.variable - 1], 1.01, 1.01 * depth / inverter.solar.loss
        )
    changes = [
        _change(inverter, recent, at + 1) * bool(size > 0.5) for at, size in enumerate(sizes)
    ]
    own = (
        "is low throughout the plant" if plant_wide else f"is {depth:.0%} below its expected value"
    )
    weights = np.array([max(depth / inverter.solar.loss, 1) * bool(short_of), *sizes]) ** 2
    shares = ranked_shares(
        inverter.names[: len(weights)], weights, [own * bool(short_of), *changes]
    )
    evidence = f" {diagnosis.evidence}." if diagnosis.evidence else ""
    if not short_of:
        return evidence.strip() or f"{shares[0].name} {shares[0].change}.", shares
    judge = "the weather" if short_of == "weather" else "its neighbours"
    short = 1 - loss.actual / loss.expected if loss.expected else 0.0
    opening = f"is {short:.0%} short" if short >= 0.01 else "has been short until this reading"
    if diagnosis.snow:
        evidence = " It follows a dark and cold day, as under snow."
    elif diagnosis.cause == "shade":
        evidence = " Only some hours of the day are short, as under shade."
    elif plant_wide:
        evidence += " Its neighbours are short too, unless the irradiance reads high."
    return (
        f"Output {opening}, judged by {judge}: {loss.comparison(inverter.units)}.{evidence}",
        shares,
    )


def _change(inverter: "Inverter", recent: Floats, at: int) -> str:
    assert inverter.relations
    residual, state = float(recent[at - 1]), inverter.relations.state[:, at - 1]
    side = "below" if residual < 0 else "above"
    if state[PROPORTIONAL]:
        return f"is {abs(residual):.0%} {side} what the output predicts"
    return f"is {abs(residual):.3g} {side} what the load and the temperature predict"
