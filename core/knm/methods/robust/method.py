"""The robust method: joins the signals, their limits and the alarm's life."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import CHANGE, Notice, Recovery, Trouble, Verdict
from knm.arrays import NS_PER_S, Floats, Ints, Singles
from knm.ingest.rows import Rows
from knm.methods.base import Stretch, Terms
from knm.methods.kernel_norm.chart import NormChart
from knm.methods.robust.calibration import Calibration, spans_for
from knm.methods.robust.caveat import caveat_for
from knm.methods.robust.cycles import lose_phase
from knm.methods.robust.debounce import Episode
from knm.methods.robust.diagnosis import Diagnosis
from knm.methods.robust.limits import SMALLEST_LIMIT, make_rules, tail_for
from knm.methods.robust.recent import Recent
from knm.methods.robust.signals import CYCLE, KINDS, LEVEL, NOISE, SPREAD, Signals
from knm.methods.robust.size import is_watched
from knm.methods.robust.tracking import REFERENCE, TRIPPED, new_tracks, standardise, track
from knm.methods.robust.wording import shares_of, summarise
from knm.quality.sensor_health import Sensors
from knm.text import listed

_LEVELS = ("", "mean")  # the features that are in their variable's own unit
_LONGEST_PART = 4096  # frames
_SHORTEST_FOLLOWING = 100.0  # frames
_HEAD_START = 0.25  # of the baseline's drift: it ends half of that from its centre
_MOVED = 0.5  # of a signal's smallest limit: how far its reference moves before a refit
_NARROWEST, _STEADY, _WIDEST = 0.7, 0.85, 2.0  # of the first limits


@dataclass(slots=True)
class RobustMethod:
    chart: NormChart
    baseline_frames: int
    columns: Ints  # the watched features
    sensors: Sensors
    signals: Signals
    calibration: Calibration  # of the first baseline; its centres are the anchors
    widening: Singles  # of each signal's limits, by refits
    fitted_reference: Singles  # at the last fit
    tracks: Floats
    recent: Recent
    episode: Episode = field(default_factory=Episode)
    _spans: Floats = field(init=False)
    _rules: Floats = field(init=False)
    _norm_limits: tuple[float, float] = field(init=False)
    _caveat: str = field(init=False)

    @classmethod
    def learn(cls, frames: Floats, last_ns: int, terms: Terms) -> "RobustMethod":
        layout, settings = terms.layout, terms.settings
        features = np.tile(layout.features, len(layout.variables))
        columns = np.flatnonzero([is_watched(feature) for feature in features])
        relatable = np.isin(features[columns], _LEVELS)
        signals, history = Signals.fit(frames[:, columns], relatable)
        # Weaker components swap ranks by chance, so their frequencies raise no alarm.
        unranked = np.char.startswith(features[columns], "F") & (features[columns] != "F1")
        history[:, np.tile(unranked, KINDS)] = np.nan
        calibration = Calibration.of(history, spans_for(len(frames)), settings.limit == "kde")
        reference = calibration.centres + _HEAD_START * calibration.drifts
        return cls(
            NormChart.learn(frames, settings, terms.window, terms.step),
            len(frames),
            columns,
            Sensors.learn(frames[:, :: len(layout.features)], terms.frame_period_s),
            signals,
            calibration,
            np.ones(len(reference), np.float32),
            reference.astype(np.float32),
            new_tracks(reference),
            Recent.of(standardise(frames, columns, signals.centres, signals.scales), last_ns),
        )

    def apply(self, terms: Terms) -> None:
        self._spans = spans_for(self.baseline_frames)
        tail = tail_for(self.calibration, terms.false_alarms_per_frame)
        self._rules = make_rules(
            self.calibration, self._spans, tail, self.signals.resolutions, self.widening
        )
        self._norm_limits = self.chart.limits(terms.settings)
        self._caveat = caveat_for(self.baseline_frames, self._rules, terms)

    def limits(self) -> tuple[float, float]:
        return self._norm_limits

    def caveat(self) -> str:
        return self._caveat

    def judge(self, frames: Rows, first: int, terms: Terms) -> Iterator[Stretch]:
        signals, start = self.signals, 0
        while start < len(frames):
            # Bounded, so that frequent news does not make the cost quadratic.
            part = slice(start, start + _LONGEST_PART)
            screened, news = self.sensors.screen(frames.values[part], frames.times_ns[part])
            levels = standardise(screened, self.columns, signals.centres, signals.scales)
            while len(levels):
                ratios, tripped = self._track(levels, frames.times_ns[start:], terms)
                norms = self.chart.advance(frames.values[start : start + len(ratios)])
                stretch = Stretch(norms, ratios, *self._norm_limits, [])
                levels, start = levels[len(ratios) :], start + len(ratios)
                stretch.verdicts += self._decide(tripped, ratios[-1], terms)
                if news and not len(levels):
                    time_ns = int(frames.times_ns[start - 1])
                    stretch.verdicts += self.sensors.news(terms.layout.variables, time_ns)
                yield stretch

    def accept(self, terms: Terms) -> Floats:
        self.sensors.accept()
        before = self.signals.centres.copy()
        if self.tracks[TRIPPED].any():
            self._move_to(self._diagnose())
        reference = self.tracks[REFERENCE].copy()
        self.calibration.centres, self.tracks = reference, new_tracks(reference)
        self.episode.end(self.recent.position)
        self.apply(terms)
        shifts = (self.signals.centres - before).reshape(len(terms.layout.variables), -1)[:, 0]
        return shifts * (terms.layout.features[0] in _LEVELS)

    def _track(self, levels: Floats, times_ns: Ints, terms: Terms) -> tuple[Floats, int]:
        """Advance to the next frame that needs a decision."""
        episode, recent = self.episode, self.recent
        levels = levels[
            : episode.due_at - recent.position if episode.standing else recent.until_turn
        ]
        ratios = np.empty(len(levels))
        following = max(self.baseline_frames / 2, _SHORTEST_FOLLOWING)
        used, tripped, just_tripped = track(
            levels,
            times_ns,
            terms.frame_period_s * NS_PER_S,
            ratios,
            episode.wake_ratio,
            0.0 if episode.standing else 1 / following,
            self.tracks,
            self._rules,
            self._spans,
            recent.levels,
            recent.times_ns,
            recent.position,
            *self.signals.arrays(),
        )
        recent.position += used
        if just_tripped:
            episode.review_soon(recent.position)
        return ratios[:used], tripped

    def _decide(self, tripped: int, ratio: float, terms: Terms) -> list[Verdict]:
        episode, position = self.episode, self.recent.position
        if not episode.standing:
            return self._review(ratio, terms) if tripped else self._refit(terms)
        if tripped:
            if episode.clear_at is not None:  # back within the off-delay
                episode.clear_at, episode.review_at = None, position
            due = position >= episode.review_at or ratio > episode.wake_ratio
            return self._review(ratio, terms) if due else []
        if episode.clear_at is None:
            episode.plan_clear(position, self._spans[-1])
        if position < episode.due_at:
            return []
        episode.end(position)
        return [Recovery(CHANGE, "Every variable is back within its limits.")]

    def _diagnose(self) -> Diagnosis:
        episode, reach = self.episode, int(2 * self._spans[-1])
        since = 0 if episode.standing else episode.changed_at
        history = self._history(min(reach, self.recent.position - since))
        return Diagnosis.of(history, self.tracks, self._rules, self._spans)

    def _history(self, frames: int) -> Floats:
        """The signals of the latest frames. A few more are replayed, to give them a past."""
        return self.signals.replay(self.recent.latest(frames + 8), self.tracks[REFERENCE])[-frames:]

    def _review(self, ratio: float, terms: Terms) -> list[Verdict]:
        episode, position, diagnosis = self.episode, self.recent.position, self._diagnose()
        if not episode.standing:
            episode.begin(position, self.recent.time_ns(diagnosis.frames), self.baseline_frames)
        episode.plan_review(position, ratio, self._spans[-1])
        anchors = self.calibration.centres.reshape(KINDS, -1)
        weights = diagnosis.weights()
        if not episode.take_news(diagnosis.sizes(anchors), weights / weights.sum()):
            return []
        variables, features = shares_of(
            diagnosis, self.signals, anchors, terms.layout, self.columns
        )
        trouble = Trouble(
            key=CHANGE,
            severity=episode.severity,
            summary=summarise(variables),
            began_ns=episode.began_ns,
            variables=variables,
            features=features,
        )
        return [trouble]

    def _refit(self, terms: Terms) -> list[Verdict]:
        """At each turn of the recent frames, if they were calm and the reference has moved."""
        recent, reference = self.recent, self.tracks[REFERENCE]
        count = len(recent.levels)
        if recent.position % count or recent.position - self.episode.changed_at < count:
            return []
        moved = np.abs(reference - self.fitted_reference) > _MOVED * self._rules[SMALLEST_LIMIT]
        if not moved.any():
            return []
        first, now = self.calibration, Calibration.of(self._history(count), self._spans)
        with np.errstate(all="ignore"):
            ratios = (now.deviations[:2] / first.deviations[:2]).max(axis=0)
        steady = ~np.isfinite(ratios) | ((ratios > _STEADY) & (ratios < 1))
        self.widening = np.where(steady, np.float32(1), ratios.clip(_NARROWEST, _WIDEST))
        self.fitted_reference = reference.astype(np.float32)
        self.chart = self.chart.refitted(self._recent_frames(), terms.settings, terms.step)
        self.apply(terms)
        names = np.array(terms.layout.variables)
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
        reference = self.tracks[REFERENCE]
        reference.reshape(KINDS, -1)[: CYCLE + 1, changed] = 0.0
        for _ in range(2):  # a scatter is taken about its relation's new reference
            departures = self._history(max(diagnosis.frames, 3)) - reference
            departure = np.nansum(departures, axis=0) / len(departures)
            material = np.abs(departure) > _MOVED * self._rules[SMALLEST_LIMIT]
            reference[material] += departure[material]
