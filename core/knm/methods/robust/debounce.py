"""The life of the fault alarm: its off-delay, when to look at it again, and what is news."""

import math
from dataclasses import dataclass, field

import numpy as np

from knm.arrays import Floats
from knm.events import SEVERITIES, Severity
from knm.methods.robust.wording import MOST_IN_SUMMARY

_SEVERE_FROM = (2.0, 8.0)  # the sizes at which warning and critical begin
_MILDER_BELOW = 0.5  # of such a size, so that a severity does not flap
_SHARES_MOVED = 0.3
_SIZE_MOVED = 1.5
_RATIO_THAT_WAKES = 2.0  # times that of the last review
_FIRST_REVIEW = 8  # frames


@dataclass(slots=True)
class Debounce:
    """Positions count the frames judged."""

    began_ns: int = 0
    changed_at: int = 0  # the raise while it stands, and else the clear
    calm_from: int = 0  # when the last signal was released
    off_delay: int = 0
    clear_at: int | None = None  # set once no signal is tripped
    review_at: int = 0
    wake_ratio: float = math.inf  # a ratio that calls for a review at once
    grade: int = 0  # with sizes and shares, as last told
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    shares: Floats = field(default_factory=lambda: np.empty(0))
    provisional: bool = False  # a plainer account of the leading feature may yet emerge
    steady: bool = False  # the leading feature was not told as swinging; if it is, that is news
    suspects: Floats = field(default_factory=lambda: np.empty(0))  # at the raise

    @property
    def severity(self) -> Severity:
        return SEVERITIES[self.grade]

    @property
    def due_at(self) -> int:
        return self.review_at if self.clear_at is None else self.clear_at

    def begin(self, position: int, began_ns: int, baseline_frames: int) -> None:
        """A fault that comes straight back is an intermittent one, so its alarm is held longer."""
        pause = position - self.changed_at
        came_back = len(self.shares) and pause < max(baseline_frames // 8, 2 * self.off_delay)
        longer = min(2 * (position - self.calm_from), baseline_frames)
        self.off_delay = longer if came_back else 0
        self.began_ns, self.changed_at = began_ns, position
        self.grade, self.sizes = 0, np.empty(0)

    def end(self, position: int) -> None:
        self.calm_from = position if self.clear_at is None else self.calm_from
        self.changed_at = position
        self.clear_at, self.wake_ratio = None, math.inf

    def plan_review(self, position: int, ratio: float, longest_span: float) -> None:
        self.review_at = position + int(
            max(min(position - self.changed_at, longest_span), _FIRST_REVIEW)
        )
        self.wake_ratio = _RATIO_THAT_WAKES * max(ratio, 1)

    def plan_clear(self, position: int, longest_span: float, wait: int) -> None:
        """A fault may begin with a jolt, so an alarm waits for the longer spans to weigh in."""
        wait = max(wait, self.off_delay)
        self.clear_at = max(position + wait, self.changed_at + int(longest_span / 2))
        self.calm_from, self.wake_ratio = position, math.inf

    def review_soon(self, position: int) -> None:
        self.review_at = min(self.review_at, position + _FIRST_REVIEW)

    def take_news(self, sizes: Floats, shares: Floats, provisional: bool, steady: bool) -> bool:
        """Whether the picture differs from the one last told, which it then replaces."""
        size = sizes.max()
        grade = sum(bool(size >= each) for each in _SEVERE_FROM)
        held = sum(bool(size >= _MILDER_BELOW * each) for each in _SEVERE_FROM)
        grade = max(grade, min(self.grade, held))
        holds = provisional >= self.provisional and steady >= self.steady
        if len(self.sizes) and grade == self.grade and holds:
            leading = np.argsort(-shares, kind="stable")[:MOST_IN_SUMMARY]
            smaller, larger = np.sort([sizes[leading], self.sizes[leading]], axis=0)
            resized = (larger > _SIZE_MOVED * smaller) & (larger - smaller > _SEVERE_FROM[0])
            if not resized.any() and np.abs(shares - self.shares).sum() / 2 < _SHARES_MOVED:
                return False
        self.grade, self.sizes, self.shares, self.provisional = grade, sizes, shares, provisional
        self.steady = steady
        return True
