"""Watches for variables that stick at one value or stop coming, so that neither is a fault."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from knm.alarms.findings import NO_VALUES, Clear, Decision, Notice, Raise, Standing
from knm.arrays import Flags, Floats, Ints
from knm.compiled import compiled_in_place, compiled_step
from knm.features.layout import ranked_shares
from knm.quality.rule import FrameBatch, FrameRule
from knm.state.tree import require_indexes, require_shapes
from knm.text import listed

STUCK = "stuck"

# Columns of the habits. A patience is the longest run of frames that is not yet reported.
_LOWEST, _HIGHEST, _RESTS_LOW, _RESTS_AT_ZERO, _DOUBT = range(5)
_PATIENCE, _PATIENCE_AT_TOP, _PATIENCE_MISSING = range(5, 8)
# Columns of the runs.
_REPEATS, _SINCE_NS, _MISSING, _IS_STUCK, _IS_GONE = range(5)

_LEAST_PATIENCE = 12
_USUAL_RUNS_OF_PATIENCE = 10
_DOUBTED_GAP = 0.2  # of the patience; the last value can stand in for a shorter gap
_HELD = 0.05  # of the baseline; a variable that once stood still so long is a set point
_LONGEST_CLIPPING_S = 16 * 3600.0


@dataclass(slots=True)
class SensorHealth(FrameRule):
    """A run of equal or missing values is reported once it far outlasts those of the baseline."""

    name = "sensor-health"

    habits: Floats  # one row a variable
    latest: Floats
    runs: Ints
    told_stuck: list[int]  # the variables that the last alarm or notice named
    told_gone: list[int]

    @classmethod
    def fit(cls, levels: Floats, frame_period_s: float) -> Self:
        habits = np.array([_habits(column, frame_period_s) for column in levels.T])
        runs = np.zeros((len(habits), _IS_GONE + 1), np.int64)
        return cls(habits, np.full(len(habits), np.nan), runs, [], [])

    def check_width(self, variables: int) -> None:
        require_shapes(self, habits=(variables, _PATIENCE_MISSING + 1), latest=(variables,))
        require_shapes(self, runs=(variables, _IS_GONE + 1))
        require_indexes(self.told_stuck + self.told_gone, variables, "list of variables")

    def update(self, batch: FrameBatch, alarms: Standing) -> Iterable[tuple[int, Decision]]:
        arrays = batch.values, batch.times_ns, batch.doubted, self.habits, self.latest, self.runs
        index = _screen(0, *arrays)
        return self._decide_from(index, batch, arrays) if index < len(batch.times_ns) else ()

    def _decide_from(
        self, index: int, batch: FrameBatch, arrays: tuple[Any, ...]
    ) -> Iterator[tuple[int, Decision]]:
        while index < len(batch.times_ns):
            for decision in self._decide(batch.names, int(batch.times_ns[index])):
                yield index, decision
            index = _screen(index + 1, *arrays)

    def _decide(self, names: list[str], time_ns: int) -> list[Decision]:
        stuck = np.flatnonzero(self.runs[:, _IS_STUCK]).tolist()
        gone = np.flatnonzero(self.runs[:, _IS_GONE]).tolist()
        decisions: list[Decision] = []
        if stuck != self.told_stuck:
            moving = Clear(STUCK, f"Changing again: {_named(names, self.told_stuck)}.")
            decisions.append(self._stuck(names, stuck) if stuck else moving)
        if left := [index for index in gone if index not in self.told_gone]:
            decisions.append(Notice("variables", f"No longer coming: {_named(names, left)}."))
        if back := [index for index in self.told_gone if index not in gone]:
            decisions.append(Notice("variables", f"Coming again: {_named(names, back)}."))
            decisions.append(Clear(NO_VALUES, "Values are coming again."))
        if left and len(gone) == len(names):
            summary = "Rows are coming, but with no value for any variable."
            decisions.append(
                Raise(
                    key=NO_VALUES,
                    kind="no-data",
                    severity="warning",
                    summary=summary,
                    began_ns=time_ns,
                )
            )
        self.told_stuck, self.told_gone = stuck, gone
        return decisions

    def accept(self) -> None:
        """What stands still now may do so from now on. Empty rows are reported again."""
        if len(self.told_gone) == len(self.runs):
            self.runs[:, _IS_GONE], self.told_gone = 0, []
        self.habits[self.told_stuck, _DOUBT : _PATIENCE_AT_TOP + 1] = np.inf
        self.runs[:, _IS_STUCK] = 0
        self.told_stuck = []

    def _stuck(self, names: list[str], stuck: list[int]) -> Raise:
        chosen = [names[index] for index in stuck]
        changes = [f"is stuck at {self.latest[index]:.6g}" for index in stuck]
        summary = f"{listed(chosen)} are stuck at one value each."
        return Raise(
            key=STUCK,
            kind=STUCK,
            severity="warning",
            summary=f"{chosen[0]} {changes[0]}." if len(stuck) == 1 else summary,
            began_ns=int(self.runs[stuck, _SINCE_NS].min()),
            variables=ranked_shares(chosen, np.ones(len(stuck)), changes),
        )


def _named(names: list[str], indexes: list[int]) -> str:
    return listed([names[index] for index in indexes])


def _habits(column: Floats, frame_period_s: float) -> list[float]:
    present = np.flatnonzero(~np.isnan(column))
    longest_gap = np.diff(present, prepend=-1, append=len(column)).max() - 1
    values = column[present]
    starts = np.flatnonzero(np.diff(values, prepend=np.nan))
    held, runs = values[starts], np.diff(starts, append=len(values))
    lowest, highest = held.min(), held.max()
    rests_low, rests_at_zero = (runs[held == each].max(initial=0) >= 3 for each in (lowest, 0))
    between = (held != lowest) & (held != highest) & ~((held == 0) & rests_at_zero)
    usual = float(runs[between].max(initial=1))
    if len(np.unique(held)) <= 3 or usual >= max(_HELD * len(values), _LEAST_PATIENCE):
        usual = np.inf
    patience = max(_LEAST_PATIENCE, _USUAL_RUNS_OF_PATIENCE * usual)
    at_top = max(patience, 3 * runs[held == highest].max(), _LONGEST_CLIPPING_S / frame_period_s)
    missing = max(_LEAST_PATIENCE, _USUAL_RUNS_OF_PATIENCE * longest_gap)
    return [lowest, highest, rests_low, rests_at_zero, 2 * usual, patience, at_top, missing]


@compiled_in_place
def _screen(
    start: int,
    frames: Floats,
    times_ns: Ints,
    doubted: Flags,
    habits: Floats,
    latest: Floats,
    runs: Ints,
) -> int:
    """Mark doubted values up to the first frame that needs a decision, and return its position."""
    features = frames.shape[1] // len(habits)
    for row in range(start, len(frames)):
        news = False
        for variable in range(len(habits)):
            value = frames[row, variable * features]
            runs[variable, _MISSING] = runs[variable, _MISSING] + 1 if math.isnan(value) else 0
            gone = runs[variable, _MISSING] > habits[variable, _PATIENCE_MISSING]
            doubtful = runs[variable, _MISSING] > _DOUBTED_GAP * habits[variable, _PATIENCE_MISSING]
            stuck = runs[variable, _IS_STUCK] != 0
            if value == latest[variable]:
                runs[variable, _REPEATS] += 1
                stuck, doubtful = _judge_run(value, runs[variable, _REPEATS], habits[variable])
            elif not math.isnan(value):
                latest[variable], stuck = value, False
                runs[variable, _REPEATS], runs[variable, _SINCE_NS] = 1, times_ns[row]
            news |= stuck != runs[variable, _IS_STUCK] or gone != runs[variable, _IS_GONE]
            runs[variable, _IS_STUCK], runs[variable, _IS_GONE] = stuck, gone
            doubted[row, variable] |= doubtful
        if news:
            return row
    return len(frames)


@compiled_step
def _judge_run(value: float, repeats: int, habits: Floats) -> tuple[bool, bool]:
    """Whether a repeated value is stuck, and whether to keep it from the detector."""
    lowest = habits[_LOWEST]
    # Zero output is night or a fault, and a flat top is clipping. The detector judges those.
    if value == 0 and (lowest >= 0 or habits[_RESTS_AT_ZERO]):
        return False, False
    if value <= lowest:
        return not habits[_RESTS_LOW] and repeats > habits[_PATIENCE], False
    if value >= habits[_HIGHEST]:
        return repeats > habits[_PATIENCE_AT_TOP], False
    return repeats > habits[_PATIENCE], repeats > habits[_DOUBT]
