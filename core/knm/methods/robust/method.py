"""The robust method: joins the signals, their limits and the alarm's life."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from knm.alarms.findings import CHANGE, Clear, Decision, Notice, Raise, Standing
from knm.arrays import NS_PER_S, Floats, Ints, Singles
from knm.config.bounds import MAX_WINDOW
from knm.config.settings import Settings
from knm.features.framing import Framer
from knm.methods.base import Method, MethodConfig, ScoreBatch
from knm.methods.robust.calibration import SPANS, Calibration, spans_for
from knm.methods.robust.caveat import caveat_for
from knm.methods.robust.cycles import lose_phase
from knm.methods.robust.debounce import Debounce
from knm.methods.robust.diagnosis import Diagnosis
from knm.methods.robust.limits import SMALLEST_LIMIT, make_thresholds, tail_for
from knm.methods.robust.recent import RecentFrames
from knm.methods.robust.signals import CYCLE, KINDS, LEVEL, NOISE, SPREAD, Signals
from knm.methods.robust.size import MOST_WINDOW_CELLS, check_size, is_watched
from knm.methods.robust.tracking import MEANS, REFERENCE, TRIPPED, new_ewma, standardise, track
from knm.methods.robust.wording import shares_of, summarise
from knm.quality.rule import FrameBatch
from knm.state.tree import require_indexes, require_shapes
from knm.text import listed

_LEVELS = ("", "mean")  # the features that are in their variable's own unit
_FEWEST_FRAMES = 20
_SHORTEST_FOLLOWING = 100.0  # frames
_HEAD_START = 0.25  # of the baseline's drift: it ends half of that from its centre
_MOVED = 0.5  # of a signal's smallest limit: how far its reference moves before a refit
_NARROWEST, _STEADY, _WIDEST = 0.7, 0.85, 2.0  # of the first limits


@dataclass(slots=True)
class RobustMethod(Method):
    name = "robust"
    keeps_budget = True
    monitors_counters = False

    baseline_frames: int
    columns: Ints  # the watched features
    signals: Signals
    calibration: Calibration  # of the first baseline; its centres are the anchors
    widening: Singles  # of each signal's limits, by refits
    fitted_reference: Singles  # at the last fit
    ewma: Floats
    recent: RecentFrames
    debounce: Debounce = field(default_factory=Debounce)
    _spans: Floats = field(init=False)
    _thresholds: Floats = field(init=False)
    _norm_limits: tuple[float, float] = field(init=False)
    _caveat: str = field(init=False)

    @classmethod
    def fit(cls, frames: Floats, last_ns: int, config: MethodConfig) -> Self:
        layout, settings = config.layout, config.settings
        features = np.tile(layout.features, len(layout.variables))
        columns = np.flatnonzero([is_watched(feature) for feature in features])
        relatable = np.isin(features[columns], _LEVELS)
        signals, history = Signals.fit(frames[:, columns], relatable)
        # Weaker components swap ranks by chance, so their frequencies raise no alarm.
        unranked = np.char.startswith(features[columns], "F") & (features[columns] != "F1")
        history[:, np.tile(unranked, KINDS)] = np.nan
        calibration = Calibration.of(history, spans_for(len(frames)), settings.limit == "kde")
        reference = calibration.centres + _HEAD_START * calibration.drifts
        believed = np.zeros((len(frames), 1), np.bool_)
        levels = standardise(frames, believed, columns, signals.centres, signals.scales)
        return cls(
            config.fit_chart(frames),
            len(frames),
            columns,
            signals,
            calibration,
            np.ones(len(reference), np.float32),
            reference.astype(np.float32),
            new_ewma(reference),
            RecentFrames.of(levels, last_ns),
        )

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

    def check(self) -> None:
        width = len(self.signals.centres)
        each = (KINDS * width,)
        require_shapes(self, columns=(width,), widening=each, fitted_reference=each)
        require_shapes(self, ewma=(MEANS + SPANS, *each))
        require_shapes(self.calibration, centres=each)
        require_shapes(self.recent, levels=(len(self.recent.times_ns), width))
        require_indexes(self.columns, len(self.chart.centres), "list of features")

    def configure(self, config: MethodConfig) -> None:
        self._spans = spans_for(self.baseline_frames)
        tail = tail_for(self.calibration, config.false_alarms_per_frame)
        self._thresholds = make_thresholds(
            self.calibration, self._spans, tail, self.signals.resolutions, self.widening
        )
        self._norm_limits = self.chart.limits(config.settings)
        self._caveat = caveat_for(self.baseline_frames, self._thresholds, config)

    def limits(self, config: MethodConfig) -> tuple[float, float]:
        return self._norm_limits

    def caveat(self) -> str:
        return self._caveat

    def update(
        self, batch: FrameBatch, alarms: Standing, config: MethodConfig
    ) -> Iterator[ScoreBatch]:
        signals, start = self.signals, 0
        levels = standardise(
            batch.values, batch.doubted, self.columns, signals.centres, signals.scales
        )
        while start < len(levels):
            standing = CHANGE in alarms
            ratios, tripped = self._track(levels[start:], batch.times_ns[start:], standing, config)
            norms = self.chart.advance(batch.values[start : start + len(ratios)])
            start += len(ratios)
            yield ScoreBatch(norms, ratios, self._decide(tripped, ratios[-1], standing, config))

    def accept(self, alarms: Standing, config: MethodConfig) -> Floats:
        before = self.signals.centres.copy()
        if self.ewma[TRIPPED].any():
            self._move_to(self._diagnose(CHANGE in alarms))
        reference = self.ewma[REFERENCE].copy()
        self.calibration.centres, self.ewma = reference, new_ewma(reference)
        self.debounce.end(self.recent.position)
        self.configure(config)
        shifts = (self.signals.centres - before).reshape(len(config.layout.variables), -1)[:, 0]
        return shifts * (config.layout.features[0] in _LEVELS)

    def _track(
        self, levels: Floats, times_ns: Ints, standing: bool, config: MethodConfig
    ) -> tuple[Floats, int]:
        """Advance to the next frame that needs a decision."""
        debounce, recent = self.debounce, self.recent
        levels = levels[: debounce.due_at - recent.position if standing else recent.until_turn]
        ratios = np.empty(len(levels))
        following = max(self.baseline_frames / 2, _SHORTEST_FOLLOWING)
        used, tripped, just_tripped = track(
            levels,
            times_ns,
            config.frame_period_s * NS_PER_S,
            ratios,
            debounce.wake_ratio,
            0.0 if standing else 1 / following,
            self.ewma,
            self._thresholds,
            self._spans,
            recent.levels,
            recent.times_ns,
            recent.position,
            *self.signals.arrays(),
        )
        recent.position += used
        if just_tripped:
            debounce.review_soon(recent.position)
        return ratios[:used], tripped

    def _decide(
        self, tripped: int, ratio: float, standing: bool, config: MethodConfig
    ) -> list[Decision]:
        debounce, position = self.debounce, self.recent.position
        if not standing:
            return self._review(ratio, standing, config) if tripped else self._refit(config)
        if tripped:
            if debounce.clear_at is not None:  # back within the off-delay
                debounce.clear_at, debounce.review_at = None, position
            due = position >= debounce.review_at or ratio > debounce.wake_ratio
            return self._review(ratio, standing, config) if due else []
        if debounce.clear_at is None:
            debounce.plan_clear(position, self._spans[-1])
        if position < debounce.due_at:
            return []
        debounce.end(position)
        return [Clear(CHANGE, "Every variable is back within its limits.")]

    def _diagnose(self, standing: bool) -> Diagnosis:
        debounce, reach = self.debounce, int(2 * self._spans[-1])
        since = 0 if standing else debounce.changed_at
        history = self._history(min(reach, self.recent.position - since))
        return Diagnosis.of(history, self.ewma, self._thresholds, self._spans)

    def _history(self, frames: int) -> Floats:
        """The signals of the latest frames. A few more are replayed, to give them a past."""
        return self.signals.replay(self.recent.latest(frames + 8), self.ewma[REFERENCE])[-frames:]

    def _review(self, ratio: float, standing: bool, config: MethodConfig) -> list[Decision]:
        debounce, position, diagnosis = (
            self.debounce,
            self.recent.position,
            self._diagnose(standing),
        )
        if not standing:
            debounce.begin(position, self.recent.time_ns(diagnosis.frames), self.baseline_frames)
        debounce.plan_review(position, ratio, self._spans[-1])
        anchors = self.calibration.centres.reshape(KINDS, -1)
        weights = diagnosis.weights()
        if not debounce.take_news(diagnosis.sizes(anchors), weights / weights.sum()):
            return []
        variables, features = shares_of(
            diagnosis, self.signals, anchors, config.layout, self.columns
        )
        decision = Raise(
            key=CHANGE,
            severity=debounce.severity,
            summary=summarise(variables),
            began_ns=debounce.began_ns,
            variables=variables,
            features=features,
        )
        return [decision]

    def _refit(self, config: MethodConfig) -> list[Decision]:
        """At each turn of the recent frames, if they were calm and the reference has moved."""
        recent, reference = self.recent, self.ewma[REFERENCE]
        count = len(recent.levels)
        if recent.position % count or recent.position - self.debounce.changed_at < count:
            return []
        moved = (
            np.abs(reference - self.fitted_reference) > _MOVED * self._thresholds[SMALLEST_LIMIT]
        )
        if not moved.any():
            return []
        first, now = self.calibration, Calibration.of(self._history(count), self._spans)
        with np.errstate(all="ignore"):
            ratios = (now.deviations[:2] / first.deviations[:2]).max(axis=0)
        steady = ~np.isfinite(ratios) | ((ratios > _STEADY) & (ratios < 1))
        self.widening = np.where(steady, np.float32(1), ratios.clip(_NARROWEST, _WIDEST))
        self.fitted_reference = reference.astype(np.float32)
        self.chart = self.chart.refitted(self._recent_frames(), config.settings, config.step)
        self.configure(config)
        names = np.array(config.layout.variables)
        names = names[moved.reshape(KINDS, len(names), -1).any(axis=(0, 2))].tolist()
        message = f"Re-fitted the reference, σ_opt and limits to a slow change in {listed(names)}."
        return [Notice("refitted", message)]

    def _recent_frames(self) -> Floats:
        """Whole frames again, from the watched features' levels."""
        levels = self.recent.latest(len(self.recent.levels))
        frames = np.empty((len(levels), len(self.chart.centres)))
        frames[:, self.columns] = self.signals.centres + self.signals.scales * levels
        variances = np.setdiff1d(np.arange(frames.shape[1]), self.columns)
        frames[:, variances] = frames[:, variances - 2] ** 2 / 2
        return frames

    def _move_to(self, diagnosis: Diagnosis) -> None:
        """Make the changed features' present level and spread the standard ones."""
        changed = diagnosis.evidence.max(axis=0) >= 0.5
        kinds = np.where(diagnosis.evidence[CYCLE] > 0, CYCLE, LEVEL), np.arange(len(changed))
        shifts = np.where(changed, diagnosis.now[kinds], 0.0)
        wider = diagnosis.evidence[[SPREAD, NOISE]].max(axis=0) >= 1
        stretches = np.where(wider, diagnosis.spread_ratios()[:2].max(axis=0).clip(1), 1.0)
        self.signals.move(shifts, stretches)
        lose_phase(self.signals.cycles, math.inf)
        self.recent.levels[:] = (self.recent.levels - shifts) / stretches
        reference = self.ewma[REFERENCE]
        reference.reshape(KINDS, -1)[: CYCLE + 1, changed] = 0.0
        for _ in range(2):  # a scatter is taken about its relation's new reference
            departures = self._history(max(diagnosis.frames, 3)) - reference
            departure = np.nansum(departures, axis=0) / len(departures)
            material = np.abs(departure) > _MOVED * self._thresholds[SMALLEST_LIMIT]
            reference[material] += departure[material]
