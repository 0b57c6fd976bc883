"""The runs of GPVS-Faults, at 10 kHz or thinned."""

import re
from dataclasses import dataclass
from pathlib import Path

from knm.arrays import NS_PER_S
from knm.errors import DataError
from knm_analysis.datasets import TimeSeries
from knm_analysis.onsets import TimePoint, read_onsets
from knm_replay.files import read_streams

VARIABLES = ("Ipv", "Vpv", "Vdc", "ia", "ib", "ic", "va", "vb", "vc", "Iabc", "If", "Vabc", "Vf")
UNITS = {name: "V" if name[0] in "Vv" else "A" for name in VARIABLES} | {"If": "Hz", "Vf": "Hz"}
_FEWEST_ROWS_A_SECOND = 60

# The data set publishes no onsets. These are a third party's estimates, in seconds.
_ONSETS_S = {"F1L": 8.65, "F2L": 8.89, "F3L": 8.915, "F5L": 7.147, "F6L": 11.18, "F7L": 9.28}
_UNCHANGING = ("F0L", "F0M", "F4L")  # F4L is shaded from its first row


@dataclass(frozen=True)
class Run:
    name: str  # F, the fault's number or 0, and the mode: L for limited power, M for maximum
    series: TimeSeries
    onset_row: int | None

    @property
    def healthy(self) -> bool:
        return self.name[1] == "0"

    @property
    def reference(self) -> str:
        """The healthy run of the same mode."""
        return f"F0{self.name[2]}"

    @property
    def truth_known(self) -> bool:
        return self.onset_row is not None or self.name in _UNCHANGING

    def rows_in(self, seconds: float) -> int:
        return round(seconds * NS_PER_S / self.series.period_ns)


def read_runs(path: Path, onsets_table: Path | None = None) -> dict[str, Run]:
    onsets = {name: TimePoint(seconds) for name, seconds in _ONSETS_S.items()}
    for onset in read_onsets(onsets_table) if onsets_table else ():
        onsets[str(onset.name).removesuffix(".csv").upper()] = onset.start
    runs = {}
    for stream in read_streams(path):
        name = stream.name.upper()
        if not re.fullmatch("F[0-7][LM]", name):
            continue
        if absent := [each for each in VARIABLES if each not in stream.names]:
            raise DataError(f"{stream.summary.file}: a GPVS-Faults run has a column {absent[0]}")
        series = TimeSeries(stream.names, *stream.read()).only(VARIABLES)
        if series.period_ns * _FEWEST_ROWS_A_SECOND > NS_PER_S:
            raise DataError(
                f"{stream.summary.file}: frames of 0.1 s need a Time column in seconds and at "
                f"least {_FEWEST_ROWS_A_SECOND} rows a second"
            )
        row = onsets[name].row_in(series) if name in onsets else len(series)
        runs[name] = Run(name, series, row if row < len(series) else None)
    if not runs:
        raise DataError(f"{path}: holds no run of GPVS-Faults, which are named F0L.csv to F7M.csv")
    return dict(sorted(runs.items(), key=lambda item: (item[0][2], item[0])))
