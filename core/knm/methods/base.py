"""What a detector asks of a method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from knm.alarms.findings import Verdict
from knm.arrays import Floats
from knm.config.settings import Settings
from knm.features.layout import Layout
from knm.ingest.rows import Rows
from knm.methods.kernel_norm.chart import NormChart


@dataclass(slots=True)
class Terms:
    """The settings, worked out for one stream."""

    settings: Settings
    layout: Layout
    window: int
    step: int
    frame_period_s: float
    rows_per_frame: int

    @property
    def false_alarms_per_frame(self) -> float:
        per_second = self.settings.false_alarms.per_second(
            self.frame_period_s / self.rows_per_frame
        )
        return per_second * self.frame_period_s


@dataclass(slots=True)
class Stretch:
    """The scores of the next frames, and what was decided at the last of them."""

    norms: Floats
    ratios: Floats
    lower: float
    upper: float
    verdicts: list[Verdict]


class Method(Protocol):
    chart: NormChart

    def apply(self, terms: Terms) -> None:
        """Work out the limits. Called after learning, after a restore, and when settings change."""

    def limits(self) -> tuple[float, float]:
        """Of the kernel norm."""

    def caveat(self) -> str:
        """What the baseline cannot vouch for."""

    def judge(self, frames: Rows, first: int, terms: Terms) -> Iterator[Stretch]:
        """Cover `frames` in order. `first` frames were judged before them."""

    def accept(self, terms: Terms) -> Floats:
        """Take the present state as normal. Returns how far each variable's level has moved."""
