import json

import numpy as np
import pytest
from typer.testing import CliRunner

from knm_cli.main import build_app


@pytest.fixture(scope="session")
def knm():
    """Runs a command in this process, and gives what it printed. A user's mistake is raised."""
    app = build_app()

    def invoke(*arguments):
        result = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return invoke


@pytest.fixture(scope="session")
def evaluate(knm):
    def records(*arguments):
        lines = knm("evaluate", *arguments, "--json").stdout.splitlines()
        return [json.loads(line) for line in lines]

    return records


@pytest.fixture
def recording(tmp_path):
    """Writes 2,000 rows at 1 Hz. `b` shifts from row `onset` on, and `label` marks those rows."""

    def write(name="plant", *, onset=1500, shift=6.0, labelled=False, names="abc"):
        faulty = np.arange(2000) >= onset
        values = np.random.default_rng(0).normal(size=(2000, 3))
        values[faulty, 1] += shift
        table = np.column_stack([np.arange(2000), values, *([faulty] if labelled else [])])
        header = ",".join(["time", *names, *(["label"] if labelled else [])])
        path = tmp_path / f"{name}.csv"
        np.savetxt(path, table, fmt="%.6g", delimiter=",", header=header, comments="")
        return path

    return write
