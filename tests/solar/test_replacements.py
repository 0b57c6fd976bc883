"""One of two inverters is replaced by a larger one, with no weather. The plants are simulated."""

import pytest

from solar.plants import alarms, run, simulate, statuses


def pair(skies, **options):
    skies = [1.0] * 14 + skies
    return simulate(1, days=len(skies), inverters=2, weather=False, clearness=skies, **options)


def test_on_a_clear_day_it_accuses_nobody():
    plant = pair([1.0] * 8)
    plant.scale("inv1", 1.3, (14, 0))
    events = run(plant, baseline="7d")
    assert statuses(events, "inv1", "rescaled") and not alarms(events)


def test_under_clouds_its_neighbour_is_cleared_by_the_first_clear_noon():
    plant = pair([0.3] * 3 + [1.0] * 8)
    plant.scale("inv1", 1.3, (14, 0))
    events = run(plant, baseline="7d")
    (raised,), (cleared,) = alarms(events), alarms(events, "cleared")
    assert raised.stream == "inv2" and cleared.time < plant.at(18, 2)
    assert "inv1 gives more than it did" in cleared.summary
    assert cleared.details["energy_lost"] == 0 and len(statuses(events, "inv1", "rescaled")) == 1
    assert not statuses(events, "inv2", "references")


@pytest.mark.parametrize("first", [0.3, 1.0])
def test_a_loss_of_that_size_is_told_on_its_first_day_and_stands(first):
    plant = pair([first] * 3 + [1.0] * 8)
    plant.scale("inv2", 1 / 1.3, (14, 0))
    events = run(plant, baseline="7d")
    (loss,) = alarms(events)
    assert loss.stream == "inv2" and loss.time < plant.at(15)
    assert not alarms(events, "cleared") and not statuses(events, "inv1", "rescaled")


def test_a_loss_that_spares_a_clipped_noon_is_not_put_down_to_the_neighbour():
    plant, lowered = pair([1.0] * 8, overbuilt=1.8), pair([1.0] * 8, overbuilt=1.08)
    chosen = plant.during("inv2", (14, 0))
    for name, values in plant.streams["inv2"].columns.items():
        values[chosen] = lowered.streams["inv2"].columns[name][chosen]
    events = run(plant, baseline="7d")
    assert [each.stream for each in alarms(events)] == ["inv2"] and not alarms(events, "cleared")
