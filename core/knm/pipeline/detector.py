"""One stream's detector: frames its rows, learns from the first of them, and scores the rest."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from knm.alarms.findings import (
    NO_DATA,
    NO_VALUES,
    Clear,
    Finding,
    Notice,
    Progress,
    Raise,
    Standing,
)
from knm.config.bounds import MAX_CELLS
from knm.config.settings import Settings
from knm.errors import DataError, SettingsError
from knm.features.framing import Framer, same_rate
from knm.features.layout import Layout
from knm.features.learning import PROGRESS_STEPS, Learning, is_counter, variables_with_data
from knm.features.sampler import BaselineSampler
from knm.ingest.rows import Rows
from knm.methods.base import Method, MethodConfig
from knm.methods.registry import METHODS
from knm.pipeline.model import Model
from knm.state.tree import require, require_indexes
from knm.text import listed


@dataclass(slots=True)
class Detector:
    names: list[str]  # the columns of the rows that it is fed
    framer: Framer
    learning: Learning | None = None
    model: Model | None = None
    _settings: Settings = field(init=False)
    _starts: tuple[int, ...] = field(init=False, default=())  # of further recordings, in frames

    @classmethod
    def start(cls, names: list[str], period_ns: int, settings: Settings) -> "Detector":
        """Raises `SettingsError` where the settings do not suit this stream."""
        if not names:
            raise DataError("the settings leave no variable to monitor")
        detector = cls(list(names), Framer.plan(settings, period_ns, len(names)))
        detector.configure(settings)
        detector._check_lengths()
        return detector

    def check(self) -> None:
        width, pending = len(self.names) * len(self.framer.features), self.framer.pending
        require(not len(pending) or pending.values.shape[1] == len(self.names), "frame")
        if self.learning:
            require(self.learning.sampler.frames.shape[1:] == (width,), "baseline")
        if self.model:
            require_indexes(self.model.layout.columns, width, "list of features")
            require_indexes(self.model.layout.level_columns, width, "list of variables")

    def configure(self, settings: Settings) -> None:
        """Must follow a restore."""
        self._settings = settings
        if self.model:
            self.model.configure(self._config(self.model.layout, self.model.window))

    @property
    def progress(self) -> float:
        if self.model:
            return 1.0
        if not self.learning or np.isnan(self.learning.sampler.frames).all():
            return 0.0  # rows with no values teach nothing
        return self.learning.steps_done / PROGRESS_STEPS

    def update(self, rows: Rows, alarms: Standing) -> Iterator[Finding]:
        """The findings in order. The detector's state is that of each finding's row."""
        if not self.model:
            return self._learn_first(rows, alarms)
        frames = self.framer.frames(rows)
        return self.model.update(frames, alarms) if len(frames.numbers) else iter(())

    def _learn_first(self, rows: Rows, alarms: Standing) -> Iterator[Finding]:
        if not self.learning:
            first_row, first_ns = int(rows.numbers[0]), int(rows.times_ns[0])
            fewest = self._fewest_frames()
            self.learning = Learning(self._sampler(), first_row, first_ns, fewest)
        frames = self.framer.frames(rows)
        while self.learning and len(frames):
            frames = yield from self._learn(self.learning, frames, alarms)
        if self.model and len(frames):
            yield from self.model.update(frames, alarms)

    def add_recording(self, other: "Detector") -> None:
        """While learning: take in what another has gathered, from a recording of its own."""
        if not other.learning or other.learning.sampler.seen < other.learning.fewest_frames:
            raise DataError(other.shortfall())
        if set(other.names) != set(self.names):
            odd = sorted(set(other.names) ^ set(self.names))
            raise DataError(f"the recordings differ in their variables: {listed(odd)}")
        ours, theirs = self.framer, other.framer
        if not same_rate(ours.period_ns, theirs.period_ns) or ours.features != theirs.features:
            raise DataError("the recordings differ in their rate")
        assert self.learning
        sampler, frames = self.learning.sampler, other.learning.sampler.frames
        frames = frames.reshape(len(frames), len(self.names), -1)
        frames = frames[:, [other.names.index(name) for name in self.names]]
        self._starts += (len(sampler.frames),)
        sampler.frames = np.vstack((sampler.frames, frames.reshape(len(frames), -1)))
        sampler.seen += other.learning.sampler.seen

    def finish_learning(self) -> str:
        """Learn from the frames gathered so far, and say what came of it."""
        if not self.learning or self.learning.sampler.seen < self.learning.fewest_frames:
            raise DataError(self.shortfall())
        frames, seen = self.learning.sampler.frames, self.learning.sampler.seen
        levels = frames[:, :: len(self.framer.features)]
        present = variables_with_data(levels)
        kept, method = present, self._method()
        if not method.monitors_counters:
            kept = [at for at in present if not is_counter(self.names[at], levels[:, at])]
        left_out = ", ".join(
            f"{name} ({'a counter' if index in present else 'no values'})"
            for index, name in enumerate(self.names)
            if index not in kept
        )
        if not kept:
            raise DataError(f"no variable can be monitored: {left_out}")
        layout = Layout.of(self.names, self.framer.features, kept, self._settings.mean)
        window = method.fitted_window(self._window(), len(frames), len(layout.columns))
        config = self._config(layout, window)
        self.model, self.learning = Model.fit(method, frames, self.learning.last_ns, config), None
        message = (
            f"Learned from {seen:,} {self.framer.unit}; monitoring {listed(layout.variables)}."
        )
        return message + (f" Left out: {left_out}." if left_out else "")

    def shortfall(self) -> str:
        if self.learning and self.learning.setback:
            return f"too little data to learn from: {self.learning.setback}"
        seen = self.learning.sampler.seen if self.learning else 0
        unit, wanted = self.framer.unit, self._settings.baseline or "1,000 frames"
        return (
            f"too little data to learn from: {seen:,} {unit} came, and the baseline is {wanted} "
            f"(at least {self._fewest_frames():,} {unit}); give more data or a shorter baseline"
        )

    def _learn(
        self, learning: Learning, frames: Rows, alarms: Standing
    ) -> Generator[Finding, None, Rows]:
        """Take frames up to the next step of progress, and return the rest."""
        steps = learning.steps_at(frames, self._settings, self.framer.period_ns, self.framer.hop)
        count = int(np.searchsorted(steps, learning.steps_done, side="right")) + 1
        learning.sampler.add(frames.values[:count])
        learning.last_ns = int(frames.times_ns[:count][-1])
        if count > len(frames):
            return Rows.empty()
        learning.steps_done = int(steps[count - 1])
        yield Progress(int(frames.numbers[count - 1]), int(frames.times_ns[count - 1]))
        if (is_empty := bool(np.isnan(learning.sampler.frames).all())) != (NO_VALUES in alarms):
            summary = "Rows are coming, but with no values, so nothing can be learned."
            empty = Raise(
                key=NO_VALUES,
                kind=NO_DATA,
                severity="warning",
                summary=summary,
                began_ns=learning.first_ns,
            )
            yield empty if is_empty else Clear(NO_VALUES, "Values are coming.")
        if learning.steps_done < PROGRESS_STEPS:
            waiting = learning.sampler.seen < learning.fewest_frames
            note = f" It needs at least {learning.fewest_frames:,} frames." if waiting else ""
            yield Notice("progress", f"Learning: {self.progress:.0%} done.{note}")
            return frames[count:]
        try:
            yield Notice("learned", self.finish_learning())
        except DataError as error:
            row, time_ns = int(frames.numbers[count - 1]), int(frames.times_ns[count - 1])
            self.learning = Learning(self._sampler(), row + 1, time_ns, learning.fewest_frames)
            self.learning.setback = str(error)
            yield Notice("waiting", f"Learning starts again, since {error}.")
        return frames[count:]

    def _sampler(self) -> BaselineSampler:
        """It shares a snapshot with the frame in progress."""
        variables = len(self.names)
        spare = MAX_CELLS - self.framer.most_pending_cells(variables)
        return BaselineSampler.for_width(variables * len(self.framer.features), spare)

    def _config(self, layout: Layout, window: int) -> MethodConfig:
        framer = self.framer
        return MethodConfig(
            self._settings, layout, window, self._step(), framer.period_s, framer.hop, self._starts
        )

    def _step(self) -> int:
        return max(1, self._settings.step.count(self.framer.period_s))

    def _method(self) -> type[Method]:
        return METHODS[self._settings.method]

    def _window(self) -> int:
        return self._settings.window.count(self.framer.period_s)

    def _fewest_frames(self) -> int:
        return self._method().fewest_frames(self._window(), self._step())

    def _check_lengths(self) -> None:
        settings, framer = self._settings, self.framer
        width = len(self.names) * len(framer.features)
        self._method().check_size(len(self.names), framer, settings)
        fewest, most = self._fewest_frames(), self._sampler().capacity // 2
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
            if fewest > self._window():
                other_cure = " or a shorter window"
            raise SettingsError(
                f"too little data to learn from: a baseline of {settings.baseline} rows is less "
                f"than the {rows:,} that these settings need; give a longer baseline{other_cure}"
            )
