"""How long the `knm` command takes, start to end, and how it scales with a recording's length."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# In a process of its own: a child's peak memory starts from that of its parent.
_WRITE = """
import sys
import numpy as np, pyarrow as pa, pyarrow.csv
from knm_replay.simulators import PvPlant

plant, rows, step = PvPlant(seed=1), int(sys.argv[2]), int(sys.argv[3])
columns = dict(zip(plant.names, plant.values(rows)[::step].T))
table = pa.table({"Time": np.arange(0, rows, step) / plant.rate_hz} | columns)
pyarrow.csv.write_csv(table, sys.argv[1])
"""
_USUAL_ROWS = 140_000


def measure(*arguments: object, rounds: int = 5) -> tuple[float, float]:
    """The least wall time in seconds, and that run's peak memory in MiB."""
    runs = []
    for _ in range(rounds):
        command = [sys.executable, "-m", "knm_cli", *map(str, arguments)]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        assert status == 0, command
        mib = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        runs.append((time.perf_counter() - start, mib))
    return min(runs)


def detect(path: Path, rows: int, step: int = 1, rounds: int = 5) -> tuple[float, float]:
    subprocess.run([sys.executable, "-c", _WRITE, path, str(rows), str(step)], check=True)
    return measure("detect", path, "--preset", "gpvs", "--json", rounds=rounds)


def main() -> None:
    print(f"knm --help: {measure('--help', rounds=10)[0]:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        print(f"knm detect, 1,400 rows, warm: {detect(path, _USUAL_ROWS, step=100)[0]:.2f} s")
        for times in (1, 10, 100):
            seconds, mib = detect(path, times * _USUAL_ROWS, rounds=2)
            print(f"knm detect, {times * _USUAL_ROWS:,} rows: {seconds:.1f} s, {mib:.0f} MiB")


if __name__ == "__main__":
    main()
