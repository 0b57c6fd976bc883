"""Writes the files that `recorded/` lacks, by running the release. It overwrites none.

PYTHONPATH=tests .venv/bin/python -m release.record
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from release import checkout
from release.cluster import Fleet
from release.recordings import path_of
from support.kafka import private_broker

if __name__ == "__main__":
    script = Path(__file__).with_name("scenarios.py")
    subprocess.run([sys.executable, script], env=os.environ | checkout.environment(), check=True)
    if not path_of("fleet-topics").exists():
        with private_broker(heap="512m") as broker, tempfile.TemporaryDirectory() as folder:
            fleet = Fleet(broker, Path(folder))
            fleet.run_the_release()
            fleet.to_recording().save("fleet-topics")
        print(f"Wrote {path_of('fleet-topics')}")
