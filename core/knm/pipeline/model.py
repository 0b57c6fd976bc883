"""What a detector has learned: its method and its rules, and the order in which they see frames."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from knm.alarms.findings import Decision, Finding, Progress, Scored, Standing
from knm.arrays import Floats
from knm.events import Status, VariableRange
from knm.features.layout import Layout
from knm.ingest.rows import Rows
from knm.methods.base import Method, MethodConfig
from knm.quality.rule import FRAME_RULES, FrameBatch, FrameRule
from knm.state.tree import require, require_shapes


@dataclass(slots=True)
class Model:
    layout: Layout
    window: int
    ranges: list[VariableRange]
    method: Method
    rules: list[FrameRule]
    frames_scored: int = 0
    _config: MethodConfig = field(init=False)

    @classmethod
    def fit(
        cls, method: type[Method], frames: Floats, last_ns: int, config: MethodConfig
    ) -> "Model":
        layout = config.layout
        quantiles = np.nanquantile(frames[:, layout.level_columns], (0.005, 0.995), axis=0)
        ranges = list(map(VariableRange, layout.variables, *quantiles.tolist()))
        frames = layout.select(frames)
        model = cls(layout, config.window, ranges, method.fit(frames, last_ns, config), [])
        model.configure(config, frames)
        return model

    def check(self) -> None:
        require_shapes(self.method.chart.norm, ring=(len(self.layout.columns), self.window))
        require(len(self.ranges) == len(self.layout.variables), "list of ranges")
        for rule in self.rules:
            rule.check_width(len(self.layout.variables))

    def configure(self, config: MethodConfig, frames: Floats | None = None) -> None:
        """A rule that it lacks is fitted on `frames`, or else on the kernel norm's window."""
        self._config = config
        self.method.configure(config)
        rules = {rule.name: rule for rule in self.rules}
        for name in FRAME_RULES:
            if name not in rules:
                frames = self.method.chart.frames() if frames is None else frames
                levels = frames[:, :: len(self.layout.features)]
                rules[name] = FRAME_RULES[name].fit(levels, config.frame_period_s)
        self.rules = [rules[name] for name in FRAME_RULES]

    def update(self, frames: Rows, alarms: Standing) -> Iterator[Finding]:
        names = self.layout.variables
        values = self.layout.select(frames.values)
        doubted = np.zeros((len(values), len(names)), bool)
        batch = FrameBatch(names, self.frames_scored, frames.times_ns, values, doubted)
        return self._apply_rules(0, frames, batch, alarms)

    def update_one(self, frame: Rows, alarms: Standing) -> Iterable[Finding]:
        """As `update`, for one raw row, and with fewer steps."""
        config, method, values = self._config, self.method, frame.values
        names = self.layout.variables
        if config.step > 1 or values.shape[1] != len(names):
            return self.update(frame, alarms)
        doubted = np.zeros(values.shape, bool)
        batch = FrameBatch(names, self.frames_scored, frame.times_ns, values, doubted)
        for at, rule in enumerate(self.rules):
            if decisions := rule.update(batch, alarms):
                return self._interleave(decisions, at + 1, frame, batch, alarms)
        lower, upper = method.limits(config)
        (scores,) = method.update(batch, alarms, config)
        self.frames_scored += 1
        return (Scored(frame, scores.norms, scores.ratios, lower, upper), *scores.decisions)

    def accept(self, alarms: Standing, keep: bool = False) -> None:
        """With `keep` the old state stays normal too, or else `DataError` says why it cannot."""
        accept = self.method.accept_too if keep else self.method.accept
        shifts = accept(alarms, self._config).tolist()
        for rule in self.rules:
            rule.accept()
        self.ranges = [
            replace(
                usual,
                low=usual.low + (min(shift, 0) if keep else shift),
                high=usual.high + (max(shift, 0) if keep else shift),
            )
            for usual, shift in zip(self.ranges, shifts, strict=True)
        ]

    def describe(self, status: Status) -> None:
        """Fill in what a status says of the model."""
        method, config = self.method, self._config
        status.sigma_opt, status.mu = method.chart.norm.sigma, method.chart.mu
        status.sigma_hat = method.chart.sigma_hat
        status.lower, status.upper = method.limits(config)
        status.caveat, status.variables = method.caveat(), list(self.ranges)
        if method.keeps_budget:
            per_second = config.false_alarms_per_frame / config.frame_period_s
            status.false_alarms_per_day = per_second * 86_400

    def _apply_rules(
        self, first: int, frames: Rows, batch: FrameBatch, alarms: Standing
    ) -> Iterator[Finding]:
        for rule in self.rules[first:]:
            first += 1
            if decisions := rule.update(batch, alarms):
                return self._interleave(decisions, first, frames, batch, alarms)
        return self._score(frames, batch, alarms)

    def _interleave(
        self,
        decisions: Iterable[tuple[int, Decision]],
        next_rule: int,
        frames: Rows,
        batch: FrameBatch,
        alarms: Standing,
    ) -> Iterator[Finding]:
        """The later rules and the method catch up before each decision, so all come in order."""
        start = 0
        for index, decision in decisions:
            if start <= index:
                part = batch.part(start, index + 1)
                yield from self._apply_rules(next_rule, frames[start : index + 1], part, alarms)
            start = index + 1
            yield Progress(int(frames.numbers[index]), int(frames.times_ns[index]))
            yield decision
        if start:
            frames, batch = frames[start:], batch.part(start, len(batch))
        if len(frames.numbers):
            yield from self._apply_rules(next_rule, frames, batch, alarms)

    def _score(self, frames: Rows, batch: FrameBatch, alarms: Standing) -> Iterator[Finding]:
        config, start = self._config, 0
        lower, upper = self.method.limits(config)
        for scores in self.method.update(batch, alarms, config):
            end, step = start + len(scores.norms), config.step
            offset = -(self.frames_scored + 1) % step
            self.frames_scored += end - start
            if start + offset < end:
                scored, norms, ratios = frames, scores.norms, scores.ratios
                if step > 1 or end - start < len(frames.numbers):
                    scored = frames[start + offset : end : step]
                    norms, ratios = norms[offset::step], ratios[offset::step]
                yield Scored(self.layout.levels(scored), norms, ratios, lower, upper)
            if scores.decisions:
                yield Progress(int(frames.numbers[end - 1]), int(frames.times_ns[end - 1]))
                yield from scores.decisions
                lower, upper = self.method.limits(config)  # a refit moves them
            start = end
