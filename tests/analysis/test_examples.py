import sys

from support import ROOT
from support.processes import run


def example(name, *arguments):
    return run(sys.executable, ROOT / "examples" / name, *arguments).stdout


def test_the_simulated_recording_can_be_evaluated(evaluate, tmp_path):
    (tmp_path / "process.csv").write_text(example("simulated_recording.py"))
    (total,) = evaluate(tmp_path / "process.csv", "--labels", "fault")
    assert (total["rows"], total["faults"], total["faults_found"]) == (2000, 1, 1)


def test_the_plants_outages_are_listed(knm_data):
    files = (knm_data / "pv-plant" / name for name in ("generation.csv", "weather.csv"))
    _, *outages = example("pv_outages.py", *files).splitlines()
    assert len(outages) == 15
    assert any(each.startswith("bvBOhCH3iADSZry,2020-06-07 12:15:00,") for each in outages)
