import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from knm_analysis.datasets import TimeSeries
from knm_analysis.metrics import Counts, Decisions, score


def flags(text):
    return np.array([mark == "#" for mark in text])


def measured(flagged, faulty, first_row=0, clock_s=None):
    return score(Decisions.of_flags(first_row, flags(flagged)), flags(faulty), clock_s).measures()


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=60))
def test_row_measures_agree_with_scikit_learn(rows):
    flagged, faulty = np.array([(True, True), (False, False), *rows]).T
    ours = score(Decisions.of_flags(0, flagged), faulty).measures()
    for name, theirs in {
        "accuracy": metrics.accuracy_score,
        "precision": metrics.precision_score,
        "recall": metrics.recall_score,
        "f1": metrics.f1_score,
        "auc": metrics.roc_auc_score,
    }.items():
        assert ours[name] == pytest.approx(theirs(faulty, flagged))
    assert ours["far"] == pytest.approx(flagged[~faulty].mean())


def test_one_flagged_row_finds_a_fault_but_not_its_other_rows():
    found = measured("......#...", "....#####.", clock_s=60.0 * np.arange(10))
    assert (found["faults_found"], found["recall"]) == (1, 0.2)
    assert (found["mean_delay_rows"], found["median_time_to_alarm_s"]) == (2, 120)


def test_an_alarm_from_before_a_fault_is_false_and_finds_nothing():
    found = measured("..########", ".....#####")
    assert (found["recall"], found["faults_found"], found["false_alarms"]) == (1, 0, 1)


def test_the_baseline_is_not_scored():
    found = measured("##....#...", "#.........", first_row=4, clock_s=600.0 * np.arange(10))
    assert (found["rows"], found["faults"], found["false_alarms_per_hour"]) == (6, 0, 1)
    assert found["recall"] is found["f1"] is found["auc"] is None


def test_streams_are_pooled_by_row_and_not_averaged():
    pairs = [("##", "##"), ("........", "########")]
    all_counts = [score(Decisions.of_flags(0, flags(a)), flags(b)) for a, b in pairs]
    assert Counts.pooled(all_counts).measures()["recall"] == 0.2


def test_a_wrongly_dated_row_adds_no_time():
    times_ns = np.arange(10) * 10**9
    times_ns[4] = 10**18
    assert np.ptp(TimeSeries(("a",), times_ns, np.zeros((10, 1))).clock_s) == 9
