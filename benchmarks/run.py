"""Runs the benchmarks that are named, or all that need no data, each in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

NAMES = (
    "detector",
    "commands",
    "backtest",
    "solar_scaling",
    "reading",
    "simulated",
    "kernel_signals",
    "worker_plants",
    "worker_streams",
    "worker_feed",
    "worker_join",
    "console_fleet",
    "console_ledger",
)


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark is named {unknown.pop()}: choose from {', '.join(NAMES)}")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    for name in sys.argv[1:] or NAMES:
        print(f"\n== {name}", flush=True)
        script = Path(__file__).with_name(f"{name}.py")
        if subprocess.run([sys.executable, script], env=environment).returncode:
            sys.exit(f"the benchmark {name} failed")


if __name__ == "__main__":
    main()
