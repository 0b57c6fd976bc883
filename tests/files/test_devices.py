"""Tables that hold several devices, and devices that span several files."""

import numpy as np
import pytest

from files.solar_tables import Days, opened, passed_on, raised
from knm.errors import DataError

NOON = 3 * 24 + 11


def wide(save, names, dead=None):
    days = Days()
    columns = {name: days.power(1000 * (at + 1)) for at, name in enumerate(names)}
    if dead:
        columns[dead] = days.power(dead=(NOON, NOON + 3))
    return save(days.lines(columns)), columns


def test_a_dead_inverter_in_a_wide_table_has_an_outage(save):
    path, _ = wide(save, ["irradiance", "inv1_power", "inv2_power", "inv3_power"], "inv2_power")
    (recording,) = opened(path, settings={"baseline": "2d"})
    assert recording.streams == ("weather", "inv1", "inv2", "inv3")
    assert raised(recording) == [("inv2", "fault", NOON)]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (
            "G_M1((7)),P_AC(11(7)),P_AC(1(7)),P_AC(1(8)),U_DC(11(7)),U_DC(1(7))",
            {
                "weather": {"G_M1((7))": 0},
                "1(7)": {"P_AC": 2, "U_DC": 5},
                "1(8)": {"P_AC": 3, "U_DC": None},
                "11(7)": {"P_AC": 1, "U_DC": 4},
            },
        ),
        (
            "WR1 Pac,WR1 Udc1,WR1 Udc2,WR2 Pac,WR2 Udc1,WR2 Udc2,Total Pac",
            {"WR1": {"Pac": 0, "Udc1": 1, "Udc2": 2}, "WR2": {"Pac": 3, "Udc1": 4, "Udc2": 5}},
        ),
        (
            "East Power,East Voltage,Old barn Power,Old barn Voltage",
            {"East": {"Power": 0, "Voltage": 1}, "Old barn": {"Power": 2, "Voltage": 3}},
        ),
        (
            "inv1_power,inv1_volts,inv2_power",
            {"inv1": {"power": 0, "volts": 1}, "inv2": {"power": 2, "volts": None}},
        ),
        ("INV1,INV2", {"INV1": {"output": 0}, "INV2": {"output": 1}}),
        ("ac_power_1,ac_power_2", {"1": {"ac_power": 0}, "2": {"ac_power": 1}}),
        (
            "Plant power (kW),Inverter A (kW),Inverter B (kW)",
            {"Inverter A": {"output (kW)": 1}, "Inverter B": {"output (kW)": 2}},
        ),
    ],
)
def test_the_pattern_of_a_wide_table_is_found(save, header, expected):
    path, columns = wide(save, header.split(","))
    values = {**dict(enumerate(columns.values())), None: np.full(384, np.nan)}
    wanted = {
        s: {name: list(values[at]) for name, at in own.items()} for s, own in expected.items()
    }
    np.testing.assert_equal(passed_on(*opened(path)), wanted)


@pytest.mark.parametrize(
    ("header", "doubtful"),
    [
        ("Pac,Pdc1,Pdc2,Udc1,Udc2", False),
        ("ac_power,dc_power,ac_voltage,dc_voltage", False),
        ("Pac,Pac1,Pac2,Pac3", False),
        ("power_L1,power_L2,power_L3", True),
        ("pv1_power,pv2_power", True),
        ("Garage power,Roof power", True),
    ],
)
def test_phases_and_strings_are_no_devices(save, header, doubtful):
    notes = []
    (recording,) = opened(wide(save, header.split(","))[0], notes)
    assert (recording.streams, "--wide" in " ".join(notes)) == (("export",), doubtful)


def test_flags_and_settings_settle_what_a_wide_table_is(save):
    path, _ = wide(save, ["Garage power", "Roof power"])
    assert opened(path, wide="* power")[0].streams == ("Garage", "Roof")
    with pytest.raises(DataError, match="no column fits"):
        opened(path, wide="* watts")
    path, _ = wide(save, ["inv1_power", "inv2_power", "inv3_power"])
    assert opened(path, wide="none")[0].streams == ("export",)
    assert opened(path, settings={"variables": ["inv2_power"]})[0].streams == ("export",)
    assert opened(path, settings={"exclude": ["inv2_power"]})[0].streams == ("inv1", "inv3")
    assert len(opened(path, settings={"variables": ["power"]})[0].streams) == 3
    notes = []
    assert opened(path, notes, preset=None)[0].streams == ("export",)
    assert "--wide 'inv*_power'" in notes[0]


def files(save, firsts, days=2):
    made = {name: Days(days, first=first) for name, first in firsts.items()}
    return [save(each.lines({"power": each.power()}), name) for name, each in made.items()]


@pytest.mark.parametrize(
    ("names", "joined"),
    [
        (["roof_2025_05.csv", "roof_2025_06.csv"], "roof"),
        (["30.05.2025 roof.csv", "01.06.2025 roof.csv"], "roof"),
        (["roof May.csv", "roof June.csv"], "roof"),
        (["gen_9.csv", "gen_10.csv"], "gen"),
        (["export.csv", "export (1).csv"], "export"),
        (["2025-05.csv", "2025-06.csv"], "2025-05"),
    ],
)
@pytest.mark.parametrize("plant", [None, "home"])
def test_consecutive_files_are_one_stream(save, names, joined, plant):
    paths = files(save, dict(zip(names, ["2025-05-30", "2025-06-01"], strict=True)))
    (recording,) = opened(paths[::-1], plant=plant, preset=None)
    assert (recording.plant, recording.streams, recording.rows) == (plant or joined, (joined,), 384)
    assert len(opened(paths, separate=True, preset=None)) == 2


def test_each_device_runs_on_through_its_own_files(save):
    firsts = {f"inv{n}_2025-{m}.csv": f"2025-{m}-01" for n in (1, 2) for m in ("05", "06")}
    (recording,) = opened(files(save, firsts), plant="home")
    assert (recording.streams, recording.rows) == (("inv1", "inv2"), 4 * 192)


def test_rows_that_two_exports_share_are_used_once(save):
    days = Days(20, minutes=60)
    power = {"power": days.power()}
    parts = {"a.csv": slice(264), "b.csv": slice(240, None)}
    (recording,) = opened([save(days.lines(power, rows), name) for name, rows in parts.items()])
    assert passed_on(recording) == {"a": {"power": power["power"].tolist()}}


@pytest.mark.parametrize(
    ("firsts", "days"),
    [
        ({"gen_1.csv": "2025-05-01", "gen_2.csv": "2025-05-01"}, 2),
        ({"inv1.csv": "2025-05-01", "inv2.csv": "2025-05-03"}, 2),
        ({"run_1.csv": "2025-05-01T10:00", "run_2.csv": "2025-05-01T11:00"}, 1 / 24),
    ],
    ids=["the same times", "named devices", "short runs"],
)
def test_files_that_stay_apart(save, firsts, days):
    assert len(opened(files(save, firsts, days), plant="home")[0].streams) == 2
