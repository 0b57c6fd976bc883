"""Wires `knm evaluate`'s flags to the analysis."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import cache
from pathlib import Path

import numpy as np
from rich import progress
from rich.console import Console

from knm.config.policy import Layer, Policy
from knm.errors import DataError, SettingsError
from knm.text import listed
from knm_analysis.candidates import choose
from knm_analysis.datasets import Dataset, TimeSeries, load_dataset
from knm_analysis.evaluation import Evaluation, OtherBaseline, StreamScore
from knm_analysis.injection import parse_injections
from knm_analysis.onsets import Onset, TimePoint, read_onsets, with_onsets
from knm_analysis.printing import print_tables
from knm_analysis.report.evaluation import EvaluationReport
from knm_analysis.summaries import pooled_records, stream_records, tables
from knm_analysis.tables import write_csv, write_json_lines
from knm_cli.baselines import load_commands
from knm_cli.commands.evaluate import TruthFlags
from knm_cli.flags import DetectorFlags, split_names
from knm_cli.read_flags import ReadFlags, print_note
from knm_replay.files.parsing.names import find_name, no_such_column
from knm_replay.files.tables.clock import find_zone
from knm_replay.recordings import Recording


def run_evaluation(
    files: Sequence[Path],
    truth: TruthFlags,
    detector: DetectorFlags,
    read: ReadFlags,
    compare: str | None,
    sweep: str | None,
    *,
    baseline_from: list[Path] | None,
    report: Path | None,
) -> list[StreamScore]:
    if truth.inject_at and not truth.inject:
        raise SettingsError("--inject-at needs a fault to put in: give --inject")
    policy, zone = detector.policy(), find_zone(read.timezone) if read.timezone else UTC
    blind = _without(policy, truth.labels) if truth.labels else policy
    evaluation = Evaluation(
        choose(blind, split_names(compare) or (), sweep),
        [each for text in truth.inject or () for each in parse_injections(text)],
        TimePoint.parse(truth.inject_at, zone) if truth.inject_at else None,
    )
    onsets = _onsets(truth, zone)
    page = None
    if report:
        page = EvaluationReport(report, shlex.join(["knm", *sys.argv[1:]]), labelled=truth.labelled)
    recordings = read.recordings(files, policy)
    _check_truth(truth, onsets, recordings)
    if baseline_from:
        other = _other_baseline(baseline_from, read, blind, recordings)
        evaluation = replace(evaluation, baseline=other)

    outcomes: list[StreamScore] = []
    for data in _datasets(recordings, truth, onsets):
        for trial in evaluation.trials(data):
            outcomes += (scored := trial.outcomes())
            if page:
                page.add(trial, scored)
    notes = [f"{listed(streams, 3)}: {text}" for text, streams in evaluation.notes.items()]
    if not outcomes:
        raise DataError(notes[0] if notes else "there is no stream to monitor")
    for note in notes:
        print_note(note)
    if page:
        page.write(outcomes, notes)
    return outcomes


def run_field_evaluation(
    files: Sequence[Path],
    truth: TruthFlags,
    detector: DetectorFlags,
    read: ReadFlags,
    by_stream: bool,
    *,
    as_json: bool,
    as_csv: bool,
) -> None:
    from knm_analysis.field.scoring import field_tables, score_plant

    policy, zone = detector.policy(), find_zone(read.timezone) if read.timezone else UTC
    onsets = _onsets(truth, zone)
    starts = [TimePoint.parse(each, zone) for each in split_names(truth.inject_at) or ()]
    since = TimePoint.parse(truth.since, zone) if truth.since else None
    recordings = read.recordings(files, policy)
    _check_truth(truth, onsets, recordings)
    records = [
        record
        for data in _datasets(recordings, truth, onsets)
        for record in score_plant(data, policy, starts, since)
    ]
    if as_json:
        write_json_lines(records, sys.stdout)
    elif as_csv:
        write_csv(records, sys.stdout)
    else:
        print_tables(field_tables(records, by_stream, zone))


def print_outcomes(
    outcomes: Sequence[StreamScore], *, labelled: bool, by_stream: bool, as_json: bool, as_csv: bool
) -> None:
    totals, streams = pooled_records(outcomes), stream_records(outcomes) if by_stream else []
    if as_json:
        write_json_lines([*streams, *totals], sys.stdout)
    elif as_csv:
        write_csv([*streams, *totals], sys.stdout)
    else:
        for records in filter(None, (streams, totals)):
            print_tables(tables(records, labelled=labelled))


def _without(policy: Policy, column: str) -> Policy:
    """A policy that never monitors `column`, in a baseline's recording either."""
    layers = [Layer({"exclude": []}), *policy.layers]
    return Policy(
        replace(each, values=each.values | {"exclude": [*each.values["exclude"], column]})
        if "exclude" in each.values
        else each
        for each in layers
    )


