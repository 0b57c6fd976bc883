"""What the robust method has learned, and how that changes: with drift, and with `accept`."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from knm.alarms.findings import CHANGE, Decision, Notice, Standing
from knm.arrays import Flags, Floats, Ints, Singles
from knm.errors import DataError
from knm.methods.base import Method, MethodConfig
from knm.methods.kernel_norm.chart import ChartArrays, NormChart
from knm.methods.kernel_norm.norm import SlidingNorm
from knm.methods.robust.calibration import SPANS, Calibration, spans_for
from knm.methods.robust.caveat import caveat_for
from knm.methods.robust.clusters import MOST_POINTS
from knm.methods.robust.debounce import Debounce
from knm.methods.robust.diagnosis import Diagnosis
from knm.methods.robust.fitting import OUTLIER
from knm.methods.robust.kernel_signals import KernelArrays, KernelSignals, coupling
from knm.methods.robust.limits import LIMITS, SMALLEST_LIMIT, make_thresholds, tail_for
from knm.methods.robust.operating_points import OperatingPoints
from knm.methods.robust.recent import RecentFrames
from knm.methods.robust.signals import (
    CYCLE,
    KINDS,
    LEVEL,
    NOISE,
    RELATION,
    SCATTER,
    SPREAD,
    Signals,
)
from knm.methods.robust.size import is_watched, kernel_room_bytes
from knm.methods.robust.tracking import (
    MEANS,
    REFERENCE,
    TRIPPED,
    new_ewma,
    replay_kernels,
)
from knm.quality.sensor_health import STUCK
from knm.state.tree import require, require_indexes, require_shapes
from knm.text import listed

_LEVELS = ("", "mean")  # the features that are in their variable's own unit
_STILL_FRAMES = 10
_DULLED = 2.0  # times the limits of a signal that a curve speaks for
_SHORTEST_FOLLOWING = 100.0  # frames
_HEAD_START = 0.25  # of the baseline's drift: it ends half of that from its centre
_MOVED = 0.5  # of a signal's smallest limit: how far its reference moves before a refit
_NARROWEST, _STEADY, _WIDEST = 0.7, 0.85, 2.0  # of the first limits


@dataclass(slots=True)
class RobustModel(Method):
    """`RobustMethod` adds the scoring of frames and the alarm's life."""

    baseline_frames: int
    columns: Ints  # the watched features
    signals: Signals
    calibration: Calibration  # of the first baseline; its centres are the anchors
    widening: Singles  # of each signal's limits, by refits
    fitted_reference: Singles  # at the last fit
    ewma: Floats
    recent: RecentFrames
    debounce: Debounce = field(default_factory=Debounce)
    kernels: KernelSignals = field(default_factory=KernelSignals)
    points: OperatingPoints | None = None  # with them, `signals` has centres of 0 and scales of 1
    _kernel_arrays: KernelArrays = field(init=False)
    _chart_arrays: ChartArrays = field(init=False)
    _scratch: Floats = field(init=False)
    _follow_rate: float = field(init=False)
    _spans: Floats = field(init=False)
    _thresholds: Floats = field(init=False)
    _norm_limits: tuple[float, float] = field(init=False)
    _caveat: str = field(init=False)

    @classmethod
    def fit(cls, frames: Floats, last_ns: int, config: MethodConfig) -> Self:
        layout, settings = config.layout, config.settings
        features = np.tile(layout.features, len(layout.variables))
        columns = np.flatnonzero([is_watched(feature) for feature in features])
        relatable, watched = _relatable(config, columns), frames[:, columns].copy()
        if points := OperatingPoints.fit(watched, relatable, config.starts):
            points.assign(watched)
        signals, history = Signals.fit(watched, relatable, standard=bool(points))
        # Weaker components swap ranks by chance, so their frequencies raise no alarm.
        unranked = np.char.startswith(features[columns], "F") & (features[columns] != "F1")
        history[:, np.tile(unranked, KINDS)] = np.nan
        chart = config.fit_chart(frames)
        # Each operating point has a norm of its own, and each move between two has another.
        norms = None if points else _relative_norms(chart, frames)
        kernels, history = _fit_kernels(history, norms, signals, columns, config)
        calibration = Calibration.of(history, spans_for(len(frames)), settings.limit == "kde")
        reference = calibration.centres + _HEAD_START * calibration.drifts
        levels = (watched - signals.centres) / signals.scales
        return cls(
            chart,
            len(frames),
            columns,
            signals,
            calibration,
            np.ones(len(reference), np.float32),
            reference.astype(np.float32),
            new_ewma(reference),
            RecentFrames.of(levels.clip(-1e15, 1e15), last_ns),
            kernels=kernels,
            points=points,
        )

    def check(self) -> None:
        width = len(self.signals.centres)
        self.kernels.check_width(width)
        if self.points:
            self.points.check_width(width)
        require(self.debounce.suspects.shape in ((0,), (width,)), "state of the alarm")
        each = self.kernels.kinds(width).shape
        require_shapes(self, columns=(width,), widening=each, fitted_reference=each)
        require_shapes(self, ewma=(MEANS + SPANS, *each))
        require_shapes(self.calibration, centres=each)
        require_shapes(self.recent, levels=(len(self.recent.times_ns), width))
        require_indexes(self.columns, len(self.chart.centres), "list of features")

    def configure(self, config: MethodConfig) -> None:
        self._spans = spans_for(self.baseline_frames)
        resolutions, kinds = self.signals.resolutions, self.kernels.kinds(len(self.columns))
        tail = tail_for(
            self.calibration, config.false_alarms_per_frame, len(self.kernels.members())
        )
        widening = self.widening.copy()
        widening[self.kernels.dulled] *= _DULLED
        self._thresholds = make_thresholds(
            self.calibration,
            self._spans,
            tail,
            resolutions,
            widening,
            kinds,
            self.kernels.norm_margin,
        )
        self._kernel_arrays = self.kernels.arrays(self.chart.norm.kernel)
        self._chart_arrays = self.chart.arrays()
        self._scratch = np.empty(2 * len(kinds))
        self._follow_rate = 1 / max(self.baseline_frames / 2, _SHORTEST_FOLLOWING)
        self._norm_limits = self.chart.limits(config.settings)
        if len(self.kernels.norm_rest) and np.isfinite(reach := self._thresholds[LIMITS, -1]):
            self._norm_limits = self.chart.mu * max(1 - reach, 0), self.chart.mu * (1 + reach)
        smallest = self._thresholds[SMALLEST_LIMIT] * self.widening / widening
        self._caveat = caveat_for(self.baseline_frames, smallest, len(self.columns), config)

    def limits(self, config: MethodConfig) -> tuple[float, float]:
        return self._norm_limits

    def caveat(self) -> str:
        return self._caveat

    def accept(self, alarms: Standing, config: MethodConfig) -> Floats:
        return self._accept(alarms, config, keep=False)

    def accept_too(self, alarms: Standing, config: MethodConfig) -> Floats:
        if self.points and len(self.points.costs) == MOST_POINTS:
            raise DataError(f"a stream keeps at most {MOST_POINTS} operating points")
        return self._accept(alarms, config, keep=True)

    def _accept(self, alarms: Standing, config: MethodConfig, keep: bool) -> Floats:
        shifts = np.zeros(len(self.columns))
        if self.ewma[TRIPPED].any():
            point = self.points.current if self.points else 0
            shifts = self._move_to(self._diagnose(CHANGE in alarms, point), point, keep)
        latest = self.recent.latest(_STILL_FRAMES)
        if STUCK in alarms:  # what stands still will from now on, and has no shape
            still = np.isnan(latest).all(axis=0) | (np.ptp(latest, axis=0) == 0)
            self.calibration.silence(self.kernels.resting_on(still))
            self.kernels.due |= not (keep or self.points)
        reference = self.ewma[REFERENCE].copy()
        self.calibration.centres, self.ewma = reference, new_ewma(reference)
        self.debounce.end(self.recent.position)
        self.configure(config)
        shifts = shifts.reshape(len(config.layout.variables), -1)[:, 0]
        return shifts * (config.layout.features[0] in _LEVELS)

    def _diagnose(self, standing: bool, point: int) -> Diagnosis:
        debounce, reach = self.debounce, int(2 * self._spans[-1])
        since = 0 if standing else debounce.changed_at
        history = self._history(min(reach, self.recent.position - since))
        centres, scales = self._units(point)
        about_zero = np.abs(centres) < 2 * scales
        relations = self.kernels, self.chart.norm.kernel, self.signals.relation_spreads()
        return Diagnosis.of(
            history, self.ewma, self._thresholds, self._spans, *relations, about_zero
        )

    def _history(self, frames: int) -> Floats:
        """The signals of the latest frames. A few more are replayed, to give them a past."""
        reference, width = self.ewma[REFERENCE], len(self.columns)
        history = self.signals.replay(self.recent.latest(frames + 8), reference)[-frames:]
        replay_kernels(history, width, self.ewma, self._kernel_arrays)
        if len(self.kernels.norm_rest):  # its past is not kept, and its change lies in its window
            history[:, -1] = reference[-1]
            history[-self.chart.norm.ring.shape[1] :, -1] = self.ewma[MEANS, -1]
        return history

    def _units(self, point: int) -> tuple[Floats, Floats]:
        """The centres and scales of an operating point."""
        if self.points:
            return self.points.centres[point], self.points.scales[point]
        return self.signals.centres, self.signals.scales

    def _refit(self, config: MethodConfig) -> list[Decision]:
        """At each turn of the recent frames, if they were calm and the reference has moved."""
        recent, count = self.recent, len(self.recent.levels)
        if recent.position % count or recent.position - self.debounce.changed_at < count:
            return []
        if self.kernels.due:
            return self._gain_kernels(config)
        own, reference = KINDS * len(self.columns), self.ewma[REFERENCE]
        moved = (
            np.abs(reference - self.fitted_reference) > _MOVED * self._thresholds[SMALLEST_LIMIT]
        )
        moved = moved[:own]
        if self.points or not moved.any():  # the recent frames may hold only one of the points
            return []
        first, now = self.calibration, Calibration.of(self._history(count), self._spans)
        with np.errstate(all="ignore"):
            ratios = (now.deviations[:2] / first.deviations[:2]).max(axis=0)
        steady = ~np.isfinite(ratios) | ((ratios > _STEADY) & (ratios < 1))
        steady[own:] = True
        self.widening = np.where(steady, np.float32(1), ratios.clip(_NARROWEST, _WIDEST))
        self._refit_chart(config)
        self.fitted_reference = reference.astype(np.float32)
        self.configure(config)
        names = np.array(config.layout.variables)
        names = names[moved.reshape(KINDS, len(names), -1).any(axis=(0, 2))].tolist()
        message = f"Re-fitted the reference, σ_opt and limits to a slow change in {listed(names)}."
        return [Notice("refitted", message)]

    def _refit_chart(self, config: MethodConfig) -> None:
        self.chart = self.chart.refitted(self._recent_frames(), config.settings, config.step)
        if len(self.kernels.norm_rest):
            self.ewma[:, -1] = 0.0
            self.kernels.couplings = coupling(self.recent.latest(len(self.recent.levels)))

    def _gain_kernels(self, config: MethodConfig) -> list[Decision]:
        """Learn the kernel signals from the recent frames, while the others go on as they were."""
        width = len(self.columns)
        own, frames, count = KINDS * width, self._recent_frames(), len(self.recent.levels)
        self._refit_chart(config)
        levels = self.recent.latest(count).clip(-OUTLIER, OUTLIER)
        history = self.signals.replay(levels, self.ewma[REFERENCE, :own])
        norms, before = _relative_norms(self.chart, frames), self.kernels.curves.targets
        self.kernels, history = _fit_kernels(history, norms, self.signals, self.columns, config)
        fresh = Calibration.of(history, self._spans, config.settings.limit == "kde")
        curves = self.kernels.curves
        targets = np.union1d(before, np.union1d(curves.targets, curves.maps.inputs))
        taken = np.concatenate((RELATION * width + targets, SCATTER * width + targets))
        self.calibration = self.calibration.spliced(fresh, taken, own)
        kept, ewma = np.setdiff1d(np.arange(own), taken), new_ewma(fresh.centres)
        widening = np.ones(len(fresh.centres), np.float32)
        ewma[:, kept], widening[kept] = self.ewma[:, kept], self.widening[kept]
        self.ewma, self.widening = ewma, widening
        self.fitted_reference = ewma[REFERENCE].astype(np.float32)
        self.configure(config)
        return [Notice("refitted", f"Fitted the kernel signals to {count:,} frames.")]

    def _recent_frames(self) -> Floats:
        """Whole frames again, from the watched features' levels."""
        levels = self.recent.latest(len(self.recent.levels))
        frames = np.empty((len(levels), len(self.chart.centres)))
        frames[:, self.columns] = self.signals.centres + self.signals.scales * levels
        variances = np.setdiff1d(np.arange(frames.shape[1]), self.columns)
        frames[:, variances] = frames[:, variances - 2] ** 2 / 2
        return frames

    def _move_to(self, diagnosis: Diagnosis, point: int, keep: bool) -> Floats:
        """Make the changed features' present level and spread standard. Returns their shifts."""
        changed = diagnosis.evidence.max(axis=0) >= 0.5
        kinds = np.where(diagnosis.evidence[CYCLE] > 0, CYCLE, LEVEL), np.arange(len(changed))
        shifts = np.where(changed, diagnosis.now[kinds], 0.0)
        wider = diagnosis.evidence[[SPREAD, NOISE]].max(axis=0) >= 1
        stretches = np.where(wider, diagnosis.spread_ratios()[:2].max(axis=0).clip(1), 1.0)
        moves = shifts * self._units(point)[1]
        signals, width = self.signals, len(changed)
        if keep and not self.points and changed.any():
            self.points = OperatingPoints(signals.centres[None], signals.scales[None], np.zeros(1))
            signals.centres, signals.scales = np.zeros(width), np.ones(width)
        if self.points:
            self.points.move(shifts, stretches, keep)
        else:
            signals.centres, signals.scales = signals.centres + moves, signals.scales * stretches
        signals.forget_past()
        self.recent.levels[:] = (self.recent.levels - shifts) / stretches
        # The kernel's fits do not hold for the new state. If it is the only one, they are redone.
        stale = np.zeros(self.ewma.shape[1], bool)
        stale[self.kernels.resting_on(changed)] = True
        stale[KINDS * width :] |= self.ewma[TRIPPED, KINDS * width :] != 0
        self.kernels.due = not (keep or self.points)
        reference = self.ewma[REFERENCE]
        reference[: (CYCLE + 1) * width].reshape(-1, width)[:, changed] = 0.0
        for _ in range(2):  # a scatter is taken about its relation's new reference
            departures = self._history(max(diagnosis.frames, 3)) - reference
            departure = np.nansum(departures, axis=0) / len(departures)
            material = np.abs(departure) > _MOVED * self._thresholds[SMALLEST_LIMIT]
            if keep:  # one reference cannot serve both states
                stale |= material
            else:
                reference[material & ~stale] += departure[material & ~stale]
        self.calibration.silence(np.flatnonzero(stale))
        return moves


