"""The method and the rule that `docs/extending.md` adds, with no other file edited."""

import re

import numpy as np
import pytest

from core.streams import Stream, comparable, noise, raised
from knm.methods.registry import METHODS
from knm.quality.rule import FRAME_RULES
from support import ROOT


@pytest.fixture
def extend(monkeypatch):
    """Runs the page's example under a heading. The registries are put back afterwards."""
    for registry in (METHODS, FRAME_RULES):
        monkeypatch.setattr(registry, "entries", dict(registry.entries))

    def run(heading):
        section = (ROOT / "docs/extending.md").read_text().partition(f"## {heading}")[2]
        exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], {"__name__": __name__})

    return run


def faulty():
    values = noise(1500)
    values[1200:1300, 2] += 30
    return values


def test_a_new_method_alarms_and_is_stored(extend):
    extend("Add a method")
    whole = Stream(method="shewhart").send(faulty()).finish()
    assert [(each.state, each.row) for each in whole.alarms] == [
        ("raised", 1200),
        ("cleared", 1300),
    ]
    assert whole.status.method == "shewhart"
    cut = Stream(method="shewhart").send(faulty()[:1250]).restart(method="shewhart")
    assert comparable(cut.send(faulty()[1250:]).finish().events) == comparable(whole.events)


def test_a_new_rule_starts_in_a_stream_that_was_stored_without_it(extend):
    stream = Stream().send(noise(1100))
    extend("Add a rule")
    values = noise(300, 1)
    values[100:200, 1] *= -1
    stream.restart().send(values[:150]).restart().send(values[150:])
    (alarm,) = raised(stream.result)  # and no fault, since the rule doubts those values
    assert (alarm.kind, alarm.row, alarm.summary) == ("sensor", 1200, "b is negative.")
    assert np.array_equal(stream.result.rows, np.arange(1000, 1400))
