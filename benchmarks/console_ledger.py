"""The archive and the console's energy figures at fleet size, on SQLite.

    python benchmarks/console_ledger.py [--streams 10000] [--days 90]

The days are generated: plants of 20 inverters, and a loss on one inverter-day in ten.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from knm_agents.console.ledger_views import fleet_losses, plant_ledger
from knm_schemas.archive.database import Archive
from knm_schemas.archive.settings import ReportSettings
from knm_schemas.archive.writer import write
from support.ledger import day


def fill(archive: Archive, streams: int, days: int) -> None:
    spent_s = 0.0
    for number in range(days):
        events = [
            day(
                f"inverter-{n % 20}",
                number,
                {"outage": n % 97 + 1.0} if (n + number) % 10 == 0 else {},
                plant=f"plant-{n // 20}",
            )
            for n in range(streams)
        ]
        began = time.process_time()
        write(archive, ((event, 0.0) for event in events))
        spent_s += time.process_time() - began
    assert archive.path
    size = archive.path.stat().st_size / (streams * days)
    print(f"Archiving: {streams * days / spent_s:,.0f} days a CPU-second, {size:,.0f} bytes a day")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the ledger at fleet size.")
    parser.add_argument("--streams", type=int, default=10_000)
    parser.add_argument("--days", type=int, default=90)
    arguments, report = parser.parse_args(), ReportSettings()
    views = {
        "The fleet's losses": partial(fleet_losses, replayed=None, limit=5),
        "A plant's page": partial(plant_ledger, plant="plant-0", run=None, limit=40, columns=366),
    }
    with Archive.temporary() as archive:
        fill(archive, arguments.streams, arguments.days)
        for label, view in views.items():
            for period in ("1d", "30d", "all"):
                began = time.process_time()
                with archive.reading() as connection:
                    view(connection, report=report, period=period)
                print(f"{label}, {period}: {(time.process_time() - began) * 1000:,.0f} ms of CPU")


if __name__ == "__main__":
    main()
