"""What a detector asks of a method. `docs/extending.md` shows how to add one."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

from knm.alarms.findings import Decision, Standing
from knm.arrays import Floats, Tree
from knm.config.bounds import MAX_WINDOW
from knm.config.settings import Settings
from knm.errors import DataError, SettingsError
from knm.features.framing import Framer
from knm.features.layout import Layout
from knm.methods.kernel_norm.chart import NormChart
from knm.methods.registry import METHODS
from knm.quality.rule import FrameBatch
from knm.state.registry import Component


@dataclass(slots=True)
class MethodConfig:
    """The settings, worked out for one stream. Lengths are in frames."""

    settings: Settings
    layout: Layout
    window: int
    step: int
    frame_period_s: float
    rows_per_frame: int
    starts: tuple[int, ...] = ()  # while learning: the first frame of each further recording

    @property
    def false_alarms_per_frame(self) -> float:
        row_period_s = self.frame_period_s / self.rows_per_frame
        return self.settings.false_alarms.per_second(row_period_s) * self.frame_period_s

    def fit_chart(self, frames: Floats) -> NormChart:
        return NormChart.fit(frames, self.settings, self.window, self.step)


@dataclass(slots=True)
class ScoreBatch:
    """The scores of the next frames, and what was decided at the last of them."""

    norms: Floats
    ratios: Floats  # the deciding statistic over its limit
    decisions: list[Decision]


@dataclass(slots=True)
class Method(Component):
    """Learns from healthy frames, and scores the later ones. Each publishes the kernel norm."""

    registry = METHODS
    keeps_budget: ClassVar[bool] = False  # its limits follow from `false_alarms`
    monitors_counters: ClassVar[bool] = True
    free_settings: ClassVar[tuple[str, ...]] = ()  # those that can change under its model

    chart: NormChart

    @classmethod
    @abstractmethod
    def fit(cls, frames: Floats, last_ns: int, config: MethodConfig) -> Self:
        """Learn from frames × features, of which the last came at `last_ns`. NaN is missing."""

    @abstractmethod
    def update(
        self, batch: FrameBatch, alarms: Standing, config: MethodConfig
    ) -> Iterator[ScoreBatch]:
        """Score every frame, in order. `alarms` takes in each decision as soon as it is yielded."""

    @abstractmethod
    def accept(self, alarms: Standing, config: MethodConfig) -> Floats:
        """Take the present state as normal. Returns how far each variable's level has moved."""

    def accept_too(self, alarms: Standing, config: MethodConfig) -> Floats:
        """As `accept`, but the old state stays normal as well."""
        raise DataError(f"the method {self.name!r} cannot keep the old state as normal too")

    def configure(self, config: MethodConfig) -> None:
        """Work out what is not stored: after learning, a restore, or a change of settings."""

    def limits(self, config: MethodConfig) -> tuple[float, float]:
        """The lower and upper limit of the kernel norm."""
        return self.chart.limits(config.settings)

    def caveat(self) -> str:
        """What the baseline cannot vouch for."""
        return ""

    @classmethod
    def fewest_frames(cls, window: int, step: int) -> int:
        """The shortest baseline that it can learn from."""
        return window + step

    @classmethod
    def fitted_window(cls, window: int, frames: int, width: int) -> int:
        """The kernel norm's window, for a baseline of `frames` × `width` features."""
        return window

    @classmethod
    def check_size(cls, variables: int, framer: Framer, settings: Settings) -> None:
        """Raises `SettingsError` if it cannot monitor such a stream."""
        if not 2 <= (window := settings.window.count(framer.period_s)) <= MAX_WINDOW:
            raise SettingsError(
                f"a window of {settings.window} is {window:,} frames at this stream's rate: "
                f"it must be from 2 to {MAX_WINDOW:,}"
            )


def model_settings(settings: Settings) -> Tree:
    """The settings that a learned model depends on, where they differ from their defaults."""
    return settings.shaping_the_model(METHODS[settings.method].free_settings)


def changed_settings(learned_with: Tree, settings: Settings) -> list[str]:
    """The names of the settings that a model no longer fits."""
    now = model_settings(settings)
    return [name for name in Settings.model_fields if now.get(name) != learned_with.get(name)]
