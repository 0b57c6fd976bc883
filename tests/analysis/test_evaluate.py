import csv
import json

import numpy as np
import pytest

from knm.config.settings import Settings
from knm.errors import KnmError
from knm_analysis.datasets import Dataset, TimeSeries
from knm_analysis.injection import parse_injections
from knm_analysis.rivals import RIVALS, flag_frames, rival_decisions
from support.processes import run_knm


def noise(rows=1000, seed=0):
    values = np.random.default_rng(seed).normal(size=(rows, 3))
    return TimeSeries(("a", "b", "c"), np.arange(rows) * 10**9, values)


def test_it_scores_the_alarms_that_detect_raises(knm, evaluate, recording):
    path = recording()
    events = map(json.loads, knm("detect", path, "--json").stdout.splitlines())
    raised = [each["row"] for each in events if each.get("state") == "raised"]
    (total,) = evaluate(path, "--onset", 1500)
    assert (total["rows"], total["faults_found"], total["alarms"]) == (1000, 1, len(raised))
    assert total["median_time_to_alarm_s"] == min(row for row in raised if row >= 1500) - 1500


@pytest.mark.parametrize(
    "table",
    [
        "run,onset_s\nplant,1500\n",
        "\ufeffFile;Onset row;End row\r\nplant.csv;1500;\r\n",
        "name\tonset\nplant\t1970-01-01 00:25\n",
    ],
)
def test_every_way_to_give_the_truth_agrees(evaluate, recording, tmp_path, table):
    labelled = evaluate(recording(labelled=True), "--labels", "label")
    (tmp_path / "onsets.csv").write_text(table)
    path = recording()
    assert evaluate(path, "--onsets", tmp_path / "onsets.csv") == labelled
    assert evaluate(path, "--onset", "25min") == evaluate(path, "--onset", 1500) == labelled


@pytest.mark.parametrize("flags", [(), ("--vars", "a,b,c,label"), ("--exclude", "a")])
def test_no_detector_sees_the_labels(evaluate, recording, flags):
    flags = (*flags, "--compare", "paper,pca-t2,lof")
    seen = evaluate(recording(shift=0, labelled=True), "--labels", "label", *flags)
    blind_flags = [each.removesuffix(",label") for each in flags]
    assert seen == evaluate(recording(shift=0), "--onset", 1500, *blind_flags)


def test_all_detectors_share_one_split(evaluate, recording):
    totals = evaluate(recording(), "--onset", 1500, "--compare", "all")
    own = ("robust", "paper-rbf", "paper-cauchy", "paper-matern")
    assert sorted(each["detector"] for each in totals) == sorted({*own, *RIVALS})
    assert {(each["rows"], each["faults_found"]) for each in totals} == {(1000, 1)}


def test_the_kernel_changes_no_alarm_of_the_robust_method(evaluate, recording):
    flags = (recording(shift=2), "--onset", 1500, "--kernel")
    assert evaluate(*flags, "rbf") == evaluate(*flags, "matern") == evaluate(*flags, "cauchy")


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("frame", [1, 10])
def test_later_rows_change_no_earlier_verdict_of_a_rival(rival, frame):
    series, settings = noise(), Settings(frame=frame)
    before = rival_decisions(rival, series, settings, 500).flagged
    series.values[800:] = series.values[800:] * 50 + 100
    after = rival_decisions(rival, series, settings, 500).flagged
    assert (before[:800] == after[:800]).all()
    assert after[820:].mean() > 0.9


@pytest.mark.parametrize("rival", ["pca-t2", "pca-q"])
def test_pca_flags_one_healthy_row_in_a_hundred(rival):
    random = np.random.default_rng(1)
    rows = random.normal(size=(40_000, 8)) @ random.normal(size=(8, 8))
    assert flag_frames(rival, rows[:10_000], rows[10_000:]).mean() == pytest.approx(0.01, abs=0.004)


