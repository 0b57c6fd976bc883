"""A restart with a newer release or other settings."""

import pytest

from knm.config.policy import Layer, Policy
from knm.state.snapshot import FORMAT_VERSION
from worker.memory import Owner, Topics
from worker.saved_state import SAVED_POLICY, load
from worker.traffic import POLICY, plant_run


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_state_of_every_released_format_goes_on_where_it_stopped(version):
    topics, messages = load(version)
    owner = Owner(topics, SAVED_POLICY)
    owner.read([None] * owner.partition.next_offset + messages).save()

    counters = owner.context.counters
    assert (counters.plants_lost, counters.stream_errors, topics.rejected) == (0, 0, [])
    assert [each.stream for each in topics.events("status", reason="learned")] == ["learning"]
    for stream in ("robust", "paper", "framed", "inv1"):
        alarms = topics.events("alarm", stream=stream)
        assert alarms[0].state != "raised", f"the alarm of {stream} stood when it was saved"
        assert topics.events("alarm", id=alarms[0].id, state="cleared")
    assert topics.events("alarm", stream="learning", state="raised")[0].muted_until == 4e9


def restarted_with(values):
    """Half-way through a plant of two streams, the settings of one change."""
    log, topics = plant_run("a", "r", rows=1000, fault=(800, 900)), Topics()
    Owner(topics).read(log, 30).save()
    Owner(topics, POLICY.then(Policy([Layer(values, stream="inverter-1")]))).read(log)
    return topics


def test_a_stream_learns_again_only_if_its_model_no_longer_fits_and_says_so():
    topics = restarted_with({"kernel": "rbf"})
    (notice,) = topics.events("status", reason="settings")
    assert (notice.stream, notice.state) == ("inverter-1", "learning")
    assert "kernel" in notice.message
    learned = [each.stream for each in topics.events("status", reason="learned")]
    assert learned == ["inverter-0", "inverter-1", "inverter-1"]
    assert topics.events("alarm", stream="inverter-1", state="raised")


def test_other_settings_apply_to_the_model_as_it_is():
    topics = restarted_with({"false_alarms": "1/100d"})
    assert len(topics.events("status", reason="learned")) == 2
    budgets = {e.stream: e.false_alarms_per_day for e in topics.events("status", state="finished")}
    assert budgets["inverter-1"] == pytest.approx(0.01)
    assert budgets["inverter-0"] != pytest.approx(0.01)
