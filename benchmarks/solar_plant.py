"""Puts a 15% loss into each inverter of the 34-day plant in turn, with and without its weather.

usage: solar_plant.py PV_PLANT_FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from knm.config.policy import Policy
from knm_analysis.datasets import load_dataset
from knm_analysis.field.faults import step
from knm_analysis.field.scoring import score_plant
from knm_analysis.field.trials import Trial
from knm_analysis.onsets import TimePoint
from knm_analysis.tables import moment
from knm_replay.files import ReadOptions
from knm_replay.recordings import open_recordings

POLICY = Policy.of("pv-scada", variables=["AC_POWER", "DC_POWER"])
LOSS = Trial("15% loss", "each", step(0.85), days=2, in_time=1)
ONSETS = ("05-24 00:00", "05-27 12:00", "06-01 00:00", "06-04 09:00", "06-10 15:00", "06-12 00:00")


def main(folder: Path) -> None:
    onsets = [TimePoint.parse(f"2020-{each}") for each in ONSETS]
    for context in (folder / "weather.csv", None):
        (recording,) = open_recordings(
            [folder / "generation.csv"], POLICY, ReadOptions(stream="SOURCE_KEY"), context=context
        )
        records = list(score_plant(load_dataset(recording), POLICY, onsets, trials=[LOSS]))
        causes = [each["cause"] for each in records if each["type"] == "page"]
        others = sum(cause != "outage" for cause in causes)
        print(
            f"{'With' if context else 'Without'} weather: {len(causes)} pages, {others} no outage"
        )
        trials = [each for each in records if each["type"] == "trial"]
        for time in sorted({each["time"] for each in trials}):
            hours = (
                np.array([each["days_to_tell"] for each in trials if each["time"] == time], float)
                * 24
            )
            found = f"{(hours <= 24).sum()} of {len(hours)} found within a day"
            times = f"median {np.median(hours):.1f} h, worst {hours.max():.1f} h"
            print(f"  from {moment(time)}: {found}; {times}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
