"""The console at fleet size, as a real process on Apache Kafka. It needs Linux and Chromium.

    python benchmarks/console_fleet.py [--streams 10000]

The events are generated: plants of 20 streams with 4 variables, 1 stream in 20 in alarm.
"""

import argparse
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from playwright.sync_api import sync_playwright

from console.rig import alarm, console_process, scores, status
from knm.events import Event, VariableRange
from knm_schemas.kafka.topics import ensure_topics
from support.kafka import private_broker
from support.waiting import wait_until
from support.wire import emit, own_settings, write_config

_NAMES = ("power", "voltage", "current", "temperature")
_ROUNDS = 25
_DAY_OF_WINDOWS = 288
_PAGES = {
    "Fleet page": ("/", "#streams .row"),
    "Stream page with six charts": (
        "/stream?plant=plant-0&stream=inverter-0",
        "#variables figure:nth-child(4) .js-line",
    ),
}


def _where(number: int) -> dict[str, str]:
    return {"plant": f"plant-{number // 20}", "stream": f"inverter-{number % 20}"}


def _round(streams: int, count: int) -> Iterator[Event]:
    """A status of every stream. The alarms of the round before clear, and others are raised."""
    ranges = [VariableRange(name, 1.0, 2.0) for name in _NAMES]
    for number in range(streams):
        where = _where(number) | {"time": float(count)}
        yield status(**where, variables=ranges, message=f"Learned from {number:,} rows.")
        if (number + count) % 20 == 0:
            yield alarm(**where, id=f"{number}-{count}", summary=f"Of round-{count}.")
        if count and (number + count - 1) % 20 == 0:
            yield alarm(**where, id=f"{number}-{count - 1}", revision=1, state="cleared")


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _memory_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024


def _timed(label: str, pid: int, call: Callable[[], object], repeats: int = 50) -> None:
    spans, before = [], _cpu_s(pid)
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        spans.append(time.perf_counter() - start)
    cpu_ms = (_cpu_s(pid) - before) / repeats * 1000
    print(f"{label:<44}{median(spans) * 1000:>8,.0f} ms {cpu_ms:>8,.0f} ms of CPU", flush=True)


def _browse(url: str) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_default_timeout(300_000)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        for label, (path, selector) in _PAGES.items():
            page.goto(url + path)
            page.wait_for_selector(selector, state="attached")
            metrics = tools.send("Performance.getMetrics")["metrics"]
            cpu_s = next(each["value"] for each in metrics if each["name"] == "TaskDuration")
            print(f"{label}: {cpu_s * 1000:,.0f} ms of the browser's main thread", flush=True)


def measure(settings: Any, config: Path, streams: int) -> None:
    emit(settings, *_round(streams, 0))
    start = time.perf_counter()
    with console_process(config) as (process, console):
        pid = process.pid
        print(f"Start with {streams:,} streams: {time.perf_counter() - start:.1f} s", end=", ")
        print(f"{_cpu_s(pid):.1f} s of CPU, {_memory_mib(pid):.0f} MiB")
        _timed("Streams", pid, lambda: console.get("streams"))
        _timed("Plants", pid, lambda: console.get("plants"))
        _timed("A search", pid, lambda: console.get("streams", q="plant-4 inverter-1"))
        _timed("CSV", pid, lambda: console.request("/api/v1/streams.csv"), 5)

        for count in range(1, 3 * _ROUNDS + 1):
            emit(settings, *_round(streams, count))
            if count % _ROUNDS == 0:
                found = partial(console.get, "streams", q=f"round-{count}.")
                wait_until(lambda found=found: found()["total"] >= streams // 20, timeout_s=600)
                print(f"After {count * streams:,} more statuses: {_memory_mib(pid):.0f} MiB")

        # One partition's share of the fleet, which is all that a chart has to search.
        neighbours = streams // settings.partitions
        for first in range(0, _DAY_OF_WINDOWS, 48):
            places = product(range(first, first + 48), range(neighbours))
            window = partial(scores, names=_NAMES, plant="plant-0")
            emit(settings, *(window(row, row + 1, stream=f"inverter-{n}") for row, n in places))
        chart = partial(console.whole, "stream/scores", **_where(0))
        _timed(f"First chart, among {neighbours * _DAY_OF_WINDOWS:,} records", pid, chart, 1)
        assert chart()["windows"] == _DAY_OF_WINDOWS
        _timed("The same chart again", pid, chart)
        _browse(console.url)
        print(f"At the end: {_memory_mib(pid):.0f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the console at fleet size.")
    parser.add_argument("--streams", type=int, default=10_000)
    streams = parser.parse_args().streams
    with private_broker(heap="1g") as broker, tempfile.TemporaryDirectory() as folder:
        settings = own_settings(broker, partitions=12)
        ensure_topics(settings)
        measure(settings, write_config(Path(folder, "knm.toml"), settings), streams)


if __name__ == "__main__":
    main()
