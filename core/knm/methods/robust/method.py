"""The robust method: scores frames against its model, and decides the alarm's life."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from knm.alarms.findings import CHANGE, Clear, Decision, Raise, Standing
from knm.arrays import NS_PER_S, Floats
from knm.config.bounds import MAX_WINDOW
from knm.config.settings import Settings
from knm.features.framing import Framer
from knm.methods.base import MethodConfig, ScoreBatch
from knm.methods.robust.kernel_signals import coupling
from knm.methods.robust.model import RobustModel
from knm.methods.robust.signals import KINDS
from knm.methods.robust.size import MOST_WINDOW_CELLS, check_size
from knm.methods.robust.tracking import TRIPPED, hold, standardise, track
from knm.methods.robust.wording import Vocabulary, shares_of, summarise
from knm.quality.rule import FrameBatch

_FEWEST_FRAMES = 20


@dataclass(slots=True)
class RobustMethod(RobustModel):
    name = "robust"
    keeps_budget = True
    monitors_counters = False

    @classmethod
    def fewest_frames(cls, window: int, step: int) -> int:
        return max(_FEWEST_FRAMES, 2 * step)

    @classmethod
    def fitted_window(cls, window: int, frames: int, width: int) -> int:
        """A window that does not fit is shortened."""
        return max(2, min(window, frames // 2, MAX_WINDOW, MOST_WINDOW_CELLS // width))

    @classmethod
    def check_size(cls, variables: int, framer: Framer, settings: Settings) -> None:
        check_size(variables, framer, settings)

    def update(
        self, batch: FrameBatch, alarms: Standing, config: MethodConfig
    ) -> Iterator[ScoreBatch]:
        signals, columns, start = self.signals, self.columns, 0
        levels = np.empty((len(batch.values), len(columns)))
        standardise(batch.values, batch.doubted, columns, signals.centres, signals.scales, levels)
        points = self.points.assign(levels) if self.points else None
        while start < len(levels):
            standing = CHANGE in alarms
            norms, ratios, tripped = self._track(levels, batch, start, standing, config)
            start += len(ratios)
            if standing or tripped:
                point, stay = (0, 0) if points is None else points[start - 1].tolist()
                decisions = self._decide(tripped, ratios[-1], standing, point, stay, config)
            else:
                decisions = self._refit(config)
            yield ScoreBatch(norms, ratios, decisions)

    def _track(
        self, levels: Floats, batch: FrameBatch, start: int, standing: bool, config: MethodConfig
    ) -> tuple[Floats, Floats, int]:
        """Advance from `start` to the next frame that needs a decision, or perhaps a refit."""
        debounce, recent, chart = self.debounce, self.recent, self.chart
        count = len(levels) - start
        if count > 1:
            count = min(count, recent.until_turn)
        if standing:
            count = min(count, debounce.due_at - recent.position)
        norms, ratios = np.empty(count), np.empty(count)
        used, tripped, just_tripped = track(
            start,
            batch.values,
            levels,
            batch.times_ns,
            batch.doubted,
            norms,
            ratios,
            self._chart_arrays,
            chart.norm.steps,
            chart.mu,
            config.window,
            config.frame_period_s * NS_PER_S,
            debounce.wake_ratio,
            0.0 if standing else self._follow_rate,
            self.ewma,
            self._thresholds,
            self._spans,
            recent.levels,
            recent.times_ns,
            recent.position,
            self.signals.arrays(),
            self._kernel_arrays,
            self._scratch,
        )
        recent.position += used
        chart.norm.steps += used
        if just_tripped:
            debounce.review_soon(recent.position)
        if used < count:
            norms, ratios = norms[:used], ratios[:used]
        return norms, ratios, tripped

    def _decide(
        self,
        tripped: int,
        ratio: float,
        standing: bool,
        point: int,
        stay: int,
        config: MethodConfig,
    ) -> list[Decision]:
        """`stay` is the number of frames spent at this operating point."""
        debounce, position = self.debounce, self.recent.position
        if not standing:
            return self._review(ratio, standing, point, config)
        if tripped:
            if debounce.clear_at is not None:  # back within the off-delay
                debounce.clear_at, debounce.review_at = None, position
            due = position >= debounce.review_at or ratio > debounce.wake_ratio
            return self._review(ratio, standing, point, config) if due else []
        if debounce.clear_at is None:
            debounce.plan_clear(position, self._spans[-1], self._wait_for_return(stay))
        if position < debounce.due_at:
            return []
        debounce.end(position)
        return [Clear(CHANGE, "Every variable is back within its limits.")]

    def _wait_for_return(self, stay: int) -> int:
        """A fault that ends with a change of operating point may be back when that point is.

        A critical one lay far from any point, and only waits for the signals to settle.
        """
        settling = int(2 * self._spans[1])
        if not self.points or stay > settling:
            return 0
        return settling + self.points.absence * (self.debounce.severity != "critical")

    def _review(
        self, ratio: float, standing: bool, point: int, config: MethodConfig
    ) -> list[Decision]:
        debounce, position, diagnosis = (
            self.debounce,
            self.recent.position,
            self._diagnose(standing, point),
        )
        if not standing:
            debounce.begin(position, self.recent.time_ns(diagnosis.frames), self.baseline_frames)
        debounce.plan_review(position, ratio, self._spans[-1])
        for signal in diagnosis.shifts:  # the kernel signals soon lose sight of a shift
            hold(self.ewma, signal, diagnosis.now.flat[signal] - diagnosis.reference.flat[signal])
        if not standing or not len(debounce.suspects):
            debounce.suspects = diagnosis.suspects
        diagnosis.suspects = debounce.suspects  # the onset soon leaves the recent frames
        anchors = self.calibration.centres[: diagnosis.now.size].reshape(KINDS, -1)
        weights = diagnosis.weights(self._moved_norm(config))
        lead, sizes = int(weights.argmax()), diagnosis.sizes(anchors)
        if standing and not debounce.provisional:
            diagnosis.unsettled[:] = False  # what was told as a level stays one until it swings
        account = diagnosis.is_provisional(lead), not diagnosis.swinging[lead]
        if not debounce.take_news(sizes, weights / weights.sum(), *account):
            return []
        labels = np.take(config.layout.feature_labels(), self.columns).tolist()
        model = Vocabulary(labels, *self._units(point), anchors, self.signals, self.kernels.curves)
        variables, features = shares_of(diagnosis, weights, model, config.layout, self.columns)
        decision = Raise(
            key=CHANGE,
            severity=debounce.severity,
            summary=summarise(variables),
            began_ns=debounce.began_ns,
            variables=variables,
            features=features,
        )
        return [decision]

    def _moved_norm(self, config: MethodConfig) -> Floats:
        """Each feature's share in a change of the kernel norm."""
        if not (len(self.kernels.norm_rest) and self.ewma[TRIPPED, -1]):
            return np.zeros(len(self.columns))
        moved = (coupling(self.recent.latest(config.window)) - self.kernels.couplings) ** 2 + 1e-12
        return moved / float(moved.sum())
