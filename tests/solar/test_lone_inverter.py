"""A simulated inverter with no neighbour to tell what is the sky's doing, or the grid's."""

import pytest

from knm.config.solar import SolarSettings
from knm.solar.roles import find_roles
from solar.plants import alarms, run, simulate


def lone(**options):
    return simulate(1, days=8, inverters=1, clearness=0.9, **options)


@pytest.mark.parametrize(("volts", "count"), [(18, 0), (-18, 0), (35, 1)])
def test_the_grids_voltage_may_move_by_a_tenth(volts, count):
    plant = lone(more=True)
    voltage = plant.streams["inv1"].columns["grid_voltage"]
    voltage[:] = 230 + (voltage - 232) / 5 + volts * plant.during("inv1", (6, 0))
    assert len(alarms(run(plant, baseline="5d"))) == count


def test_ac_voltages_are_told_by_their_names():
    grid = ("U_AC [V]", "Uac", "Vac1", "grid_voltage", "AC Voltage", "Netzspannung", "Voltage L2")
    rest = ("U_DC [V]", "PV1 voltage", "Iac", "AC current", "T_WR [C]", "grid_frequency")
    names = ("Pac", *grid, *rest)
    assert tuple(names[at] for at in find_roles(names, SolarSettings()).ac_voltages) == grid


@pytest.mark.parametrize(
    ("before", "until", "told"), [(0.05, 12, None), (0.05, 15, 12.75), (1.0, 12, 11.25)]
)
def test_a_storm_fades_the_output_and_an_outage_cuts_it(before, until, told):
    plant = lone(weather=False)
    plant.scale("inv1", before, (6, 10.5), (6, 11))
    plant.scale("inv1", 0, (6, 11), (6, until))
    expected = [plant.at(6, told)] if told else []
    assert [each.time for each in alarms(run(plant))] == expected
