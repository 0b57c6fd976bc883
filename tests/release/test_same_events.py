"""Today's code gives the events that the release gave, down to their wording.

Each test's name has its detector: robust, paper or solar. When one is changed on purpose, take it
out of `UNCHANGED`. What the release stored must still open: `test_stored_state` holds that.
"""

import pytest

from release.adapter import run_worker
from release.comparing import assert_same_events
from release.recordings import load, names

UNCHANGED = ("paper",)


def cases(kind):
    return [name for name in names(kind) if name.split("-")[1] in UNCHANGED]


@pytest.mark.parametrize("name", cases("events") + cases("baseline"))
def test_from_the_first_row(name, tmp_path):
    recording = load(name)
    settings = recording.write_part("knm.toml", tmp_path)
    events, _ = run_worker(settings, recording.values("samples-after"))
    assert_same_events(events, recording.events("events-after"))


@pytest.mark.parametrize("name", cases("state"))
def test_from_the_state_that_the_release_saved(name, tmp_path):
    recording = load(name)
    state = {each["key"]: each["value"] for each in recording.parts["state"]}
    samples = recording.values("samples-before") + recording.values("samples-after")
    events, _ = run_worker(recording.write_part("knm.toml", tmp_path), samples, state)
    assert_same_events(events, recording.events("events-after"))
