"""The spliced protocol, which fits the paper's counts: a healthy run, then a whole fault run.

Every frame of the second run counts as faulty, and FAR is taken on the windows that set the limits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import knm
from knm.arrays import Flags, Floats
from knm.config.settings import Settings
from knm.events import Contribution
from knm.features.framing import Framer
from knm_analysis.datasets import TimeSeries
from knm_analysis.frames import frames_of
from knm_analysis.metrics import Decisions, Measures, score
from knm_analysis.paper.charts import FittedChart, NormSeries
from knm_analysis.paper.runs import Run
from knm_analysis.rivals import RIVALS, flag_frames

FOUR_VARIABLES = ("Ipv", "Vpv", "Vdc", "Vf")
DETECTORS = ("iforest", "lof", "ocsvm", "paper-rbf", "paper-matern", "paper-cauchy")
WINDOW = 100
_FRAME_S = 0.1
_START_UP_FRAMES = 2


@dataclass(frozen=True)
class Splice:
    healthy: Run
    other: Run
    variables: Sequence[str] = FOUR_VARIABLES
    components: int | None = 3  # None for raw rows
    mean: bool = True
    scale: bool = True
    stop_row: int | None = None  # of the second run

    def trace(self, kernel: str) -> NormSeries:
        baseline, later = self._features()
        return FittedChart(baseline, Settings.model_validate(self._settings(kernel))).trace(later)

    def flags(self, detector: str) -> tuple[Flags, Flags]:
        """Each frame's verdict and its label."""
        baseline, later = self._features()
        frames = np.concatenate((baseline, later))
        faulty = np.arange(len(frames)) >= len(baseline)
        if detector in RIVALS:
            return flag_frames(detector, baseline, frames, scale=self.scale), faulty
        return self.trace(detector.removeprefix("paper-")).outside, faulty

    def measures(self, detector: str) -> Measures:
        """All detectors are scored on the frames at which a window ends."""
        flagged, faulty = self.flags(detector)
        return score(Decisions.of_flags(WINDOW - 1, flagged), faulty).measures()

    def detect(self, kernel: str) -> knm.Result:
        """The same splice through the streaming detector."""
        first, second = self._series()
        return knm.detect(
            np.concatenate((first.values, second.values)),
            names=first.names,
            rate=1e9 / first.period_ns,
            baseline=len(first),
            frame=self._frame_rows,
            mean=self.mean,
            **self._settings(kernel),
        )

    def contribution(self, kernel: str) -> Contribution | None:
        """At the second run's first window outside the limits."""
        return next(iter(self.detect(kernel).contributions), None)

    def onset_frame(self) -> float | None:
        """Where the fault truly begins, counted from the splice."""
        if self.other.onset_row is None:
            return None
        rows = self.other.onset_row - _START_UP_FRAMES * self._frame_rows
        return rows / self._frame_rows if self.components else rows

    @property
    def _frame_rows(self) -> int:
        return self.healthy.rows_in(_FRAME_S)

    def _settings(self, kernel: str) -> dict[str, Any]:
        return {"method": "paper", "kernel": kernel, "window": WINDOW, "scale": self.scale}

    def _series(self) -> tuple[TimeSeries, TimeSeries]:
        def whole_frames(run: Run, stop: int | None) -> TimeSeries:
            series = run.series.part(_START_UP_FRAMES * self._frame_rows, stop)
            return series.part(0, len(series) - len(series) % self._frame_rows).only(self.variables)

        return whole_frames(self.healthy, None), whole_frames(self.other, self.stop_row)

    def _features(self) -> tuple[Floats, Floats]:
        first, second = self._series()
        length = self._frame_rows if self.components else 1
        # One rate for both runs: a jittery clock must not shift one run's frequencies.
        framer = Framer(length, length, self.components or 1, first.period_ns)
        baseline, later = (frames_of(each, framer, mean=self.mean) for each in (first, second))
        return baseline.values, later.values
