"""Scores `--preset pv-scada` on the recorded plant: outages, other alarms, and put-in losses.

usage: solar_plant.py PV_PLANT_FOLDER
"""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from knm.arrays import NS_PER_S
from knm.config.policy import Policy
from knm.events import Alarm
from knm.messages import Block, PlantMessage
from knm.pipeline.plant import PlantMonitor
from knm_replay.files import ReadOptions
from knm_replay.recordings import open_recordings

DAY_S = 86_400
LOSS = 0.15
ONSETS = ("05-24 00:00", "05-27 12:00", "06-01 00:00", "06-04 09:00", "06-10 15:00", "06-12 00:00")


def seconds(date: str) -> float:
    return datetime.fromisoformat(f"2020-{date}").replace(tzinfo=UTC).timestamp()


def read(folder: Path, weather: bool) -> list[PlantMessage]:
    (recording,) = open_recordings(
        [folder / "generation.csv"],
        Policy.of("pv-scada", variables=["AC_POWER", "DC_POWER"], baseline="7d"),
        ReadOptions(stream="SOURCE_KEY"),
        context=folder / "weather.csv" if weather else None,
    )
    return list(recording.messages("benchmark"))


def raised(monitor: PlantMonitor, messages: Iterable[PlantMessage]) -> Iterator[Alarm]:
    for message in messages:
        for event in monitor.handle(message):
            if isinstance(event, Alarm) and event.state == "raised":
                yield event


def hours_to_find(
    monitor: PlantMonitor, rest: list[PlantMessage], stream: str, onset_s: float
) -> float:
    """On a copy of `monitor`, with a loss put into one stream. Infinite if over a day."""

    def lossy(block: Block) -> Block:
        factors = np.where(block.times_ns >= onset_s * NS_PER_S, 1 - LOSS, 1.0)
        return replace(block, values=block.values * factors[:, None])

    snapshots = {name: monitor.snapshot_stream(name) for name in monitor.streams}
    copy = PlantMonitor.restore(monitor.plant, monitor.run, Policy(), monitor.snapshot(), snapshots)
    day = (
        lossy(block) if block.stream == stream else block
        for block in rest
        if isinstance(block, Block) and block.times_ns[0] / NS_PER_S < onset_s + 1.1 * DAY_S
    )
    for alarm in raised(copy, day):
        is_loss = alarm.kind == "fault" and alarm.details["actual_power"] > 0
        if alarm.stream == stream and is_loss and alarm.time <= onset_s + DAY_S:
            return (alarm.time - onset_s) / 3600
    return np.inf


def study(
    messages: list[PlantMessage], onsets: Iterable[str]
) -> tuple[list[Alarm], dict[str, list[float]]]:
    """The recording's own alarms, and for each onset every inverter's `hours_to_find`."""
    monitor = PlantMonitor(messages[0].plant, messages[0].run, Policy())
    alarms: list[Alarm] = []
    delays, start = {}, 0
    for onset in onsets:
        onset_s = seconds(onset)
        stop = next(
            index
            for index, block in enumerate(messages)
            if isinstance(block, Block) and block.times_ns[-1] >= onset_s * NS_PER_S
        )
        alarms += raised(monitor, messages[start:stop])
        inverters = [name for name, each in monitor.streams.items() if each.state != "context"]
        rest, start = messages[stop:], stop
        delays[onset] = [hours_to_find(monitor, rest, name, onset_s) for name in inverters]
    return [*alarms, *raised(monitor, messages[start:])], delays


def main(folder: Path) -> None:
    for weather in (True, False):
        alarms, delays = study(read(folder, weather), ONSETS)
        kinds = Counter(
            "outage" if alarm.details.get("actual_power") == 0 else alarm.kind for alarm in alarms
        )
        print(f"{'With' if weather else 'Without'} weather, alarms raised: {dict(kinds)}")
        for onset, hours in delays.items():
            found = f"{np.isfinite(hours).sum()} of {len(hours)} found within a day"
            print(f"  {LOSS:.0%} loss from {onset}: {found}, median {np.median(hours):.1f} h")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
