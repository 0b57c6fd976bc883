"""The release's own code, taken from this repository's history."""

import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

from support import ROOT

COMMIT = "b81a6dc"
_ROOTS = ("core", "schemas", "replay", "agents", "analysis", "cli", "tests")


def is_available():
    """False in a shallow clone, and in a copy with no history."""
    try:
        _git("cat-file", "-e", f"{COMMIT}^{{commit}}")
    except (OSError, subprocess.CalledProcessError):
        return False
    return True


def environment():
    """The variables with which Python imports the release, and not today's code."""
    folder = ROOT / ".cache" / f"release-{COMMIT}"  # kept, so that its loops are compiled once
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            with tarfile.open(fileobj=io.BytesIO(_git("archive", COMMIT))) as archive:
                archive.extractall(Path(scratch, "tree"), filter="data")
            with suppress(OSError):  # another test process was quicker
                Path(scratch, "tree").rename(folder)
    return {"PYTHONPATH": os.pathsep.join(str(folder / root) for root in _ROOTS)}


def _git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True).stdout
