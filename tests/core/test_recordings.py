"""The default detector on real recordings, each by its own protocol."""

import numpy as np
import pandas as pd
import pytest

import knm
from core.streams import leader, raised


def test_gpvs_onsets_are_found_quickly_and_nothing_else(knm_data):
    onsets = pd.read_csv(knm_data / "gpvs/onsets.csv", index_col="run").onset_s
    delays = []
    for run in (f"F{number}L" for number in range(8)):
        result = knm.detect(pd.read_csv(knm_data / f"gpvs/{run}.csv"), preset="gpvs")
        assert len(raised(result)) == (run in onsets), run
        delays += [each.time - onsets[run] for each in raised(result)]
    assert len(delays) == 6 and min(delays) > 0
    assert np.median(delays) <= 0.2 and max(delays) <= 1


def test_gpvs_shading_shows_against_a_healthy_run(knm_data):
    healthy, shaded = (pd.read_csv(knm_data / f"gpvs/{run}.csv") for run in ("F0L", "F4L"))
    result = knm.detect(shaded, healthy=healthy, preset="gpvs")
    assert (leader(result).name, leader(result).change) == ("Vpv", "fell from 101 to 75")


def test_skab_beats_its_leaderboard(knm_data):
    truths, alarms = [], []
    for path in sorted(knm_data.glob("skab/[ov]*/*.csv")):
        table = pd.read_csv(path, sep=";", parse_dates=["datetime"])
        result = knm.detect(table.drop(columns=["anomaly", "changepoint"]), baseline=400)
        truths.append(table.anomaly.to_numpy()[result.rows] > 0)
        alarms.append(result.alarming)
    truth, alarming = np.concatenate(truths), np.concatenate(alarms)
    assert len(truths) == 34
    assert 2 * (truth & alarming).sum() / (truth.sum() + alarming.sum()) >= 0.78
    assert alarming[~truth].mean() <= 0.135


@pytest.mark.chaos
def test_tennessee_eastman_is_ten_points_above_pca(knm_data):
    folder = knm_data / "tep"
    baseline, pca = np.loadtxt(folder / "d00.dat").T, pd.read_csv(next(folder.glob("*.csv")))

    def alarming(fault):
        rows = np.vstack((baseline, np.loadtxt(folder / f"d{fault:02}_te.dat")))
        return knm.detect(rows, baseline=500).alarming

    runs = np.array([alarming(fault) for fault in pca.fault])
    assert np.concatenate((alarming(0), runs[:, :160].ravel())).mean() <= 0.01
    assert runs[:, 160:].mean() >= 1 - pca.pca_Q_missed.mean() + 0.1


@pytest.mark.parametrize("name", ["phase_ab", "interbranch_a", "interturn_a"])
def test_generator_faults_are_found_within_a_cycle(knm_data, name):
    table = pd.read_csv(knm_data / f"generator/{name}.csv")
    result = knm.detect(table.drop(columns=["1-Time", "16-I_fault", "52-fault"]), baseline=1500)
    assert 0 <= raised(result)[0].row - 2211 <= 67
