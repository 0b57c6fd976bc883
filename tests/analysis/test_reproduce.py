import csv
import io
import zipfile

import numpy as np
import pytest

from knm.errors import KnmError
from knm_analysis.paper import gpvs_tables, synthetic
from knm_analysis.paper.runs import read_runs
from knm_analysis.paper.spliced import Splice
from knm_replay.simulators import PvPlant


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def simulated_zip(path, faults, every=100):
    """Simulated runs, laid out as the data set's own archive is."""
    with zipfile.ZipFile(path, "w") as archive:
        for seed, (name, fault) in enumerate(faults.items()):
            plant, text = PvPlant(seed, fault, 8.89), io.StringIO()
            rows = np.column_stack((plant.times_ns(130_000) / 1e9, plant.values(130_000)))
            header = ",".join(("Time", *plant.names))
            np.savetxt(text, rows[::every], "%.7g", ",", header=header, comments="")
            archive.writestr(f"CSV_Files/{name}.csv", text.getvalue())
    return path


@pytest.fixture(scope="module")
def runs(knm_data):
    return read_runs(knm_data / "gpvs")


@pytest.mark.chaos
def test_one_command_gives_every_table_and_figure(knm, knm_data, tmp_path):
    printed = knm("reproduce", knm_data / "gpvs", "--seeds", 1, "--out", tmp_path)
    assert "the paper's had 10,000" in printed.stderr
    assert len(list(tmp_path.glob("*.png"))) == 11
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 11
    four = table(tmp_path / "spliced-four-variables.csv")
    cauchy = [each for each in four if each["detector"] == "paper-cauchy"]
    assert [each["published_accuracy"] for each in cauchy] == ["0.991", "0.983"]
    assert min(float(each["accuracy"]) for each in cauchy) >= 0.98
    rows = {path.stem: len(table(path)) for path in tmp_path.glob("*.csv")}
    assert (rows["spliced-vdc"], rows["spliced-feature-variants"]) == (12, 16)
    assert (rows["spliced-every-fault"], rows["healthy-control"]) == (7, 6)
    assert rows["synthetic"] == 7 * 5 * 3


@pytest.mark.parametrize("kernel", ["rbf", "cauchy", "matern"])
def test_the_study_flags_the_windows_that_the_streaming_detector_flags(runs, kernel):
    splice = Splice(runs["F0L"], runs["F2L"])
    trace, streamed = splice.trace(kernel), splice.detect(kernel)
    later = trace.frames >= trace.baseline_frames
    np.testing.assert_allclose(streamed.norms, trace.norms[later], rtol=1e-6)
    assert (streamed.alarming == trace.outside[trace.baseline_frames :]).all()


def test_a_zip_of_other_runs_gives_what_it_can(knm, tmp_path):
    archive = simulated_zip(tmp_path / "CSV_Files.zip", {"F0M": None, "F3M": "F3", "F5M": "F5"})
    (tmp_path / "onsets.csv").write_text("run,onset_s\nF5M,8.89\n")
    flags = ("--seeds", 0, "--onsets", tmp_path / "onsets.csv", "--out", tmp_path / "out")
    assert "need F0L and F2L and F4L" in knm("reproduce", archive, *flags).stderr
    assert [each["run"] for each in table(tmp_path / "out/spliced-every-fault.csv")] == [
        "F3M",
        "F5M",
    ]
    assert {each["faults"] for each in table(tmp_path / "out/in-run.csv")} == {"1"}
    by_run = table(tmp_path / "out/in-run-by-run.csv")
    assert {each["far"] for each in by_run if each["run"] == "F3M"} == {""}, "its onset is unknown"


def test_runs_at_the_original_rate_have_frames_of_a_tenth_of_a_second(tmp_path):
    runs = read_runs(simulated_zip(tmp_path / "runs.zip", {"F0L": None, "F2L": "F2"}, every=1))
    trace = Splice(runs["F0L"], runs["F2L"]).trace("cauchy")
    assert trace.baseline_frames == 128
    assert trace.outside[-20:].all()
    totals, _ = gpvs_tables.in_run(runs)
    assert totals.records[0]["faults_found"] == 1


def test_larger_synthetic_faults_are_found_more():
    records = [each for each in synthetic.study(1) if each["window"] == 100]
    small, large = (np.mean([r["recall"] for r in records if r["delta"] == d]) for d in (0.25, 2))
    assert small < large
    assert all(0 < each["far"] != each["far_in_sample"] for each in records)


def test_other_files_are_refused(knm, recording, tmp_path):
    with pytest.raises(KnmError, match="holds no run of GPVS-Faults"):
        knm("reproduce", recording(), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
