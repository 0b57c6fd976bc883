"""One stream's detector: frames its rows, learns from the first of them, and judges the rest."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from knm.alarms.findings import Finding, Notice, Progress, Scored
from knm.arrays import Floats
from knm.config.bounds import MAX_CELLS, MAX_WINDOW
from knm.config.settings import Settings
from knm.errors import DataError, SettingsError
from knm.events import VariableRange
from knm.features.framing import Framer
from knm.features.layout import Layout
from knm.features.learning import PROGRESS_STEPS, Learning, is_counter, variables_with_data
from knm.features.sampler import Collector
from knm.ingest.rows import Rows
from knm.methods.base import Method, Terms
from knm.methods.paper import PaperMethod
from knm.methods.robust.method import RobustMethod
from knm.methods.robust.size import MOST_WINDOW_CELLS, check_size
from knm.text import listed

_FEWEST_ROBUST_FRAMES = 20


@dataclass(slots=True)
class Model:
    """What was learned. Exactly one of the methods is set."""

    layout: Layout
    window: int
    ranges: list[VariableRange]
    paper: PaperMethod | None = None
    robust: RobustMethod | None = None
    frames_judged: int = 0

    @property
    def method(self) -> Method:
        method = self.paper or self.robust
        assert method is not None
        return method


@dataclass(slots=True)
class Detector:
    names: list[str]  # the columns of the rows that it is fed
    framer: Framer
    learning: Learning | None = None
    model: Model | None = None
    _settings: Settings = field(init=False)
    _terms: Terms = field(init=False)

    @classmethod
    def start(cls, names: list[str], period_ns: int, settings: Settings) -> "Detector":
        """Raises `SettingsError` where the settings do not suit this stream."""
        if not names:
            raise DataError("the settings leave no variable to monitor")
        detector = cls(list(names), Framer.plan(settings, period_ns, len(names)))
        detector.apply(settings)
        detector._check_lengths()
        return detector

    def apply(self, settings: Settings) -> None:
        self._settings = settings
        if self.model:
            self._terms = self._terms_for(self.model.layout, self.model.window)
            self.model.method.apply(self._terms)

    @property
    def progress(self) -> float:
        if self.model:
            return 1.0
        return self.learning.steps_done / PROGRESS_STEPS if self.learning else 0.0

    @property
    def false_alarms_per_day(self) -> float:
        return self._terms.false_alarms_per_frame / self.framer.period_s * 86_400

    def feed(self, rows: Rows) -> Iterator[Finding]:
        """The findings in order. The detector's state is that of each finding's row."""
        if not self.model and not self.learning:
            first_row, first_ns = int(rows.numbers[0]), int(rows.times_ns[0])
            fewest = self._fewest_frames()
            self.learning = Learning(self._collector(), first_row, first_ns, fewest)
        frames = self.framer.frames(rows)
        while self.learning and len(frames):
            frames = yield from self._learn(self.learning, frames)
        if self.model and len(frames):
            yield from self._judge(self.model, frames)

    def accept(self) -> None:
        if self.model:
            shifts = self.model.method.accept(self._terms).tolist()
            self.model.ranges = [
                replace(usual, low=usual.low + shift, high=usual.high + shift)
                for usual, shift in zip(self.model.ranges, shifts, strict=True)
            ]

    def finish_learning(self) -> str:
        """Learn from the frames gathered so far, and say what came of it."""
        if not self.learning or self.learning.collector.seen < self.learning.fewest_frames:
            raise DataError(self.shortfall())
        frames, seen = self.learning.collector.frames, self.learning.collector.seen
        levels = frames[:, :: len(self.framer.features)]
        present = variables_with_data(levels)
        robust = self._settings.method == "robust"
        kept = [at for at in present if not (robust and is_counter(self.names[at], levels[:, at]))]
        left_out = ", ".join(
            f"{name} ({'a counter' if index in present else 'no values'})"
            for index, name in enumerate(self.names)
            if index not in kept
        )
        if not kept:
            raise DataError(f"no variable can be monitored: {left_out}")
        layout = Layout.of(self.names, self.framer.features, kept, self._settings.mean)
        window = self._window(len(frames), len(layout.columns))
        terms = self._terms_for(layout, window)
        ranges = [_usual_range(self.names[index], levels[:, index]) for index in kept]
        self.model = Model(layout, window, ranges)
        if robust:
            last_ns = self.learning.last_ns
            self.model.robust = RobustMethod.learn(layout.select(frames), last_ns, terms)
        else:
            self.model.paper = PaperMethod.learn(layout.select(frames), terms)
        self.learning = None
        self.apply(self._settings)
        message = (
            f"Learned from {seen:,} {self.framer.unit}; monitoring {listed(layout.variables)}."
        )
        return message + (f" Left out: {left_out}." if left_out else "")

    def shortfall(self) -> str:
        if self.learning and self.learning.setback:
            return f"too little data to learn from: {self.learning.setback}"
        seen = self.learning.collector.seen if self.learning else 0
        unit, wanted = self.framer.unit, self._settings.baseline or "1,000 frames"
        return (
            f"too little data to learn from: {seen:,} {unit} came, and the baseline is {wanted} "
            f"(at least {self._fewest_frames():,} {unit}); give more data or a shorter baseline"
        )

    def _learn(self, learning: Learning, frames: Rows) -> Generator[Finding, None, Rows]:
        """Take frames up to the next step of progress, and return the rest."""
        steps = learning.steps_at(frames, self._settings, self.framer.period_ns, self.framer.hop)
        count = int(np.searchsorted(steps, learning.steps_done, side="right")) + 1
        learning.collector.add(frames.values[:count])
        learning.last_ns = int(frames.times_ns[:count][-1])
        if count > len(frames):
            return Rows.empty()
        learning.steps_done = int(steps[count - 1])
        yield Progress(int(frames.numbers[count - 1]), int(frames.times_ns[count - 1]))
        if learning.steps_done < PROGRESS_STEPS:
            waiting = learning.collector.seen < learning.fewest_frames
            note = f" It needs at least {learning.fewest_frames:,} frames." if waiting else ""
            yield Notice("progress", f"Learning: {self.progress:.0%} done.{note}")
            return frames[count:]
        try:
            yield Notice("learned", self.finish_learning())
        except DataError as error:
            row, time_ns = int(frames.numbers[count - 1]), int(frames.times_ns[count - 1])
            self.learning = Learning(self._collector(), row + 1, time_ns, learning.fewest_frames)
            self.learning.setback = str(error)
            yield Notice("waiting", f"Learning starts again, since {error}.")
        return frames[count:]

    def _judge(self, model: Model, frames: Rows) -> Iterator[Finding]:
        layout, step = model.layout, self._terms.step
        selected = Rows(frames.numbers, frames.times_ns, layout.select(frames.values))
        start = 0
        for stretch in model.method.judge(selected, model.frames_judged, self._terms):
            end = start + len(stretch.norms)
            offset = -(model.frames_judged + 1) % step
            model.frames_judged += end - start
            if start + offset < end:
                scored = frames[start + offset : end : step]
                scored.values = scored.values.take(layout.level_columns, axis=1)
                norms, ratios = stretch.norms[offset::step], stretch.ratios[offset::step]
                yield Scored(scored, norms, ratios, stretch.lower, stretch.upper)
            if stretch.verdicts:
                yield Progress(int(frames.numbers[end - 1]), int(frames.times_ns[end - 1]))
                yield from stretch.verdicts
            start = end

    def _collector(self) -> Collector:
        """It shares a snapshot with the frame in progress."""
        variables = len(self.names)
        spare = MAX_CELLS - self.framer.most_pending_cells(variables)
        return Collector.for_width(variables * len(self.framer.features), spare)

    def _terms_for(self, layout: Layout, window: int) -> Terms:
        framer = self.framer
        return Terms(self._settings, layout, window, self._step(), framer.period_s, framer.hop)

    def _step(self) -> int:
        return max(1, self._settings.step.count(self.framer.period_s))

    def _window(self, frames: int, width: int) -> int:
        """The robust method only publishes the norm, so it shortens a window that does not fit."""
        window = self._settings.window.count(self.framer.period_s)
        if self._settings.method == "robust":
            return max(2, min(window, frames // 2, MAX_WINDOW, MOST_WINDOW_CELLS // width))
        return window

    def _fewest_frames(self) -> int:
        if self._settings.method == "robust":
            return max(_FEWEST_ROBUST_FRAMES, 2 * self._step())
        return self._settings.window.count(self.framer.period_s) + self._step()

    def _check_lengths(self) -> None:
        settings, framer = self._settings, self.framer
        width = len(self.names) * len(framer.features)
        window = settings.window.count(framer.period_s)
        if settings.method == "paper" and not 2 <= window <= MAX_WINDOW:
            raise SettingsError(
                f"a window of {settings.window} is {window:,} frames at this stream's rate: "
                f"it must be from 2 to {MAX_WINDOW:,}"
            )
        if settings.method == "robust":
            check_size(len(self.names), framer, settings)
        fewest, most = self._fewest_frames(), self._collector().capacity // 2
        if fewest > most:
            raise SettingsError(
                f"{fewest:,} frames of {width:,} features are over the limit of {most:,} frames: "
                "use a shorter window or step, or fewer variables"
            )
        rows = framer.length + (fewest - 1) * framer.hop
        if (
            settings.baseline
            and not settings.baseline.is_duration
            and settings.baseline.amount < rows
        ):
            other_cure = " or a shorter frame" if framer.length > 1 else ""
            if settings.method == "paper":
                other_cure = " or a shorter window"
            raise SettingsError(
                f"too little data to learn from: a baseline of {settings.baseline} rows is less "
                f"than the {rows:,} that these settings need; give a longer baseline{other_cure}"
            )


def _usual_range(name: str, levels: Floats) -> VariableRange:
    low, high = np.nanquantile(levels, (0.005, 0.995))
    return VariableRange(name, float(low), float(high))
