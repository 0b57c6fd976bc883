"""The real recordings, against pandas told how to read each."""

import numpy as np
import pandas as pd
import pytest

from knm_replay.files import ReadOptions, read_streams

SMA = {"skiprows": 9, "header": None}
# How pandas must be told to read each, the form of its times, and how many variables it has.
EXPORTS = {
    "ac_power_inv_2173_stale_data.csv": ({"usecols": [0, 1]}, "ISO8601", 1),
    "campbell_toa5.dat": (
        {"skiprows": [0, 2, 3], "usecols": [0, *range(2, 51)]},
        "%m/%d/%Y %H:%M",
        49,
    ),
    "enphase_custom_report.csv": ({}, "%m/%d/%Y %H:%M", 1),
    "rigol_DS1102E.csv": ({"skiprows": [1]}, None, 1),
    "serf_west_15min.csv": ({}, "ISO8601", 15),
    "sma_sunny_explorer_utf16.csv": (
        {**SMA, "sep": ";", "encoding": "utf-16"},
        "%d/%m/%Y %I:%M %p",
        2,
    ),
    "sma_tripower_daily.csv": (SMA, "%d.%m.%Y %H:%M:%S", 3),
    "snow_data.csv": ({}, "%m/%d/%Y %H:%M", 13),
}


def frame(path, **options):
    return pd.read_csv(path, **options).dropna(axis=1, how="all")


def check(stream, times, values, form):
    if form:
        times = (pd.to_datetime(times, format=form, utc=True) - pd.Timestamp(0, tz="UTC")).dt
        times = times.total_seconds()
    np.testing.assert_allclose(stream.read()[0] / 1e9, times, rtol=0, atol=1e-9)
    ours = np.column_stack([stream.column(name) for name in stream.variables])
    np.testing.assert_array_equal(ours, values.to_numpy(float))


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(knm_data, name):
    options, form, variables = EXPORTS[name]
    (stream,) = read_streams(knm_data / "exports" / name)
    table = frame(knm_data / "exports" / name, **options)
    assert len(stream.variables) == variables
    check(stream, table.iloc[:, 0], table.iloc[:, 1:], form)


@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
def test_a_workbook_of_numbers_stored_as_text(knm_data):
    path = knm_data / "exports/solarman_daily.xlsx"
    (stream,), table = read_streams(path), pd.read_excel(path)
    assert len(stream.variables) == 7
    check(stream, table["Updated Time"], table[[*stream.variables]], "%Y/%m/%d")


@pytest.mark.parametrize(
    ("name", "column", "options", "form", "devices"),
    [
        ("pv-plant/generation.csv", "SOURCE_KEY", {}, "%d-%m-%Y %H:%M", 22),
        ("pv-plant/weather.csv", "SOURCE_KEY", {}, "ISO8601", 1),
        (
            "exports/danfoss_weblogger.txt",
            "Numero di serie",
            {"sep": "\t", "encoding": "latin-1", "index_col": False},
            "ISO8601",
            13,
        ),
    ],
)
def test_tables_of_devices(knm_data, name, column, options, form, devices):
    streams = read_streams(knm_data / name, ReadOptions(stream=column))
    table = frame(knm_data / name, **options).rename(columns=str.strip)
    assert len(streams) == devices
    for stream in streams:
        own = table[table[column] == stream.name]
        check(stream, own.iloc[:, 0], own[[*stream.variables]], form)


@pytest.mark.parametrize(
    ("folder", "files", "separator", "form"),
    [("gpvs", 8, ",", None), ("generator", 3, ",", None), ("skab", 35, ";", "ISO8601")],
)
def test_data_sets(knm_data, folder, files, separator, form):
    streams = read_streams(knm_data / folder)
    assert len({stream.plant for stream in streams}) == files
    for stream in streams:
        table = frame(stream.summary.file, sep=separator)
        check(stream, table.iloc[:, 0], table.iloc[:, 1:], form)


def test_tables_with_no_header_and_no_time(knm_data):
    streams = read_streams(knm_data / "tep")
    assert len(streams) == 12
    for stream in streams:
        check(stream, np.arange(960), pd.DataFrame(np.loadtxt(stream.summary.file)), None)
