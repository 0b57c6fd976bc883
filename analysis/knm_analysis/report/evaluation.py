"""The report of an evaluation: its tables, a comparison, and the streams most worth a look."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from knm.arrays import Flags, Floats
from knm_analysis.evaluation import StreamScore, Trial
from knm_analysis.metrics import spans
from knm_analysis.report.incidents import MOST_STREAMS_DRAWN, describe
from knm_analysis.report.page import HtmlPage, Picture
from knm_analysis.report.ranking import ranking
from knm_analysis.summaries import pooled_records, stream_records, tables
from knm_analysis.tables import stream_name


class EvaluationReport:
    def __init__(self, path: Path, command: str, *, labelled: bool) -> None:
        self._page = HtmlPage(path, "How the detectors did")
        self._page.note(command)
        self._labelled = labelled
        self._kept: list[tuple[tuple[int, int, int], Trial]] = []  # by rank

    def add(self, trial: Trial, outcomes: Sequence[StreamScore]) -> None:
        """Keeps the trials in which the first detector missed most, then alarmed most in vain."""
        own = outcomes[0].counts
        rank = (len(own.times_to_alarm_s) - own.faults, -own.false_alarms, -own.faults)
        self._kept = sorted([*self._kept, (rank, trial)], key=lambda each: each[0])
        del self._kept[MOST_STREAMS_DRAWN:]

    def write(self, outcomes: Sequence[StreamScore], notes: Sequence[str]) -> None:
        from knm_analysis.report.comparison import comparison

        page, totals = self._page, pooled_records(outcomes)
        if ranked := ranking(totals, labelled=self._labelled):
            page.paragraph(ranked.verdict)
            page.table(ranked.table)
        for note in notes:
            page.paragraph(f"Note: {note}")
        for table in tables(totals, labelled=self._labelled):
            page.table(table)
        if len(totals) > 1:
            page.picture(comparison(totals, labelled=self._labelled))
        if len(outcomes) > len(totals):
            page.heading("Each stream")
            for table in tables(stream_records(outcomes), labelled=self._labelled):
                page.table(table)
            page.note(
                f"Up to {MOST_STREAMS_DRAWN} runs are drawn below: first those in which "
                f"{outcomes[0].detector} missed a fault, then those with most false alarms."
            )
        for _, trial in self._kept:
            name = stream_name(trial.data.plant, trial.stream)
            injected = trial.injected and f"with {trial.injected} put in"
            title = ", ".join(filter(None, (name, trial.setting, injected)))
            page.heading(title)
            page.picture(_timeline(title, trial))
            describe(page, trial.history)
        page.write()


def _timeline(title: str, trial: Trial) -> Picture:
    from knm_analysis.report.timeline import timeline

    series = trial.data.streams[trial.stream]
    leader, decisions = next(iter(trial.decisions.items()))

    def in_seconds(flags: Flags) -> list[list[float]]:
        stretches: Floats = series.clock_s[spans(flags).clip(0, len(series) - 1)]
        return [list(each) for each in stretches]

    return timeline(
        f"{title}: statistics of {leader}",
        trial.history,
        signals=(series.clock_s, dict(zip(series.names, series.values.T, strict=True))),
        faults=in_seconds(trial.data.truth(trial.stream)),
        baseline=in_seconds(np.arange(len(series)) < decisions.first_row),
        flagged={name: in_seconds(each.flagged) for name, each in trial.decisions.items()},
    )
