"""The fuzzers' targets hold on their seeds, and on what they have found."""

import pytest

from fuzz.targets import TARGETS

FOUND = {
    # No row of the first batch is kept.
    "table": [
        b'P_P\n;\x17;W\n1{"time":1718280000,"W":1,"W_S"F3.06.2024 12:00;1,5;2'
        b'\n13.0:2}\n{"ti6.2024 12:15;1.0'
    ],
}


@pytest.mark.parametrize("name", TARGETS)
def test_a_target(name):
    target, seeds = TARGETS[name]
    for data in [*seeds, *FOUND.get(name, [])]:
        target(data)
