"""Gathers an inverter's baseline in daylight, and learns its watch and its detector from it."""

import math
from dataclasses import dataclass
from statistics import correlation

import numpy as np

from knm.arrays import NS_PER_S, Floats, Ints
from knm.config.bounds import MAX_CELLS
from knm.config.lengths import Length
from knm.config.settings import Settings
from knm.errors import DataError
from knm.features.learning import DEFAULT_BASELINE_FRAMES
from knm.features.sampler import BaselineSampler
from knm.ingest.rows import Rows
from knm.pipeline.detector import Detector
from knm.solar.columns import names_total
from knm.solar.cusum import LossCusum
from knm.solar.expected_power import ExpectedPowerModel
from knm.solar.observation import Irradiance, Neighbours, Observation, Temperature
from knm.solar.profile import DAY_NS
from knm.solar.residuals import Residual, accumulates, conditions
from knm.solar.rules.underperformance import (
    CLIPPED,
    JUDGED,
    PEERS,
    WEATHER,
    UnderperformanceRule,
    levels_of,
)
from knm.text import listed

# Columns of a sample. The inverter's variables follow, and then the neighbours' but for power.
_TIME_S, _PEERS, _WEATHER, _PEERS_LIGHT, _CELSIUS, _POWER = range(6)

_MOST_SAMPLES = 1024
_FEWEST_SAMPLES = 20
_FEWEST_DAYS = 3  # with output, in a baseline of that length or more
_LEAST_CORRELATION = 0.2
_TRIPPED = 0.5  # of the expected power: a reading that an outage began or ended in