def _relatable(config: MethodConfig, columns: Ints) -> Flags:
    features = np.tile(config.layout.features, len(config.layout.variables))
    return np.isin(features[columns], _LEVELS)


def _relative_norms(chart: NormChart, frames: Floats) -> Floats | None:
    """The norm's signal on the frames that the chart was fitted on, if they vary."""
    window, latest = chart.norm.ring.shape[1], np.zeros_like(chart.latest)
    if not chart.mu > 0 or len(frames) <= window:
        return None
    scaled = replace(chart, latest=latest).scale(np.ascontiguousarray(frames))
    norms = SlidingNorm.over(scaled[:window], chart.norm.kernel, chart.norm.sigma).advance(
        scaled[window:]
    )
    return np.concatenate((np.full(window, np.nan), norms / chart.mu - 1))


def _fit_kernels(
    history: Floats, norms: Floats | None, signals: Signals, columns: Ints, config: MethodConfig
) -> tuple[KernelSignals, Floats]:
    settings, variables = config.settings, len(config.layout.variables)
    rows = round(config.rows_per_frame / (1 - settings.overlap))
    room = kernel_room_bytes(len(columns), variables, rows, settings)
    relatable = _relatable(config, columns)
    return KernelSignals.fit(history, norms, signals, relatable, settings, config.window, room)
