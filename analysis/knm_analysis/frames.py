"""A track as the features that the core's detectors see."""

import numpy as np

from knm.arrays import Floats
from knm.features.framing import Framer
from knm.features.layout import Layout
from knm.ingest.rows import Rows
from knm_analysis.cases import Track


def frames_of(track: Track, framer: Framer, *, mean: bool = True, first_row: int = 0) -> Rows:
    """The frames from `first_row` on, each numbered by its last row."""
    values: Floats = np.where(np.isfinite(track.values), track.values, np.nan)
    framer.interrupt()
    frames = framer.frames(Rows(np.arange(len(track)), track.times_ns, values)[first_row:])
    layout = Layout.of(list(track.names), framer.features, list(range(len(track.names))), mean)
    if not len(frames):
        return Rows.empty(len(layout.columns))
    return Rows(frames.numbers, frames.times_ns, layout.select(frames.values))
