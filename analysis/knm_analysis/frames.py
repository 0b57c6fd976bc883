"""A time series as the features that the core's detectors see."""

import numpy as np

from knm.arrays import Floats
from knm.features.framing import Framer
from knm.features.layout import Layout
from knm.ingest.rows import Rows
from knm_analysis.datasets import TimeSeries


def frames_of(series: TimeSeries, framer: Framer, *, mean: bool = True, first_row: int = 0) -> Rows:
    """The frames from `first_row` on, each numbered by its last row."""
    values: Floats = np.where(np.isfinite(series.values), series.values, np.nan)
    framer.interrupt()
    frames = framer.frames(Rows(np.arange(len(series)), series.times_ns, values)[first_row:])
    layout = Layout.of(list(series.names), framer.features, list(range(len(series.names))), mean)
    if not len(frames):
        return Rows.empty(len(layout.columns))
    return Rows(frames.numbers, frames.times_ns, layout.select(frames.values))