def _onsets(truth: TruthFlags, zone: tzinfo) -> list[Onset]:
    if sum(map(bool, (truth.labels, truth.onsets, truth.onset))) > 1:
        raise SettingsError("choose one of --labels, --onsets and --onset")
    if truth.onsets:
        return read_onsets(truth.onsets, zone)
    if not truth.onset:
        return []
    start, _, end = truth.onset.partition("..")
    return [Onset(None, TimePoint.parse(start, zone), TimePoint.parse(end, zone) if end else None)]


def _check_truth(truth: TruthFlags, onsets: list[Onset], recordings: list[Recording]) -> None:
    """Truth that matches nothing would make every fault look like a false alarm."""
    parts = [(each.plant, part) for each in recordings for part in each.parts if not part.context]
    if truth.labels:
        bare = [part for _, part in parts if find_name(truth.labels, part.stream.names) is None]
        if bare and len(bare) == len(parts):
            problem = no_such_column(truth.labels, "--labels", bare[0].stream.names)
            raise DataError(f"{bare[0].stream.summary.file}: {problem}; labels must be numbers")
        if bare:
            names = listed([part.name for part in bare], 3)
            print_note(f"{names}: taken as healthy, having no column {truth.labels!r}")
    unmatched = [
        str(onset.name)
        for onset in onsets
        if not any(onset.concerns(plant, part.name) for plant, part in parts)
    ]
    if onsets and len(unmatched) == len(onsets):
        names = listed([part.name for _, part in parts], 8)
        raise DataError(f"{truth.onsets}: it names none of the streams, which are {names}")
    if unmatched:
        print_note(f"{truth.onsets}: no stream is named {listed(unmatched, 8)}")


def _datasets(
    recordings: list[Recording], truth: TruthFlags, onsets: list[Onset]
) -> Iterator[Dataset]:
    console, named = Console(stderr=True), set[str]()
    quiet = not console.is_terminal
    for recording in progress.track(
        recordings, "Evaluating", console=console, transient=True, disable=quiet
    ):
        data = load_dataset(recording, truth.labels, truth.healthy_label)
        if truth.labels or onsets:
            for name in sorted(_like_labels(data) - named):
                named.add(name)
                print_note(f"{name} holds only 0 and 1; if it is a label too, --exclude it")
        yield with_onsets(data, onsets) if onsets else data


def _like_labels(data: Dataset) -> set[str]:
    return {
        name
        for each in data.streams.values()
        for name, values in zip(each.names, each.values.T, strict=True)
        if np.isin(values, (0, 1)).all() and values.any() and not values.all()
    }


def _other_baseline(
    paths: list[Path], read: ReadFlags, policy: Policy, recordings: list[Recording]
) -> OtherBaseline:
    @cache
    def streams(path: Path) -> dict[str, TimeSeries]:
        datasets = map(load_dataset, read.recordings([path], policy))
        return {name: each for data in datasets for name, each in data.streams.items()}

    def healthy(stream: str) -> TimeSeries:
        # As with the baselines themselves, a single one serves any stream.
        parts = [each.get(stream) or next(iter(each.values())) for each in map(streams, paths)]
        values = np.vstack([each.only(parts[0].names).values for each in parts])
        return TimeSeries(parts[0].names, np.concatenate([each.times_ns for each in parts]), values)

    return OtherBaseline(cache(lambda each: load_commands(paths, read, each, recordings)), healthy)
