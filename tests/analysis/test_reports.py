import base64
import pickle
from concurrent.futures import Future
from html.parser import HTMLParser
from threading import Timer

import numpy as np
import pandas as pd
import pytest

from knm.config.policy import Policy
from knm.events import Scores
from knm_analysis.event_log import EventLog
from knm_analysis.report import RunReport
from knm_analysis.report.ranking import ranking
from knm_cli import backtest
from solar.plants import simulate
from support import wire
from support.ledger import fault

ODD_NAME = "<b>$x^&"


class Report(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + "\n"

    @property
    def pictures(self):
        """Their number. Everything that the page links to must be a picture inside it."""
        for link in self.links:
            assert base64.b64decode(link.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
        return len(self.links)


@pytest.mark.parametrize(
    ("command", "pictures"),
    [
        ("detect", 1),
        ("evaluate", 1),
        ("evaluate --onset 1500 --compare pca-t2", 2),
        ("evaluate --inject a=1sd,6sd", 3),
    ],
)
def test_a_report_stands_alone_and_names_stay_text(knm, recording, tmp_path, command, pictures):
    path = recording("<i>plant", names=("a", ODD_NAME, "c"))
    knm(*command.split(), path, "--report", tmp_path / "report.html")
    report = Report(tmp_path / "report.html")
    assert report.pictures == pictures
    assert not report.tags & {"b", "i", "script", "link"}
    assert ODD_NAME in report.text
    assert "<i>plant" in report.text


def test_a_report_changes_no_event(knm, recording, tmp_path):
    flags = ("detect", recording(), "--json")
    assert knm(*flags, "--report", tmp_path / "report.html").stdout == knm(*flags).stdout


def test_a_long_run_is_thinned_and_keeps_its_peak():
    history = EventLog()
    for start in range(0, 300_000, 1000):
        rows = np.arange(start, start + 1000)
        ratios = np.where(rows == 12_345, 9.0, 0.5)
        where = {"plant": "p", "stream": "s", "run": "r", "replayed": True, "time": 0, "row": 0}
        columns = {"rows": rows, "times": 1.0 * rows, "norms": ratios, "ratios": ratios}
        history.add(
            Scores(**where, **columns, lower=0, upper=1, names=("a",), values=rows[:, None])
        )
    scores, _ = history.scores()
    assert len(scores["row"]) < 10_000
    assert scores["row"][scores["ratio"].argmax()] == 12_345


def test_a_report_gives_final_costs_and_onsets_and_puts_the_costliest_first(tmp_path):
    page = RunReport(tmp_path / "report.html", Policy(), "Europe/Rome")
    brief = [event for hour in (1, 3, 5) for event in fault("a", "outage", hour, hour + 1, 2.0)]
    for event in (*brief, *fault("b", "string", 9, 33, 480.0)):
        page.add(event)
    page.write()
    text = Report(tmp_path / "report.html").text
    assert text.index("480 kWh") < text.index("6.0 kWh")
    assert "2022-07-01 11:00:00+02:00" in text
    assert "0.5" not in text.partition("costliest first")[2]


def test_detectors_are_ranked_by_their_mistakes_and_then_by_f1():
    def total(detector, found, false_alarms, f1):
        counts = {"faults": 3, "faults_found": found, "false_alarms": false_alarms}
        return {"detector": detector, "setting": None, "f1": f1} | counts

    totals = [total("noisy", 3, 9, 0.9), total("slow", 3, 1, 0.5), total("deaf", 2, 0, 0.7)]
    ranked = ranking(totals, labelled=True)
    assert [each["name"] for each in ranked.table.records] == ["deaf", "slow", "noisy"]
    assert ranked.verdict == (
        "deaf did best, by F1: 0.700 against 0.500 for slow. "
        "They tie on missed faults plus false alarms."
    )
    assert ranking(totals[:1], labelled=True) is None


def test_several_cores_give_the_same_events_in_the_same_order(tmp_path, monkeypatch):
    """Each file is long enough for its rows to be kept on disk."""
    rows = np.random.default_rng(0).normal(size=(150_000, 2))
    rows[100_000:, 1] += 5
    table = np.column_stack([np.arange(150_000) // 3, np.arange(150_000) % 3, rows])
    np.savetxt(tmp_path / "a.csv", table, "%.6g", ",", header="time,unit,a,b", comments="")
    outputs = []
    for cores in (1, 3):
        monkeypatch.setattr(backtest, "cores", lambda cores=cores: cores)
        files = [tmp_path / f"{name}.csv" for name in "abc"]
        for path in files[1:]:
            path.write_bytes(files[0].read_bytes())
        outputs.append(wire.knm("detect", *files, "--stream", "unit", "--json").events)
    assert outputs[0] == outputs[1]
    assert len({each["plant"] for each in outputs[0] if each["type"] == "alarm"}) == 3


def test_a_report_is_the_same_with_its_back_test_on_another_core(tmp_path, monkeypatch):
    plant = simulate(days=50, inverters=3)
    plant.scale("inv1", 0, (30, 9), (30, 15))
    frames = [
        pd.DataFrame({"time": series.times, "inverter": name} | series.columns)
        for name, series in plant.streams.items()
        if not series.context
    ]
    pd.concat(frames).to_csv(tmp_path / "roof.csv", index=False)
    monkeypatch.setattr(backtest, "LEAST_ROWS_TO_SHARE", 0)
    outputs = []
    for cores in (1, 2):
        monkeypatch.setattr(backtest, "cores", lambda cores=cores: cores)
        command = ("report", tmp_path / "roof.csv", "--stream", "inverter", "--period", "day")
        outputs.append(wire.knm(*command, "--json").events)
    assert outputs[0] == outputs[1]
    assert len(outputs[0]) == 150
    assert [each["stream"] for each in outputs[0] if "outage" in each["lost"]] == ["inv1"]


def test_events_that_are_half_written_are_read_once_they_are_whole(tmp_path):
    path, job, batches = tmp_path / "0", Future(), [["a"], ["b" * 100_000, "c"]]
    written = b"".join(pickle.dumps(each, pickle.HIGHEST_PROTOCOL) for each in batches)
    path.write_bytes(written[:-50_000])
    events = backtest._follow(path, job)
    assert next(events) == "a"
    finish = Timer(0.15, lambda: (path.write_bytes(written), job.set_result(None)))
    finish.start()
    assert list(events) == batches[1]
    finish.join()
