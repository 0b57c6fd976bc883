"""A live plant starts from its exported history, as the manual says, and learns nothing anew."""

import json

from files.solar_tables import Days
from support.wire import create_topic, knm, produce
from worker.deployment import Deployment

HISTORY_ROWS = 10 * 96
FEEDS = """
[[feed]]
topic = "{topic}"
format = "json"
plant = "roof"
stream = "{{device}}"
"""


def test_faults_on_the_first_live_day_are_found(kafka, tmp_path):
    days = Days(12)
    first_day = HISTORY_ROWS / 4
    columns = {"irradiance": (1000 * days.sun).round(1)}
    columns |= {f"inv{number}_power": days.power(1000 * (number + 3)) for number in range(1, 6)}
    columns["inv1_power"] = days.power(dead=(first_day + 11, first_day + 14))
    columns["inv2_power"][HISTORY_ROWS:] *= 0.6
    history, saved = tmp_path / "history", tmp_path / "roof.baseline"
    history.mkdir()
    for name, rows in (("part 1.csv", slice(480)), ("part 2.csv", slice(480, HISTORY_ROWS))):
        (history / name).write_text("\n".join(days.lines(columns, rows)))
    records = [
        json.dumps({"time": str(days.times[row]), "device": device or "weather", name: values[row]})
        for row in range(HISTORY_ROWS, len(days.times))
        for column, values in columns.items()
        for device, _, name in [column.rpartition("_")]
    ]

    with Deployment(kafka, tmp_path) as deployment:
        topic = create_topic(deployment.kafka, f"{deployment.kafka.prefix}-readings")
        deployment.configure({}, FEEDS.format(topic=topic))
        config = deployment.config
        config.write_text(f'preset = "pv-scada"\n{config.read_text()}')
        knm("baseline", "save", history, saved, "--config", config)
        deployment.start_worker().wait_ready()
        knm("baseline", "load", saved, "roof", "--config", config, "--wait", "2min")
        produce(deployment.kafka, topic, records)
        start_s = days.times[HISTORY_ROWS].astype("M8[s]").astype(int)
        for stream, by_hour in (("inv1", 12), ("inv2", 24)):
            alarm = deployment.wait_for("alarm", stream=stream, state="raised")[0]
            assert alarm.kind == "fault" and alarm.time - start_s < by_hour * 3600, alarm
        assert {each.stream for each in deployment.events("alarm")} == {"inv1", "inv2"}
        assert not deployment.events("status", state="learning")
