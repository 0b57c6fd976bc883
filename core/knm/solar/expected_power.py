"""How an inverter's output follows one reference: its neighbours, or the irradiance.

log(output / reference) is fitted for each half hour of the day, with a slope in time and one in
the reference's level. That takes in orientation, fixed shade and the efficiency in low light.
"""

import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats, Ints, Samples
from knm.solar.profile import BIN_NS, BINS, DAY_NS, HOUR_NS, bin_of

# Rows of the table.
_OFFSET, _BY_TIME, _BY_LEVEL, _LEVEL, _LEVEL_SPREAD, _HOURS_SEEN, _ANCHOR, _WEIGHT = range(8)

WORST = 0.3  # the most that one reading's departure counts for
_SMOOTHING_BINS = 1.5
_RIDGE = np.diag([1.0, 4.0, 2.0])
_SHAPE_DOUBT = 0.25
_OUTLIER = 0.05
_FEWEST_HOURS = 0.45  # of a half hour, over all days, before its fit is evidence
_MEMORY_HOURS = 5.0  # of a half hour: ten days
_FOLLOWED_AT_ONCE = 0.1


@dataclass(slots=True)
class Expectation:
    power: float
    doubt: float  # the share by which it may be too high, beyond the usual; 1 if it is a guess


@dataclass(slots=True)
class ExpectedPowerModel:
    gain: float
    table: Floats
    wander: float  # the spread of half a day's mean departure, in the baseline
    noise: float  # the variance that an hour's departures add up to

    @classmethod
    def fit(
        cls, times_ns: Ints, levels: Floats, powers: Floats, span_ns: int
    ) -> "ExpectedPowerModel":
        """From readings in daylight, none of them clipped."""
        gain = float(np.median(powers / levels))
        ratios, logs = np.log(powers / levels / gain), np.log(levels)
        away = (times_ns % DAY_NS / BIN_NS - np.arange(BINS)[:, None] - 0.5 + BINS / 2) % BINS
        away -= BINS / 2
        near = np.exp(-0.5 * (away / _SMOOTHING_BINS) ** 2) + 1e-9
        centres = near @ logs / near.sum(axis=1)
        terms = np.stack((np.ones_like(away), away, logs - centres[:, None]), axis=2)
        spreads = np.sqrt((near * terms[:, :, 2] ** 2).sum(axis=1) / near.sum(axis=1))
        fitted: Samples = np.zeros((BINS, 3))
        for _ in range(8):
            misses = np.abs(ratios - (terms @ fitted[:, :, None])[:, :, 0])
            weighted = terms * (near / np.maximum(misses / _OUTLIER, 1))[:, :, None]
            moments = weighted.transpose(0, 2, 1) @ terms + _RIDGE * min(1, HOUR_NS / span_ns) / 4
            fitted = np.linalg.solve(moments, (ratios @ weighted)[:, :, None])[:, :, 0]
        bins = times_ns % DAY_NS // BIN_NS
        hours = np.bincount(bins, minlength=BINS) * min(span_ns, BIN_NS) / HOUR_NS
        weights = np.bincount(bins, powers, BINS) / powers.sum()
        table = np.vstack((fitted.T, centres, spreads, hours, fitted[:, 0], weights))
        response = cls(gain, table, 0.0, 0.0)
        pairs = zip(times_ns.tolist(), levels.tolist(), strict=True)
        expected = np.array([response.expect(*pair).power for pair in pairs])
        response._measure(times_ns, np.clip(powers / expected - 1, -WORST, WORST), span_ns)
        return response

    def expect(self, time_ns: int, level: float) -> Expectation:
        offset, by_time, by_level, centre, spread, hours, *_ = self.table[
            :, bin_of(time_ns)
        ].tolist()
        off_centre = math.log(level) - centre
        known = min(max(off_centre, -2 * spread), 2 * spread)
        shape = offset + by_time * (time_ns % BIN_NS / BIN_NS - 0.5) + by_level * known
        # What sets it apart from its reference comes from direct sun, which an unseen sky changes.
        unseen = min(abs(off_centre - known), 1)
        doubt = abs(shape) * (_SHAPE_DOUBT + unseen) if hours >= _FEWEST_HOURS else 1.0
        return Expectation(level * self.gain * math.exp(shape), min(doubt, 1.0))

    def oddity(self, time_ns: int) -> float:
        """How far from its all-day gain it is at this time."""
        return abs(float(self.table[_OFFSET, bin_of(time_ns)]))

    def follow(self, time_ns: int, departure: float, span_ns: int, most_drift: float) -> None:
        """Move with the seasons, but no further below the baseline than `most_drift` overall."""
        table, index = self.table, bin_of(time_ns)
        hours = min(span_ns, BIN_NS) / HOUR_NS
        seen = table[_HOURS_SEEN, index] = min(table[_HOURS_SEEN, index] + hours, _MEMORY_HOURS)
        if seen <= 2 * _FEWEST_HOURS and not table[_WEIGHT, index]:
            table[_OFFSET, index] += math.log1p(max(departure, -0.9)) * hours / seen
            return
        if departure > 0 or (table[_ANCHOR] - table[_OFFSET]) @ table[_WEIGHT] < most_drift:
            step = min(max(departure, -_FOLLOWED_AT_ONCE), _FOLLOWED_AT_ONCE)
            table[_OFFSET, index] += step * hours / _MEMORY_HOURS

    def _measure(self, times_ns: Ints, departures: Floats, span_ns: int) -> None:
        def means(length_ns: int) -> tuple[Floats, Ints]:
            _, groups, counts = np.unique(
                times_ns // length_ns, return_inverse=True, return_counts=True
            )
            return np.bincount(groups, departures) / counts, counts

        halves, counts = means(DAY_NS // 2)
        self.wander = float(1.48 * np.median(np.abs(np.repeat(halves, counts))))
        hourly, counts = means(HOUR_NS)
        hours = np.minimum(counts * span_ns / HOUR_NS, 1)
        self.noise = float(((hourly * hours) ** 2).sum() / hours.sum())
