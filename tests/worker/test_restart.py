"""A restart with a newer release or other settings."""

import pytest

from knm.config.policy import Layer, Policy
from knm.state.snapshot import FORMAT_VERSION
from knm_agents.fleet.restore import moved_head
from knm_agents.worker.agreement import SharedSettings
from knm_agents.worker.checkpoint.records import Key
from knm_agents.worker.clock import TickClock
from knm_agents.worker.settings import WorkerSettings
from knm_schemas.state import decode_state
from solar import plants
from worker.memory import Owner, Topics, ticks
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


def test_the_earlier_model_is_stored_once_beside_the_snapshot_and_dropped_after_going_back():
    log, topics = plant_run("a", "r", rows=1000, fault=(0, 0), streams=1), Topics()
    Owner(topics).read(log, 15).save()

    def slots(keys):
        return sorted(key.slot for key in map(Key.decode, keys) if key.stream)

    owner = Owner(topics, POLICY.then(Policy.of(kernel="rbf")))
    owner.read(log, 1).save()
    assert slots(topics.state) == [0, 2]
    assert slots(owner.read(log, 1).save()) == [0, 1]
    Owner(topics).read(log, 1).save()
    assert slots(topics.state) == [0]
    assert topics.events("status", reason="settings")[-1].state == "monitoring"


def test_settings_are_compared_by_their_meaning():
    def shared(*layers, **worker):
        return SharedSettings.of(Policy(layers), WorkerSettings(**worker))

    roof = Layer({"solar": {"loss": 0.2}}, plant="roof")
    fleet = shared(Layer({"silence": "2min", "window": 100}), roof)
    same = shared(Layer({"silence": "1h"}), roof, Layer({"silence": "120s"}), checkpoint="1h")
    assert (same.fingerprint, same.differences(fleet)) == (fleet.fingerprint, "")
    other = shared(Layer({"silence": "2min"}), Layer({"solar": {}}, plant="roof"), tick="1s")
    assert other.differences(fleet) == (
        "[worker] tick is 1.0 here and unset there; "
        "override 1 (roof/*) solar.loss is unset here and 0.2 there"
    )


def test_other_settings_apply_to_the_model_as_it_is():
    topics = restarted_with({"false_alarms": "1/100d"})
    assert len(topics.events("status", reason="learned")) == 2
    budgets = {e.stream: e.false_alarms_per_day for e in topics.events("status", state="finished")}
    assert budgets["inverter-1"] == pytest.approx(0.01)
    assert budgets["inverter-0"] != pytest.approx(0.01)


def test_a_solar_plant_that_is_moved_while_it_waits_for_a_backlog_waits_no_longer_than_before():
    site = plants.simulate(3, days=5)
    site.drop("inv3", (4, 8))
    site.scale("inv1", 0, (4, 11), (4, 12))
    blocks = [each for each in site.blocks() if each.times_ns[0] / 1e9 < site.at(4, 13)]
    topics = Topics()
    Owner(topics, plants.policy()).read([*ticks(0, 3600), *blocks]).save()
    assert not topics.events("alarm")

    heads = {Key.decode(key).plant: key for key in topics.state if Key.decode(key).stream is None}
    partition = decode_state(topics.state[heads[""]], FORMAT_VERSION)
    topics.state[heads["plant"]] = moved_head(topics.state[heads["plant"]], partition)
    moved = Owner(topics, plants.policy())
    moved.partition.clock, moved.partition.next_offset = TickClock(), 0
    moved.read(ticks(0, 15))
    assert not topics.events("alarm")
    moved.read(ticks(0, 30))
    assert topics.events("alarm", stream="inv1", state="raised")
