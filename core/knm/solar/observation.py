"""What the rules see: each reading of an inverter, with the conditions at that time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from knm.arrays import Floats, Ints
from knm.solar.history import BIN_NS, bin_of

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

DEAD = 0.005  # of the peak: no output
DUSK = 0.01  # of the peak, or of full sun
SCORED = 0.1  # of the peak: below it, a reading says little of a loss
FULL_WEIGHT = 0.3  # of the peak: good light


@dataclass(slots=True)
class Observation:
    """Powers are in the inverter's own unit. What is not known is NaN."""

    time_ns: int  # of its last row
    due_ns: int
    half_hour: int  # of the day, in which it is due
    hours: float
    power: float
    expected: float  # the best estimate; a rule may put in a better one
    by_mix: float
    mix_uncertainty: float  # the share by which it may be off, beyond the usual
    by_weather: float
    weather_uncertainty: float
    consensus: float  # the share that the day is short so far, by most references
    sun: float  # the irradiance, as a share of full sun
    sun_clearness: float  # and of what its sensor reads under a clear sky at this time
    air: float  # °C
    peers: float  # the median output of the neighbours that produce, as a share of their peaks
    low_peers: float  # the share of the neighbours that give far less than the rest, or the sun
    flat_peers: float  # and of those that repeat their last value
    explained: bool = False  # by an earlier rule, so the later ones and the model leave it out
    is_flat: bool = False  # at the level of an earlier one, as a limit would hold it
    is_limited: bool = False  # at a cap, or near enough for that to hide a loss
    shows_limit: bool = False  # it is the first to show that a limit has been holding the output
    ratio: float = 0.0  # the highest of the rules' statistics over their limits


@dataclass(slots=True)
class ObservationBatch:
    inverter: "Inverter"
    observations: dict[int, Observation]  # by position; an empty reading in the dark has none
    observed: Ints  # those positions
    times_ns: Ints
    due_ns: Ints
    hours: Floats
    values: Floats  # readings × the inverter's variables, power first
    celsius: Floats  # of the modules; NaN while the thermometer is not believed
    light: Floats  # the irradiance, about 1 in full sun; NaN while the sensor is not believed
    by_weather: Floats  # as in the observations
    powers: Floats  # two rows, actual and expected; a better expectation is entered at the end
    efficiency: Floats  # of its tracker; the expected powers are lowered by this already
    # For a variable: its residuals at the neighbours that have it, as neighbours × readings.
    read_peers: Callable[["ObservationBatch", int], Floats]
    residuals: Floats | None = None  # of the other variables, once the loss rule has found them
    _at_peers: dict[int, Floats] = field(default_factory=dict)

    def at_peers(self, index: int, at: int) -> list[float]:
        """One variable's residuals at the neighbours that have one in this reading."""
        if at not in self._at_peers:
            self._at_peers[at] = self.read_peers(self, at)
        return list(filter(math.isfinite, self._at_peers[at][:, index].tolist()))


@dataclass(slots=True)
class DayReview:
    """What the plant knows of an inverter's day once it is over."""

    inverter: "Inverter"
    began_ns: int
    time_ns: int  # of its last row
    missing: Floats  # by half hour: the energy that was expected while there was no data
    missing_is_sure: bool  # it comes from the references, and not from a usual day
    plant_had_gap: bool  # several of its neighbours lacked data too
    plant_is_sound: bool  # most inverters gave what the irradiance allowed
    soiling: float  # the share by which the whole plant has sunk against the irradiance
    season_is_unknown: bool  # the sensor is horizontal, and no earlier day had this sun
    misled_by: str  # what has proved wrong in the references of its standing loss, if anything

    def split_missing(self, time_ns: int) -> tuple[float, float]:
        """What is missing before this time, and after it."""
        first, missing = bin_of(self.began_ns), self.missing.tolist()
        in_order = missing[first:] + missing[:first]
        before = max((time_ns - self.began_ns) // BIN_NS + 1, 0)
        return math.fsum(in_order[:before]), math.fsum(in_order[before:])
