"""Scores a detector's decisions against the truth, row by row and alarm by alarm.

There is no point adjustment: a faulty row counts as found only if an alarm stood at that row.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields

import numpy as np

from knm.arrays import Flags, Floats, Ints

Measures = dict[str, float | None]


@dataclass(frozen=True)
class Decisions:
    """What a detector said of each row of one stream."""

    first_row: int  # the first after the baseline
    flagged: Flags
    raises: Ints  # the rows at which an alarm was raised
    spurious: Ints | None = None  # raises that also come without the injected fault

    @classmethod
    def of_flags(cls, first_row: int, flagged: Flags) -> "Decisions":
        """For a detector with no alarms of its own: each run of flagged rows is one."""
        return cls(first_row, flagged, spans(flagged)[:, 0])


@dataclass
class Counts:
    """Counts that can be pooled over streams."""

    streams: int = 0
    true_positives: int = 0
    false_positives: int = 0
    true_negatives: int = 0
    false_negatives: int = 0
    faults: int = 0
    alarms: int = 0
    false_alarms: int = 0
    healthy_s: float = 0.0
    delays_rows: list[int] = field(default_factory=list)  # to a fault's first flagged row
    times_to_alarm_s: list[float] = field(default_factory=list)  # to the first alarm raised in it

    @classmethod
    def pooled(cls, all_counts: Iterable["Counts"]) -> "Counts":
        total = cls()
        for counts in all_counts:
            for name in (each.name for each in fields(cls)):
                setattr(total, name, getattr(total, name) + getattr(counts, name))
        return total

    def measures(self) -> Measures:
        """A measure that the data cannot give, such as recall with no fault, is None."""
        hits, misses = self.true_positives, self.false_negatives
        healthy = self.false_positives + self.true_negatives
        rows = healthy + hits + misses
        recall, far = _ratio(hits, hits + misses), _ratio(self.false_positives, healthy)
        times_s = self.times_to_alarm_s
        return {
            "streams": self.streams,
            "rows": rows,
            "faults": self.faults,
            "faults_found": len(times_s),
            "alarms": self.alarms,
            "false_alarms": self.false_alarms,
            "healthy_s": self.healthy_s,
            "false_alarms_per_hour": _ratio(3600 * self.false_alarms, self.healthy_s),
            "median_time_to_alarm_s": float(np.median(times_s)) if times_s else None,
            "worst_time_to_alarm_s": max(times_s, default=None),
            "far": far,
            "accuracy": _ratio(hits + self.true_negatives, rows),
            "precision": None if recall is None else _ratio(hits, hits + self.false_positives),
            "recall": recall,
            "f1": None if recall is None else 2 * hits / (2 * hits + self.false_positives + misses),
            "auc": None if recall is None or far is None else (recall + 1 - far) / 2,
            "missed_detection_rate": None if recall is None else 1 - recall,
            "mean_delay_rows": _ratio(sum(self.delays_rows), len(self.delays_rows)),
        }


def score(decisions: Decisions, faulty: Flags, clock_s: Floats | None = None) -> Counts:
    """Score the rows after the baseline. With no clock, a row is a second.

    A fault is found by an alarm that is raised while it lasts. An earlier alarm that still stands
    flags its rows, but told nobody of it.
    """
    first = decisions.first_row
    clock_s = np.arange(len(faulty), dtype=np.float64) if clock_s is None else clock_s
    steps_s = np.diff(clock_s, prepend=clock_s[0])[first:]
    flagged, faulty, clock_s = decisions.flagged[first:], faulty[first:], clock_s[first:]
    raises = decisions.raises[decisions.raises >= first] - first
    counts = Counts(
        streams=1,
        true_positives=int((flagged & faulty).sum()),
        false_positives=int((flagged & ~faulty).sum()),
        true_negatives=int((~flagged & ~faulty).sum()),
        false_negatives=int((~flagged & faulty).sum()),
        alarms=len(raises),
        false_alarms=int((~faulty[raises]).sum()),
        healthy_s=float(steps_s[~faulty].sum()),
    )
    if decisions.spurious is not None:
        raises = np.setdiff1d(raises, decisions.spurious - first)
    for start, end in spans(faulty):
        counts.faults += 1
        if flagged[start:end].any():
            counts.delays_rows.append(int(flagged[start:end].argmax()))
        during = raises[(raises >= start) & (raises < end)]
        if len(during):
            counts.times_to_alarm_s.append(float(clock_s[during.min()] - clock_s[start]))
    return counts


def spans(flags: Flags) -> Ints:
    """The start and the end, exclusive, of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
