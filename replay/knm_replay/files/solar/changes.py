"""Files that have a row only when a value changes."""

from collections.abc import Iterator, Sequence

import numpy as np

from knm.arrays import HOUR_NS, NS_PER_S, Floats, Ints
from knm.ingest.hold import HeldValues
from knm_replay.files.stream import RecordedStream
from knm_replay.files.tables.derive import chunks, rewritten
from knm_replay.files.tables.spool import Spool

_MINUTE_NS = 60 * NS_PER_S
_NIGHT_NS = 4 * HOUR_NS
_FEWEST_NIGHTS = 2
_ROWS_AT_ONCE = 64  # each may become a day of rows


def interval_of_changes(streams: Sequence[RecordedStream], output: str) -> int | None:
    """The interval at which to hold the values, if the output is logged only on change.

    Then it hardly ever repeats, and each night is a single zero. A logger that sleeps at night
    also leaves gaps, but it writes zeros at dusk and dawn, or stops before the output does.
    """
    rows = repeats = gaps = nights = 0
    steps = []
    for stream in streams:
        for times_ns, values in chunks(stream):
            power = values[:, stream.names.index(output)]
            times_ns, power = times_ns[np.isfinite(power)], power[np.isfinite(power)]
            steps_ns = np.diff(times_ns)
            long = steps_ns > _NIGHT_NS
            rows, repeats = rows + len(steps_ns), repeats + int((np.diff(power) == 0).sum())
            gaps += int(long.sum())
            nights += int((long & (power[:-1] == 0) & (power[1:] != 0)).sum())
            steps.append(steps_ns[:10_000])
    if nights < max(_FEWEST_NIGHTS, 0.8 * gaps) or repeats > rows / 1000:
        return None
    minutes = round(float(np.median(np.concatenate(steps))) / _MINUTE_NS)
    return min(max(minutes, 1), 60) * _MINUTE_NS


def held(stream: RecordedStream, interval_ns: int, end_ns: int, spool: Spool) -> RecordedStream:
    """A row at each interval up to `end_ns`, where the stream's file ends.

    An empty cell is no change, unless the whole row is empty.
    """

    def rows() -> Iterator[tuple[Ints, Floats]]:
        state = HeldValues()
        state.arrange(list(stream.names))
        for times_ns, values in chunks(stream):
            sent = ~np.isnan(values)
            sent |= ~sent.any(axis=1, keepdims=True)
            for start in range(0, len(times_ns), _ROWS_AT_ONCE):
                some = slice(start, start + _ROWS_AT_ONCE)
                yield state.resample(times_ns[some], values[some], sent[some], interval_ns)
        yield state.until(end_ns, interval_ns)

    return rewritten(stream, rows(), spool)
