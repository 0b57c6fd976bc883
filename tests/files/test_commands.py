"""`knm inspect` and `knm detect` on files, as a user runs them."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from typer.testing import CliRunner

from knm_cli.main import build_app
from support.processes import run_knm

START = datetime(2024, 10, 25, tzinfo=UTC)  # Europe's clocks go back at row 588
MOMENTS = [START + timedelta(minutes=5 * n) for n in range(1200)]
LEVELS = [[1000, 230]] * 900 + [[700, 230]] * 300
VALUES = np.random.default_rng(1).normal(LEVELS, [20, 1]).round(2)
ROWS = [f"{t:%Y-%m-%d %H:%M},{p},{u}" for t, (p, u) in zip(MOMENTS, VALUES, strict=True)]
HEADER = "time,P,U"


def printed(*arguments):
    result = CliRunner().invoke(build_app(), [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def events(path, *flags):
    lines = printed("detect", path, "--baseline", 400, "--window", 20, "--json", *flags)
    return [json.loads(line) for line in lines.splitlines()]


def faults(found):
    raised = [each for each in found if each["type"] == "alarm" and each["state"] == "raised"]
    return [each["time"] for each in raised if each["kind"] == "fault"]


def test_inspect_as_json(save):
    path = save(["time;device;P;U", "10;a;1,5;", "10;b;5;6", "12;a;2,5;n/a", "12;b;7;inf"])
    lines = printed("inspect", path, "--stream", "device", "--json").splitlines()
    common = {"plant": "export", "rows": 2, "start": 10, "end": 12}
    assert [*map(json.loads, lines)] == [
        {
            **common,
            "stream": stream,
            "variables": [
                {"name": "P", "mean": power, "missing": 0},
                {"name": "U", "mean": voltage, "missing": missing},
            ],
        }
        for stream, power, voltage, missing in (("a", 2, None, 2), ("b", 6, 6, 1))
    ]


def test_inspect_shows_its_choices_and_keeps_names_as_text(save):
    rows = (f"{day}.06.2024;ok;{power}" for day, power in ((13, "987,5"), (14, "1.012")))
    report = printed("inspect", save(["Datum;Status;[bold]P\x07", *rows]))
    for text in ("semicolons", "day-first", "a point marks thousands in [bold]P", "Status (text)"):
        assert text in report
    assert "\x07" not in report


def test_bad_input_is_one_line_and_a_failure(tmp_path):
    process = run_knm("inspect", tmp_path / "absent.csv", "--json", check=False)
    assert (process.returncode, process.stdout) == (1, "")
    assert process.stderr == f"knm: {tmp_path / 'absent.csv'}: no such file or folder\n"


def test_inspect_loads_no_heavy_library(save):
    process = run_knm("inspect", save([HEADER, *ROWS]), env={"PYTHONPROFILEIMPORTTIME": 1})
    loaded = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert "pyarrow" in loaded
    assert not loaded & {"pandas", "scipy", "numba", "faust", "confluent_kafka", "openpyxl"}


def test_a_portal_s_export_gives_the_events_of_the_clean_file(save):
    rows = [
        f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M};"
        + f"{power:,.2f};{voltage};".translate(str.maketrans(",.", ".,"))
        for moment, (power, voltage) in zip(MOMENTS, VALUES, strict=True)
    ]
    text = "\r\n".join(["sep=;", "Anlage Süd", "", "Zeit;P;U;", ";W;V;", *rows[::-1]])
    clean = events(save([HEADER, *ROWS], "clean/plant.csv"), "--scores")
    assert any(time >= MOMENTS[900].timestamp() for time in faults(clean))
    portal = save(text.encode("utf-16"), "portal/plant.csv")
    assert events(portal, "--scores", "--timezone", "Europe/Berlin") == clean


@pytest.mark.parametrize(
    "disturbed",
    [
        [*ROWS[:700], "1970-01-01 00:00,1000,230", *ROWS[700:]],
        [*ROWS[:700], "2024-10-29 18:02,1000,230", *ROWS[700:]],
        [*ROWS[:700], *ROWS[697:]],
        [*ROWS[:700], ROWS[701], ROWS[700], *ROWS[702:]],
    ],
    ids=["dated 1970", "dated two days ahead", "repeated", "swapped"],
)
def test_rows_out_of_place_change_no_score(save, disturbed):
    def scores(rows):
        found = events(save([HEADER, *rows]), "--scores")
        return [(each["time"], each["norm"]) for each in found if each["type"] == "score"]

    assert scores(disturbed) == scores(ROWS) != []
