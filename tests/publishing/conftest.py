from types import SimpleNamespace

import pytest

from support.processes import KnmProcess
from support.wire import own_settings, write_config

SETTINGS = """
[detector]
baseline = 300
[worker]
http = "off"
"""


@pytest.fixture(scope="module")
def fleet(kafka, tmp_path_factory):
    """A running worker, and the flags that reach it."""
    settings = own_settings(kafka, partitions=2)
    config = write_config(tmp_path_factory.mktemp("fleet") / "knm.toml", settings, SETTINGS)
    with KnmProcess("worker", "--config", config) as worker:
        worker.wait_for_output("Ready", 180)
        yield SimpleNamespace(settings=settings, flags=("--config", config))
        assert worker.running, worker


@pytest.fixture
def idle(kafka, tmp_path):
    """Topics that no worker reads."""
    settings = own_settings(kafka, partitions=2)
    config = write_config(tmp_path / "knm.toml", settings)
    return SimpleNamespace(settings=settings, flags=("--config", config))
