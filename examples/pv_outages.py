"""Prints a table for `knm evaluate --onsets`: the outages in "Solar Power Generation Data".

Give it the generation file and the weather file. The data set has no labels, so an outage is
taken to be a run of rows with no AC power while the irradiation is above 0.2 kW/m².
"""

import csv
import sys
from collections import defaultdict
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

STEP = timedelta(minutes=15)
SUNNY = 0.2

generation, weather = (csv.DictReader(Path(name).read_text().splitlines()) for name in sys.argv[1:])
sunny = {
    datetime.fromisoformat(row["DATE_TIME"]) for row in weather if float(row["IRRADIATION"]) > SUNNY
}
inverters = defaultdict(list)
for row in generation:
    time = datetime.strptime(row["DATE_TIME"], "%d-%m-%Y %H:%M")
    inverters[row["SOURCE_KEY"]].append((time, time in sunny and float(row["AC_POWER"]) == 0))

print("stream,onset,end")
for inverter, rows in inverters.items():
    for is_down, run in groupby(sorted(rows), key=lambda each: each[1]):
        if is_down:
            times = [time for time, _ in run]
            print(inverter, times[0], times[-1] + STEP, sep=",")
