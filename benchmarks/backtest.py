"""`knm report` of simulated plants of twelve inverters: one year, ten, and two plants.

usage: backtest.py [YEARS:PLANTS ...]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from commands import measure

# In a process of its own: a child's peak memory starts from that of its parent.
_WRITE = """
import sys
import numpy as np, pandas as pd
from knm_replay.simulators.field import FIELD_FAULTS, FieldPlant

days, faulty, healthy = 365 * int(sys.argv[2]), FieldPlant(0, FIELD_FAULTS), FieldPlant(0)
times = pd.date_range("2025-05-01", periods=96 * days, freq="15min", name="time")
rows = [faulty.day(n) if n < 60 else healthy.day(n) for n in range(days)]
weather = np.concatenate([each["weather"] for each in rows])
frame = pd.DataFrame(weather, times, ["poa_irradiance", "module_temperature"])
frame.to_parquet(f"{sys.argv[1]}/weather.parquet")
power = np.concatenate([[each[name] for name in healthy.streams] for each in rows], axis=1)
more = power[[0, 1, 3, 5]] * np.random.default_rng(0).normal(1, 0.004, power[:4].shape)
values = np.concatenate([power, more]).transpose(1, 0, 2).reshape(-1, 3)
frame = pd.DataFrame(values, times.repeat(12), ["ac_power_kw", "dc_current_a", "dc_voltage_v"])
frame["inverter"] = pd.Categorical.from_codes(np.arange(len(frame)) % 12, list("abcdefghijkl"))
for plant in range(int(sys.argv[3])):
    frame.to_parquet(f"{sys.argv[1]}/plant-{plant}.parquet")
"""


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def main() -> None:
    for case in sys.argv[1:] or ("1:1", "10:1", "1:2"):
        years, plants = case.split(":")
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, "-c", _WRITE, folder, years, plants], check=True)
            files = sorted(Path(folder).glob("plant-*"))
            flags = ("--stream", "inverter", "--context", Path(folder, "weather.parquet"))
            before_s = _children_cpu_s()
            seconds, mib = measure("report", *files, *flags, "--json", rounds=1)
        figures = f"{seconds:.1f} s, {_children_cpu_s() - before_s:.1f} s of CPU, {mib:.0f} MiB"
        print(f"knm report, {plants} × {years} years: {figures}", flush=True)


if __name__ == "__main__":
    main()
