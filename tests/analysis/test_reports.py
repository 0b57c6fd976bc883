import base64
from html.parser import HTMLParser

import numpy as np
import pytest

from knm.events import Scores
from knm_analysis.event_log import EventLog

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
