"""How fast files are read beside pandas, and how much memory a replay takes.

    python benchmarks/reading.py             # speed, and memory up to 200 MB
    python benchmarks/reading.py --mb 2000   # memory up to 2 GB

The files are generated: one like the 10 kHz GPVS recordings, one like a plant's export.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from knm_replay.files import ReadOptions, read_streams

_CHUNK_ROWS = 22_000
_INVERTERS = 22
_REPEATS = 5
# Runs in a process of its own, so that the peak is the replay's alone.
_REPLAY = """
import re, resource, sys
from pathlib import Path
from knm.messages import Block
from knm.config.policy import Policy
from knm_replay.files import ReadOptions
from knm_replay.recordings import open_recordings

options = ReadOptions(stream=sys.argv[2] or None)
(recording,) = open_recordings([Path(sys.argv[1])], Policy(), options)
rows = sum(len(each.times_ns) for each in recording.messages("bench") if isinstance(each, Block))
if sys.platform == "linux":  # there, getrusage also counts the parent's memory before the exec
    peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
else:
    peak_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
print(rows, peak_kb)
"""

Chunk = Callable[[int, np.random.Generator], pa.Table]


def _rig(first_row: int, rng: np.random.Generator) -> pa.Table:
    signals = {f"v{at}": rng.normal(100, 30, _CHUNK_ROWS).round(12) for at in range(13)}
    return pa.table({"Time": (first_row + np.arange(_CHUNK_ROWS)) / 10_000, **signals})


def _plant(first_row: int, rng: np.random.Generator) -> pa.Table:
    minutes, inverter = np.divmod(first_row + np.arange(_CHUNK_ROWS), _INVERTERS)
    return pa.table(
        {
            "Time": np.datetime64("2020-01-01T00:00:00") + 60 * minutes,
            "Inverter": np.char.add("INV-", inverter.astype(str)),
            **{f"v{at}": rng.uniform(0, 5000, _CHUNK_ROWS).round(2) for at in range(6)},
        }
    )


def _write(path: Path, chunk: Chunk, megabytes: int) -> int:
    rng, rows = np.random.default_rng(0), 0
    with path.open("wb") as file:
        file.write(",".join(chunk(0, rng).column_names).encode() + b"\n")
        while file.tell() < megabytes * 1e6:
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(chunk(rows, rng), file, options)
            rows += _CHUNK_ROWS
    return rows


def _read_whole(path: Path, stream: str | None) -> None:
    for each in read_streams(path, ReadOptions(stream=stream)):
        each.read()


def _least_seconds(*jobs: Callable[[], object]) -> np.ndarray:
    """Each job's least elapsed and CPU time. They take turns, so other load meets them alike."""
    best = np.full((len(jobs), 2), np.inf)
    for _ in range(_REPEATS):
        for index, job in enumerate(jobs):
            start = np.array([time.perf_counter(), time.process_time()])
            job()
            best[index] = np.fmin(best[index], [time.perf_counter(), time.process_time()] - start)
    return best


def main(largest_mb: int = 200) -> None:
    kinds = {"10 kHz rig": (_rig, None), "22 inverters, dated": (_plant, "Inverter")}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.csv"
        print(f"Reading a clean CSV into arrays, beside pandas {pd.__version__} (target: 1.5x)")
        for name, (chunk, stream) in kinds.items():
            for megabytes in (5, 100):
                _write(path, chunk, megabytes)
                ours, theirs = _least_seconds(
                    partial(_read_whole, path, stream), partial(pd.read_csv, path)
                )
                elapsed, cpu = ours / theirs
                print(
                    f"  {name:20} {megabytes:5,} MB: knm {ours[0]:.3f} s, read_csv "
                    f"{theirs[0]:.3f} s: {elapsed:.2f}x elapsed, {cpu:.2f}x CPU"
                )
        print("Peak memory of turning a file into messages (target: constant)")
        for name, (chunk, stream) in kinds.items():
            for megabytes in (max(1, largest_mb // 4), largest_mb):
                written = _write(path, chunk, megabytes)
                command = [sys.executable, "-c", _REPLAY, str(path), stream or ""]
                rows, peak_kb = map(int, subprocess.check_output(command).split())
                if rows != written:
                    raise SystemExit(f"{written:,} rows were written, and {rows:,} replayed")
                print(f"  {name:20} {megabytes:5,} MB, {rows:10,} rows: {peak_kb / 1024:.0f} MiB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Benchmarks the file readers.")
    parser.add_argument("--mb", type=int, default=200, help="the size of the largest file")
    main(parser.parse_args().mb)
