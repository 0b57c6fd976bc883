"""`knm replay`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from knm_cli.flags import BaselineFromFlag, BrokerFlag, DetectorFlags, kafka_settings
from knm_cli.publishing import RunFlag, SpeedFlag, file_sources, publish_run, run_id
from knm_cli.read_flags import FilesArgument, ReadFlags

_QUICK_BYTES = 20 * 2**20


def replay(
    files: FilesArgument,
    detector: DetectorFlags,
    read: ReadFlags,
    baseline_from: BaselineFromFlag = None,
    broker: BrokerFlag = None,
    speed: SpeedFlag = "1",
    run: RunFlag = None,
    json: Annotated[bool, typer.Option("--json", help="Print a summary as JSON.")] = False,
) -> None:
    """Publish recordings to Kafka, for workers to monitor with the settings given here."""
    from knm_replay.pacing import parse_speed
    from knm_schemas.kafka.clients import connect

    kafka, factor = kafka_settings(detector.config, broker), parse_speed(speed)
    # Small files are checked first, since that is quicker than waiting for a broker that is down.
    if _size(files) > _QUICK_BYTES:
        connect(kafka)
    sources = file_sources(files, detector, read, baseline_from, run_id(run))
    publish_run(kafka, sources, factor, what="recorded", resume=run is not None, as_json=json)


def _size(paths: list[Path]) -> int:
    inside = [each for path in paths if os.path.isdir(path) for each in path.rglob("*")]
    return sum(os.path.getsize(each) for each in (*paths, *inside) if os.path.isfile(each))
