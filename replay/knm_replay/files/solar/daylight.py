"""Tells by its values whether a column follows the sun. It needs no position and no time zone."""

import numpy as np

from knm.arrays import DAY_NS, Floats, Ints
from knm_replay.files.stream import RecordedStream
from knm_replay.files.tables.derive import chunks

_SLOTS = 24
_SAMPLE_CELLS = 400_000
_SAMPLE_ROWS = 6_000
_DARK = 0.1  # of the peak; a small inverter may hold its last value through the night
_DARK_SLOTS = 4  # the shortest night below the polar circles
_LEAST_FIT = 0.88  # A tracker's square day, or a shaded roof, fits this well.
_FLAT = 0.6  # A voltage is seldom under this share of its peak, other than at night.


def _bells() -> Floats:
    """Days of 4 to 21 hours with noon at any hour, scaled for correlation."""
    hours, noons, lengths = np.ogrid[:_SLOTS, :_SLOTS:0.5, 4:22]
    from_noon = (hours - noons + _SLOTS / 2) % _SLOTS - _SLOTS / 2
    bells = np.cos(np.clip(np.pi * from_noon / lengths, -np.pi / 2, np.pi / 2)).reshape(_SLOTS, -1)
    bells -= bells.mean(axis=0)
    return np.asarray(bells / np.linalg.norm(bells, axis=0))


_BELLS = _bells()


def sample(stream: RecordedStream) -> tuple[Ints, Floats]:
    """Rows from all over the stream. They are drawn at random, since a stride may keep to hours."""
    share = min(_SAMPLE_ROWS, _SAMPLE_CELLS / len(stream.names)) / stream.rows
    random, times, values = np.random.default_rng(0), [], []
    for times_ns, rows in chunks(stream):
        drawn = random.random(len(times_ns)) < share
        times.append(times_ns[drawn])
        values.append(rows[drawn])
    return np.concatenate(times), np.concatenate(values)


def follows_sun(times_ns: Ints, values: Floats) -> bool:
    """Whether the usual day is one hump, of either sign, and the night is near zero or empty."""
    known = np.isfinite(values)
    slots, values = times_ns[known] % DAY_NS * _SLOTS // DAY_NS, values[known]
    counts = np.bincount(slots, minlength=_SLOTS)
    values = values.clip(-1e18, 1e18)
    if len(values) and np.quantile(values, [0.05, 0.95]).sum() < 0:
        values = -values
    # The upper quartile shows the shape even if the inverter is dead on many of the days.
    usual = np.array(
        [np.quantile(values[slots == s], 0.75) if counts[s] else 0.0 for s in range(_SLOTS)]
    )
    peak = usual.max()
    if not peak > 0 or usual.min() < -_DARK * peak:
        return False
    dark = usual <= _DARK * peak
    if np.convolve(np.tile(dark, 2), np.ones(_DARK_SLOTS), "valid").max() < _DARK_SLOTS:
        return False
    lit = values[values > 0.02 * peak]
    shape = usual / peak - (usual / peak).mean()
    fit = (shape @ _BELLS).max() / np.linalg.norm(shape)
    return bool(fit >= _LEAST_FIT and np.quantile(lit, 0.15) < _FLAT * np.quantile(lit, 0.9))
