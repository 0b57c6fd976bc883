"""What one stream's events say, kept in bounded memory."""

from dataclasses import dataclass, field

import numpy as np

from knm.arrays import Floats
from knm.config.policy import Policy
from knm.events import (
    QUOTES_A_READING,
    SEVERITIES,
    Alarm,
    Contribution,
    Event,
    Scores,
    Severity,
    Share,
    Status,
)
from knm_analysis.metrics import Decisions

_SCORE_COLUMNS = ("row", "time", "norm", "lower", "upper", "ratio")
_BUCKETS = 2000


@dataclass
class AlarmSpan:
    """One alarm from its raise to its clear."""

    raised: Alarm
    severity: Severity  # the highest that it reached
    newest: Alarm
    summary: str  # the one that names the fault best; a clear's does not name it
    cleared: Alarm | None = None
    causes: list[Share] = field(default_factory=list)  # as they were at the raise

    @property
    def cost(self) -> tuple[float, str] | None:
        """The energy that it has cost by its newest event, and the unit where that is known."""
        details = self.newest.details
        if "energy_lost_kwh" in details:
            return details["energy_lost_kwh"], "kWh"
        return (details["energy_lost"], "") if "energy_lost" in details else None


@dataclass
class EventLog:
    corrected: bool = False  # its levels and ranges allow for weather and neighbours
    incidents: dict[str, AlarmSpan] = field(default_factory=dict)
    status: Status | None = None  # the newest
    learned: Status | None = None  # the first with a model
    first_row: int | None = None  # the first after the baseline
    names: tuple[str, ...] = ()
    _scores: list[Floats] = field(default_factory=list)
    _held: int = 0

    @classmethod
    def under(cls, policy: Policy, plant: str, stream: str) -> "EventLog":
        return cls(corrected=policy.for_stream(plant, stream).solar is not None)

    def add(self, event: Event) -> None:
        if isinstance(event, Scores):
            self._add_scores(event)
        elif isinstance(event, Status):
            self.status = event
            if self.learned is None and event.sigma_opt is not None:
                self.learned = event
            if self.first_row is None and event.reason == "learned":
                self.first_row = event.row + 1
        elif isinstance(event, Contribution):
            if event.id in self.incidents and not self.incidents[event.id].causes:
                self.incidents[event.id].causes = event.variables[:8]
        elif isinstance(event, Alarm):
            self._add_alarm(event)

    def _add_alarm(self, event: Alarm) -> None:
        if event.state == "raised":
            self.incidents[event.id] = AlarmSpan(event, event.severity, event, event.summary)
        elif incident := self.incidents.get(event.id):
            severity = max(incident.severity, event.severity, key=SEVERITIES.index)
            has_news = (event.cause, severity) != (incident.newest.cause, incident.severity)
            incident.severity, incident.newest = severity, event
            incident.cleared = event if event.state == "cleared" else None
            if not incident.cleared and (has_news or event.cause not in QUOTES_A_READING):
                incident.summary = event.summary

    @property
    def cost(self) -> tuple[float, str] | None:
        costs = [each.cost for each in self.incidents.values() if each.cost]
        return (sum(energy for energy, _ in costs), costs[0][1]) if costs else None

    def decisions(self, rows: int) -> Decisions | None:
        """Alarms of every kind count. None if no row came after the baseline."""
        if self.first_row is None or self.first_row >= rows:
            return None
        flagged = np.zeros(rows, bool)
        for each in self.incidents.values():
            flagged[each.raised.row : each.cleared.row if each.cleared else None] = True
        raises = np.array([each.raised.row for each in self.incidents.values()], np.int64)
        return Decisions(self.first_row, flagged, raises)

    def scores(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The scores by column, and each variable's level. A long run is thinned."""
        width = len(_SCORE_COLUMNS)
        table = np.concatenate([np.empty((0, width + len(self.names))), *self._scores]).T
        scores = dict(zip(_SCORE_COLUMNS, table[:width], strict=True))
        return scores, dict(zip(self.names, table[width:], strict=True))

    def _add_scores(self, scores: Scores) -> None:
        if self.first_row is None:
            self.first_row = int(scores.rows[0])
        self.names = self.names or scores.names
        table = np.full((len(scores.rows), len(_SCORE_COLUMNS) + len(self.names)), np.nan)
        columns = (scores.rows, scores.times, scores.norms, scores.lower, scores.upper)
        for index, column in enumerate((*columns, scores.ratios)):
            table[:, index] = column
        if scores.names == self.names:
            table[:, len(_SCORE_COLUMNS) :] = scores.values
        else:
            for index, name in enumerate(self.names, len(_SCORE_COLUMNS)):
                if name in scores.names:
                    table[:, index] = scores.values[:, scores.names.index(name)]
        self._scores.append(table)
        self._held += len(table)
        if self._held > 4 * _BUCKETS:
            self._scores = [_extremes(np.concatenate(self._scores))]
            self._held = len(self._scores[0])


def _extremes(table: Floats) -> Floats:
    """In each even stretch of rows, the windows with the lowest and the highest ratio."""
    rows, ratios = table[:, 0], np.nan_to_num(table[:, _SCORE_COLUMNS.index("ratio")])
    buckets = (rows - rows.min()) * _BUCKETS // (np.ptp(rows) + 1)
    order = np.lexsort((ratios, buckets))
    firsts = np.flatnonzero(np.diff(buckets[order], prepend=-1))
    return table[np.unique(order[np.concatenate((firsts, firsts - 1))])]
