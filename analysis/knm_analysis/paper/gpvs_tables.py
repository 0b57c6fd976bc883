"""The paper's tables on GPVS-Faults, and those that it left undone."""

from collections.abc import Mapping
from itertools import product

import numpy as np

import knm
from knm.config.policy import Policy
from knm_analysis.candidates import choose
from knm_analysis.datasets import Dataset
from knm_analysis.evaluation import Evaluation, StreamScore
from knm_analysis.paper.published import MEASURES, published
from knm_analysis.paper.runs import Run
from knm_analysis.paper.spliced import DETECTORS, FOUR_VARIABLES, Splice
from knm_analysis.summaries import ALARM_COLUMNS, ROW_COLUMNS, pooled_records, stream_records
from knm_analysis.tables import Column, Record, Table, count, duration, moment, share

Runs = Mapping[str, Run]

_RUN, _DETECTOR = Column("run", "Run"), Column("detector", "Detector")
_PAPER_COLUMNS = [column for column in ROW_COLUMNS if column.key in MEASURES]
_IN_RUN_RIVALS = ("paper-rbf", "paper-matern", "paper-cauchy", "iforest", "lof", "ocsvm")
_CONTROL_S = 8.0


def paper_runs(runs: Runs) -> list[Run]:
    return [runs[name] for name in ("F2L", "F4L") if name in runs and "F0L" in runs]


def spliceable(runs: Runs) -> list[Run]:
    return [run for run in runs.values() if not run.healthy and run.reference in runs]


def beside_published(runs: Runs, variables: tuple[str, ...]) -> Table:
    records = [
        {"run": run.name, "detector": detector}
        | _paper_measures(Splice(runs["F0L"], run, variables), detector)
        | published(len(variables), run.name, detector)
        for run, detector in product(paper_runs(runs), DETECTORS)
    ]
    both = [Column(c.key, c.heading, share, f"published_{c.key}") for c in _PAPER_COLUMNS]
    return Table(
        f"Spliced protocol, {', '.join(variables)}: ours (published)",
        [_RUN, _DETECTOR, *both],
        records,
        "The frame mean is kept and features are standardised. Neither is in the paper's text, and "
        "both were chosen with these results in view.",
    )


def feature_variants(runs: Runs) -> Table:
    records: list[Record] = []
    for variables, scale, mean in product((FOUR_VARIABLES, ("Vdc",)), (True, False), (True, False)):
        for run in paper_runs(runs):
            splice = Splice(runs["F0L"], run, variables, mean=mean, scale=scale)
            features = f"{'mean kept' if mean else 'no mean'}, "
            features += "standardised" if scale else "unscaled"
            records.append(
                {"variables": " ".join(variables), "features": features, "run": run.name}
                | {name: splice.measures(name)["accuracy"] for name in DETECTORS}
            )
    return Table(
        "Spliced protocol: accuracy under each feature variant",
        [Column("variables", "Variables"), Column("features", "Features"), _RUN, *_each(DETECTORS)],
        records,
        '"No mean, unscaled" is the features as printed; "mean kept, standardised" is our default.',
    )


def every_fault(runs: Runs) -> Table:
    records = [
        {"run": run.name}
        | {name: Splice(runs[run.reference], run).measures(name)["accuracy"] for name in DETECTORS}
        for run in spliceable(runs)
    ]
    return Table(
        "Spliced protocol, four variables: accuracy on every fault",
        [_RUN, *_each(DETECTORS)],
        records,
        "Most runs are healthy for their first 7 to 11 s, and this protocol counts those frames as "
        "faulty. A high figure can come from flagging them.",
    )


def healthy_control(runs: Runs) -> Table:
    records: list[Record] = []
    for run in spliceable(runs):
        if run.onset_row is None:
            continue
        healthy, stop = runs[run.reference], min(run.onset_row, run.rows_in(_CONTROL_S))
        splice, before = Splice(healthy, run, stop_row=stop), run.series.part(0, stop)
        robust = knm.detect(
            before.values,
            names=before.names,
            rate=1e9 / healthy.series.period_ns,
            healthy=healthy.series.values,
            preset="gpvs",
            method="robust",
        )
        records.append(
            {"run": run.name, "healthy_s": stop / run.rows_in(1)}
            | {name: splice.measures(name)["recall"] for name in DETECTORS}
            | {"robust": float(robust.alarming.mean())}
        )
    return Table(
        "Control: share of healthy frames flagged when one healthy run follows another",
        [_RUN, Column("healthy_s", "Healthy part", duration), *_each((*DETECTORS, "robust"))],
        records,
        "Each run's part before its fault is spliced on in place of a fault, so 0 is right. "
        "robust is our default method with the gpvs preset and the healthy run as its baseline.",
    )


def in_run(runs: Runs) -> tuple[Table, Table]:
    """The totals, and each run."""
    evaluation = Evaluation(choose(Policy.of("gpvs"), (*_IN_RUN_RIVALS, "pca-t2", "pca-q")))
    monitored = Policy.of("gpvs").for_stream("", "").variables or ()
    scored: list[StreamScore] = []
    records: list[Record] = []
    for run in runs.values():
        onset = len(run.series) if run.onset_row is None else run.onset_row
        data = Dataset.of_series(
            run.name, run.series.only(monitored), np.arange(len(run.series)) >= onset
        )
        for trial in evaluation.trials(data):
            outcomes = trial.outcomes()
            scored += outcomes if run.truth_known else []
            for record, decisions in zip(
                stream_records(outcomes), trial.decisions.values(), strict=True
            ):
                times = run.series.clock_s[decisions.raises]
                records.append(
                    {
                        "run": run.name,
                        "detector": record["detector"],
                        "onset_s": None if run.onset_row is None else run.series.clock_s[onset],
                        "first_alarm_s": min(times, default=None),
                        "alarms": record["alarms"],
                    }
                    | {key: record[key] if run.truth_known else None for key in _IN_RUN_MEASURES}
                )
    totals = Table(
        "In-run protocol: learn on 5 s of each run, then watch the rest of it",
        [_DETECTOR, *ALARM_COLUMNS[:4], *(c for c in ROW_COLUMNS if c.key in ("far", "recall"))],
        pooled_records(scored),
        "The gpvs preset, on the runs whose onset is known and those that do not change (F0, F4L). "
        "The data set publishes no onsets: the built-in ones are a third party's estimates.",
    )
    columns = [
        _RUN,
        _DETECTOR,
        Column("onset_s", "Onset", moment),
        Column("first_alarm_s", "First alarm", moment),
        Column("alarms", "Alarms", count),
        Column("false_alarms", "False alarms", count),
        Column("median_time_to_alarm_s", "Time to alarm", duration),
        Column("far", "FAR", share),
        Column("recall", "Recall", share),
    ]
    note = "A run whose onset is unknown is not scored; give its onset with --onsets."
    return totals, Table("In-run protocol, run by run", columns, records, note)


_IN_RUN_MEASURES = ("false_alarms", "median_time_to_alarm_s", "far", "recall")


def _paper_measures(splice: Splice, detector: str) -> dict[str, float | None]:
    measures = splice.measures(detector)
    return {name: measures[name] for name in MEASURES}


def _each(detectors: tuple[str, ...]) -> list[Column]:
    return [Column(name, name, share) for name in detectors]
