"""What the worker's benchmarks share: Apache Kafka, real worker processes and their metrics."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from knm_agents.worker.settings import WorkerSettings
from support.kafka import private_broker
from worker.deployment import Deployment, WorkerProcess

CPU = "process_cpu_seconds_total"
MEMORY = "process_resident_memory_bytes"
ROWS = "knm_rows_total"
SAVED = "knm_checkpoint_bytes_total"
MIB = 2**20
PARTITIONS = 12

Scrape: TypeAlias = Callable[..., float]


@contextmanager
def apache_kafka(properties: dict[str, int] | None = None) -> Iterator[Any]:
    with private_broker(heap="1g", java_options=(), properties=properties or {}) as broker:
        yield broker


@contextmanager
def deployed(broker: Any) -> Iterator[Deployment]:
    """Topics of its own, and the default settings."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Deployment(broker, Path(folder), partitions=PARTITIONS) as deployment,
    ):
        configure(deployment)
        yield deployment


def configure(deployment: Deployment, **changes: Any) -> None:
    deployment.configure({}, **WorkerSettings(**changes).model_dump(exclude_none=True))


def watch(worker: WorkerProcess, done: Callable[[Scrape], bool]) -> list[Scrape]:
    """The worker's metrics four times a second, up to the first for which `done` holds."""
    scrapes: list[Scrape] = []
    while not (scrapes and done(scrapes[-1])):
        time.sleep(0.25)
        if not worker.running:
            raise RuntimeError(f"the worker stopped: {worker}")
        if (scrape := worker.scrape())("knm_ready"):
            scrapes.append(scrape)
    return scrapes


def growth(scrapes: list[Scrape], name: str, **labels: str) -> float:
    return scrapes[-1](name, **labels) - scrapes[0](name, **labels)


def peak_memory(worker: WorkerProcess) -> int:
    """The most that it has ever held, as Linux counts it."""
    status = Path(f"/proc/{worker.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024


def report(label: str, figure: str) -> None:
    print(f"  {label:<44} {figure}", flush=True)
