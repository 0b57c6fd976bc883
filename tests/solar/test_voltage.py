"""The votes by which a low DC voltage becomes a fault."""

import pytest

from knm.solar.voltage import VoltageDrop


def voltage_days(voltage, drop, short, hours, days):
    """Whether each day ends with a fault."""
    found = []
    for _ in range(days):
        statistics = [voltage.add(drop, 0.25, 0.5, short, 0.024) for _ in range(int(4 * hours))]
        voltage.close_day()
        found.append(statistics[-1] > 1)
    return found


def test_a_low_voltage_takes_two_days_and_dull_ones_add_up():
    assert voltage_days(VoltageDrop(), 0.04, 0.04, hours=10, days=2) == [False, True]
    assert voltage_days(VoltageDrop(), 0.04, 0.04, hours=1.25, days=3) == [False, False, True]


@pytest.mark.parametrize(("drop", "short"), [(0.04, 0.0), (0.2, 0.03), (0.01, 0.1)])
def test_a_low_voltage_is_no_fault_unless_the_power_is_low_alike(drop, short):
    assert not any(voltage_days(VoltageDrop(), drop, short, hours=10, days=10))


def test_a_voltage_that_always_lies_a_little_under_its_fit_needs_a_larger_drop():
    voltage = VoltageDrop()
    voltage_days(voltage, 0.015, 0.0, hours=10, days=40)
    assert not any(voltage_days(voltage, 0.025, 0.03, hours=10, days=4))
    assert all(voltage_days(voltage, 0.055, 0.04, hours=10, days=30)[1:])
