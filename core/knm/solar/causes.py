"""Why output is short: from when in the day it is, and from the DC voltages and currents."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from knm.arrays import Floats
from knm.solar.relations import LEVEL, PROPORTIONAL

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter
    from knm.solar.shape import ShortfallShape

# What a diagnosis finds. Shade takes some hours of a day, and the winter's shade takes all of them.
STRING, SHADE, WINTER_SHADE = "string", "shade", "winter-shade"
PASSED = "passed"  # the shortfall was over when it was told

_MOST_STRINGS = 4  # with more, any loss is near some simple fraction
_NEAR_FRACTION, _FURTHER_STEP = 0.12, 0.15
_STEADY = 0.07  # how far single readings may stray from the depth
_SAME_VOLTAGE, _SAME_CURRENT = (-0.02, 0.1), 0.12
_WORTH_TELLING = 0.8  # of a relation's tolerance


@dataclass(slots=True)
class Diagnosis:
    """What is known of a standing alarm's cause."""

    cause: str = ""  # one of those above, if any
    evidence: str = ""
    variable: int = 0  # the position of the one that gave it
    snow: bool = False
    may_be_shade: bool = False  # the winter's, until an overcast day tells
    is_sure: bool = False  # a clear noon has shown the loss too

    @property
    def is_partial(self) -> bool:
        """The output is right but for some hours, or but for the direct light."""
        return self.cause in (SHADE, WINTER_SHADE, PASSED) and not self.snow

    def name(self, is_short: bool) -> str:
        """The alarm's `cause`."""
        if self.snow:
            return "snow"
        if self.cause in (SHADE, WINTER_SHADE) or self.may_be_shade:
            return SHADE
        return STRING if self.cause == STRING else "loss" if is_short else "change"

    def close_day(
        self, shaded_days: int, snow_lies: bool, fine: bool | None, is_fault: bool | None
    ) -> None:
        """`fine` is from `ShortfallShape.close_day`, and `is_fault` from `WinterShade`."""
        self.snow = self.snow and (snow_lies or fine is not False)
        if is_fault is False and not self.variable:  # shade leaves no such mark
            self.cause, self.evidence = WINTER_SHADE, ""
        elif self.cause == WINTER_SHADE:
            self.cause = "" if is_fault else WINTER_SHADE
        elif self.is_partial and fine is False:
            self.cause, self.may_be_shade = SHADE if shaded_days else "", not shaded_days
        self.may_be_shade &= is_fault is None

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
            or self.may_be_shade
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
            change = describe_change(inverter, recent, at)
            evidence = f"{names[at]} {change}, as with an open or shaded string"
        elif volts and shape.depth > 0.02 and shape.voltage.share > 0.4 * shape.depth:
            at = roles.dc_voltages[int(np.argmin(volts))]
            evidence = (
                f"{names[at]} {describe_change(inverter, recent, at)}, as with a shorted substring"
            )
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
        self.cause, self.evidence, self.variable = STRING, evidence, at


def describe_change(inverter: "Inverter", recent: Floats, at: int) -> str:
    """Of the variable in that position, from its residual among the `recent` ones."""
    assert inverter.relations
    residual, state = float(recent[at - 1]), inverter.relations.state[:, at - 1]
    side = "below" if residual < 0 else "above"
    if state[PROPORTIONAL]:
        return f"is {abs(residual):.0%} {side} what the output predicts"
    return f"is {abs(residual):.3g} {side} what the load and the temperature predict"