@dataclass(slots=True)
class BaselineBuffer:
    collector: BaselineSampler
    first_row: int
    first_ns: int
    days: int = 0  # on which there was output
    last_day: int = -1
    steps_told: int = 0
    tried_day: int = -1
    hindrance: str = ""  # why the last try failed
    unread: str = ""  # the weather's variables, if none of them is an irradiance

    @classmethod
    def begin(cls, variables: int, row: int, time_ns: int) -> "BaselineBuffer":
        width = _POWER + 2 * variables - 1
        return cls(
            BaselineSampler.for_width(width, min(_MOST_SAMPLES * width, MAX_CELLS // 2)),
            row,
            time_ns,
        )

    def add(self, moment: Observation, names: list[str], settings: Settings) -> None:
        day = self.day_of(moment.time_ns)
        self.days, self.last_day = self.days + (day != self.last_day), day
        nearby = [moment.neighbours.others.get(name, math.nan) for name in names[1:]]
        levels = levels_of(moment, settings)
        sample = [moment.due_ns / NS_PER_S, levels[PEERS], levels[WEATHER], moment.neighbours.light]
        self.collector.add(np.array([[*sample, moment.warmth.celsius, *moment.values, *nearby]]))

    def forget_weather(self) -> None:
        self.collector.frames[:, _WEATHER] = math.nan

    def day_of(self, time_ns: int) -> int:
        return (time_ns - self.first_ns) // DAY_NS

    def share_done(self, moment: Observation, settings: Settings) -> float:
        """Of the baseline's length, which is never less than a day and a night."""
        length, elapsed_ns = settings.baseline, moment.time_ns - self.first_ns
        if length is None:
            done = self.collector.seen / DEFAULT_BASELINE_FRAMES
        elif length.is_duration:
            done = (elapsed_ns + 1.5 * moment.span_ns) / (length.amount * NS_PER_S)
        else:
            done = (moment.row - self.first_row + 1) / length.amount
        return min(done, elapsed_ns / DAY_NS)

    def lacks(self, time_ns: int) -> str:
        days = min(_FEWEST_DAYS, self.day_of(time_ns))
        if self.days < days:
            return f"it has had output on {self.days} of the {days} days that it needs"
        return ""

    def fit(
        self, names: list[str], peak: float, span_ns: int, settings: Settings
    ) -> tuple[UnderperformanceRule, Detector, str]:
        """Raises `DataError` if the samples do not suffice yet."""
        samples = self.collector.frames
        samples = samples[samples[:, _POWER] >= JUDGED * peak / 2]
        lit = samples[samples[:, _POWER] >= JUDGED * peak]
        if len(lit) < _FEWEST_SAMPLES:
            raise DataError(f"it has {len(lit)} readings in daylight, and needs {_FEWEST_SAMPLES}")
        if _is_unrelated(samples):
            raise DataError(f"{names[0]} follows neither its neighbours nor the weather")
        shortfalls = {
            name: LossCusum(response)
            for name, column in ((PEERS, _PEERS), (WEATHER, _WEATHER))
            if (response := _fit_response(samples, column, peak, span_ns))
        }
        residuals, left_out = _fit_residuals(lit, names, span_ns)
        watch = UnderperformanceRule(shortfalls, residuals)
        monitored = [names[each.position] for each in residuals]
        endless = settings.model_copy(update={"baseline": Length(math.inf)})
        detector = Detector.start(monitored, span_ns, endless)
        rows = _residual_rows(watch, lit, names, peak)
        for _ in detector.update(rows, ()):
            pass
        try:
            detector.configure(settings)
            detector.finish_learning()
        except DataError:
            raise DataError(
                f"{len(rows)} readings in daylight are too few for its window"
            ) from None
        assert detector.model
        gains = dict(zip(monitored, (each.gain for each in residuals), strict=True))
        for usual in detector.model.ranges:
            usual.unit = "% of expected" if gains[usual.name] else ""
        against = f"against {' and '.join(shortfalls)}" if shortfalls else "with no reference"
        message = f"Learned from {len(rows):,} readings in daylight; monitoring {listed(monitored)}"
        return watch, detector, f"{message} {against}.{left_out}"


def _times_ns(samples: Floats) -> Ints:
    return np.rint(samples[:, _TIME_S]).astype(np.int64) * NS_PER_S


def _is_unrelated(samples: Floats) -> bool:
    """Whether the power is out of step with every reference that there is, as noise would be."""
    correlations = []
    for column in (_PEERS, _WEATHER):
        known = samples[samples[:, column] > 0]
        if len(known) >= max(_FEWEST_SAMPLES, len(samples) // 4):
            ranks = known[:, [column, _POWER]].argsort(axis=0).argsort(axis=0)
            correlations.append(correlation(*ranks.T.tolist()))
    return max(correlations, default=1) < _LEAST_CORRELATION


def _fit_response(
    samples: Floats, column: int, peak: float, span_ns: int
) -> ExpectedPowerModel | None:
    known = samples[samples[:, column] > 0]
    if len(known) < max(_FEWEST_SAMPLES, len(samples) // 4):
        return None
    gain = np.median(known[:, _POWER] / known[:, column])
    chosen = (gain * known[:, column] >= JUDGED * peak) & (known[:, _POWER] < CLIPPED * peak)
    if column == _PEERS:
        chosen &= ~(known[:, _PEERS_LIGHT] >= CLIPPED)
    known = known[chosen]
    if len(known) < _FEWEST_SAMPLES // 2:
        return None
    return ExpectedPowerModel.fit(_times_ns(known), known[:, column], known[:, _POWER], span_ns)


def _fit_residuals(samples: Floats, names: list[str], span_ns: int) -> tuple[list[Residual], str]:
    residuals, left_out = [], []
    consecutive = np.diff(_times_ns(samples)) <= min(1.5 * span_ns, DAY_NS / 4)
    for position, name in enumerate(names):
        values = samples[:, _POWER + position]
        if position and (names_total(name) or accumulates(values, consecutive)):
            left_out.append(f"{name} (a counter)")
            continue
        columns = samples[:, [_POWER, _CELSIUS, _POWER + len(names) + position - 1]].tolist()
        residual = Residual.fit(position, values, np.array([conditions(*row) for row in columns]))
        if residual:
            residuals.append(residual)
        else:
            left_out.append(f"{name} (no values)")
    return residuals, f" Left out: {listed(left_out)}." if left_out else ""


def _residual_rows(
    watch: UnderperformanceRule, samples: Floats, names: list[str], peak: float
) -> Rows:
    """The baseline as the detector would have been fed it."""
    times_ns, kept, rows = _times_ns(samples), [], []
    for index, sample in enumerate(samples.tolist()):
        time_ns, values = int(times_ns[index]), sample[_POWER : _POWER + len(names)]
        expected = math.nan
        for name, column in ((WEATHER, _WEATHER), (PEERS, _PEERS)):
            if name in watch.shortfalls and sample[column] > 0:
                expected = watch.shortfalls[name].response.expect(time_ns, sample[column]).power
        if values[0] < _TRIPPED * min(expected, peak):
            continue
        others = dict(zip(names[1:], sample[_POWER + len(names) :], strict=True))
        warmth, neighbours = Temperature(sample[_CELSIUS]), Neighbours(others=others)
        moment = Observation(
            index, time_ns, time_ns, 0, values, Irradiance(), warmth, neighbours, 0.0
        )
        row = watch.lefts(moment, names, min(expected, peak), peak)
        if not all(map(math.isnan, row)):
            kept.append(index)
            rows.append(row)
    return Rows(np.array(kept, np.int64), times_ns[kept], np.array(rows))
