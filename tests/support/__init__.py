"""Helpers that tests share."""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

# The Kafka launcher is a script, so that `make kafka` works without the test tools.
sys.path.append(str(ROOT / "scripts"))
