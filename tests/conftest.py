"""Fixtures that all tests share."""

import gc
import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support.kafka import private_broker

# As in the `knm` command: on small matrices BLAS threads only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Frequent collections would walk all that was imported, again and again.
gc.set_threshold(50_000)

# A shell's background job ignores Ctrl-C, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    """Where `knm console` keeps its archive."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        patch.delenv("KNM_ARCHIVE", raising=False)
        yield


@pytest.fixture(scope="session")
def kafka():
    """One Apache Kafka for all tests. Keep to your own topics and groups, and never stop it."""
    with private_broker(heap="512m") as broker:
        yield broker


@pytest.fixture
def start_kafka():
    """Starts brokers that a test may configure, stop and kill."""
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(private_broker(**options))


@pytest.fixture(scope="session")
def knm_data():
    """The folder of real recordings."""
    if not os.environ.get("KNM_DATA"):
        pytest.skip("KNM_DATA does not name a folder of real recordings: see docs/development.md")
    folder = Path(os.environ["KNM_DATA"]).resolve()
    assert folder.is_dir(), f"KNM_DATA names {folder}, which is not a folder"
    return folder


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if {"kafka", "start_kafka"} & set(item.fixturenames):
            item.add_marker(pytest.mark.kafka)
    # Files that wait for Kafka go first, so that no core idles at the end.
    waiting = {item.path for item in items if item.get_closest_marker("kafka")}
    items.sort(key=lambda item: item.path not in waiting)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _refuse_skip((yield))


def _refuse_skip(report):
    if report.skipped and os.environ.get("KNM_NO_SKIPS"):
        report.outcome = "failed"
        reason = report.longrepr[2] if isinstance(report.longrepr, tuple) else "expected to fail"
        report.longrepr = f"KNM_NO_SKIPS is set, and this test would be skipped. {reason}"
        vars(report).pop("wasxfail", None)
    return report