def test_a_sweep_gives_what_each_value_gives_alone(evaluate, recording):
    flags = (recording(), "--onset", 1500, "--method", "paper")
    short, long = evaluate(*flags, "--sweep", "window=20,200")
    assert short == evaluate(*flags, "--window", 20)[0] | {"setting": "window=20"}
    assert short["recall"] < long["recall"]


def test_a_baseline_from_another_file_leaves_every_row_to_score(evaluate, recording):
    healthy, faulty = recording("healthy", shift=0), recording(onset=300)
    totals = evaluate(faulty, "--onset", 300, "--baseline-from", healthy, "--compare", "pca-t2")
    assert [(each["rows"], each["faults_found"]) for each in totals] == [(2000, 1)] * 2


def test_without_labels_it_counts_pages(knm, evaluate, recording):
    (total,) = evaluate(recording())
    assert total["false_alarms_per_hour"] == pytest.approx(3.6 * total["alarms"])
    assert total["alarms"] > 0
    assert "would have paged you" in knm("evaluate", recording()).stdout


@pytest.mark.parametrize(
    ("size", "expected"),
    [("+2", [7, 9]), ("-50%", [2.5, 3.5]), ("3sd", [8, 10]), ("stuck", [3, 3])],
)
def test_an_injected_fault_has_its_size(size, expected):
    series = TimeSeries(("a",), np.arange(4), np.array([[1.0], [3], [5], [7]]))
    (injection,) = parse_injections(f"a={size}")
    changed = injection.into(Dataset.of_series("s", series), "s", 2)
    assert changed.streams["s"].values[:, 0].tolist() == [1, 3, *expected]
    assert series.values[:, 0].tolist() == [1, 3, 5, 7]


def test_an_alarm_that_comes_anyway_has_not_found_an_injected_fault(evaluate, recording):
    totals = evaluate(recording(shift=0), "--inject", "b=0,+6sd", "--compare", "lof")
    found = {(each["injected"], each["detector"] == "lof"): each for each in totals}
    assert found["b=0", True]["recall"] > 0, "LOF flags a tenth of healthy rows"
    assert [found["b=0", rival]["faults_found"] for rival in (False, True)] == [0, 0]
    assert [found["b=+6sd", rival]["faults_found"] for rival in (False, True)] == [1, 1]


def test_csv_holds_the_json_figures_and_no_formula(knm, evaluate, recording):
    flags = (recording("=1+1"), "--onset", 1500, "--by-stream")
    stream, total = csv.DictReader(knm("evaluate", *flags, "--csv").stdout.splitlines())
    assert stream["stream"] == "'=1+1"
    assert float(total["f1"]) == evaluate(*flags)[-1]["f1"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--labels state", "state"),
        ("--labels label --onset 5", "choose one of"),
        ("--onset soon", "not a moment"),
        ("--onset 5000", "after the last of its 2,000 rows"),
        ("--onset 1600..1500", "must end after it begins"),
        ("--onsets absent.csv", "cannot read"),
        ("--compare forest", "no detector is named"),
        ("--sweep widow=1,2", "no setting is named"),
        ("--sweep window=1,2", "window is 1"),
        ("--inject b=large", "not a fault to inject"),
        ("--inject z=1", "names 'z'"),
        ("--inject b=1 --inject-at 10", "after the baseline"),
        ("--baseline 5000", "not scored"),
        ("--report plant.csv", "ends in .html"),
        ("--report absent/report.html", "cannot write"),
        ("--json --csv", "choose one of"),
    ],
)
def test_a_mistake_is_named(knm, recording, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(KnmError, match=cause):
        knm("evaluate", recording(labelled=True), *flags.split())


def test_onsets_for_other_streams_are_refused_in_one_line(recording, tmp_path):
    (tmp_path / "onsets.csv").write_text("run,onset_s\nanother,3\n")
    refused = run_knm("evaluate", recording(), "--onsets", tmp_path / "onsets.csv", check=False)
    (line,) = refused.stderr.splitlines()
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "names none of the streams" in line
