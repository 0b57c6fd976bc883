"""The recorded plant of 22 inverters, and other real exports."""

from collections import defaultdict
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from support.names import unique_name
from support.processes import run_knm

FLAGS = ("--preset", "pv-scada", "--stream", "SOURCE_KEY", "--vars", "AC_POWER,DC_POWER", "--json")
LONG_OUTAGES = [
    ("bvBOhCH3iADSZry", "06-07 12:15"),
    ("1BY6WEcLGh8j5v7", "06-07 12:30"),
    ("wCURE6d3bPkepu2", "06-07 12:30"),
    ("z9Y9gH1T5YWrNuG", "06-07 12:30"),
    ("bvBOhCH3iADSZry", "06-14 11:15"),
    ("1BY6WEcLGh8j5v7", "06-14 11:15"),
]


def seconds(date):
    return datetime.fromisoformat(f"2020-{date}").replace(tzinfo=UTC).timestamp()


def raised(events):
    return [each for each in events if each["type"] == "alarm" and each["state"] == "raised"]


def excerpt(knm_data, folder, begin, end, change=lambda table: table):
    table = pd.read_csv(knm_data / "pv-plant/generation.csv")
    table["DATE_TIME"] = pd.to_datetime(table["DATE_TIME"], dayfirst=True)
    chosen = table[table["DATE_TIME"].between(f"2020-{begin}", f"2020-{end}")].copy()
    change(chosen).to_csv(folder / "generation.csv", index=False)
    return folder / "generation.csv"


def assert_outages_found(events, outages):
    for stream, onset in outages:
        delays = [
            each["time"] - seconds(onset) for each in raised(events) if each["stream"] == stream
        ]
        assert any(0 <= delay <= 1800 for delay in delays), (stream, onset)


def test_the_long_outages_are_found_with_few_other_alarms_and_none_at_night(knm_data):
    folder = knm_data / "pv-plant"
    context = ("--context", folder / "weather.csv", "--baseline", "7d")
    events = run_knm("detect", folder / "generation.csv", *FLAGS, *context).events
    assert_outages_found(events, LONG_OUTAGES)

    weather = pd.read_csv(folder / "weather.csv", parse_dates=["DATE_TIME"], index_col="DATE_TIME")
    faults = [each for each in raised(events) if each["kind"] == "fault"]
    times = pd.to_datetime([each["time"] for each in faults], unit="s")
    assert weather["IRRADIATION"][times].min() > 0.02
    not_outages = [each for each in raised(events) if each["details"].get("actual_power") != 0]
    assert len(not_outages) <= 0.05 * 22 * 27


def test_without_weather_outages_and_a_loss_put_in_are_found(knm_data, tmp_path):
    lossy = ["3PZuoBAID5Wc2HD", "WRmjgnKYAwPKWDb", "uHbuxQJl8lW7ozc"]

    def lose(table):
        chosen = table["SOURCE_KEY"].isin(lossy) & (table["DATE_TIME"] >= "2020-06-12")
        table.loc[chosen, ["AC_POWER", "DC_POWER"]] *= 0.85
        return table

    events = run_knm("detect", excerpt(knm_data, tmp_path, "05-30", "06-15", lose), *FLAGS).events
    assert_outages_found(events, LONG_OUTAGES)
    for stream in lossy:
        (alarm,) = (each for each in raised(events) if each["stream"] == stream)
        assert 0 < alarm["time"] - seconds("06-12") < 86_400


def test_kafka_gives_the_same_events_as_a_back_test(knm_data, tmp_path, kafka):
    def by_stream(events):
        streams = defaultdict(list)
        for event in events:
            fields = {key: event[key] for key in event.keys() - {"run", "id", "open_alarms"}}
            streams[event["stream"]].append(fields)
        return streams

    def few(table):
        return table[table["SOURCE_KEY"].isin(dict(LONG_OUTAGES))]

    path = excerpt(knm_data, tmp_path, "06-03", "06-09", few)
    flags = (*FLAGS, "--context", knm_data / "pv-plant/weather.csv", "--baseline", "3d", "--scores")
    config = tmp_path / "kafka.toml"
    config.write_text(f'[kafka]\nprefix = "{unique_name()}"\npartitions = 1')
    broker = ("--broker", kafka.bootstrap, "--config", config, "--speed", "max")
    streamed = run_knm("demo", path, *flags, *broker).events
    assert_outages_found(streamed, LONG_OUTAGES[:4])
    assert by_stream(streamed) == by_stream(run_knm("detect", path, *flags).events)


@pytest.mark.parametrize(
    ("file", "day"), [("serf_west_15min.csv", "2022-01-06"), ("snow_data.csv", "2022-01-07")]
)
def test_an_export_with_its_own_irradiance_needs_no_column_named(knm_data, file, day):
    flags = ("--preset", "pv-scada", "--baseline", "2d", "--json")
    (alarm,) = raised(run_knm("detect", knm_data / "exports" / file, *flags).events)
    assert str(np.datetime64(int(alarm["time"]), "s")).startswith(day)
    assert alarm["details"]["actual_power"] < 0.5 * alarm["details"]["expected_power"]
